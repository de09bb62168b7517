//! The settings of an LDAP directory that holds users, such as OpenLDAP or Active Directory.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::time::SECONDS_PER_MINUTE;
use crate::model::{Group, Id, Link, Record, Timestamp, TrustedCa, UniqueKey};

/// An LDAP directory, with the settings for searching it and importing from it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct LdapServer {
    pub id: Id<Self>,
    pub name: String,
    pub url: String,
    /// A replica that is tried if the first server fails, or empty if there is none.
    pub secondary_url: String,
    pub starttls: bool,
    /// The CA that must have issued the server's certificate.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    pub timeout_seconds: u8,
    pub base_dn: String,
    /// The account that Postern searches as, or empty to search anonymously.
    pub bind_dn: String,
    pub bind_password: Secret,
    /// Supplies a value for each of the next four fields that is empty. Read those fields through
    /// the methods that have the same names.
    pub preset: LdapPreset,
    pub username_attribute: String,
    pub id_attribute: String,
    pub user_filter: String,
    pub group_filter: String,
    /// Where groups are searched for, or empty to search below `base_dn`.
    pub group_base_dn: String,
    /// The Postern groups that every user of this server is in.
    pub groups: Vec<Id<Group>>,
    pub group_map: Vec<GroupMapping>,
    /// A further filter that narrows a full import.
    pub import_filter: String,
    /// The time between scheduled imports. Zero turns them off.
    pub import_minutes: u32,
    #[serde(rename = "missing")]
    pub missing_user_action: MissingUserAction,
    /// When an administrator last saved these settings.
    #[serde(rename = "changed")]
    pub modified_at: Timestamp,
    pub last_import: Option<LdapImportRun>,
}

/// A finished import of a whole directory.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "StoredLdapImportRun", into = "StoredLdapImportRun")]
pub struct LdapImportRun {
    pub started_at: Timestamp,
    /// A message that says how the import ended.
    pub outcome: String,
}

/// The storage format of [`LdapImportRun`], which is an array and has no field names.
type StoredLdapImportRun = (Timestamp, String);

impl From<StoredLdapImportRun> for LdapImportRun {
    fn from(stored: StoredLdapImportRun) -> Self {
        let (started_at, outcome) = stored;
        Self { started_at, outcome }
    }
}

impl From<LdapImportRun> for StoredLdapImportRun {
    fn from(import: LdapImportRun) -> Self {
        (import.started_at, import.outcome)
    }
}

/// The type of directory, which decides the default attributes and filters.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum LdapPreset {
    #[default]
    OpenLdap,
    ActiveDirectory,
}

/// The attributes and filters that an [`LdapPreset`] supplies.
struct PresetDefaults {
    username_attribute: &'static str,
    id_attribute: &'static str,
    user_filter: &'static str,
    group_filter: &'static str,
}

impl LdapPreset {
    fn defaults(self) -> PresetDefaults {
        match self {
            Self::OpenLdap => PresetDefaults {
                username_attribute: "uid",
                id_attribute: "entryUUID",
                user_filter: "(objectClass=*)",
                group_filter: "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)\
                    (objectClass=posixGroup))",
            },
            Self::ActiveDirectory => PresetDefaults {
                username_attribute: "sAMAccountName",
                id_attribute: "objectGUID",
                user_filter: "(&(objectCategory=person)(objectClass=user))",
                group_filter: "(objectClass=group)",
            },
        }
    }
}

/// Puts the members of the directory group `dn` into the Postern group `group`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct GroupMapping {
    pub dn: String,
    pub group: Id<Group>,
}

/// What happens to imported users whom a later import no longer finds.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum MissingUserAction {
    #[default]
    Keep,
    Disable,
    Delete,
}

impl LdapServer {
    /// Returns the attribute that holds the name which users type.
    pub fn username_attribute(&self) -> &str {
        non_empty_or(&self.username_attribute, self.preset.defaults().username_attribute)
    }

    /// Returns the attribute that identifies an entry even after it is renamed.
    pub fn id_attribute(&self) -> &str {
        non_empty_or(&self.id_attribute, self.preset.defaults().id_attribute)
    }

    /// Returns the filter that selects the entries which may log in.
    pub fn user_filter(&self) -> &str {
        non_empty_or(&self.user_filter, self.preset.defaults().user_filter)
    }

    /// Returns the filter with which an import leaves out disabled accounts, or empty text. A login
    /// does find them, so that it can say why it is refused.
    pub fn enabled_filter(&self) -> &str {
        if self.preset == LdapPreset::ActiveDirectory && self.user_filter.is_empty() {
            // The OID is Active Directory's bitwise AND, and 2 is the ACCOUNTDISABLE flag.
            return "(!(userAccountControl:1.2.840.113556.1.4.803:=2))";
        }
        ""
    }

