//! Watches thresholds, lockouts, interface addresses and the cluster, and sends traps about them to
//! the receivers that subscribe. Each receiver is an [`SnmpHost`] record.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use super::SnmpAgent;
use super::mib::{
    FORTIAUTHENTICATOR_ROOT, HaStatus, SERIAL_NUMBER, SYS_UP_TIME, SYSTEM_GROUP, scalar_oid,
};
use crate::model::{
    Group, RadiusClient, SnmpAlarm, SnmpCommunity, SnmpHost, SnmpSettings, TacacsClient, User,
};
use crate::provision::system::usage;
use crate::wire::snmp::{SnmpMessage, SnmpValue, TRAP_V2, VariableBinding};

const CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// The most changed interface addresses that one trap lists.
const MAX_LISTED_ADDRESSES: usize = 8;

/// The root of the traps that all Fortinet products share.
const FORTINET_CORE_TRAPS: &[u64] = &[1, 3, 6, 1, 4, 1, 12356, 100, 1, 3];
/// The object that carries a line of text in those traps.
const TRAP_MESSAGE: &[u64] = &[1, 3, 6, 1, 4, 1, 12356, 100, 1, 3, 1, 1, 0];
/// `snmpTrapOID.0`, which says what kind a v2c trap is (RFC 3416 section 4.2.6).
const SNMP_TRAP_OID: &[u64] = &[1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0];

/// A kind of trap, as SNMP v1 identifies it.
struct TrapId {
    enterprise: &'static [u64],
    number: u64,
}

impl TrapId {
    /// Returns the trap that Fortinet's MIBs define for `alarm`, or `None` for the alarms that
    /// exist only for compatibility and are never raised.
    fn for_alarm(alarm: SnmpAlarm) -> Option<Self> {
        let (enterprise, number) = match alarm {
            SnmpAlarm::Users => (FORTIAUTHENTICATOR_ROOT, 100),
            SnmpAlarm::Groups => (FORTIAUTHENTICATOR_ROOT, 101),
            SnmpAlarm::RadiusClients | SnmpAlarm::TacacsClients => (FORTIAUTHENTICATOR_ROOT, 102),
            SnmpAlarm::Events => (FORTIAUTHENTICATOR_ROOT, 103),
            SnmpAlarm::Failures => (FORTIAUTHENTICATOR_ROOT, 104),
            SnmpAlarm::Lockout => (FORTIAUTHENTICATOR_ROOT, 105),
            SnmpAlarm::HaStatus => (FORTIAUTHENTICATOR_ROOT, 106),
            SnmpAlarm::Cpu => (FORTINET_CORE_TRAPS, 101),
            SnmpAlarm::Memory => (FORTINET_CORE_TRAPS, 102),
            SnmpAlarm::Disk => (FORTINET_CORE_TRAPS, 103),
            SnmpAlarm::InterfaceAddress => (FORTINET_CORE_TRAPS, 201),
            SnmpAlarm::HaSync | SnmpAlarm::Raid => return None,
        };
        Some(Self { enterprise, number })
    }
}

/// A trap that is ready to be sent to each subscribing receiver.
struct Trap<'a> {
    id: TrapId,
    uptime_ticks: u32,
    serial_number: String,
    message: &'a str,
}

impl SnmpAgent {
    /// Sends traps for as long as the server runs. An alarm is sent when its threshold is reached,
    /// and not again until it has cleared.
    pub async fn run_trap_sender(&self) {
        let mut lockouts = self.audit.lockout_notifications.subscribe();
        let mut timer = tokio::time::interval(CHECK_INTERVAL);
        let mut raised_alarms = BTreeSet::new();
        let mut addresses = None;
        let mut ha_status = self.ha_status();
        loop {
            tokio::select! {
                lockout = lockouts.recv() => {
                    // An error means that this loop fell behind, and missed some lockouts.
                    if let Ok(username) = lockout {
                        self.send_trap(SnmpAlarm::Lockout, &username);
                    }
                }
                _ = timer.tick() => {
                    self.check_thresholds(&mut raised_alarms);
                    self.check_interface_addresses(&mut addresses);
                    self.check_ha_status(&mut ha_status);
                }
            }
        }
    }

