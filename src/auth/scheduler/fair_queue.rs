//! The order in which waiting logins are served.
//!
//! Familiar sources go first. Within each of the two classes, clients take turns, and within a
//! client its sources take turns. A client's sources that have been failing go after its others.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

use crate::auth::origin::{ClientKey, Origin};
use crate::model::SourceDigest;

/// A client may always have this many logins waiting, even if other clients have filled the queue.
const RESERVED_PER_CLIENT: usize = 8;

/// How soon a login deserves to be served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::auth) enum Priority {
    Familiar,
    Unfamiliar,
    /// The source's recent logins have mostly failed.
    Failing,
}

pub(super) struct FairQueue<T> {
    /// The most items in each class.
    capacity: usize,
    familiar: ClassQueue<T>,
    unfamiliar: ClassQueue<T>,
}

struct ClassQueue<T> {
    clients: RoundRobin<ClientKey, ClientQueue<T>>,
    len: usize,
}

struct ClientQueue<T> {
    sources: RoundRobin<Option<SourceDigest>, VecDeque<T>>,
    failing_sources: RoundRobin<Option<SourceDigest>, VecDeque<T>>,
    len: usize,
}

/// Queues that take turns.
struct RoundRobin<K, Q> {
    turns: VecDeque<K>,
    queues: HashMap<K, Q>,
}

impl<T> FairQueue<T> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, familiar: ClassQueue::default(), unfamiliar: ClassQueue::default() }
    }

    pub fn len(&self) -> usize {
        self.familiar.len + self.unfamiliar.len
    }

    /// Adds an item. Returns false if there is no room for it.
    ///
    /// One source may take half of its class's room and one client three quarters, so that neither
    /// can keep the others out.
    pub fn push(&mut self, origin: Origin, priority: Priority, item: T) -> bool {
        let class = match priority {
            Priority::Familiar => &mut self.familiar,
            Priority::Unfamiliar | Priority::Failing => &mut self.unfamiliar,
        };
        let client = class.clients.queue_mut(origin.client);
        let is_class_full = class.len >= self.capacity && client.len >= RESERVED_PER_CLIENT;
        if is_class_full || client.len >= self.capacity * 3 / 4 {
            return false;
        }
        let source = match priority {
            Priority::Familiar | Priority::Unfamiliar => client.sources.queue_mut(origin.source),
            Priority::Failing => client.failing_sources.queue_mut(origin.source),
        };
        if source.len() >= self.capacity / 2 {
            return false;
        }
        source.push_back(item);
        client.len += 1;
        class.len += 1;
        true
    }

    /// Takes the item whose turn it is. Items that are no longer `is_wanted` are dropped on the
    /// way, and do not use up their client's or source's turn.
    pub fn pop(&mut self, is_wanted: impl Fn(&T) -> bool) -> Option<T> {
        self.familiar.pop(&is_wanted).or_else(|| self.unfamiliar.pop(&is_wanted))
    }
}

impl<T> ClassQueue<T> {
    fn pop(&mut self, is_wanted: &impl Fn(&T) -> bool) -> Option<T> {
        self.clients.pop(|client| {
            let mut pop_from_source = |source: &mut VecDeque<T>| {
                while let Some(item) = source.pop_front() {
                    client.len -= 1;
                    self.len -= 1;
                    if is_wanted(&item) {
                        return Some(item);
                    }
                }
                None
            };
            let item = client.sources.pop(&mut pop_from_source);
            item.or_else(|| client.failing_sources.pop(&mut pop_from_source))
        })
    }
}

impl<K: Copy + Eq + Hash, Q: Default> RoundRobin<K, Q> {
    /// Returns a key's queue. A new one has the last turn.
    fn queue_mut(&mut self, key: K) -> &mut Q {
        self.queues.entry(key).or_insert_with(|| {
            self.turns.push_back(key);
            Q::default()
        })
    }

