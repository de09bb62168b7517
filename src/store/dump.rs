//! A whole snapshot as entries, for backups, compaction and a change of key.

use std::io::{self, Read, Write};

use zeroize::Zeroizing;

use super::backend::StorageKey;
use super::encoding::{self, LAST_ID};
use super::work::{self, AnySharedState};
use super::{Backend, PersistentState, Snapshot, StoreOpenError, WriteBatch, load, views};
use crate::crypto::MasterKey;
use crate::model::{LastLoginPage, Link, SmsSentCount};

const BATCH: usize = 10_000;
const MAX_ENTRY: u32 = 16 << 20;

impl Snapshot {
    /// In clear, with each record before its live state.
    fn entries(
        &self,
        mut visit: impl FnMut(StorageKey, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        for (kind, table) in self.kinds().filter_map(|kind| Some((kind, self.any_table(kind)?))) {
            visit(encoding::key(LAST_ID, kind.into()), &table.last_id().to_be_bytes())?;
            for (id, record) in
                table.ids().into_iter().filter_map(|id| Some((id, table.record(id)?)))
            {
                visit(encoding::key(kind, id), &record.encode()?)?;
                if let Some((key, state)) = work::state_of(self, Link { kind, id }) {
                    visit(key, &state?)?;
                }
            }
        }
        for (page, times) in &self.views.login_times {
            visit(encoding::key(LastLoginPage::KIND, *page), &times.encode()?)?;
        }
        visit(encoding::key(SmsSentCount::KIND, 1), &self.sms_sent_count().encode()?)
    }

    /// Each entry as its key, a big-endian 32-bit length, and its value in clear.
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        self.entries(|key, value| {
            [&key, &(value.len() as u32).to_be_bytes()[..], value]
                .iter()
                .try_for_each(|part| out.write_all(part))
        })
    }

    pub fn read_from(from: &mut impl io::BufRead) -> Result<Self, StoreOpenError> {
        let (mut snapshot, damaged) =
            (Self::empty(), |error: io::Error| StoreOpenError::Damaged(error.to_string()));
        while !from.fill_buf().map_err(damaged)?.is_empty() {
            let (mut key, mut length) = (StorageKey::default(), [0; 4]);
            from.read_exact(&mut key)
                .and_then(|()| from.read_exact(&mut length))
                .map_err(damaged)?;
            let length = Some(u32::from_be_bytes(length)).filter(|length| *length <= MAX_ENTRY);
            let length =
                length.ok_or_else(|| StoreOpenError::Damaged("an entry is too long".into()))?;
            let mut value = Zeroizing::new(vec![0; length as usize]);
            Read::read_exact(from, &mut value).map_err(damaged)?;
            load::add(&mut snapshot, key, &value)?;
        }
        views::build(&mut snapshot);
        Ok(snapshot)
    }

    /// Fills an empty back end.
    pub fn copy_to(&self, backend: &mut dyn Backend, master: &MasterKey) -> io::Result<()> {
        let mut batch = WriteBatch::new();
        self.entries(|key, value| {
            let value = if encoding::is_record(key) {
                encoding::seal(master, key, value)?
            } else {
                value.into()
            };
            batch.push((key, Some(value)));
            match batch.len() {
                BATCH => backend.commit(std::mem::take(&mut batch)).map_err(io::Error::other),
                _ => Ok(()),
            }
        })?;
        backend.commit(batch).map_err(io::Error::other)
    }

    /// What is wrong between records, each of which is sound on its own.
    pub fn integrity_errors(&self) -> Vec<String> {
        self.kinds()
            .filter_map(|kind| self.any_table(kind))
            .flat_map(|table| table.faults(self))
            .collect()
    }

    pub fn record_count(&self) -> usize {
        self.kinds().filter_map(|kind| self.any_table(kind)).map(|table| table.ids().len()).sum()
    }
}
