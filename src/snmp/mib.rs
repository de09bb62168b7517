//! The objects that are served, at the OIDs that FortiAuthenticator's monitoring templates read.

use std::collections::BTreeMap;
use std::time::Instant;

use super::SnmpAgent;
use crate::audit;
use crate::model::{Certificate, Group, RadiusClient, SnmpSettings, Token, User};
use crate::provision::system::usage::{self, VERSION};
use crate::wire::snmp::{Oid, SnmpValue};

pub(super) const ROOT: &[u64] = &[1, 3, 6, 1, 4, 1, 12356, 113];
pub(super) const SYSTEM: &[u64] = &[1, 3, 6, 1, 2, 1, 1];
const HA_UNKNOWN: i32 = 1;
const HA_PRIMARY: i32 = 2;
const HA_SECONDARY: i32 = 3;
const HA_DISABLED: i32 = 255;

/// The one instance of a scalar.
pub(super) fn scalar(base: &[u64], rest: &[u64]) -> Oid {
    [base, rest, &[0]].concat()
}

impl SnmpAgent {
    pub(super) fn ticks(&self) -> u32 {
        (self.audit.metrics.started_at.elapsed().as_millis() / 10) as u32
    }

    pub(super) fn objects(&self) -> BTreeMap<Oid, SnmpValue> {
        let (view, host) = (self.store.view(), &self.audit.host);
        let SnmpSettings { contact, description, location, .. } =
            SnmpSettings::clone(&view.singleton());
        let system = [
            SnmpValue::OctetString(if description.is_empty() {
                format!("Postern {VERSION}")
            } else {
                description
            }),
            SnmpValue::Oid(ROOT.into()),
            SnmpValue::TimeTicks(self.ticks()),
            SnmpValue::OctetString(contact),
            SnmpValue::OctetString(audit::host_name()),
            SnmpValue::OctetString(location),
        ];
        let names = ["Postern".into(), usage::installation_serial(&view), VERSION.into()]
            .map(SnmpValue::OctetString);
        let loads = [host.cpu_percent(), host.memory().percent(), host.disk().percent()]
            .map(SnmpValue::Gauge32);

        let [users, groups, tokens, clients] = [
            usage::record_usage::<User>,
            usage::record_usage::<Group>,
            usage::record_usage::<Token>,
            usage::record_usage::<RadiusClient>,
        ]
        .map(|of| of(&view));
        let [all, recent] = self.audit.metrics.totals(Instant::now());
        #[rustfmt::skip]
        let counts = [
            (1, users.used), (2, groups.used), (3, tokens.used),
            (4, users.remaining()), (5, groups.remaining()), (6, tokens.remaining()),
            (7, clients.used), (8, clients.remaining()), (9, view.table::<Certificate>().len() as u64),
            (10, all.radius_logins), (11, recent.radius_logins),
            (12, all.radius_failures), (13, recent.radius_failures),
            (14, all.radius_accounting), (15, recent.radius_accounting),
            // Logins to an LDAP service, which Postern does not offer.
            (16, 0), (17, 0), (18, 0), (19, 0),
            (26, usage::record_usage::<crate::model::SsoLogon>(&view).used),
            (20, all.login_attempts), (21, recent.login_attempts), (22, all.failures), (23, recent.failures),
        ];
        let (state, peers) = self.standing_in_cluster();
        let mut objects = BTreeMap::from([(scalar(ROOT, &[1, 201, 1]), SnmpValue::Integer(state))]);
        objects.extend(
            self.store
                .cluster()
                .map(|_| (scalar(ROOT, &[1, 201, 2]), SnmpValue::OctetString(peers))),
        );
        objects.extend((1..).zip(system).map(|(n, value)| (scalar(SYSTEM, &[n]), value)));
        objects.extend(
            (1..)
                .zip(names.into_iter().chain(loads))
                .map(|(n, value)| (scalar(ROOT, &[1, n]), value)),
        );
        // They are Integer32, so a total starts again from 0.
        objects.extend(counts.map(|(n, count)| {
            (scalar(ROOT, &[1, 202, n]), SnmpValue::Integer((count % (1 << 31)) as i32))
        }));
        objects
    }

    /// The HA state, and the peers that are up.
    pub(super) fn standing_in_cluster(&self) -> (i32, String) {
        let Some(cluster) = self.store.cluster() else { return (HA_DISABLED, String::new()) };
        let state = match cluster.status().is_connected {
            false => HA_UNKNOWN,
            true if cluster.is_leader() => HA_PRIMARY,
            true => HA_SECONDARY,
        };
        (state, cluster.online_peer_names().join(","))
    }
}
