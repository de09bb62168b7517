//! The objects that are served, at the OIDs that FortiAuthenticator's monitoring templates read.

use std::collections::BTreeMap;
use std::time::Instant;

use super::Snmp;
use crate::audit;
use crate::model::{Certificate, Group, RadiusClient, SnmpSettings, Token, User};
use crate::provision::usage::{self, VERSION};
use crate::wire::snmp::{Oid, Value};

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

impl Snmp {
    pub(super) fn ticks(&self) -> u32 {
        (self.audit.metrics.started.elapsed().as_millis() / 10) as u32
    }

    pub(super) fn objects(&self) -> BTreeMap<Oid, Value> {
        let (view, host) = (self.store.view(), &self.audit.host);
        let SnmpSettings { contact, description, location, .. } =
            SnmpSettings::clone(&view.setting());
        let system = [
            Value::Text(if description.is_empty() {
                format!("Postern {VERSION}")
            } else {
                description
            }),
            Value::Oid(ROOT.into()),
            Value::Ticks(self.ticks()),
            Value::Text(contact),
            Value::Text(audit::host_name()),
            Value::Text(location),
        ];
        let names = ["Postern".into(), usage::serial(&view), VERSION.into()].map(Value::Text);
        let loads =
            [host.cpu_percent(), host.memory().percent(), host.disk().percent()].map(Value::Gauge);

        let [users, groups, tokens, clients] =
            [usage::of::<User>, usage::of::<Group>, usage::of::<Token>, usage::of::<RadiusClient>]
                .map(|of| of(&view));
        let [all, recent] = self.audit.metrics.totals(Instant::now());
        #[rustfmt::skip]
        let counts = [
            (1, users.used), (2, groups.used), (3, tokens.used),
            (4, users.left()), (5, groups.left()), (6, tokens.left()),
            (7, clients.used), (8, clients.left()), (9, view.table::<Certificate>().len() as u64),
            (10, all.radius_logins), (11, recent.radius_logins),
            (12, all.radius_failures), (13, recent.radius_failures),
            (14, all.radius_accounting), (15, recent.radius_accounting),
            // Logins to an LDAP service, which Postern does not offer.
            (16, 0), (17, 0), (18, 0), (19, 0),
            (26, usage::of::<crate::model::Logon>(&view).used),
            (20, all.logins), (21, recent.logins), (22, all.failures), (23, recent.failures),
        ];
        let (state, peers) = self.standing_in_cluster();
        let mut objects = BTreeMap::from([(scalar(ROOT, &[1, 201, 1]), Value::Integer(state))]);
        objects
            .extend(self.store.cluster().map(|_| (scalar(ROOT, &[1, 201, 2]), Value::Text(peers))));
        objects.extend((1..).zip(system).map(|(n, value)| (scalar(SYSTEM, &[n]), value)));
        objects.extend(
            (1..)
                .zip(names.into_iter().chain(loads))
                .map(|(n, value)| (scalar(ROOT, &[1, n]), value)),
        );
        // They are Integer32, so a total starts again from 0.
        objects.extend(counts.map(|(n, count)| {
            (scalar(ROOT, &[1, 202, n]), Value::Integer((count % (1 << 31)) as i32))
        }));
        objects
    }

    /// The HA state, and the peers that are up.
    pub(super) fn standing_in_cluster(&self) -> (i32, String) {
        let Some(cluster) = self.store.cluster() else { return (HA_DISABLED, String::new()) };
        let state = match cluster.membership().connected {
            false => HA_UNKNOWN,
            true if cluster.leads() => HA_PRIMARY,
            true => HA_SECONDARY,
        };
        (state, cluster.peers().join(","))
    }
}
