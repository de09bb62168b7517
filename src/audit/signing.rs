//! Remembers which RADIUS clients send a Message-Authenticator where they could leave it out.
//!
//! Events do not serve for this, since a busy server rotates away a rare request within hours. The
//! table is kept in a small file beside the logs, and like them it belongs to one node.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::{fs, io};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::model::{Id, RadiusClient, Timestamp};

const FILE_NAME: &str = "message-authenticators.json";
/// A request is forgotten after this long. Only clients that sent one since then take any room.
const REMEMBERED_DAYS: u64 = 30;
const SECONDS_PER_DAY: u64 = 86_400;
/// How many of a client's addresses that did not sign are remembered.
const MAX_UNSIGNED_ADDRESSES: usize = 8;
/// The size of each filter. Senders that share a slot are all noted, but take the lock more often.
const FILTER_SLOTS: usize = 8192;
/// This is 2^64 divided by the golden ratio, which spreads neighbouring addresses over a filter.
const HASH_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RequestSigning {
    Signed,
    Unsigned,
}

/// When a request came, and from which of its client's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sighting {
    pub time: Timestamp,
    pub address: IpAddr,
}

/// What a client has sent lately from the addresses that it has now.
#[derive(Debug, PartialEq)]
pub struct ClientSigning {
    /// The last signed request.
    pub signed: Option<Sighting>,
    /// The last unsigned request from each address, in the order of the addresses.
    pub unsigned: Vec<Sighting>,
    /// True if more addresses sent unsigned requests than there was room to remember.
    pub may_have_other_unsigned: bool,
}

/// A client's last requests, to within a minute. Its size is fixed, so updating it never allocates.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct ClientHistory {
    signed: Option<Sighting>,
    unsigned: [Option<Sighting>; MAX_UNSIGNED_ADDRESSES],
    /// The time of the latest unsigned request that was dropped to make room for another address.
    last_dropped: Option<Timestamp>,
}

impl ClientHistory {
    /// Stores an unsigned request in place of the last from its address, or else in a free place,
    /// or else in place of the oldest. Returns the request that it replaced.
    fn add_unsigned(&mut self, sighting: Sighting) -> Option<Sighting> {
        let place = self.unsigned.iter_mut().min_by_key(|place| {
            let is_same_address = place.is_some_and(|known| known.address == sighting.address);
            (!is_same_address, place.map(|known| known.time))
        })?;
        let replaced = place.replace(sighting)?;
        if replaced.address != sighting.address {
            self.last_dropped = self.last_dropped.max(Some(replaced.time));
        }
        Some(replaced)
    }
}

pub struct SigningHistory {
    path: PathBuf,
    /// Each slot holds a stamp of a client and the minute in which its signed request was last
    /// noted. That spares all but one request a minute from taking the lock.
    signed_filter: Box<[AtomicU64]>,
    /// This filter works in the same way, but has a slot for each address of a client.
    unsigned_filter: Box<[AtomicU64]>,
    clients: Mutex<BTreeMap<u32, ClientHistory>>,
    needs_saving: AtomicBool,
    /// Keeps two saves from writing the same temporary file.
    save_lock: Mutex<()>,
}

impl SigningHistory {
    /// Reads the file in `dir`. If it is missing or damaged, the history starts empty.
    pub fn open(dir: &Path) -> Self {
        let path = dir.join(FILE_NAME);
        let json = fs::read(&path).unwrap_or_default();
        Self {
            path,
            signed_filter: empty_filter(),
            unsigned_filter: empty_filter(),
            clients: Mutex::new(serde_json::from_slice(&json).unwrap_or_default()),
            needs_saving: AtomicBool::new(false),
            save_lock: Mutex::new(()),
        }
    }

    /// Notes a request. This runs for every packet, and usually only reads one atomic number.
    #[inline]
    pub fn note(&self, client: Id<RadiusClient>, signing: RequestSigning, sighting: Sighting) {
        let (filter, sender) = match signing {
            RequestSigning::Signed => (&self.signed_filter, client.number()),
            RequestSigning::Unsigned => {
                (&self.unsigned_filter, hash_sender(client, sighting.address))
            }
        };
        let stamp = (u64::from(sender) << 32) | (sighting.time.seconds() / 60);
        if let Some(slot) = filter.get(sender as usize % FILTER_SLOTS)
            && slot.load(Ordering::Relaxed) != stamp
        {
            slot.store(stamp, Ordering::Relaxed);
            self.insert(client, signing, sighting);
        }
    }

    #[cold]
    fn insert(&self, client: Id<RadiusClient>, signing: RequestSigning, sighting: Sighting) {
        let mut clients = self.clients.lock();
        let entry = clients.entry(client.number()).or_default();
        let previously_dropped = entry.last_dropped;
        let replaced = match signing {
            RequestSigning::Signed => entry.signed.replace(sighting),
            RequestSigning::Unsigned => entry.add_unsigned(sighting),
        };
        // The file need only be right to the day.
        let day = |time: Timestamp| time.seconds() / SECONDS_PER_DAY;
        if replaced.map(|replaced| day(replaced.time)) != Some(day(sighting.time))
            || previously_dropped.map(day) != entry.last_dropped.map(day)
        {
            self.needs_saving.store(true, Ordering::Relaxed);
        }
    }

