//! Works out which directory groups a user is in, directly or through nested groups.
//!
//! Directories record membership in three ways, and all three count. A group lists the DNs of its
//! members in `member` or `uniqueMember`. A POSIX group lists usernames in `memberUid`. An entry
//! lists its own groups in `memberOf`.
//!
//! Groups are returned as normalized DNs. A directory with no group mapping is not asked for any.

use std::collections::{HashMap, HashSet};

use ldap3::{Ldap, ldap_escape};

use super::LdapError;
use super::entry::{LdapUserEntry, RawLdapEntry};
use super::search::{NO_ATTRIBUTES, SubtreeSearch};
use crate::model::{LdapServer, normalize_dn};

/// Groups that are more than this many levels above a user do not count.
const MAX_NESTING: usize = 16;
pub(super) const MAX_GROUPS_PER_USER: usize = 5000;

/// Finds the groups of one user, with one search for each level of nesting.
pub(super) async fn search_groups_of(
    ldap: &mut Ldap,
    server: &LdapServer,
    user: &RawLdapEntry,
    username: &str,
) -> Result<HashSet<String>, LdapError> {
    let mut groups = HashSet::new();
    if server.group_map.is_empty() {
        return Ok(groups);
    }

    let mut member_clauses =
        format!("{}(memberUid={})", clauses_for_member(&user.dn), ldap_escape(username));
    let mut parent_dns: Vec<_> = user.text_values("memberof").map(str::to_owned).collect();
    for _ in 0..MAX_NESTING {
        let filter = format!("(&{}(|{member_clauses}))", server.group_filter());
        let search = SubtreeSearch {
            base_dn: server.group_base_dn(),
            filter: &filter,
            attributes: NO_ATTRIBUTES,
        };
        parent_dns.extend(search.run(ldap, server).await?.into_iter().map(|group| group.dn));

        // The next search asks only about groups that are new, so a cycle of groups ends.
        member_clauses.clear();
        for dn in parent_dns.drain(..) {
            if groups.insert(normalize_dn(&dn)) {
                member_clauses.push_str(&clauses_for_member(&dn));
            }
        }
        if groups.len() > MAX_GROUPS_PER_USER {
            return Err(LdapError::TooManyGroups { dn: user.dn.clone() });
        }
        if member_clauses.is_empty() {
            break;
        }
    }
    Ok(groups)
}

/// Returns the filter clauses that match a group which lists `dn` as a member.
fn clauses_for_member(dn: &str) -> String {
    format!("(member={0})(uniqueMember={0})", ldap_escape(dn))
}

/// The direct memberships in a whole directory. An import fetches them once, instead of searching
/// for the groups of each user.
#[derive(Default)]
pub(super) struct MembershipIndex {
    /// The groups that each user or group is directly in, by its normalized DN.
    groups_by_dn: HashMap<String, Vec<String>>,
    /// The POSIX groups that list each username.
    groups_by_username: HashMap<String, Vec<String>>,
}

impl MembershipIndex {
    /// Fetches all groups, and indexes what they and `users` say about membership.
    pub async fn fetch(
        ldap: &mut Ldap,
        server: &LdapServer,
        users: &[RawLdapEntry],
    ) -> Result<Self, LdapError> {
        let mut index = Self::default();
        if server.group_map.is_empty() {
            return Ok(index);
        }
        let search = SubtreeSearch {
            base_dn: server.group_base_dn(),
            filter: server.group_filter(),
            attributes: &["member", "uniquemember", "memberuid", "memberof"],
        };
        let groups = search.run(ldap, server).await?;
        for entry in groups.iter().chain(users) {
            index.add(entry);
        }
        Ok(index)
    }

    fn add(&mut self, entry: &RawLdapEntry) {
        let dn = normalize_dn(&entry.dn);
        for member_dn in entry.text_values("member").chain(entry.text_values("uniquemember")) {
            self.groups_by_dn.entry(normalize_dn(member_dn)).or_default().push(dn.clone());
        }
        for username in entry.text_values("memberuid") {
            self.groups_by_username.entry(username.into()).or_default().push(dn.clone());
        }
        let parent_dns = entry.text_values("memberof").map(normalize_dn);
        self.groups_by_dn.entry(dn).or_default().extend(parent_dns);
    }

    pub fn groups_of(&self, user: &LdapUserEntry) -> HashSet<&str> {
        let mut current_level: Vec<&String> = Vec::new();
        current_level.extend(self.direct_groups(&normalize_dn(&user.dn)));
        current_level.extend(self.groups_by_username.get(&user.name).into_iter().flatten());

        let mut groups = HashSet::new();
        for _ in 0..MAX_NESTING {
            let mut next_level = Vec::new();
            for dn in current_level {
                if groups.insert(dn.as_str()) {
                    next_level.extend(self.direct_groups(dn));
                }
            }
            current_level = next_level;
        }
        groups
    }

    fn direct_groups(&self, member_dn: &str) -> &[String] {
        self.groups_by_dn.get(member_dn).map(Vec::as_slice).unwrap_or_default()
    }
}
