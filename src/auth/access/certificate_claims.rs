//! Checks that an external CA's certificate is really that of the Active Directory account which its
//! name leads to. Account names are reused, and the first part of an address can be anyone's.

use x509_parser::certificate::X509Certificate;
use yasna::Tag;

use crate::model::{LdapServer, ProfileField, Reason, UsernameSource, normalize_username};
use crate::remote::ldap::LdapUserEntry;

/// The extension in which a Windows CA writes the holder's security identifier (MS-WCCE section
/// 2.2.2.7.7.4).
const SID_EXTENSION: &str = "1.3.6.1.4.1.311.25.2";

/// What a certificate says about its holder, besides the name that was looked up.
pub(in crate::auth) struct CertificateClaims {
    source: UsernameSource,
    whole_name: String,
    /// The SID as text. It is empty, and so matches nobody, if the extension cannot be read.
    sid: Option<String>,
}

impl CertificateClaims {
    pub(super) fn new(
        certificate: &X509Certificate<'_>,
        source: UsernameSource,
        whole_name: &str,
    ) -> Self {
        let mut extensions = certificate.extensions().iter();
        let extension = extensions.find(|extension| extension.oid.to_id_string() == SID_EXTENSION);
        let sid = extension.map(|extension| read_sid(extension.value).unwrap_or_default());
        Self { source, whole_name: normalize_username(whole_name).into(), sid }
    }

    pub fn check(&self, server: &LdapServer, entry: &LdapUserEntry) -> Result<(), Reason> {
        let has_other_sid =
            self.sid.as_ref().is_some_and(|sid| sid.is_empty() || *sid != entry.sid);
        if has_other_sid || !self.is_name_of(server, entry) {
            return Err(Reason::CertificateOfAnother);
        }
        Ok(())
    }

    fn is_name_of(&self, server: &LdapServer, entry: &LdapUserEntry) -> bool {
        let is_claimed = |name: &str| normalize_username(name) == self.whole_name;
        // A CA makes up this UPN for an account that has none of its own.
        let has_principal_name = if entry.principal_name.is_empty() {
            is_claimed(&format!("{}@{}", entry.name, server.dns_domain()))
        } else {
            is_claimed(&entry.principal_name)
        };
        let mut details = entry.details.iter();
        match self.source {
            UsernameSource::CommonName => true,
            UsernameSource::PrincipalName => has_principal_name,
            UsernameSource::Email => {
                has_principal_name
                    || details
                        .any(|(field, text)| *field == ProfileField::Email && is_claimed(text))
            }
        }
    }
}

/// The extension holds one `otherName`, whose value is the SID's text in an octet string.
fn read_sid(extension: &[u8]) -> Option<String> {
    let bytes = yasna::parse_der(extension, |names| {
        names.read_sequence(|names| {
            names.next().read_tagged_implicit(Tag::context(0), |other_name| {
                other_name.read_sequence(|fields| {
                    fields.next().read_oid()?;
                    fields.next().read_tagged(Tag::context(0), |value| value.read_bytes())
                })
            })
        })
    });
    String::from_utf8(bytes.ok()?).ok()
}