    /// Returns what a client has sent lately from the addresses that it has now.
    pub fn of_client(&self, client: &RadiusClient, now: Timestamp) -> ClientSigning {
        let entry = self.clients.lock().get(&client.id.number()).copied().unwrap_or_default();
        let is_relevant = |sighting: &Sighting| {
            is_recent(sighting.time, now)
                && client.address.contains(sighting.address.to_canonical())
        };
        let mut unsigned: Vec<_> =
            entry.unsigned.into_iter().flatten().filter(is_relevant).collect();
        unsigned.sort_by_key(|sighting| sighting.address);
        ClientSigning {
            signed: entry.signed.filter(is_relevant),
            unsigned,
            may_have_other_unsigned: entry.last_dropped.is_some_and(|time| is_recent(time, now)),
        }
    }

    pub fn needs_saving(&self) -> bool {
        self.needs_saving.load(Ordering::Relaxed)
    }

    /// Forgets the clients that have gone quiet, and writes the file if there is news for it.
    pub fn save(&self, now: Timestamp) {
        let _saving = self.save_lock.lock();
        if self.needs_saving.swap(false, Ordering::Relaxed) && self.write_file(now).is_err() {
            self.needs_saving.store(true, Ordering::Relaxed);
        }
    }

    fn write_file(&self, now: Timestamp) -> io::Result<()> {
        let mut clients = self.clients.lock();
        clients.retain(|_, entry| {
            let mut sightings = entry.unsigned.iter().flatten().chain(&entry.signed);
            sightings.any(|sighting| is_recent(sighting.time, now))
        });
        let copy = clients.clone();
        drop(clients);

        let temporary_path = self.path.with_added_extension("new");
        fs::write(&temporary_path, serde_json::to_vec(&copy)?)?;
        fs::rename(&temporary_path, &self.path)
    }
}

fn empty_filter() -> Box<[AtomicU64]> {
    (0..FILTER_SLOTS).map(|_| AtomicU64::new(0)).collect()
}

#[inline]
fn hash_sender(client: Id<RadiusClient>, address: IpAddr) -> u32 {
    let bits = match address {
        IpAddr::V4(address) => u128::from(address.to_bits()),
        IpAddr::V6(address) => address.to_bits(),
    };
    let mut hash = 0;
    for word in [u64::from(client.number()), (bits >> 64) as u64, bits as u64] {
        hash = (hash ^ word).wrapping_mul(HASH_MULTIPLIER).rotate_left(32);
    }
    hash as u32
}

fn is_recent(time: Timestamp, now: Timestamp) -> bool {
    time >= now.minus_days(REMEMBERED_DAYS)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIGHTING: Sighting = Sighting {
        time: Timestamp::from_seconds(1_900_000_000),
        address: IpAddr::V4(std::net::Ipv4Addr::LOCALHOST),
    };

    fn client(id: u32, address: &str) -> RadiusClient {
        RadiusClient { id: Id::new(id), address: address.parse().unwrap(), ..Default::default() }
    }

    #[test]
    fn a_request_counts_for_thirty_days_and_only_while_the_client_has_its_address() {
        let dir = tempfile::tempdir().unwrap();
        let history = SigningHistory::open(dir.path());
        history.note(Id::FIRST, RequestSigning::Signed, SIGHTING);
        history.save(SIGHTING.time);

        let reopened = SigningHistory::open(dir.path());
        let signed = |address, days| {
            reopened.of_client(&client(1, address), SIGHTING.time.plus_days(days)).signed
        };
        assert_eq!(signed("127.0.0.1", 29), Some(SIGHTING));
        assert_eq!(signed("127.0.0.1", 31), None);
        assert_eq!(signed("127.0.0.2", 0), None);
    }

    #[test]
    fn clients_that_share_a_slot_are_both_noted() {
        let dir = tempfile::tempdir().unwrap();
        let history = SigningHistory::open(dir.path());
        let ids = [1, 1 + FILTER_SLOTS as u32];
        for id in ids {
            history.note(Id::new(id), RequestSigning::Signed, SIGHTING);
        }
        for id in ids {
            let signing = history.of_client(&client(id, "127.0.0.1"), SIGHTING.time);
            assert_eq!(signing.signed, Some(SIGHTING));
        }
    }

    #[test]
    fn unsigned_addresses_of_one_minute_are_each_remembered_up_to_the_limit() {
        // Columns: how many addresses send, how many are listed, whether there may be others.
        for (count, listed, may_have_others) in [(5, 5, false), (8, 8, false), (9, 8, true)] {
            let dir = tempfile::tempdir().unwrap();
            let history = SigningHistory::open(dir.path());
            for time in [SIGHTING.time, SIGHTING.time.plus_days(1)] {
                for host in 1..=count {
                    let sighting = Sighting { time, address: [127, 0, 0, host].into() };
                    history.note(Id::FIRST, RequestSigning::Unsigned, sighting);
                }
            }
            history.save(SIGHTING.time);

            let reopened = SigningHistory::open(dir.path());
            let client = client(1, "127.0.0.0/24");
            let signing = reopened.of_client(&client, SIGHTING.time.plus_days(1));
            assert_eq!(signing.unsigned.len(), listed);
            assert_eq!(signing.may_have_other_unsigned, may_have_others);
            let later = reopened.of_client(&client, SIGHTING.time.plus_days(32));
            assert!(!later.may_have_other_unsigned);
        }
    }
}