    fn check_thresholds(&self, raised_alarms: &mut BTreeSet<SnmpAlarm>) {
        let snapshot = self.store.view();
        let settings = snapshot.singleton::<SnmpSettings>();
        let mut check = |alarm: SnmpAlarm, level: u32, unit: &str| {
            // A threshold of 0 turns the alarm off.
            let threshold = settings.threshold(alarm);
            if threshold == 0 || level < threshold {
                raised_alarms.remove(&alarm);
            } else if !raised_alarms.contains(&alarm) {
                // An alarm that reached no receiver is tried again at the next check.
                let was_sent = self.send_trap(alarm, &format!("{level}{unit}"));
                if was_sent {
                    raised_alarms.insert(alarm);
                }
            }
        };

        let users = usage::record_usage::<User>(&snapshot);
        let groups = usage::record_usage::<Group>(&snapshot);
        let radius_clients = usage::record_usage::<RadiusClient>(&snapshot);
        let tacacs_clients = usage::record_usage::<TacacsClient>(&snapshot);
        let last_five_minutes = self.audit.metrics.request_totals(Instant::now()).last_five_minutes;
        let logins = u32::try_from(last_five_minutes.login_attempts).unwrap_or(u32::MAX);
        let failures = u32::try_from(last_five_minutes.failures).unwrap_or(u32::MAX);
        let machine = &self.audit.host;

        check(SnmpAlarm::Users, users.percent(), "% of users");
        check(SnmpAlarm::Groups, groups.percent(), "% of groups");
        check(SnmpAlarm::RadiusClients, radius_clients.percent(), "% of RADIUS clients");
        check(SnmpAlarm::TacacsClients, tacacs_clients.percent(), "% of TACACS+ clients");
        check(SnmpAlarm::Events, logins, " logins in five minutes");
        check(SnmpAlarm::Failures, failures, " failures in five minutes");
        check(SnmpAlarm::Cpu, machine.cpu_percent(), "% of CPU");
        check(SnmpAlarm::Memory, machine.memory().percent(), "% of memory");
        check(SnmpAlarm::Disk, machine.disk().percent(), "% of disk");
    }

    /// Sends a trap if this machine's addresses differ from `previous`, which it then updates. The
    /// addresses are read only while some community subscribes to that trap.
    fn check_interface_addresses(&self, previous: &mut Option<BTreeSet<IpAddr>>) {
        let has_subscriber = self
            .store
            .view()
            .table::<SnmpCommunity>()
            .iter()
            .any(|community| community.traps.contains(&SnmpAlarm::InterfaceAddress));
        let current = if has_subscriber { interface_addresses() } else { None };
        if let Some(previous) = previous
            && let Some(current) = &current
            && previous != current
        {
            let changed = previous.symmetric_difference(current).take(MAX_LISTED_ADDRESSES);
            let changed: Vec<_> = changed.map(IpAddr::to_string).collect();
            self.send_trap(SnmpAlarm::InterfaceAddress, &changed.join(" "));
        }
        *previous = current;
    }

    /// Sends a trap if this node's role or its peers differ from `previous`, which it then updates.
    fn check_ha_status(&self, previous: &mut HaStatus) {
        let current = self.ha_status();
        if current != *previous {
            // The trap gives the state as the number that the MIB has for it.
            let state_number = current.state as i32;
            let message = format!("state {state_number}, peers: {}", current.peer_names);
            self.send_trap(SnmpAlarm::HaStatus, &message);
            *previous = current;
        }
    }

