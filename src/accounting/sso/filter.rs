//! Decides which logons, and which of their groups, a firewall's filter passes.

use std::collections::HashSet;

use crate::model::{SsoFilterObject, SsoGroupFilter, SsoLogon, SsoObjectType, normalize_dn};
use crate::store::Snapshot;

/// A firewall's filter with its groups and objects, prepared for matching many logons.
pub(super) struct SsoFilter {
    passes_everything: bool,
    users: DnMatcher,
    groups: DnMatcher,
}

impl SsoFilter {
    pub fn compile(view: &Snapshot, filter: &SsoGroupFilter) -> Self {
        let mut users = DnMatcher::default();
        let mut groups = DnMatcher::default();
        for group in filter.groups.iter().filter_map(|id| view.get(*id)) {
            groups.add_name(&group.name);
        }
        for object in view.table::<SsoFilterObject>().linking_to(filter.id.link()) {
            match object.kind {
                SsoObjectType::User => users.add_name(&object.name),
                SsoObjectType::Group => groups.add_name(&object.name),
                SsoObjectType::UserContainer => users.add_container(&object.name),
                SsoObjectType::GroupContainer => groups.add_container(&object.name),
                SsoObjectType::Container => {
                    users.add_container(&object.name);
                    groups.add_container(&object.name);
                }
            }
        }
        Self { passes_everything: !filter.filtered, users, groups }
    }

    /// Returns the groups to send with a logon, or `None` if the logon is not to be sent.
    ///
    /// A logon whose user matches is sent with all of its groups. Any other is sent with the groups
    /// that match, if there are any.
    pub fn groups_to_send(&self, view: &Snapshot, logon: &SsoLogon) -> Option<Vec<String>> {
        if self.passes_everything || self.matches_user(view, logon) {
            return Some(logon.groups.clone());
        }
        let matching_groups: Vec<_> =
            logon.groups.iter().filter(|group| self.groups.matches(group)).cloned().collect();
        if matching_groups.is_empty() { None } else { Some(matching_groups) }
    }

    /// Returns true if the filter names the user's DN in their directory, or the logon's username.
    fn matches_user(&self, view: &Snapshot, logon: &SsoLogon) -> bool {
        let remote = logon.user.and_then(|id| view.get(id)?.remote.as_ref());
        remote.is_some_and(|remote| self.users.matches(&remote.dn))
            || self.users.matches(&logon.username)
    }
}

/// A set of names or distinguished names (DNs), and of containers whose contents all match.
/// Everything is compared as [`normalize_dn`] writes it.
#[derive(Default)]
struct DnMatcher {
    names: HashSet<String>,
    /// Each container's DN after a comma, which is how the DN of anything inside it ends.
    container_suffixes: Vec<String>,
}

impl DnMatcher {
    fn add_name(&mut self, name: &str) {
        self.names.insert(normalize_dn(name));
    }

    fn add_container(&mut self, dn: &str) {
        self.container_suffixes.push(format!(",{}", normalize_dn(dn)));
    }

    fn matches(&self, name: &str) -> bool {
        let name = normalize_dn(name);
        self.names.contains(&name)
            || self.container_suffixes.iter().any(|suffix| name.ends_with(suffix))
    }
}
