//! The SNMP settings: who may query the agent, and who is sent which traps.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::model::{AddressRange, Id, Link, Record};

const SNMP_TRAP_PORT: u16 = 162;
const DEFAULT_THRESHOLD_PERCENT: u32 = 90;

/// A condition for which a trap can be sent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum SnmpAlarm {
    /// The number of users nears its limit. The next three alarms do likewise for other records.
    Users,
    Groups,
    RadiusClients,
    TacacsClients,
    /// There were many logins in five minutes.
    Events,
    /// There were many failed logins in five minutes.
    Failures,
    Cpu,
    Memory,
    Disk,
    /// The address of a network interface changed.
    InterfaceAddress,
    /// A user was locked out.
    Lockout,
    /// The state of the cluster changed.
    HaStatus,
    /// This can be selected for compatibility, but is never sent.
    HaSync,
    /// This can be selected for compatibility, but is never sent.
    Raid,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SnmpSettings {
    pub id: Id<Self>,
    /// The value of `sysContact`.
    pub contact: String,
    /// The value of `sysDescr`.
    pub description: String,
    /// The value of `sysLocation`.
    pub location: String,
    /// The thresholds that an administrator has set. Read them through [`Self::threshold`].
    pub thresholds: BTreeMap<SnmpAlarm, u32>,
}

impl SnmpSettings {
    /// Returns the level at which `alarm` is raised. It is a count in five minutes for logins and
    /// failures, and otherwise a percentage. Zero turns the alarm off.
    pub fn threshold(&self, alarm: SnmpAlarm) -> u32 {
        if let Some(threshold) = self.thresholds.get(&alarm) {
            return *threshold;
        }
        match alarm {
            SnmpAlarm::Events | SnmpAlarm::Failures => 0,
            _ => DEFAULT_THRESHOLD_PERCENT,
        }
    }
}

impl Record for SnmpSettings {
    const NOUN: &'static str = "SNMP settings";
}

/// An SNMP community, and the traps that its hosts are sent.
///
/// No two communities have the same name: the API's `save_community` refuses a duplicate. That is
/// not left to [`Record::unique_key`], because the name is a password and keys appear in the audit
/// log.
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

/// A host or subnet that belongs to a community.
#[derive(Clone, Serialize, Deserialize)]
pub struct SnmpHost {
    pub id: Id<Self>,
    /// Deleting the community deletes its hosts too.
    pub community: Id<SnmpCommunity>,
    pub address: AddressRange,
    /// If true, the host may query the agent.
    pub query: bool,
    /// If true, the host is sent the community's traps.
    pub trap: bool,
    pub trap_port: u16,
    /// If true, traps are sent as SNMPv1. Otherwise they are sent as SNMPv2c.
    pub trap_v1: bool,
}

impl SnmpHost {
    /// Returns the address to send traps to, or `None` if they are turned off. A subnet or a range
    /// is never sent traps.
    pub fn trap_address(&self) -> Option<IpAddr> {
        if !self.trap || self.address.address_count() != 1 {
            return None;
        }
        self.address.subnets().first().map(|subnet| subnet.addr())
    }
}

impl Default for SnmpHost {
    fn default() -> Self {
        Self {
            id: Id::default(),
            community: Id::default(),
            address: AddressRange::default(),
            query: false,
            trap: false,
            trap_port: SNMP_TRAP_PORT,
            trap_v1: false,
        }
    }
}

impl Record for SnmpHost {
    const NOUN: &'static str = "SNMP host";
    const MAX_RECORDS: usize = 1000;

    fn links(&self) -> Vec<Link> {
        vec![self.community.link()]
    }
}