    /// Sends a trap to every receiver whose community subscribes to `alarm`. Returns whether it was
    /// sent to at least one.
    fn send_trap(&self, alarm: SnmpAlarm, message: &str) -> bool {
        let Some(id) = TrapId::for_alarm(alarm) else { return false };
        let snapshot = self.store.view();
        let trap = Trap {
            id,
            uptime_ticks: self.uptime_ticks(),
            serial_number: usage::installation_serial(&snapshot),
            message,
        };
        let mut was_sent = false;
        for receiver in snapshot.table::<SnmpHost>().iter() {
            if let Some(community) = snapshot.get(receiver.community)
                && community.traps.contains(&alarm)
            {
                was_sent |= trap.send_to(receiver, community).is_some();
            }
        }
        was_sent
    }
}

impl Trap<'_> {
    /// Returns `None` if the receiver takes no traps, or if the datagram could not be sent.
    fn send_to(&self, receiver: &SnmpHost, community: &SnmpCommunity) -> Option<()> {
        let destination = SocketAddr::from((receiver.trap_address()?, receiver.trap_port));
        let socket = crate::net::bind_udp_for_peer(destination).ok()?;
        socket.connect(destination).ok()?;
        let local_address = socket.local_addr().ok()?.ip();
        socket.send(&self.encode(receiver, community, local_address)).ok()?;
        Some(())
    }

    fn encode(
        &self,
        receiver: &SnmpHost,
        community: &SnmpCommunity,
        local_address: IpAddr,
    ) -> Vec<u8> {
        let TrapId { enterprise, number } = self.id;
        let mut bindings = Vec::new();
        // A v1 trap has fields for the time and the kind. A v2c trap has two more bindings instead.
        if !receiver.trap_v1 {
            let uptime = SnmpValue::TimeTicks(self.uptime_ticks);
            bindings.push(VariableBinding {
                oid: scalar_oid(SYSTEM_GROUP, SYS_UP_TIME),
                value: uptime,
            });
            // The OID of a v2c trap is the v1 enterprise, a zero, and the v1 number.
            let trap_oid = SnmpValue::Oid([enterprise, &[0, number]].concat());
            bindings.push(VariableBinding { oid: SNMP_TRAP_OID.into(), value: trap_oid });
        }
        let serial_number = SnmpValue::OctetString(self.serial_number.clone());
        bindings.push(VariableBinding {
            oid: scalar_oid(FORTIAUTHENTICATOR_ROOT, SERIAL_NUMBER),
            value: serial_number,
        });
        bindings.push(VariableBinding {
            oid: TRAP_MESSAGE.into(),
            value: SnmpValue::OctetString(self.message.into()),
        });

        let message = SnmpMessage {
            is_v1: receiver.trap_v1,
            community: community.name.clone().into(),
            // For a v1 trap, `encode_v1_trap` ignores this type and the three numbers below.
            pdu_type: TRAP_V2,
            // The shift keeps the id from being negative.
            request_id: (self.uptime_ticks >> 1).cast_signed(),
            error_status: 0,
            error_index: 0,
            variable_bindings: bindings,
        };
        if !receiver.trap_v1 {
            return message.encode();
        }
        // The agent address in a v1 trap can only be IPv4.
        let agent_address = match local_address {
            IpAddr::V4(address) => address,
            IpAddr::V6(_) => Ipv4Addr::UNSPECIFIED,
        };
        message.encode_v1_trap(enterprise, agent_address.octets(), number, self.uptime_ticks)
    }
}

/// Returns the IP addresses of all of this machine's interfaces.
fn interface_addresses() -> Option<BTreeSet<IpAddr>> {
    let mut addresses = BTreeSet::new();
    for address in nix::ifaddrs::getifaddrs().ok()?.filter_map(|interface| interface.address) {
        if let Some(ipv4) = address.as_sockaddr_in() {
            addresses.insert(ipv4.ip().into());
        } else if let Some(ipv6) = address.as_sockaddr_in6() {
            addresses.insert(ipv6.ip().into());
        }
    }
    Some(addresses)
}