    /// Returns the filter that selects the entries which are groups.
    pub fn group_filter(&self) -> &str {
        non_empty_or(&self.group_filter, self.preset.defaults().group_filter)
    }

    /// Returns the DN below which groups are searched for.
    pub fn group_base_dn(&self) -> &str {
        non_empty_or(&self.group_base_dn, &self.base_dn)
    }

    /// Returns the DNS name that the `dc=` components at the end of `base_dn` spell, in lower case.
    pub fn dns_domain(&self) -> String {
        let base_dn = normalize_dn(&self.base_dn);
        let mut labels = Vec::from_iter(base_dn.rsplit(',').map_while(|it| it.strip_prefix("dc=")));
        labels.reverse();
        labels.join(".")
    }

    /// Returns the Postern groups of one user, sorted by id. `is_member_of` is given the normalized
    /// DN of a directory group, and says whether the user is in it.
    pub fn mapped_groups(&self, is_member_of: impl Fn(&str) -> bool) -> Vec<Id<Group>> {
        let mut groups: BTreeSet<Id<Group>> = self.groups.iter().copied().collect();
        for mapping in &self.group_map {
            if is_member_of(&normalize_dn(&mapping.dn)) {
                groups.insert(mapping.group);
            }
        }
        groups.into_iter().collect()
    }

    /// Returns true if a scheduled import should start now.
    pub fn is_import_due(&self, now: Timestamp) -> bool {
        if self.import_minutes == 0 {
            return false;
        }
        let Some(last_import) = &self.last_import else { return true };
        !now.is_within(last_import.started_at, u64::from(self.import_minutes) * SECONDS_PER_MINUTE)
    }
}

fn non_empty_or<'a>(setting: &'a str, default: &'a str) -> &'a str {
    if setting.is_empty() { default } else { setting }
}

/// Puts a distinguished name in a form in which it can be compared: in lower case, with no spaces
/// at its ends or around `,` and `=`. An escaped character is never a separator.
pub fn normalize_dn(dn: &str) -> String {
    let mut normalized = String::new();
    let mut pending_spaces = 0;
    let mut follows_separator = true;
    let mut characters = dn.chars().flat_map(char::to_lowercase);
    while let Some(character) = characters.next() {
        if character == ' ' {
            pending_spaces += 1;
            continue;
        }
        let is_separator = matches!(character, ',' | '=');
        if !follows_separator && !is_separator {
            normalized.extend(std::iter::repeat_n(' ', pending_spaces));
        }
        pending_spaces = 0;
        follows_separator = is_separator;

        normalized.push(character);
        if character == '\\'
            && let Some(escaped) = characters.next()
        {
            normalized.push(escaped);
        }
    }
    normalized
}

impl Default for LdapServer {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            url: String::new(),
            secondary_url: String::new(),
            starttls: false,
            trusted_ca: None,
            timeout_seconds: 3,
            base_dn: String::new(),
            bind_dn: String::new(),
            bind_password: Secret::default(),
            preset: LdapPreset::default(),
            username_attribute: String::new(),
            id_attribute: String::new(),
            user_filter: String::new(),
            group_filter: String::new(),
            group_base_dn: String::new(),
            groups: Vec::new(),
            group_map: Vec::new(),
            import_filter: String::new(),
            import_minutes: 0,
            missing_user_action: MissingUserAction::Disable,
            modified_at: Timestamp::default(),
            last_import: None,
        }
    }
}

impl Record for LdapServer {
    const NOUN: &'static str = "LDAP server";
    const MAX_RECORDS: usize = 100;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        links.extend(self.group_map.iter().map(|mapping| mapping.group.link()));
        links.extend(self.groups.iter().map(|group| group.link()));
        links.extend(self.trusted_ca.map(Id::link));
        links
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut server = self.clone();
        server.groups.retain(|group| group.link() != deleted);
        server.group_map.retain(|mapping| mapping.group.link() != deleted);
        if server.trusted_ca.is_some_and(|ca| ca.link() == deleted) {
            server.trusted_ca = None;
        }
        Some(server)
    }
}

#[cfg(test)]
mod tests {
    use super::normalize_dn;

    #[test]
    fn case_and_spaces_around_separators_are_ignored() {
        assert_eq!(normalize_dn(" CN = VPN Users , DC=Example"), "cn=vpn users,dc=example");
    }

    #[test]
    fn an_escaped_comma_is_not_a_separator() {
        assert_eq!(normalize_dn("cn=a\\, b,dc=x"), "cn=a\\, b,dc=x");
    }
}
