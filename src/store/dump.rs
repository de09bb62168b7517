//! Writes out a whole snapshot and reads one back, for backups, compaction and a change of master
//! key.

use std::io::{self, BufRead, Write};

use zeroize::Zeroizing;

use super::backend::StorageKey;
use super::encoding::{self, SMS_SENT_COUNT_ID};
use super::live_state::{self, AnySharedState};
use super::{Backend, PersistentState, Snapshot, StoreOpenError, WriteBatch, load, views};
use crate::crypto::MasterKey;
use crate::model::{LastLoginPage, Link, SmsSentCount};

/// How many entries [`Snapshot::copy_to`] commits at a time.
const ENTRIES_PER_BATCH: usize = 10_000;
/// The longest entry that is read, so that a damaged length cannot claim gigabytes of memory.
const MAX_ENTRY_BYTES: u32 = 16 << 20;

impl Snapshot {
    /// Writes every entry as its key, a big-endian 32-bit length, and its value. Records are not
    /// encrypted, so the caller must encrypt the output.
    pub fn write_to(&self, output: &mut impl Write) -> io::Result<()> {
        self.for_each_entry(|key, value| {
            output.write_all(&key)?;
            output.write_all(&(value.len() as u32).to_be_bytes())?;
            output.write_all(value)
        })
    }

    /// Reads what [`Self::write_to`] wrote.
    pub fn read_from(input: &mut impl BufRead) -> Result<Self, StoreOpenError> {
        let mut snapshot = Self::empty();
        while !input.fill_buf().map_err(StoreOpenError::damaged)?.is_empty() {
            let (key, value) = read_entry(input).map_err(StoreOpenError::damaged)?;
            load::add_entry(&mut snapshot, key, &value)?;
        }
        views::build(&mut snapshot);
        Ok(snapshot)
    }

    /// Copies every entry into an empty backend, encrypting the records under `master_key`.
    pub fn copy_to(&self, backend: &mut dyn Backend, master_key: &MasterKey) -> io::Result<()> {
        let mut batch = WriteBatch::new();
        self.for_each_entry(|key, value| {
            let stored_value = if encoding::is_record(key) {
                encoding::encrypt_record(master_key, key, value)?
            } else {
                value.to_vec()
            };
            batch.push((key, Some(stored_value)));
            if batch.len() == ENTRIES_PER_BATCH {
                backend.commit(std::mem::take(&mut batch)).map_err(io::Error::other)?;
            }
            Ok(())
        })?;
        backend.commit(batch).map_err(io::Error::other)
    }

    /// Visits every entry unencrypted, with each record before its live state.
    fn for_each_entry(
        &self,
        mut visit: impl FnMut(StorageKey, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        for (kind, table) in self.any_tables() {
            visit(encoding::last_id_key(kind), &table.last_id().to_be_bytes())?;
            for id in table.ids() {
                let Some(record) = table.record(id) else { continue };
                visit(encoding::key(kind, id), &record.encode()?)?;
                if let Some((key, state)) = live_state::find_for_record(self, Link { kind, id }) {
                    visit(key, &state.encode()?)?;
                }
            }
        }
        for (page_number, page) in &self.views.last_login_pages {
            visit(encoding::key(LastLoginPage::KIND, *page_number), &page.encode()?)?;
        }
        let sms_key = encoding::key(SmsSentCount::KIND, SMS_SENT_COUNT_ID);
        visit(sms_key, &self.sms_sent_count().encode()?)
    }
}

fn read_entry(input: &mut impl BufRead) -> io::Result<(StorageKey, Zeroizing<Vec<u8>>)> {
    let mut key = StorageKey::default();
    input.read_exact(&mut key)?;
    let mut length = [0; 4];
    input.read_exact(&mut length)?;
    let length = u32::from_be_bytes(length);
    if length > MAX_ENTRY_BYTES {
        return Err(io::Error::other("an entry is too long"));
    }
    let mut value = Zeroizing::new(vec![0; length as usize]);
    input.read_exact(&mut value)?;
    Ok((key, value))
}