    /// Takes an item from the first queue that has one, and sends that queue to the back. The empty
    /// queues before it are removed.
    fn pop<T>(&mut self, mut pop_from: impl FnMut(&mut Q) -> Option<T>) -> Option<T> {
        while let Some(key) = self.turns.pop_front() {
            if let Some(item) = self.queues.get_mut(&key).and_then(&mut pop_from) {
                self.turns.push_back(key);
                return Some(item);
            }
            self.queues.remove(&key);
        }
        None
    }
}

// Deriving these would require `T: Default`.
impl<T> Default for ClassQueue<T> {
    fn default() -> Self {
        Self { clients: RoundRobin::default(), len: 0 }
    }
}

impl<T> Default for ClientQueue<T> {
    fn default() -> Self {
        Self { sources: RoundRobin::default(), failing_sources: RoundRobin::default(), len: 0 }
    }
}

impl<K, Q> Default for RoundRobin<K, Q> {
    fn default() -> Self {
        Self { turns: VecDeque::new(), queues: HashMap::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::Priority::{Failing, Familiar, Unfamiliar};
    use super::*;

    fn drain<T>(queue: &mut FairQueue<T>) -> Vec<T> {
        std::iter::from_fn(|| queue.pop(|_| true)).collect()
    }

    #[test]
    fn familiar_sources_go_first_and_then_clients_and_sources_take_turns() {
        let mut queue = FairQueue::new(100);
        // The columns are the client, the source, the priority and the item.
        for (client, source, priority, item) in [
            ("vpn", 9, Failing, "failing"),
            ("vpn", 1, Unfamiliar, "vpn 1a"),
            ("vpn", 1, Unfamiliar, "vpn 1b"),
            ("vpn", 2, Unfamiliar, "vpn 2"),
            ("wifi", 3, Unfamiliar, "wifi"),
            ("vpn", 4, Familiar, "familiar"),
        ] {
            assert!(queue.push(Origin::for_test(client, source), priority, item));
        }
        assert_eq!(drain(&mut queue), ["familiar", "vpn 1a", "wifi", "vpn 2", "vpn 1b", "failing"]);
    }

    #[test]
    fn no_source_or_client_can_keep_the_others_out() {
        let mut queue = FairQueue::new(100);
        let mut admitted = |client, sources: &[u8], priority| {
            let origins = sources.iter().cycle().take(500);
            origins
                .filter(|source| queue.push(Origin::for_test(client, **source), priority, ()))
                .count()
        };
        assert_eq!(admitted("vpn", &[1], Unfamiliar), 50);
        assert_eq!(admitted("vpn", &[2, 3, 4], Unfamiliar), 25);
        assert_eq!(admitted("wifi", &[5, 6, 7], Unfamiliar), 25);
        assert_eq!(admitted("switch", &[8], Unfamiliar), RESERVED_PER_CLIENT);
        assert_eq!(admitted("vpn", &[9], Familiar), 50);
    }

    #[test]
    fn every_wanted_item_comes_out_once_and_each_source_keeps_its_order() {
        let mut rng = fastrand::Rng::with_seed(17);
        let is_wanted = |(_, number): &(u8, u32)| number % 3 != 0;
        let mut queue = FairQueue::new(40);
        let mut pushed = Vec::new();
        let mut popped = Vec::new();
        for number in 0..5000 {
            let source = rng.u8(..9);
            let client = ["a", "b"][usize::from(source % 2)];
            let priority = [Familiar, Unfamiliar, Failing][usize::from(source % 3)];
            if queue.push(Origin::for_test(client, source), priority, (source, number)) {
                pushed.push((source, number));
            }
            if rng.bool() {
                popped.extend(queue.pop(is_wanted));
            }
        }
        popped.extend(std::iter::from_fn(|| queue.pop(is_wanted)));
        assert_eq!(queue.len(), 0);

        pushed.retain(is_wanted);
        pushed.sort_by_key(|(source, _)| *source);
        popped.sort_by_key(|(source, _)| *source);
        assert_eq!(popped, pushed);
    }
}
