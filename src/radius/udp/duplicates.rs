//! Recognises retransmissions, so that a request is evaluated once (RFC 5080 section 2.2.2).
//!
//! Replies are kept in two generations. New ones are added to the current generation. When that
//! ends, the previous one is emptied and takes its place, so nothing is expired one by one.

use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::hint::black_box;
use std::time::{Duration, Instant};

use hashbrown::HashTable;

use super::socket::UdpRoute;
use crate::wire::radius::{Authenticator, Packet, SharedSecret};

/// The time for which a generation is current. A reply is kept for between once and twice this.
const GENERATION_DURATION: Duration = Duration::from_secs(15);
/// A generation ends early when it has this many replies, which fill a hash table of 2^18 slots.
const MAX_REPLIES_PER_GENERATION: usize = 229_376;
/// A generation also ends early when its replies reach this size.
const MAX_BYTES_PER_GENERATION: usize = 16 << 20;
/// Replies are added to the index this many at a time, so that the CPU's cache misses overlap.
const INDEX_BATCH_SIZE: usize = 16;

/// Identifies a request by the whole packet, both of its ends, and the shared secret.
///
/// A different packet with the same Identifier has another fingerprint. So it can neither displace
/// a cached reply nor be given one that is not its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint {
    hash: u64,
    authenticator: Authenticator,
}

/// What a [`Fingerprint`] is computed from.
pub(super) struct FingerprintInput<'a> {
    pub route: &'a UdpRoute,
    pub secret: &'a SharedSecret,
    pub request: &'a Packet<'a>,
}

pub(super) enum DuplicateStatus<'a> {
    New,
    /// This request came earlier, and its reply is deferred or delayed.
    InProgress,
    /// This request came earlier, and got the given reply, which is kept unsigned.
    Answered(&'a [u8]),
}

/// The recent requests of one socket, and their replies.
pub(super) struct DuplicateCache {
    hasher: RandomState,
    /// The requests whose replies are deferred or delayed. The queues in which they wait bound
    /// their number.
    in_progress: HashTable<Fingerprint>,
    current: Generation,
    previous: Generation,
    current_started_at: Instant,
}

#[derive(Default)]
struct Generation {
    /// Positions in `entries`. The last few entries are not in it yet: see [`INDEX_BATCH_SIZE`].
    /// This is the only part that is written at random, so it is kept small.
    index: HashTable<u32>,
    entries: Vec<CachedReply>,
    /// The bytes of all the replies, one after another.
    reply_bytes: Vec<u8>,
}

/// A request, and the range of [`Generation::reply_bytes`] that holds its reply.
struct CachedReply {
    fingerprint: Fingerprint,
    start: u32,
    end: u32,
}

impl DuplicateCache {
    pub fn new(now: Instant) -> Self {
        Self {
            hasher: RandomState::new(),
            in_progress: HashTable::new(),
            current: Generation::default(),
            previous: Generation::default(),
            current_started_at: now,
        }
    }

    /// Computes the fingerprints of a group of requests. It also prefetches what [`Self::check`]
    /// will read for them, so that the CPU's cache misses overlap.
    pub fn fingerprints<const N: usize>(
        &self,
        inputs: [Option<FingerprintInput<'_>>; N],
    ) -> [Option<Fingerprint>; N] {
        let fingerprints = inputs.map(|input| {
            let FingerprintInput { route, secret, request } = input?;
            let mut hasher = self.hasher.build_hasher();
            (route.peer, route.local, secret.hash_discriminator()).hash(&mut hasher);
            hasher.write(request.bytes());
            Some(Fingerprint { authenticator: *request.authenticator, hash: hasher.finish() })
        });
        for Fingerprint { hash, .. } in fingerprints.iter().flatten() {
            // Starting a look-up loads its first buckets. `black_box` keeps the unused result alive.
            black_box([self.current.index.iter_hash(*hash), self.previous.index.iter_hash(*hash)]);
        }
        fingerprints
    }

    pub fn check(&mut self, fingerprint: Fingerprint, now: Instant) -> DuplicateStatus<'_> {
        self.expire(now);
        if self.in_progress.find(fingerprint.hash, |other| *other == fingerprint).is_some() {
            return DuplicateStatus::InProgress;
        }
        let reply = self.current.find(fingerprint).or_else(|| self.previous.find(fingerprint));
        reply.map_or(DuplicateStatus::New, DuplicateStatus::Answered)
    }

    pub fn mark_in_progress(&mut self, fingerprint: Fingerprint) {
        self.in_progress.insert_unique(fingerprint.hash, fingerprint, |other| other.hash);
    }

    pub fn clear_in_progress(&mut self, fingerprint: Fingerprint) {
        let entry = self.in_progress.find_entry(fingerprint.hash, |other| *other == fingerprint);
        if let Ok(entry) = entry {
            entry.remove();
        }
    }

