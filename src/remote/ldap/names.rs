//! Finds the entry that a name stands for.

use ldap3::{Ldap, ldap_escape};
use tokio::sync::OnceCell;

use super::LdapError;
use super::account_state::{DirectoryAccountState, STATE_ATTRIBUTES};
use super::entry::{RawLdapEntry, user_attributes};
use super::search::{self, NO_ATTRIBUTES, SubtreeSearch};
use crate::model::LdapServer;

/// A name to look for.
#[derive(Clone, Copy)]
pub enum DirectoryName<'a> {
    /// A value of the server's `username_attribute`.
    Account(&'a str),
    /// `DOMAIN\account`, which matches only if that is the domain's NetBIOS name.
    Windows { domain: &'a str, account: &'a str },
    /// A user principal name (UPN). If nobody has it, it stands for `implied_account`.
    Principal { name: &'a str, implied_account: Option<&'a str> },
}

/// The NetBIOS name of a server's domain, once it has been asked for. It never changes.
#[derive(Default)]
pub(super) struct NetbiosName(OnceCell<Option<String>>);

impl DirectoryName<'_> {
    /// Returns the entry with this name. A name that several enabled entries have matches nobody.
    pub(super) async fn find_entry(
        self,
        ldap: &mut Ldap,
        server: &LdapServer,
        netbios_name: &NetbiosName,
    ) -> Result<Option<RawLdapEntry>, LdapError> {
        let has_account_name =
            |name: &str| format!("({}={})", server.username_attribute(), ldap_escape(name));
        let mut entries = match self {
            Self::Account(name) => search_users(ldap, server, &has_account_name(name)).await?,
            Self::Windows { domain, account } => {
                let own_domain = netbios_name.0.get_or_try_init(|| read_netbios_name(ldap, server));
                if *own_domain.await? != Some(domain.to_lowercase()) {
                    return Ok(None);
                }
                search_users(ldap, server, &has_account_name(account)).await?
            }
            Self::Principal { name, implied_account } => {
                let has_upn = format!("(userPrincipalName={})", ldap_escape(name));
                let clause = format!("(|{has_upn}{})", has_account_name(name));
                let owners = search_users(ldap, server, &clause).await?;
                match implied_account {
                    Some(account)
                        if owners.is_empty() && !is_taken(ldap, server, &has_upn).await? =>
                    {
                        search_users(ldap, server, &has_account_name(account)).await?
                    }
                    _ => owners,
                }
            }
        };
        if entries.len() > 1 {
            entries.retain(|entry| entry.account_state() != DirectoryAccountState::Disabled);
        }
        Ok(if entries.len() == 1 { entries.pop() } else { None })
    }
}

async fn search_users(
    ldap: &mut Ldap,
    server: &LdapServer,
    name_clause: &str,
) -> Result<Vec<RawLdapEntry>, LdapError> {
    let filter = format!("(&{name_clause}{})", server.user_filter());
    let mut attributes = user_attributes(server);
    attributes.extend(STATE_ATTRIBUTES);
    let search =
        SubtreeSearch { base_dn: &server.base_dn, filter: &filter, attributes: &attributes };
    search.run(ldap, server).await
}

/// Returns true if any entry of the domain matches, even one that may not log in.
async fn is_taken(ldap: &mut Ldap, server: &LdapServer, filter: &str) -> Result<bool, LdapError> {
    let base_dn = format!("dc={}", server.dns_domain().replace('.', ",dc="));
    let search = SubtreeSearch { base_dn: &base_dn, filter, attributes: NO_ATTRIBUTES };
    Ok(!search.run(ldap, server).await?.is_empty())
}

/// Returns the name in lower case, or `None` if the service account cannot see it.
///
/// The forest's configuration has an entry for each domain (MS-ADTS section 6.1.1.2.1.1.4).
async fn read_netbios_name(
    ldap: &mut Ldap,
    server: &LdapServer,
) -> Result<Option<String>, LdapError> {
    const CONFIGURATION_ATTRIBUTE: &str = "configurationNamingContext";
    const NAME_ATTRIBUTE: &str = "nETBIOSName";
    let root = search::read_entry(ldap, server, "", CONFIGURATION_ATTRIBUTE).await?;
    let Some(configuration) = root.text_values(CONFIGURATION_ATTRIBUTE).next() else {
        return Ok(None);
    };
    let base_dn = format!("CN=Partitions,{configuration}");
    let filter = format!("(&({NAME_ATTRIBUTE}=*)(dnsRoot={}))", ldap_escape(server.dns_domain()));
    let search =
        SubtreeSearch { base_dn: &base_dn, filter: &filter, attributes: &[NAME_ATTRIBUTE] };
    let domains = search.run(ldap, server).await?;
    let name = domains.first().and_then(|domain| domain.text_values(NAME_ATTRIBUTE).next());
    Ok(name.map(str::to_lowercase))
}
