//! Watches thresholds and lockouts, and tells the hosts that asked.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::SnmpAgent;
use super::mib::{ROOT, SYSTEM, scalar};
use crate::model::{
    Group, RadiusClient, SnmpAlarm, SnmpCommunity, SnmpHost, SnmpSettings, TacacsClient, User,
};
use crate::provision::system::usage;
use crate::wire::snmp::{SnmpMessage, SnmpValue, TRAP_V2};

const CHECK_EVERY: Duration = Duration::from_secs(2);
/// Where the traps that all of that vendor's products share are.
const CORE_TRAPS: &[u64] = &[1, 3, 6, 1, 4, 1, 12356, 100, 1, 3];
/// Its object for a line of text.
const DETAIL: &[u64] = &[1, 3, 6, 1, 4, 1, 12356, 100, 1, 3, 1, 1, 0];
const TRAP_OID: &[u64] = &[1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0];

impl SnmpAgent {
    /// Never returns. An alarm is sent when its threshold is reached, and not again until it has
    /// cleared.
    pub async fn run_trap_sender(&self) {
        let (mut locks, mut tick) =
            (self.audit.lockout_notifications.subscribe(), tokio::time::interval(CHECK_EVERY));
        let (mut raised, mut addresses) = (BTreeSet::new(), None);
        let mut standing = self.standing_in_cluster();
        loop {
            tokio::select! {
                locked = locks.recv() => if let Ok(name) = locked {
                    self.send(SnmpAlarm::Lockout, &name);
                },
                _ = tick.tick() => {
                    self.check_thresholds(&mut raised);
                    self.check_addresses(&mut addresses);
                    let now = self.standing_in_cluster();
                    if std::mem::replace(&mut standing, now.clone()) != now {
                        self.send(SnmpAlarm::HaStatus, &format!("state {}, peers: {}", now.0, now.1));
                    }
                }
            }
        }
    }

    fn check_thresholds(&self, raised: &mut BTreeSet<SnmpAlarm>) {
        let (view, host) = (self.store.view(), &self.audit.host);
        let [_, recent] = self.audit.metrics.totals(Instant::now());
        let count = |count: u64| u32::try_from(count).unwrap_or(u32::MAX);
        for (alarm, what, level) in [
            (SnmpAlarm::Users, "% of users", usage::record_usage::<User>(&view).percent()),
            (SnmpAlarm::Groups, "% of groups", usage::record_usage::<Group>(&view).percent()),
            (
                SnmpAlarm::RadiusClients,
                "% of RADIUS clients",
                usage::record_usage::<RadiusClient>(&view).percent(),
            ),
            (
                SnmpAlarm::TacacsClients,
                "% of TACACS+ clients",
                usage::record_usage::<TacacsClient>(&view).percent(),
            ),
            (SnmpAlarm::Events, " logins in five minutes", count(recent.login_attempts)),
            (SnmpAlarm::Failures, " failures in five minutes", count(recent.failures)),
            (SnmpAlarm::Cpu, "% of CPU", host.cpu_percent()),
            (SnmpAlarm::Memory, "% of memory", host.memory().percent()),
            (SnmpAlarm::Disk, "% of disk", host.disk().percent()),
        ] {
            if !(1..=level).contains(&view.singleton::<SnmpSettings>().threshold(alarm)) {
                raised.remove(&alarm);
            } else if !raised.contains(&alarm) && self.send(alarm, &format!("{level}{what}")) {
                raised.insert(alarm);
            }
        }
    }

    fn check_addresses(&self, known: &mut Option<BTreeSet<IpAddr>>) {
        let is_wanted = self
            .store
            .view()
            .table::<SnmpCommunity>()
            .iter()
            .any(|one| one.traps.contains(&SnmpAlarm::InterfaceAddress));
        let before = std::mem::replace(known, is_wanted.then(interface_addresses).flatten());
        if let Some((before, now)) =
            before.as_ref().zip(known.as_ref()).filter(|(before, now)| before != now)
        {
            let changed: Vec<_> =
                before.symmetric_difference(now).take(8).map(IpAddr::to_string).collect();
            self.send(SnmpAlarm::InterfaceAddress, &changed.join(" "));
        }
    }

    /// Returns whether anyone wanted it.
    fn send(&self, alarm: SnmpAlarm, detail: &str) -> bool {
        let (enterprise, number) = match alarm {
            SnmpAlarm::Users => (ROOT, 100),
            SnmpAlarm::Groups => (ROOT, 101),
            SnmpAlarm::RadiusClients | SnmpAlarm::TacacsClients => (ROOT, 102),
            SnmpAlarm::Events => (ROOT, 103),
            SnmpAlarm::Failures => (ROOT, 104),
            SnmpAlarm::Lockout => (ROOT, 105),
            SnmpAlarm::Cpu => (CORE_TRAPS, 101),
            SnmpAlarm::Memory => (CORE_TRAPS, 102),
            SnmpAlarm::Disk => (CORE_TRAPS, 103),
            SnmpAlarm::InterfaceAddress => (CORE_TRAPS, 201),
            SnmpAlarm::HaStatus => (ROOT, 106),
            SnmpAlarm::HaSync | SnmpAlarm::Raid => return false,
        };
        let (view, ticks) = (self.store.view(), self.ticks());
        let head = [
            (scalar(SYSTEM, &[3]), SnmpValue::TimeTicks(ticks)),
            (TRAP_OID.into(), SnmpValue::Oid([enterprise, &[0, number]].concat())),
        ];
        let own = [
            (scalar(ROOT, &[1, 2]), SnmpValue::OctetString(usage::installation_serial(&view))),
            (DETAIL.into(), SnmpValue::OctetString(detail.into())),
        ];
        let send = |host: &SnmpHost| {
            let community =
                view.get(host.community).filter(|community| community.traps.contains(&alarm))?;
            let address = SocketAddr::from((host.trap_address()?, host.trap_port));
            let bindings = head.iter().filter(|_| !host.trap_v1).chain(&own).cloned().collect();
            let message = SnmpMessage {
                is_v1: host.trap_v1,
                community: community.name.clone().into(),
                pdu_type: TRAP_V2,
                request_id: (ticks >> 1).cast_signed(),
                error_or_bulk_fields: [0, 0],
                variable_bindings: bindings,
            };
            let socket = crate::net::bind_udp_for_peer(address)
                .ok()
                .filter(|socket| socket.connect(address).is_ok())?;
            let bytes = match (host.trap_v1, socket.local_addr().ok()?.ip()) {
                (false, _) => message.encode(),
                (true, IpAddr::V4(agent)) => {
                    message.encode_v1_trap(enterprise, agent.octets(), number, ticks)
                }
                (true, _) => message.encode_v1_trap(enterprise, [0; 4], number, ticks),
            };
            socket.send(&bytes).ok()
        };
        view.table::<SnmpHost>().iter().filter_map(|host| send(host)).count() > 0
    }
}

fn interface_addresses() -> Option<BTreeSet<IpAddr>> {
    let all = nix::ifaddrs::getifaddrs().ok()?.filter_map(|interface| interface.address);
    Some(
        all.filter_map(|one| {
            one.as_sockaddr_in()
                .map(|v4| v4.ip().into())
                .or(one.as_sockaddr_in6().map(|v6| v6.ip().into()))
        })
        .collect(),
    )
}
