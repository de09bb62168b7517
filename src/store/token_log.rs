//! The state of tokens, in an append-only file beside sled.
//!
//! Every code that is used has to be synced. That costs sled a page, and costs this file a few bytes.
//!
//! | bytes of a frame | big-endian |
//! |---|---|
//! | 4 | the length of its entries |
//! | 8 | its epoch |
//! | 4 and 4 | CRC-32 of the entries, and of the 16 bytes so far |
//! | each entry | a token's id (4), a length (2) and the state; with none, it is removed |
//!
//! Zeros may follow the last frame.
//!
//! A batch that also changes sled starts a new epoch, and sled stores the number with its part. So a
//! frame counts only once sled has reached its epoch, and the two parts are applied as one.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::files;

const HEADER: usize = 20;
/// The file is rewritten once it has doubled, and grown by this much.
const MIN_GROWTH: usize = 1 << 20;
/// Zeros are written this far ahead. A sync that leaves the file's length alone costs half as much.
const AHEAD: usize = 256 << 10;

/// An empty state stands for a removal.
pub type TokenLogEntry<'a> = (u32, &'a [u8]);

pub(super) struct TokenLog {
    path: PathBuf,
    /// It is rewritten before the first append, which drops whatever a crash or an error left at its end.
    appending: Option<AppendFile>,
}

struct AppendFile {
    file: File,
    /// Where the frames end, where the zeros end, and from where it is due to be rewritten.
    end: usize,
    length: usize,
    limit: usize,
}

impl TokenLog {
    pub fn within(dir: &Path) -> Self {
        Self { path: dir.join("tokens"), appending: None }
    }

    pub fn exists(&self) -> bool {
        self.path.exists()
    }

    /// The most that the next append writes beside its own entries.
    pub fn overhead(&self) -> u64 {
        let copy = match &self.appending {
            Some(open) if open.end < open.limit => 0,
            _ => self.path.metadata().map_or(0, |about| about.len()),
        };
        copy + AHEAD as u64
    }

    pub fn create(&self) -> io::Result<()> {
        files::write_atomically(&self.path, &encode_frame(0, &[])?, files::PRIVATE_MODE)
    }

