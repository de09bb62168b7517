//! The conditions on time, source and device that policies and TACACS+ rules share.

use serde::{Deserialize, Serialize};

use crate::model::{AddressRange, DeviceGroup, Id, Link, TimeRange, is_default};

/// What a request must be like for a policy or a rule to apply. An empty list sets no condition, and
/// any one entry of a list is enough. `auth::access` evaluates them.
///
/// A time range or a device group cannot be deleted while it is named here, so a list never becomes
/// empty by accident.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RequestConditions {
    /// The addresses at which the user may be.
    #[serde(skip_serializing_if = "is_default")]
    pub source_addresses: Vec<AddressRange>,
    #[serde(skip_serializing_if = "is_default")]
    pub time_ranges: Vec<Id<TimeRange>>,
    /// The groups that the client may be in.
    #[serde(skip_serializing_if = "is_default")]
    pub device_groups: Vec<Id<DeviceGroup>>,
}

impl RequestConditions {
    pub const NONE: Self =
        Self { source_addresses: Vec::new(), time_ranges: Vec::new(), device_groups: Vec::new() };

    /// Lists the records that these conditions point at.
    pub(in crate::model) fn links(&self) -> impl Iterator<Item = Link> {
        let time_ranges = self.time_ranges.iter().map(|range| range.link());
        time_ranges.chain(self.device_groups.iter().map(|group| group.link()))
    }
}
