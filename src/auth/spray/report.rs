//! Shows sprays in the warnings and the metrics.

use std::cmp::Reverse;
use std::sync::atomic::Ordering;

use super::Spray;
use crate::audit::PrometheusWriter;
use crate::auth::Auth;
use crate::model::{BlockedSource, Timestamp};

/// The most sprays that get a warning of their own.
const MAX_WARNINGS: usize = 10;

impl Auth {
    /// Describes the sprays that this node has seen in the last hour, and whose source it has not
    /// blocked.
    pub fn spray_warnings(&self, now: Timestamp) -> Vec<String> {
        let is_blocking = self.store.view().login_protection().source_max_failures > 0;
        let sprays = self.current_sprays(now);
        let mut warnings: Vec<_> =
            sprays.iter().take(MAX_WARNINGS).map(|spray| spray.warning(is_blocking)).collect();
        if sprays.len() > MAX_WARNINGS {
            let unlisted = sprays.len() - MAX_WARNINGS;
            warnings.push(format!("There are {unlisted} more sprays."));
        }
        warnings
    }

    pub fn write_spray_metrics(&self, out: &mut PrometheusWriter, now: Timestamp) {
        let view = self.store.snapshot();
        let blocked = view.table::<BlockedSource>().iter().filter(|block| block.is_in_force(now));
        out.start_family("sprays", "gauge", "Sprays in the last hour whose source is not blocked.");
        out.write_sample("", &[], self.current_sprays(now).len());
        out.start_family(
            "sprays_total",
            "counter",
            "Sprays noticed, from a source or at a client.",
        );
        out.write_sample("", &[], self.sprays.sprays_seen.load(Ordering::Relaxed));
        out.start_family("blocked_sources", "gauge", "Sources that are blocked now.");
        out.write_sample("", &[], blocked.count());
        out.start_family("source_blocks_total", "counter", "Blocks that this node has made.");
        out.write_sample("", &[], self.sprays.blocks_made.load(Ordering::Relaxed));
    }

    /// Lists the sprays at clients, and then those from sources, the latest first.
    fn current_sprays(&self, now: Timestamp) -> Vec<Spray> {
        let is_going_on = |spray: &&Spray| spray.is_going_on(now);
        let mut sprays: Vec<_> =
            self.sprays.clients.lock().sprays().filter(is_going_on).cloned().collect();
        sprays.extend(self.sprays.sources.lock().sprays().filter(is_going_on).cloned());
        sprays.sort_by_key(|spray| (!spray.source.is_empty(), Reverse(spray.last_failure)));
        sprays
    }
}

impl Spray {
    /// The source is quoted with escapes, since whoever sprays chooses its text.
    fn warning(&self, is_blocking: bool) -> String {
        let Self { source, client, last_failure, .. } = self;
        if source.is_empty() {
            return format!(
                "A password spray is likely at the client \"{client}\": logins under many names \
                failed there, last at {last_failure}."
            );
        }
        let remedy = if is_blocking {
            "It is not blocked, because users share it or it is the client's own address."
        } else {
            "Set source_max_failures in loginprotection to block such sources."
        };
        format!(
            "A password spray is likely from {source:?}, at the client \"{client}\": logins under \
            many names failed, last at {last_failure}. {remedy}"
        )
    }
}
