//! MAC authentication bypass (MAB), by which a switch admits a device by its address alone.
//!
//! Bypass never looks at users, and a user's login never looks at MAC devices.

use std::sync::Arc;

use tracing::debug;

use super::access::{self, AccessRefusal, Identity, SelectedPolicy};
use super::{AcceptAttributes, PolicyId, RequestContext};
use crate::model::{Id, MacAddress, MacDevice, MacGroup, MacMembership, RadiusPolicy, Reason};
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
    /// The device's entry, or `None` if it was admitted as an unlisted device.
    pub(super) device: Option<Arc<MacDevice>>,
    pub policy: PolicyId,
    /// The device's groups, in order of id.
    pub(super) groups: Vec<Id<MacGroup>>,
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

    pub(super) fn select_policy_and_check(
        &self,
        view: &Snapshot,
    ) -> Result<MacGrant, AccessRefusal> {
        let policy = access::select_policy(view, &self.context, Identity::by_name(self.username))?;
        let SelectedPolicy::Radius(radius_policy) = policy else {
            return Err(policy.refuse(Reason::UnsupportedMethod));
        };
        if !self.comes_from_the_device() {
            return Err(policy.refuse(Reason::MacMismatch));
        }
        check_device(view, radius_policy, self.address).map_err(|reason| policy.refuse(reason))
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

/// Returns true if `policy` admits the device that a bypass request's User-Name stands for.
pub(super) fn admits_device(view: &Snapshot, policy: &RadiusPolicy, username: &str) -> bool {
    MacAddress::parse(username.as_bytes())
        .is_some_and(|address| check_device(view, policy, address).is_ok())
}

/// Finds the entry and the groups of a device, as a policy that admits every device would.
pub(super) fn look_up(view: &Snapshot, address: MacAddress) -> Option<MacGrant> {
    let policy = RadiusPolicy { unknown_mac_devices: true, ..RadiusPolicy::default() };
    check_device(view, &policy, address).ok()
}

/// Checks that `policy` admits the device with this address. It does not look at the request.
pub(super) fn check_device(
    view: &Snapshot,
    policy: &RadiusPolicy,
    address: MacAddress,
) -> Result<MacGrant, Reason> {
    let policy_id = PolicyId::Radius(policy.id);
    // An entry for the address itself takes the place of any for its whole vendor.
    let find = |address: MacAddress| view.table::<MacDevice>().find_by_key(&address.to_string());
    let Some(device) = find(address).or_else(|| find(address.vendor_wildcard())) else {
        if !policy.unknown_mac_devices {
            return Err(Reason::UnknownMac);
        }
        return Ok(MacGrant { device: None, policy: policy_id, groups: Vec::new() });
    };

    let memberships = view.table::<MacMembership>().linking_to(device.id.link());
    let mut groups: Vec<_> = memberships.map(|membership| membership.group).collect();
    groups.sort_unstable();
    if !policy.all_mac_devices && !groups.iter().any(|id| policy.mac_groups.contains(id)) {
        return Err(Reason::MacGroupNotAllowed);
    }
    Ok(MacGrant { device: Some(device.clone()), policy: policy_id, groups })
}

impl MacGrant {
    /// Returns the attributes for an Access-Accept.
    pub fn reply_attributes<'a>(&'a self, view: &'a Snapshot) -> AcceptAttributes<'a> {
        let device = self.device.as_ref().map(|device| device.id);
        AcceptAttributes::for_device(view, self.policy.radius(), device, &self.groups)
    }

    /// Returns the reason code for the event, which says whether the device is listed.
    pub fn reason(&self) -> Reason {
        if self.device.is_some() { Reason::MacBypass } else { Reason::UnlistedMacBypass }
    }

    /// Returns the name of the device's entry. It is empty for an unlisted device.
    pub fn device_name(&self) -> &str {
        self.device.as_ref().map_or("", |device| &device.name)
    }
}
