//! MAC authentication bypass. It never looks at users, nor do logins at MAC devices.

use std::sync::Arc;

use crate::model::{
    Id, MacAddress, MacDevice, MacGroup, MacMembership, RadiusPolicy, Reason, ReplyAttribute,
};
use crate::store::Snapshot;

/// Proof that a device is admitted. Only this module can make one.
pub struct Bypass {
    pub device: Arc<MacDevice>,
    /// In order of id.
    groups: Vec<Id<MacGroup>>,
}

impl Bypass {
    /// An entry for the address itself stands in place of any for its vendor.
    pub fn decide(view: &Snapshot, policy: &RadiusPolicy, mac: MacAddress) -> Result<Self, Reason> {
        let find = |mac: MacAddress| view.table::<MacDevice>().find_by_key(&mac.to_string());
        let device = find(mac).or_else(|| find(mac.vendor_wildcard())).ok_or(Reason::UnknownMac)?;
        let memberships = view.table::<MacMembership>().linking_to(device.id.link());
        let mut groups: Vec<_> = memberships.map(|membership| membership.group).collect();
        groups.sort_unstable();
        if !policy.all_mac_devices && !groups.iter().any(|id| policy.mac_groups.contains(id)) {
            return Err(Reason::MacGroupNotAllowed);
        }
        Ok(Self { device: device.clone(), groups })
    }

    pub fn reply_attributes<'a>(
        &'a self,
        view: &'a Snapshot,
    ) -> impl Iterator<Item = &'a Arc<ReplyAttribute>> {
        self.groups.iter().flat_map(|group| view.table().linking_to(group.link()))
    }
}
