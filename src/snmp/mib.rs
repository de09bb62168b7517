//! The objects that the agent serves.
//!
//! Apart from the standard `system` group, they are at FortiAuthenticator's OIDs, so that the
//! monitoring templates written for that product can read them.

use std::collections::BTreeMap;
use std::time::Instant;

use super::SnmpAgent;
use crate::audit;
use crate::model::{Certificate, Group, RadiusClient, SnmpSettings, SsoLogon, Token, User};
use crate::provision::system::usage::{self, VERSION};
use crate::store::Snapshot;
use crate::wire::snmp::{Oid, SnmpValue};

/// The `system` group of MIB-II (RFC 3418).
pub(super) const SYSTEM_GROUP: &[u64] = &[1, 3, 6, 1, 2, 1, 1];
const SYS_DESCR: &[u64] = &[1];
const SYS_OBJECT_ID: &[u64] = &[2];
pub(super) const SYS_UP_TIME: &[u64] = &[3];
const SYS_CONTACT: &[u64] = &[4];
const SYS_NAME: &[u64] = &[5];
const SYS_LOCATION: &[u64] = &[6];

/// The root of FortiAuthenticator's MIB, which Postern uses so that monitoring templates for that
/// product work unchanged. The OIDs that follow are relative to it.
pub(super) const FORTIAUTHENTICATOR_ROOT: &[u64] = &[1, 3, 6, 1, 4, 1, 12356, 113];
const MODEL: &[u64] = &[1, 1];
pub(super) const SERIAL_NUMBER: &[u64] = &[1, 2];
const SOFTWARE_VERSION: &[u64] = &[1, 3];
const CPU_PERCENT: &[u64] = &[1, 4];
const MEMORY_PERCENT: &[u64] = &[1, 5];
const DISK_PERCENT: &[u64] = &[1, 6];
const HA_STATE: &[u64] = &[1, 201, 1];
const HA_PEERS: &[u64] = &[1, 201, 2];
const COUNTERS: &[u64] = &[1, 202];

/// Counters are served as Integer32, so a total starts again from 0 when it reaches this.
const COUNTER_MODULUS: u64 = 1 << 31;

/// Every object's value, in the order in which GetNext walks them.
pub(super) type MibObjects = BTreeMap<Oid, SnmpValue>;

/// This node's part in a cluster, with the numbers that the MIB gives to high-availability states.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HaState {
    /// The database cannot be reached.
    Unknown = 1,
    Primary = 2,
    Secondary = 3,
    /// This server is not in a cluster.
    Disabled = 255,
}

#[derive(PartialEq, Eq)]
pub(super) struct HaStatus {
    pub state: HaState,
    /// The names of the other nodes that are up, separated by commas.
    pub peer_names: String,
}

/// Returns the OID of the only instance of a scalar object, which is the object's OID and a zero.
pub(super) fn scalar_oid(base: &[u64], object: &[u64]) -> Oid {
    [base, object, &[0]].concat()
}

impl SnmpAgent {
    /// Returns the time since the server started, in hundredths of a second.
    pub(super) fn uptime_ticks(&self) -> u32 {
        (self.audit.metrics.started_at.elapsed().as_millis() / 10) as u32
    }

    /// Reads the current value of every object.
    pub(super) fn mib_objects(&self) -> MibObjects {
        let snapshot = self.store.view();
        let mut objects = MibObjects::new();
        self.add_system_group(&mut objects, &snapshot);
        self.add_server_status(&mut objects, &snapshot);
        self.add_counters(&mut objects, &snapshot);
        objects
    }

