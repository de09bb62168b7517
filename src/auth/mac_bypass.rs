//! MAC authentication bypass (MAB), by which a switch admits a device by its address alone.
//!
//! Bypass never looks at users, and a user's login never looks at MAC devices.

use std::sync::Arc;

use tracing::debug;

use super::access::{self, AccessRefusal, Identity, SelectedPolicy};
use super::{PolicyId, RequestContext};
use crate::model::{
    Id, MacAddress, MacDevice, MacGroup, MacMembership, RadiusPolicy, Reason, ReplyAttribute,
};
use crate::store::Snapshot;

/// A request to admit a device by its address.
pub struct MacRequest<'a> {
    pub context: RequestContext<'a>,
    /// The User-Name, which is some spelling of `address`.
    pub username: &'a str,
    pub address: MacAddress,
    /// The address that the switch itself saw.
    pub calling_station_id: Option<&'a [u8]>,
    pub service_type: Option<u32>,
}

/// Proof that a device is admitted. Only this file can make one.
pub struct MacGrant {
    pub device: Arc<MacDevice>,
    pub policy: PolicyId,
    /// The device's groups, in order of id.
    groups: Vec<Id<MacGroup>>,
}

impl MacRequest<'_> {
    /// The Service-Type with which a switch marks bypass (RFC 2865 section 5.6).
    pub const CALL_CHECK: u32 = 10;
    /// The Service-Types of a login to the device itself: Administrative and NAS-Prompt.
    const DEVICE_LOGINS: [u32; 2] = [6, 7];

    /// Selects the policy as for a login, and then checks the device against it.
    pub fn decide(&self, view: &Snapshot) -> Result<MacGrant, AccessRefusal> {
        let span = self.context.trace_span(view, self.username);
        let _entered = span.enter();
        let result = self.select_policy_and_check(view);
        match &result {
            Ok(grant) => debug!(outcome = "accept", policy = grant.policy.name(view), "decision"),
            Err(refusal) => debug!(outcome = "reject", reason = refusal.reason.code(), "decision"),
        }
        result
    }

    fn select_policy_and_check(&self, view: &Snapshot) -> Result<MacGrant, AccessRefusal> {
        let policy = access::select_policy(view, &self.context, Identity::by_name(self.username))?;
        let SelectedPolicy::Radius(radius_policy) = policy else {
            return Err(policy.refuse(Reason::UnsupportedMethod));
        };
        self.check_device(view, radius_policy).map_err(|reason| policy.refuse(reason))
    }

    fn check_device(&self, view: &Snapshot, policy: &RadiusPolicy) -> Result<MacGrant, Reason> {
        if !self.comes_from_the_device() {
            return Err(Reason::MacMismatch);
        }
        // An entry for the address itself takes the place of any for its whole vendor.
        let find =
            |address: MacAddress| view.table::<MacDevice>().find_by_key(&address.to_string());
        let device = find(self.address).or_else(|| find(self.address.vendor_wildcard()));
        let device = device.ok_or(Reason::UnknownMac)?;

        let memberships = view.table::<MacMembership>().linking_to(device.id.link());
        let mut groups: Vec<_> = memberships.map(|membership| membership.group).collect();
        groups.sort_unstable();
        if !policy.all_mac_devices && !groups.iter().any(|id| policy.mac_groups.contains(id)) {
            return Err(Reason::MacGroupNotAllowed);
        }
        Ok(MacGrant { device: device.clone(), policy: PolicyId::Radius(policy.id), groups })
    }

    /// Returns true if the switch vouches for the address. Without this check, anyone at a login
    /// prompt could type a printer's address as their name and password.
    fn comes_from_the_device(&self) -> bool {
        if self.service_type.is_some_and(|service| Self::DEVICE_LOGINS.contains(&service)) {
            return false;
        }
        match self.calling_station_id {
            Some(station) => MacAddress::parse(station) == Some(self.address),
            None => self.service_type == Some(Self::CALL_CHECK),
        }
    }
}

impl MacGrant {
    /// Returns the attributes of each of the device's groups.
    pub fn reply_attributes<'a>(
        &'a self,
        view: &'a Snapshot,
    ) -> impl Iterator<Item = &'a Arc<ReplyAttribute>> {
        self.groups.iter().flat_map(|group| view.table().linking_to(group.link()))
    }
}
