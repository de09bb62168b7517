//! Which logons, and which of their groups, a firewall's filter passes.

use std::collections::HashSet;

use crate::model::{SsoFilterObject, SsoGroupFilter, SsoLogon, SsoObjectType, normalize_dn};
use crate::store::Snapshot;

/// A filter's names, as [`normal_dn`] writes them.
#[derive(Default)]
pub(super) struct SsoFilter {
    filtered: bool,
    users: HashSet<String>,
    groups: HashSet<String>,
    user_containers: Vec<String>,
    group_containers: Vec<String>,
}

impl SsoFilter {
    pub fn of(view: &Snapshot, filter: &SsoGroupFilter) -> Self {
        let groups = filter
            .groups
            .iter()
            .filter_map(|id| Some(normalize_dn(&view.get(*id)?.name)))
            .collect();
        let mut new = Self { filtered: filter.filtered, groups, ..Self::default() };
        for object in view.table::<SsoFilterObject>().linking_to(filter.id.link()) {
            let (name, kind) = (normalize_dn(&object.name), object.kind);
            let is = |wanted| kind == wanted || kind == SsoObjectType::Container;
            new.user_containers
                .extend(is(SsoObjectType::UserContainer).then(|| format!(",{name}")));
            new.group_containers
                .extend(is(SsoObjectType::GroupContainer).then(|| format!(",{name}")));
            new.users.extend((kind == SsoObjectType::User).then(|| name.clone()));
            new.groups.extend((kind == SsoObjectType::Group).then_some(name));
        }
        new
    }

    /// The groups to send, if the logon is to be sent.
    pub fn pass(&self, view: &Snapshot, logon: &SsoLogon) -> Option<Vec<String>> {
        let remote = logon.user.and_then(|id| view.get(id)?.remote.as_ref());
        let mut names = remote.map(|remote| &remote.dn).into_iter().chain([&logon.username]);
        let is_among = |name: &String, named: &HashSet<String>, containers: &[String]| {
            let name = normalize_dn(name);
            named.contains(&name) || containers.iter().any(|container| name.ends_with(container))
        };
        if !self.filtered || names.any(|name| is_among(name, &self.users, &self.user_containers)) {
            return Some(logon.groups.clone());
        }
        let passed =
            logon.groups.iter().filter(|name| is_among(name, &self.groups, &self.group_containers));
        Some(passed.cloned().collect::<Vec<_>>()).filter(|groups| !groups.is_empty())
    }
}
