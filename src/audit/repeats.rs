//! Sums the events that strangers repeat.

use std::collections::HashMap;
use std::net::IpAddr;

use parking_lot::Mutex;

use super::{Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};

/// Sources told apart between two summaries. Further ones are summed without their address.
const MAX_SOURCES: usize = 1024;

#[derive(Default)]
pub(super) struct RepeatCounter(Mutex<HashMap<RepeatKey, u64>>);

type RepeatKey = (Protocol, EventOutcome, Reason, Option<IpAddr>);

impl RepeatCounter {
    pub fn is_first(&self, event: &Event<'_>) -> bool {
        let mut counts = self.0.lock();
        let kind = |address| (event.protocol, event.outcome, event.reason, address);
        if let Some(count) = counts.get_mut(&kind(event.address)) {
            *count += 1;
        } else if counts.len() >= MAX_SOURCES {
            *counts.entry(kind(None)).or_default() += 1;
        } else {
            counts.insert(kind(event.address), 0);
            return true;
        }
        false
    }

    pub fn drain(&self, now: Timestamp) -> Vec<Event<'static>> {
        let counts = std::mem::take(&mut *self.0.lock());
        let repeated = counts.into_iter().filter(|(_, count)| *count > 0);
        repeated
            .map(|((protocol, outcome, reason, address), count)| Event {
                address,
                count,
                ..Event::new(now, protocol, outcome, reason)
            })
            .collect()
    }
}