    pub fn insert_reply(&mut self, fingerprint: Fingerprint, reply: &[u8], now: Instant) {
        self.expire(now);
        if !self.current.has_room_for(reply) {
            self.rotate(now);
        }
        self.current.insert(fingerprint, reply);
    }

    /// Ends each generation at the time when it was due to end, however long the socket was quiet.
    fn expire(&mut self, now: Instant) {
        for _ in 0..2 {
            let current_ends_at = self.current_started_at + GENERATION_DURATION;
            if now < current_ends_at {
                return;
            }
            self.rotate(current_ends_at);
        }
        // Two rotations have emptied both generations.
        self.current_started_at = now;
    }

    /// Forgets the previous generation, and reuses its memory for a new current one.
    fn rotate(&mut self, started_at: Instant) {
        std::mem::swap(&mut self.current, &mut self.previous);
        self.current.index.clear();
        self.current.entries.clear();
        self.current.reply_bytes.clear();
        self.current_started_at = started_at;
    }
}

impl Generation {
    fn has_room_for(&self, reply: &[u8]) -> bool {
        self.entries.len() < MAX_REPLIES_PER_GENERATION
            && self.reply_bytes.len() + reply.len() <= MAX_BYTES_PER_GENERATION
    }

    fn insert(&mut self, fingerprint: Fingerprint, reply: &[u8]) {
        let start = self.reply_bytes.len() as u32;
        self.reply_bytes.extend_from_slice(reply);
        let end = self.reply_bytes.len() as u32;
        self.entries.push(CachedReply { fingerprint, start, end });

        let unindexed = self.index.len() as u32..self.entries.len() as u32;
        if unindexed.len() >= INDEX_BATCH_SIZE {
            let hash_at = |position: &u32| {
                self.entries.get(*position as usize).map_or(0, |entry| entry.fingerprint.hash)
            };
            for position in unindexed {
                self.index.insert_unique(hash_at(&position), position, hash_at);
            }
        }
    }

    fn find(&self, fingerprint: Fingerprint) -> Option<&[u8]> {
        let positions = self.index.iter_hash(fingerprint.hash);
        let indexed = positions.filter_map(|position| self.entries.get(*position as usize));
        let unindexed = self.entries.get(self.index.len()..)?;
        let entry = indexed.chain(unindexed).find(|entry| entry.fingerprint == fingerprint)?;
        self.reply_bytes.get(entry.start as usize..entry.end as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Secret;
    use crate::radius::udp::socket::LocalAddress;

    /// Returns the fingerprint of an Access-Request that has no attributes.
    fn fingerprint_of(
        cache: &DuplicateCache,
        identifier: u8,
        secret: &SharedSecret,
    ) -> Fingerprint {
        let route = UdpRoute { peer: "192.0.2.1:1".parse().unwrap(), local: LocalAddress::Bound };
        let bytes = [&[1, identifier, 0, 20][..], &[0; 16]].concat();
        let request = Packet::parse(&bytes).unwrap();
        let input = FingerprintInput { route: &route, secret, request: &request };
        let [fingerprint] = cache.fingerprints([Some(input)]);
        fingerprint.unwrap()
    }

    #[test]
    fn a_request_under_a_new_secret_is_no_duplicate() {
        let cache = DuplicateCache::new(Instant::now());
        let under = |secret| fingerprint_of(&cache, 0, &SharedSecret::new(&Secret::new(secret)));
        assert_eq!(under("old"), under("old"));
        assert_ne!(under("old"), under("new"));
    }

    #[test]
    fn a_reply_is_kept_for_15_to_30_seconds() {
        let mut rng = fastrand::Rng::with_seed(5080);
        let secret = SharedSecret::for_radius_1_1();
        let mut now = Instant::now();
        let mut cache = DuplicateCache::new(now);
        let mut answered_at = [None; 64];
        for _ in 0..5000 {
            let is_long_silence = rng.u8(..) == 0;
            now += Duration::from_millis(if is_long_silence { 100_000 } else { rng.u64(..600) });
            let identifier = rng.u8(..64);
            let age = answered_at[usize::from(identifier)].map(|then| now - then);
            let fingerprint = fingerprint_of(&cache, identifier, &secret);
            match cache.check(fingerprint, now) {
                DuplicateStatus::Answered(reply) => {
                    assert_eq!(reply, [identifier]);
                    assert!(age.unwrap() <= 2 * GENERATION_DURATION, "kept for {age:?}");
                }
                DuplicateStatus::InProgress => panic!("nothing was marked as in progress"),
                DuplicateStatus::New => {
                    assert!(age.is_none_or(|age| age >= GENERATION_DURATION), "lost at {age:?}");
                    cache.insert_reply(fingerprint, &[identifier], now);
                    answered_at[usize::from(identifier)] = Some(now);
                }
            }
        }
    }
}
