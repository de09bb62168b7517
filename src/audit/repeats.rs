//! Sums repeated events, so that an unauthenticated sender cannot flood the log.

use std::collections::HashMap;
use std::net::IpAddr;

use parking_lot::Mutex;

use super::Event;
use super::metrics::EventKind;
use crate::model::Timestamp;

/// The most sources that are told apart between two summaries. Events from further sources are
/// summed without their address.
const MAX_SOURCES: usize = 1024;

#[derive(Default)]
pub(super) struct RepeatCounter {
    /// How many times each event has recurred. Its first occurrence is not counted here.
    repeats: Mutex<HashMap<RepeatKey, u64>>,
}

#[derive(PartialEq, Eq, Hash)]
struct RepeatKey {
    kind: EventKind,
    address: Option<IpAddr>,
}

impl RepeatCounter {
    /// Returns `true` if this is the first such event from its address since the last summary, in
    /// which case the caller writes it. Any other event is counted for the next summary.
    pub fn count_and_check_first(&self, event: &Event<'_>) -> bool {
        let kind = EventKind::from(event);
        let key = RepeatKey { kind, address: event.address };
        let mut repeats = self.repeats.lock();
        if let Some(count) = repeats.get_mut(&key) {
            *count += 1;
            return false;
        }
        if repeats.len() >= MAX_SOURCES {
            *repeats.entry(RepeatKey { kind, address: None }).or_default() += 1;
            return false;
        }
        repeats.insert(key, 0);
        true
    }

    /// Returns one event with a count for each that has recurred, and starts counting afresh.
    pub fn take_summaries(&self, now: Timestamp) -> Vec<Event<'static>> {
        let repeats = std::mem::take(&mut *self.repeats.lock());
        let mut summaries = Vec::new();
        for (RepeatKey { kind, address }, count) in repeats {
            if count > 0 {
                let event = Event::new(now, kind.protocol, kind.outcome, kind.reason);
                summaries.push(Event { address, count, ..event });
            }
        }
        summaries
    }
}
