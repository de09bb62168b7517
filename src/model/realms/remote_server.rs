//! Servers that keep users' passwords, and what ties a user to one.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{
    Group, Id, Link, Record, Timestamp, TrustedCa, UniqueKey, is_default, normalize_username,
};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RemoteServer {
    Ldap(Id<LdapServer>),
    Radius(Id<RadiusServer>),
}

impl RemoteServer {
    pub fn link(self) -> Link {
        match self {
            Self::Ldap(id) => id.link(),
            Self::Radius(id) => id.link(),
        }
    }

    /// Of the user with this [`Remote::entry`]. No local name has a colon.
    pub fn entry_key(self, entry: &str) -> String {
        format!("{}:{}:{entry}", self.link().kind, self.link().id)
    }

    /// Directories pass over case and spacing.
    pub fn username_key(self, name: &str) -> String {
        self.entry_key(&normalize_username(&name.split_whitespace().collect::<Vec<_>>().join(" ")))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RemoteIdentity {
    pub server: RemoteServer,
    /// What the server knows the user by for good, through any change of name.
    #[serde(rename = "entry")]
    pub entry_id: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub dn: String,
    /// Otherwise the record was made by a login.
    pub imported: bool,
    /// Another entry has the name now.
    #[serde(default, skip_serializing_if = "is_default")]
    #[serde(rename = "displaced")]
    pub is_name_reassigned: bool,
    /// From the server's settings and the directory's groups.
    pub mapped_groups: Vec<Id<Group>>,
    /// From an administrator.
    #[serde(rename = "own_groups")]
    pub manual_groups: Vec<Id<Group>>,
}

impl RemoteIdentity {
    pub fn new(server: RemoteServer, entry: String) -> Self {
        let (dn, imported, displaced, mapped_groups, own_groups) = Default::default();
        Self {
            server,
            entry_id: entry,
            dn,
            imported,
            is_name_reassigned: displaced,
            mapped_groups,
            manual_groups: own_groups,
        }
    }

    pub fn groups(&self) -> impl Iterator<Item = Id<Group>> {
        self.mapped_groups.iter().chain(&self.manual_groups).copied()
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct LdapServer {
    pub id: Id<Self>,
    pub name: String,
    pub url: String,
    pub secondary_url: String,
    pub starttls: bool,
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    pub timeout_seconds: u8,
    pub base_dn: String,
    pub bind_dn: String,
    pub bind_password: Secret,
    pub preset: LdapPreset,
    /// This and the next three are the preset's while they are empty.
    pub username_attribute: String,
    pub id_attribute: String,
    pub user_filter: String,
    pub group_filter: String,
    pub group_base_dn: String,
    pub groups: Vec<Id<Group>>,
    pub group_map: Vec<GroupMapping>,
    pub import_filter: String,
    pub import_minutes: u32,
    #[serde(rename = "missing")]
    pub missing_user_action: MissingUserAction,
    /// When an administrator last saved it.
    #[serde(rename = "changed")]
    pub modified_at: Timestamp,
    pub last_import: Option<(Timestamp, String)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum LdapPreset {
    #[default]
    OpenLdap,
    ActiveDirectory,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct GroupMapping {
    pub dn: String,
    pub group: Id<Group>,
}

/// What becomes of users whom an import does not list.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum MissingUserAction {
    #[default]
    Keep,
    Disable,
    Delete,
}

impl LdapServer {
    fn or_preset<'a>(&self, own: &'a str, [open, active]: [&'a str; 2]) -> &'a str {
        match self.preset {
            _ if !own.is_empty() => own,
            LdapPreset::OpenLdap => open,
            LdapPreset::ActiveDirectory => active,
        }
    }

    pub fn username_attribute(&self) -> &str {
        self.or_preset(&self.username_attribute, ["uid", "sAMAccountName"])
    }

    pub fn id_attribute(&self) -> &str {
        self.or_preset(&self.id_attribute, ["entryUUID", "objectGUID"])
    }

    pub fn user_filter(&self) -> &str {
        let enabled = "(&(objectCategory=person)(objectClass=user)(!(userAccountControl:1.2.840.113556.1.4.803:=2)))";
        self.or_preset(&self.user_filter, ["(objectClass=*)", enabled])
    }

    pub fn group_filter(&self) -> &str {
        let usual =
            "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))";
        self.or_preset(&self.group_filter, [usual, "(objectClass=group)"])
    }

    pub fn group_base_dn(&self) -> &str {
        self.or_preset(&self.group_base_dn, [&self.base_dn; 2].map(String::as_str))
    }

    /// In order of id.
    pub fn mapped_groups(&self, is_in: impl Fn(&str) -> bool) -> Vec<Id<Group>> {
        let mapped = self.group_map.iter().filter(|mapping| is_in(&normalize_dn(&mapping.dn)));
        let all = mapped.map(|mapping| mapping.group).chain(self.groups.iter().copied());
        all.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    pub fn is_import_due(&self, now: Timestamp) -> bool {
        let period = u64::from(self.import_minutes) * 60;
        period > 0
            && self.last_import.as_ref().is_none_or(|(last, _)| !now.is_within(*last, period))
    }
}

/// In lower case, with no spaces around its separators.
pub fn normalize_dn(dn: &str) -> String {
    let (mut normal, mut spaces, mut last) = (String::new(), 0, ',');
    let mut rest = dn.chars().flat_map(char::to_lowercase);
    while let Some(next) = rest.next() {
        if next == ' ' {
            spaces += 1;
            continue;
        }
        let is_inside = !",=".contains(last) && !",=".contains(next);
        normal.extend(std::iter::repeat_n(' ', std::mem::take(&mut spaces)).filter(|_| is_inside));
        normal.extend([next].into_iter().chain((next == '\\').then(|| rest.next()).flatten()));
        last = next;
    }
    normal
}

impl Default for LdapServer {
    fn default() -> Self {
        let (id, name, url, secondary_url, starttls, authority, base_dn, bind_dn) =
            Default::default();
        let (bind_password, preset, username_attribute, id_attribute, user_filter) =
            Default::default();
        let (group_filter, group_base_dn, groups, group_map, import_filter) = Default::default();
        let (import_minutes, changed, last_import) = Default::default();
        Self {
            id,
            name,
            url,
            secondary_url,
            starttls,
            trusted_ca: authority,
            timeout_seconds: 3,
            base_dn,
            bind_dn,
            bind_password,
            preset,
            username_attribute,
            id_attribute,
            user_filter,
            group_filter,
            group_base_dn,
            groups,
            group_map,
            import_filter,
            import_minutes,
            missing_user_action: MissingUserAction::Disable,
            modified_at: changed,
            last_import,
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
        let groups = self.group_map.iter().map(|mapping| &mapping.group).chain(&self.groups);
        groups.map(|id| id.link()).chain(self.trusted_ca.map(Id::link)).collect()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|id| id.link() != gone);
        rest.group_map.retain(|mapping| mapping.group.link() != gone);
        rest.trusted_ca.take_if(|id| id.link() == gone);
        Some(rest)
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct RadiusServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    pub secret: Secret,
    pub secondary_address: String,
    pub secondary_port: u16,
    /// Empty for the same.
    pub secondary_secret: Secret,
    pub timeout_seconds: u8,
    pub require_message_authenticator: bool,
    pub groups: Vec<Id<Group>>,
}

impl Default for RadiusServer {
    fn default() -> Self {
        let (id, name, address, secret, secondary_address, secondary_secret, groups) =
            Default::default();
        Self {
            id,
            name,
            address,
            port: 1812,
            secret,
            secondary_address,
            secondary_port: 1812,
            secondary_secret,
            timeout_seconds: 3,
            require_message_authenticator: false,
            groups,
        }
    }
}

impl Record for RadiusServer {
    const NOUN: &'static str = "RADIUS server";
    const MAX_RECORDS: usize = 100;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.groups.iter().map(|id| id.link()).collect()
    }

    fn on_link_deleted(&self, group: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|id| id.link() != group);
        Some(rest)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn spacing_and_case_do_not_tell_names_apart_but_escapes_do() {
        let normal = super::normalize_dn;
        assert_eq!(normal(" CN = VPN Users , DC=Example"), "cn=vpn users,dc=example");
        assert_eq!(normal("cn=a\\, b,dc=x"), "cn=a\\, b,dc=x");
    }
}