    /// Gives `take` each token's state as of sled's `epoch`, in order of id.
    pub fn read<T>(
        &self,
        epoch: u64,
        take: impl FnOnce(&[TokenLogEntry<'_>]) -> T,
    ) -> io::Result<T> {
        let damaged =
            || io::Error::new(io::ErrorKind::InvalidData, "the log of used codes is unreadable");
        Ok(take(&decode_latest_entries(&fs::read(&self.path)?, epoch).ok_or_else(damaged)?))
    }

    /// Returns once they are synced. They count from epoch `from`, and sled is at `epoch`.
    pub fn append(
        &mut self,
        entries: &[TokenLogEntry<'_>],
        epoch: u64,
        from: u64,
    ) -> io::Result<()> {
        let mut open = match self.appending.take() {
            Some(open) if open.end < open.limit => open,
            _ => self.rewrite(epoch)?,
        };
        let (mut bytes, start) = (encode_frame(from, entries)?, open.end);
        open.end += bytes.len();
        if open.end > open.length {
            open.length = open.end + AHEAD;
            bytes.resize(open.length - start, 0);
        }
        open.file.write_all_at(&bytes, start as u64)?;
        open.file.sync_data()?;
        self.appending = Some(open);
        Ok(())
    }

    fn rewrite(&self, epoch: u64) -> io::Result<AppendFile> {
        let bytes = self.read(epoch, |entries| encode_frame(epoch, entries))??;
        files::write_atomically(&self.path, &bytes, files::PRIVATE_MODE)?;
        let (file, end) = (OpenOptions::new().write(true).open(&self.path)?, bytes.len());
        Ok(AppendFile { file, end, length: end, limit: end + end.max(MIN_GROWTH) })
    }
}

pub fn encode_frame(epoch: u64, entries: &[TokenLogEntry<'_>]) -> io::Result<Vec<u8>> {
    let length: usize = entries.iter().map(|(_, state)| 6 + state.len()).sum();
    let mut bytes = Vec::with_capacity(HEADER + length);
    for (id, state) in entries {
        bytes.extend(id.to_be_bytes());
        bytes.extend(u16::try_from(state.len()).map_err(io::Error::other)?.to_be_bytes());
        bytes.extend_from_slice(state);
    }
    let length = u32::try_from(length).map_err(io::Error::other)?.to_be_bytes();
    let head = [&length[..], &epoch.to_be_bytes(), &crc32fast::hash(&bytes).to_be_bytes()].concat();
    let check = crc32fast::hash(&head).to_be_bytes();
    bytes.splice(..0, head.into_iter().chain(check));
    Ok(bytes)
}

/// The length, epoch and checksum of the frame at the start of `bytes`.
fn header(bytes: &[u8]) -> Option<(usize, u64, u32)> {
    let (head, check) = bytes.first_chunk::<HEADER>()?.split_last_chunk()?;
    let (length, rest) = head.split_first_chunk()?;
    let (epoch, sum) = rest.split_first_chunk()?;
    let (length, epoch) = (u32::from_be_bytes(*length) as usize, u64::from_be_bytes(*epoch));
    let sum = u32::from_be_bytes(sum.try_into().ok()?);
    (crc32fast::hash(head) == u32::from_be_bytes(*check)).then_some((length, epoch, sum))
}

/// `None` if more is amiss than a crash explains, since to go on would revive used codes.
pub fn decode_latest_entries(mut bytes: &[u8], epoch: u64) -> Option<Vec<TokenLogEntry<'_>>> {
    let (mut entries, mut reached) = (Vec::new(), None);
    while let Some((length, from, sum)) = header(bytes)
        && let Some((mut body, rest)) = bytes.get(HEADER..)?.split_at_checked(length)
        && crc32fast::hash(body) == sum
        && from <= epoch
    {
        while let Some(([id @ .., high, low], after)) = body.split_first_chunk::<6>() {
            let state;
            (state, body) = after.split_at_checked(u16::from_be_bytes([*high, *low]).into())?;
            entries.push((u32::from_be_bytes(*id), state));
        }
        (bytes, reached) = (rest, Some(from));
    }
    let written = bytes.iter().rposition(|byte| *byte != 0).unwrap_or(0);
    let goes_on = (1..=written).any(|at| bytes.get(at..).and_then(header).is_some());
    if goes_on || reached != Some(epoch) {
        return None;
    }
    entries.reverse();
    entries.sort_by_key(|(id, _)| *id);
    entries.dedup_by_key(|(id, _)| *id);
    entries.retain(|(_, state)| !state.is_empty());
    Some(entries)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[test]
    fn what_was_committed_outlasts_any_crashes_and_rewrites() {
        let (mut rng, dir) = (fastrand::Rng::with_seed(6238), tempfile::tempdir().unwrap());
        let (mut log, mut epoch) = (TokenLog::within(dir.path()), 0);
        let mut committed = BTreeMap::new();
        log.create().unwrap();
        for _ in 0..300 {
            let states = Vec::from_iter(
                (0..rng.u8(1..5))
                    .map(|_| (rng.u32(..8), vec![rng.u8(..); [0, 30, 60_000][rng.usize(..3)]])),
            );
            let entries = Vec::from_iter(states.iter().map(|(id, state)| (*id, &state[..])));
            let from = epoch + rng.u64(..2);
            let (before, foreseen) = (log.path.metadata().unwrap(), log.overhead());
            log.append(&entries, epoch, from).unwrap();
            let (after, own) =
                (log.path.metadata().unwrap(), encode_frame(from, &entries).unwrap());
            let kept = if before.ino() == after.ino() { before.len() } else { 0 };
            assert!(after.len() <= kept + foreseen + own.len() as u64 && after.len() < 3 << 20);
            match rng.u8(..60) {
                // Any part of the frame may have missed the disk.
                0..3 => {
                    let AppendFile { file, end, .. } = log.appending.take().unwrap();
                    let kept = [rng.usize(..4), rng.usize(..own.len())][rng.usize(..2)];
                    let at = (end - own.len() + kept) as u64;
                    match own[kept] {
                        0 => file.set_len(at).unwrap(),
                        _ => file.write_all_at(&vec![0; rng.usize(1..600)], at).unwrap(),
                    }
                }
                // Before sled had its part.
                3..5 if from > epoch => log.appending = None,
                _ => {
                    committed.extend(states);
                    committed.retain(|_, state| !state.is_empty());
                    epoch = from;
                }
            }
            let expected = Vec::from_iter(committed.iter().map(|(id, state)| (*id, &state[..])));
            assert!(log.read(epoch, |entries| entries == expected).unwrap());
        }
    }

    #[test]
    fn damage_before_the_last_frame_and_a_log_behind_sled_are_refused() {
        let frames = [
            encode_frame(0, &[(1, b"old")]),
            encode_frame(1, &[(1, b"new")]),
            encode_frame(1, &[(2, b"last")]),
        ];
        let frames = frames.map(Result::unwrap);
        assert_eq!(
            decode_latest_entries(&frames.concat(), 1).unwrap(),
            [(1, &b"new"[..]), (2, b"last")]
        );
        for at in 0..frames[0].len() + frames[1].len() {
            let mut bytes = frames.concat();
            bytes[at] ^= 1;
            assert_eq!(decode_latest_entries(&bytes, 1), None);
        }
        assert_eq!(
            (decode_latest_entries(&frames[0], 1), decode_latest_entries(&[], 0)),
            (None, None)
        );
    }
}