    fn add_system_group(&self, objects: &mut MibObjects, snapshot: &Snapshot) {
        let settings = snapshot.singleton::<SnmpSettings>();
        let description = if settings.description.is_empty() {
            format!("Postern {VERSION}")
        } else {
            settings.description.clone()
        };
        let mut add = |object, value| objects.insert(scalar_oid(SYSTEM_GROUP, object), value);
        add(SYS_DESCR, SnmpValue::OctetString(description));
        add(SYS_OBJECT_ID, SnmpValue::Oid(FORTIAUTHENTICATOR_ROOT.into()));
        add(SYS_UP_TIME, SnmpValue::TimeTicks(self.uptime_ticks()));
        add(SYS_CONTACT, SnmpValue::OctetString(settings.contact.clone()));
        add(SYS_NAME, SnmpValue::OctetString(audit::host_name()));
        add(SYS_LOCATION, SnmpValue::OctetString(settings.location.clone()));
    }

    fn add_server_status(&self, objects: &mut MibObjects, snapshot: &Snapshot) {
        let machine = &self.audit.host;
        let mut add =
            |object, value| objects.insert(scalar_oid(FORTIAUTHENTICATOR_ROOT, object), value);
        add(MODEL, SnmpValue::OctetString("Postern".into()));
        add(SERIAL_NUMBER, SnmpValue::OctetString(usage::installation_serial(snapshot)));
        add(SOFTWARE_VERSION, SnmpValue::OctetString(VERSION.into()));
        add(CPU_PERCENT, SnmpValue::Gauge32(machine.cpu_percent()));
        add(MEMORY_PERCENT, SnmpValue::Gauge32(machine.memory().percent()));
        add(DISK_PERCENT, SnmpValue::Gauge32(machine.disk().percent()));

        let ha_status = self.ha_status();
        add(HA_STATE, SnmpValue::Integer(ha_status.state as i32));
        if ha_status.state != HaState::Disabled {
            add(HA_PEERS, SnmpValue::OctetString(ha_status.peer_names));
        }
    }

    fn add_counters(&self, objects: &mut MibObjects, snapshot: &Snapshot) {
        let users = usage::record_usage::<User>(snapshot);
        let groups = usage::record_usage::<Group>(snapshot);
        let tokens = usage::record_usage::<Token>(snapshot);
        let clients = usage::record_usage::<RadiusClient>(snapshot);
        let totals = self.audit.metrics.request_totals(Instant::now());

        let counters_oid = [FORTIAUTHENTICATOR_ROOT, COUNTERS].concat();
        let mut add = |number: u64, count: u64| {
            let value = SnmpValue::Integer((count % COUNTER_MODULUS) as i32);
            objects.insert(scalar_oid(&counters_oid, &[number]), value);
        };
        // Each number is the counter's place under `COUNTERS` in FortiAuthenticator's MIB.
        add(1, users.used);
        add(2, groups.used);
        add(3, tokens.used);
        add(4, users.remaining());
        add(5, groups.remaining());
        add(6, tokens.remaining());
        add(7, clients.used);
        add(8, clients.remaining());
        add(9, snapshot.table::<Certificate>().len() as u64);
        add(10, totals.since_start.radius_logins);
        add(11, totals.last_five_minutes.radius_logins);
        add(12, totals.since_start.radius_failures);
        add(13, totals.last_five_minutes.radius_failures);
        add(14, totals.since_start.radius_accounting);
        add(15, totals.last_five_minutes.radius_accounting);
        // These count logins to an LDAP service, which Postern does not offer.
        for number in 16..=19 {
            add(number, 0);
        }
        add(20, totals.since_start.login_attempts);
        add(21, totals.last_five_minutes.login_attempts);
        add(22, totals.since_start.failures);
        add(23, totals.last_five_minutes.failures);
        add(26, usage::record_usage::<SsoLogon>(snapshot).used);
    }

    pub(super) fn ha_status(&self) -> HaStatus {
        let Some(cluster) = self.store.cluster() else {
            return HaStatus { state: HaState::Disabled, peer_names: String::new() };
        };
        let state = if !cluster.status().is_connected {
            HaState::Unknown
        } else if cluster.is_leader() {
            HaState::Primary
        } else {
            HaState::Secondary
        };
        HaStatus { state, peer_names: cluster.online_peer_names().join(",") }
    }
}
