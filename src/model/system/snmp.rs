//! Who may read the SNMP agent, and who is sent which traps.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::model::{AddressRange, Id, Link, Record};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum SnmpAlarm {
    Users,
    Groups,
    RadiusClients,
    TacacsClients,
    Events,
    Failures,
    Cpu,
    Memory,
    Disk,
    InterfaceAddress,
    Lockout,
    HaStatus,
    HaSync,
    Raid,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SnmpSettings {
    pub id: Id<Self>,
    pub contact: String,
    pub description: String,
    pub location: String,
    pub thresholds: BTreeMap<SnmpAlarm, u32>,
}

impl SnmpSettings {
    /// A percentage, or a count in five minutes. 0 is never reached.
    pub fn threshold(&self, alarm: SnmpAlarm) -> u32 {
        let default =
            if [SnmpAlarm::Events, SnmpAlarm::Failures].contains(&alarm) { 0 } else { 90 };
        self.thresholds.get(&alarm).copied().unwrap_or(default)
    }
}

impl Record for SnmpSettings {
    const NOUN: &'static str = "SNMP settings";
}

/// Its name is a password, so it is no key: keys appear in the record of changes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SnmpCommunity {
    pub id: Id<Self>,
    pub name: String,
    pub traps: BTreeSet<SnmpAlarm>,
}

impl Record for SnmpCommunity {
    const NOUN: &'static str = "SNMP community";
    const MAX_RECORDS: usize = 100;
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SnmpHost {
    pub id: Id<Self>,
    pub community: Id<SnmpCommunity>,
    pub address: AddressRange,
    pub query: bool,
    pub trap: bool,
    pub trap_port: u16,
    pub trap_v1: bool,
}

impl SnmpHost {
    /// Only a single host can be sent traps.
    pub fn trap_address(&self) -> Option<IpAddr> {
        self.address
            .subnets()
            .first()
            .map(|block| block.addr())
            .filter(|_| self.trap && self.address.address_count() == 1)
    }
}

impl Default for SnmpHost {
    fn default() -> Self {
        let (id, community, address, query, trap, trap_v1) = Default::default();
        Self { id, community, address, query, trap, trap_port: 162, trap_v1 }
    }
}

impl Record for SnmpHost {
    const NOUN: &'static str = "SNMP host";
    const MAX_RECORDS: usize = 1000;

    fn links(&self) -> Vec<Link> {
        vec![self.community.link()]
    }
}
