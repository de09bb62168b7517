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
/// Two slots for each of 4,096 clients. Beyond that, clients share slots and take the lock more.
const FILTER_SLOTS: usize = 8192;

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

/// A client's last request of each kind, to within a minute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClientSigning {
    pub signed: Option<Sighting>,
    pub unsigned: Option<Sighting>,
}

pub struct SigningHistory {
    path: PathBuf,
    /// Each slot holds a client's id and the minute in which its request was last noted. That
    /// spares all but one request a minute from taking the lock.
    recently_noted: Box<[AtomicU64]>,
    clients: Mutex<BTreeMap<u32, ClientSigning>>,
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
            recently_noted: (0..FILTER_SLOTS).map(|_| AtomicU64::new(0)).collect(),
            clients: Mutex::new(serde_json::from_slice(&json).unwrap_or_default()),
            needs_saving: AtomicBool::new(false),
            save_lock: Mutex::new(()),
        }
    }

    /// Notes a request. This runs for every packet, and usually only reads one atomic number.
    #[inline]
    pub fn note(&self, client: Id<RadiusClient>, signing: RequestSigning, sighting: Sighting) {
        let index = (client.number() as usize * 2 + signing as usize) % FILTER_SLOTS;
        let stamp = (u64::from(client.number()) << 32) | (sighting.time.seconds() / 60);
        if let Some(slot) = self.recently_noted.get(index)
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
        let previous = match signing {
            RequestSigning::Signed => entry.signed.replace(sighting),
            RequestSigning::Unsigned => entry.unsigned.replace(sighting),
        };
        // The file need only be right to the day.
        let date = |sighting: Sighting| sighting.time.date_time().date();
        if previous.map(date) != Some(date(sighting)) {
            self.needs_saving.store(true, Ordering::Relaxed);
        }
    }

    /// Returns what a client has sent lately from the addresses that it has now.
    pub fn of_client(&self, client: &RadiusClient, now: Timestamp) -> ClientSigning {
        let entry = self.clients.lock().get(&client.id.number()).copied().unwrap_or_default();
        let is_relevant = |sighting: &Sighting| {
            is_recent(sighting, now) && client.address.contains(sighting.address.to_canonical())
        };
        ClientSigning {
            signed: entry.signed.filter(is_relevant),
            unsigned: entry.unsigned.filter(is_relevant),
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
            entry.signed.iter().chain(&entry.unsigned).any(|sighting| is_recent(sighting, now))
        });
        let copy = clients.clone();
        drop(clients);

        let temporary_path = self.path.with_added_extension("new");
        fs::write(&temporary_path, serde_json::to_vec(&copy)?)?;
        fs::rename(&temporary_path, &self.path)
    }
}

fn is_recent(sighting: &Sighting, now: Timestamp) -> bool {
    sighting.time >= now.minus_days(REMEMBERED_DAYS)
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
            history.note(Id::new(id), RequestSigning::Unsigned, SIGHTING);
        }
        for id in ids {
            let signing = history.of_client(&client(id, "127.0.0.1"), SIGHTING.time);
            assert_eq!(signing, ClientSigning { signed: None, unsigned: Some(SIGHTING) });
        }
    }
}
