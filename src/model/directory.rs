//! Servers that keep users' passwords, and what ties a user to one.

use serde::{Deserialize, Serialize};

use super::{Group, Id, Key, Link, Record, Timestamp, TrustedCa, fold_name, is_default};
use crate::crypto::Secret;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Server {
    Ldap(Id<LdapServer>),
    Radius(Id<RadiusServer>),
}

impl Server {
    pub fn link(self) -> Link {
        match self {
            Self::Ldap(id) => id.link(),
            Self::Radius(id) => id.link(),
        }
    }

    /// Of the user with this [`Remote::entry`]. No local name has a colon.
    pub fn key(self, entry: &str) -> String {
        format!("{}:{}:{entry}", self.link().kind, self.link().id)
    }

    /// Directories pass over case and spacing.
    pub fn name_key(self, name: &str) -> String {
        self.key(&fold_name(&name.split_whitespace().collect::<Vec<_>>().join(" ")))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Remote {
    pub server: Server,
    /// What the server knows the user by for good, through any change of name.
    pub entry: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub dn: String,
    /// Otherwise the record was made by a login.
    pub imported: bool,
    /// Another entry has the name now.
    #[serde(default, skip_serializing_if = "is_default")]
    pub displaced: bool,
    /// From the server's settings and the directory's groups.
    pub mapped_groups: Vec<Id<Group>>,
    /// From an administrator.
    pub own_groups: Vec<Id<Group>>,
}

impl Remote {
    pub fn new(server: Server, entry: String) -> Self {
        let (dn, imported, displaced, mapped_groups, own_groups) = Default::default();
        Self { server, entry, dn, imported, displaced, mapped_groups, own_groups }
    }

    pub fn groups(&self) -> impl Iterator<Item = Id<Group>> {
        self.mapped_groups.iter().chain(&self.own_groups).copied()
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
    pub authority: Option<Id<TrustedCa>>,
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
    pub missing: Missing,
    /// When an administrator last saved it.
    pub changed: Timestamp,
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
pub enum Missing {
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
    pub fn groups_for(&self, is_in: impl Fn(&str) -> bool) -> Vec<Id<Group>> {
        let mapped = self.group_map.iter().filter(|mapping| is_in(&normal_dn(&mapping.dn)));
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
pub fn normal_dn(dn: &str) -> String {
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
            authority,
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
            missing: Missing::Disable,
            changed,
            last_import,
        }
    }
}

impl Record for LdapServer {
    const NOUN: &'static str = "LDAP server";
    const LIMIT: usize = 100;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        let groups = self.group_map.iter().map(|mapping| &mapping.group).chain(&self.groups);
        groups.map(|id| id.link()).chain(self.authority.map(Id::link)).collect()
    }

    fn without(&self, gone: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|id| id.link() != gone);
        rest.group_map.retain(|mapping| mapping.group.link() != gone);
        rest.authority.take_if(|id| id.link() == gone);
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
    const LIMIT: usize = 100;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.groups.iter().map(|id| id.link()).collect()
    }

    fn without(&self, group: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|id| id.link() != group);
        Some(rest)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn spacing_and_case_do_not_tell_names_apart_but_escapes_do() {
        let normal = super::normal_dn;
        assert_eq!(normal(" CN = VPN Users , DC=Example"), "cn=vpn users,dc=example");
        assert_eq!(normal("cn=a\\, b,dc=x"), "cn=a\\, b,dc=x");
    }
}
