//! Recognises retransmissions, so that a request is evaluated once (RFC 5080 section 2.2.2).

use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::hint::black_box;
use std::time::{Duration, Instant};

use hashbrown::HashTable;

use super::socket::Route;
use crate::wire::radius::{Authenticator, Packet, SharedSecret};

/// Replies are kept in two generations, so one lasts from once to twice this.
const GENERATION: Duration = Duration::from_secs(15);
/// A generation also ends at either size. The first fills a table of 2^18 slots.
const MAX_REPLIES: usize = 229_376;
const MAX_BYTES: usize = 16 << 20;
/// Replies are indexed this many at a time, so that the cache misses overlap.
const INDEXED_TOGETHER: usize = 16;

/// Covers the whole packet, both its ends and the secret. A different packet with the same identifier
/// is another entry, so it can neither displace a reply nor be given one that is not its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Fingerprint {
    hash: u64,
    authenticator: Authenticator,
}

pub(super) enum Seen<'a> {
    New,
    InProgress,
    Answered(&'a [u8]),
}

pub(super) struct Duplicates {
    hasher: RandomState,
    /// Bounded by the queues that these requests wait in.
    in_progress: HashTable<Fingerprint>,
    young: Generation,
    old: Generation,
    turned: Instant,
}

#[derive(Default)]
struct Generation {
    /// Places in `entries`, but for the last few. It is the only part written at random, so it is kept small.
    index: HashTable<u32>,
    /// With where the reply starts and ends.
    entries: Vec<(Fingerprint, u32, u32)>,
    replies: Vec<u8>,
}

impl Duplicates {
    pub fn new(now: Instant) -> Self {
        let (hasher, in_progress, young, old) = Default::default();
        Self { hasher, in_progress, young, old, turned: now }
    }

    /// It also brings what [`Self::check`] will read into the CPU's cache, for all of them together.
    pub fn fingerprints<const N: usize>(
        &self,
        requests: [Option<(&Route, &SharedSecret, &Packet<'_>)>; N],
    ) -> [Option<Fingerprint>; N] {
        let prints = requests.map(|request| {
            let ((route, key, request), mut hasher) = (request?, self.hasher.build_hasher());
            (route.peer, route.local, key.hash_discriminator()).hash(&mut hasher);
            hasher.write(request.bytes());
            Some(Fingerprint { authenticator: *request.authenticator, hash: hasher.finish() })
        });
        for print in prints.iter().flatten() {
            black_box([&self.young, &self.old].map(|each| each.index.iter_hash(print.hash)));
        }
        prints
    }

    pub fn check(&mut self, print: Fingerprint, now: Instant) -> Seen<'_> {
        self.age(now);
        if self.in_progress.find(print.hash, |found| *found == print).is_some() {
            return Seen::InProgress;
        }
        self.young.find(print).or_else(|| self.old.find(print)).map_or(Seen::New, Seen::Answered)
    }

    pub fn begin(&mut self, print: Fingerprint) {
        self.in_progress.insert_unique(print.hash, print, |print| print.hash);
    }

    /// Ends what [`Self::begin`] started.
    pub fn end(&mut self, print: Fingerprint) {
        if let Ok(entry) = self.in_progress.find_entry(print.hash, |found| *found == print) {
            entry.remove();
        }
    }

    pub fn remember(&mut self, print: Fingerprint, reply: &[u8], now: Instant) {
        self.age(now);
        if self.young.entries.len() >= MAX_REPLIES
            || self.young.replies.len() + reply.len() > MAX_BYTES
        {
            self.turn(now);
        }
        self.young.add(print, reply);
    }

    fn age(&mut self, now: Instant) {
        // Each generation ends on time, however long the socket was quiet.
        for _ in 0..2 {
            if now < self.turned + GENERATION {
                return;
            }
            self.turn(self.turned + GENERATION);
        }
        self.turned = now;
    }

    fn turn(&mut self, at: Instant) {
        std::mem::swap(&mut self.young, &mut self.old);
        self.young.index.clear();
        self.young.entries.clear();
        self.young.replies.clear();
        self.turned = at;
    }
}

impl Generation {
    fn add(&mut self, print: Fingerprint, reply: &[u8]) {
        let start = self.replies.len() as u32;
        self.replies.extend_from_slice(reply);
        self.entries.push((print, start, self.replies.len() as u32));
        if self.entries.len() - self.index.len() >= INDEXED_TOGETHER {
            let hash =
                |place: &u32| self.entries.get(*place as usize).map_or(0, |entry| entry.0.hash);
            for place in self.index.len() as u32..self.entries.len() as u32 {
                self.index.insert_unique(hash(&place), place, hash);
            }
        }
    }

    fn find(&self, print: Fingerprint) -> Option<&[u8]> {
        let places = self.index.iter_hash(print.hash);
        let indexed = places.filter_map(|place| self.entries.get(*place as usize));
        let mut entries = indexed.chain(self.entries.get(self.index.len()..)?);
        let (_, start, end) = entries.find(|entry| entry.0 == print)?;
        self.replies.get(*start as usize..*end as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radius::socket::Local;

    #[test]
    fn a_request_under_a_new_secret_is_no_duplicate() {
        let route = Route { peer: "192.0.2.1:1".parse().unwrap(), local: Local::Bound };
        let bytes = [&[1, 0, 0, 20][..], &[0; 16]].concat();
        let request = Packet::parse(&bytes).unwrap();
        let keys =
            ["old", "old", "new"].map(|text| SharedSecret::new(&crate::crypto::Secret::new(text)));
        let requests = keys.each_ref().map(|key| Some((&route, key, &request)));
        let [first, again, changed] = Duplicates::new(Instant::now()).fingerprints(requests);
        assert!(first == again && first != changed);
    }

    #[test]
    fn a_reply_is_kept_for_15_to_30_seconds() {
        let route = Route { peer: "192.0.2.1:1".parse().unwrap(), local: Local::Bound };
        let mut rng = fastrand::Rng::with_seed(5080);
        let (mut now, key) = (Instant::now(), SharedSecret::for_radius_1_1());
        let (mut cache, mut answered) = (Duplicates::new(now), [None; 64]);
        for _ in 0..5000 {
            now += Duration::from_millis(if rng.u8(..) == 0 { 100_000 } else { rng.u64(..600) });
            let (id, mut bytes) = (rng.u8(..64), [0; 20]);
            bytes[..4].copy_from_slice(&[1, id, 0, 20]);
            let age = answered[usize::from(id)].map(|then| now - then);
            let print = cache.fingerprints([Some((&route, &key, &Packet::parse(&bytes).unwrap()))])
                [0]
            .unwrap();
            match cache.check(print, now) {
                Seen::Answered(reply) => assert!(reply == [id] && age.unwrap() <= 2 * GENERATION),
                Seen::InProgress => panic!("nothing was begun"),
                Seen::New => {
                    assert!(age.is_none_or(|age| age >= GENERATION));
                    cache.remember(print, &[id], now);
                    answered[usize::from(id)] = Some(now);
                }
            }
        }
    }
}
