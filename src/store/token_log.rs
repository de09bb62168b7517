//! The state of tokens, in an append-only file beside sled.
//!
//! Every one-time code that is used has to be synced before the reply leaves. In sled that would
//! rewrite a page, and here it appends a few bytes.
//!
//! # Layout
//!
//! The file is a series of frames, one for each commit, and zeros may follow the last. Numbers are
//! big-endian.
//!
//! | Bytes | Field of a frame |
//! |---|---|
//! | 4 | The length of the entries |
//! | 8 | The epoch |
//! | 4 | CRC-32 of the entries |
//! | 4 | CRC-32 of the 16 bytes so far |
//! | Any | The entries. Each is a token's id (4 bytes), a length (2 bytes), and the token's state |
//!
//! A token's last entry is the one that counts. An entry with an empty state removes the token.
//!
//! # Epochs
//!
//! A batch that changes both this file and sled must apply to both or to neither. Its frame is
//! written first, with the next epoch, and sled then stores that number along with its own part. A
//! frame counts only once sled has reached its epoch, so a crash in between undoes the whole batch.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::files;

const FILE_NAME: &str = "tokens";
const FRAME_HEADER_BYTES: usize = 20;
const ENTRY_HEADER_BYTES: usize = 6;
/// The file is compacted once it has doubled in size, and has also grown by this much.
const MIN_GROWTH_BYTES: usize = 1 << 20;
/// Zeros are written this far past the last frame, because a sync that does not change the file's
/// length costs half as much.
const PREALLOCATED_BYTES: usize = 256 << 10;

/// A token's id and its encoded state. An empty state stands for a removal.
pub type TokenLogEntry<'a> = (u32, &'a [u8]);

pub(super) struct TokenLog {
    path: PathBuf,
    /// The open file, or `None` before the first append and after an error. The next append then
    /// compacts the file first, which drops whatever a crash or the error left at its end.
    append_file: Option<AppendFile>,
}

struct AppendFile {
    file: File,
    /// The offset at which the frames end, and the next one goes.
    frames_end: usize,
    /// The length of the file, including the zeros.
    file_length: usize,
    /// The value of `frames_end` from which the file is due to be compacted.
    compact_at: usize,
}

impl AppendFile {
    fn is_due_for_compaction(&self) -> bool {
        self.frames_end >= self.compact_at
    }
}

impl TokenLog {
    /// Names the log in the store's directory, without touching the disk.
    pub fn in_dir(dir: &Path) -> Self {
        Self { path: dir.join(FILE_NAME), append_file: None }
    }

    pub fn exists(&self) -> bool {
        self.path.exists()
    }

    /// Writes a log that has one empty frame.
    pub fn create(&self) -> io::Result<()> {
        files::write_atomically(&self.path, &encode_frame(0, &[])?, files::PRIVATE_MODE)
    }

    /// Returns the most disk space that the next append can need, apart from its own frame.
    pub fn max_append_overhead(&self) -> u64 {
        let will_compact = self.append_file.as_ref().is_none_or(AppendFile::is_due_for_compaction);
        let mut overhead = PREALLOCATED_BYTES as u64;
        if will_compact {
            overhead += self.path.metadata().map_or(0, |metadata| metadata.len());
        }
        overhead
    }

    /// Calls `use_entries` with each token's state as of `sled_epoch`, in order of id.
    pub fn read<T>(
        &self,
        sled_epoch: u64,
        use_entries: impl FnOnce(&[TokenLogEntry<'_>]) -> T,
    ) -> io::Result<T> {
        let bytes = fs::read(&self.path)?;
        let Some(entries) = decode_latest_entries(&bytes, sled_epoch) else {
            let message = "the log of used codes is unreadable";
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        };
        Ok(use_entries(&entries))
    }

    /// Appends and syncs a frame, which counts once sled has reached `frame_epoch`. sled is now at
    /// `sled_epoch`.
    pub fn append(
        &mut self,
        entries: &[TokenLogEntry<'_>],
        sled_epoch: u64,
        frame_epoch: u64,
    ) -> io::Result<()> {
        // The file is put back only after a successful sync.
        let mut output = match self.append_file.take() {
            Some(output) if !output.is_due_for_compaction() => output,
            _ => self.compact(sled_epoch)?,
        };
        let mut bytes = encode_frame(frame_epoch, entries)?;
        let offset = output.frames_end;
        output.frames_end += bytes.len();
        if output.frames_end > output.file_length {
            output.file_length = output.frames_end + PREALLOCATED_BYTES;
            bytes.resize(output.file_length - offset, 0);
        }
        output.file.write_all_at(&bytes, offset as u64)?;
        output.file.sync_data()?;
        self.append_file = Some(output);
        Ok(())
    }

    /// Replaces the file with a single frame of each token's latest state, and opens it to append.
    fn compact(&self, sled_epoch: u64) -> io::Result<AppendFile> {
        let frame = self.read(sled_epoch, |entries| encode_frame(sled_epoch, entries))??;
        files::write_atomically(&self.path, &frame, files::PRIVATE_MODE)?;
        let length = frame.len();
        Ok(AppendFile {
            file: OpenOptions::new().write(true).open(&self.path)?,
            frames_end: length,
            file_length: length,
            compact_at: length + length.max(MIN_GROWTH_BYTES),
        })
    }
}

struct FrameHeader {
    entries_length: u32,
    epoch: u64,
    entries_checksum: u32,
}

impl FrameHeader {
    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(FRAME_HEADER_BYTES);
        bytes.extend(self.entries_length.to_be_bytes());
        bytes.extend(self.epoch.to_be_bytes());
        bytes.extend(self.entries_checksum.to_be_bytes());
        let header_checksum = crc32fast::hash(&bytes);
        bytes.extend(header_checksum.to_be_bytes());
        bytes
    }

    /// Parses the header at the start of `bytes`. Returns `None` unless its own checksum is right.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let header = bytes.first_chunk::<FRAME_HEADER_BYTES>()?;
        let (fields, header_checksum) = header.split_last_chunk()?;
        if crc32fast::hash(fields) != u32::from_be_bytes(*header_checksum) {
            return None;
        }
        let (entries_length, rest) = fields.split_first_chunk()?;
        let (epoch, rest) = rest.split_first_chunk()?;
        let entries_checksum = rest.first_chunk()?;
        Some(Self {
            entries_length: u32::from_be_bytes(*entries_length),
            epoch: u64::from_be_bytes(*epoch),
            entries_checksum: u32::from_be_bytes(*entries_checksum),
        })
    }
}

/// A frame whose two checksums are right.
struct TokenLogFrame<'a> {
    epoch: u64,
    encoded_entries: &'a [u8],
}

impl<'a> TokenLogFrame<'a> {
    /// Returns the frame at the start of `bytes`, and the bytes after it.
    fn parse(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let header = FrameHeader::parse(bytes)?;
        let after_header = bytes.get(FRAME_HEADER_BYTES..)?;
        let (encoded_entries, rest) =
            after_header.split_at_checked(header.entries_length as usize)?;
        if crc32fast::hash(encoded_entries) != header.entries_checksum {
            return None;
        }
        Some((Self { epoch: header.epoch, encoded_entries }, rest))
    }

    /// Adds the frame's entries to `entries`. Returns `None` if a state is cut short.
    fn decode_entries(&self, entries: &mut Vec<TokenLogEntry<'a>>) -> Option<()> {
        let mut remaining = self.encoded_entries;
        while let Some((header, rest)) = remaining.split_first_chunk::<ENTRY_HEADER_BYTES>() {
            let [id @ .., length_high, length_low] = *header;
            let length = u16::from_be_bytes([length_high, length_low]);
            let (state, rest) = rest.split_at_checked(length.into())?;
            entries.push((u32::from_be_bytes(id), state));
            remaining = rest;
        }
        Some(())
    }
}

pub fn encode_frame(epoch: u64, entries: &[TokenLogEntry<'_>]) -> io::Result<Vec<u8>> {
    let length: usize = entries.iter().map(|(_, state)| ENTRY_HEADER_BYTES + state.len()).sum();
    let mut frame = Vec::with_capacity(FRAME_HEADER_BYTES + length);
    for (id, state) in entries {
        let state_length = u16::try_from(state.len()).map_err(io::Error::other)?;
        frame.extend(id.to_be_bytes());
        frame.extend(state_length.to_be_bytes());
        frame.extend_from_slice(state);
    }
    let header = FrameHeader {
        entries_length: u32::try_from(length).map_err(io::Error::other)?,
        epoch,
        entries_checksum: crc32fast::hash(&frame),
    };
    frame.splice(..0, header.encode());
    Ok(frame)
}

/// Returns each token's latest state as of `sled_epoch`, in order of id.
///
/// A crash can leave one last frame that is incomplete, or that sled never caught up with, and such
/// a frame is ignored. Any other damage returns `None`, because going on would revive used codes.
pub fn decode_latest_entries(file: &[u8], sled_epoch: u64) -> Option<Vec<TokenLogEntry<'_>>> {
    let mut entries = Vec::new();
    let mut last_epoch = None;
    let mut remaining = file;
    while let Some((frame, rest)) = TokenLogFrame::parse(remaining)
        && frame.epoch <= sled_epoch
    {
        frame.decode_entries(&mut entries)?;
        last_epoch = Some(frame.epoch);
        remaining = rest;
    }
    // If another frame follows the one that was ignored, that one had been synced.
    if has_later_frame(remaining) {
        return None;
    }
    // sled reaches an epoch only after that epoch's frame is synced, so frames have been lost.
    if last_epoch != Some(sled_epoch) {
        return None;
    }
    // The sort is stable and `dedup` keeps the first of a run, so the newest entry survives.
    entries.reverse();
    entries.sort_by_key(|(id, _)| *id);
    entries.dedup_by_key(|(id, _)| *id);
    entries.retain(|(_, state)| !state.is_empty());
    Some(entries)
}

/// Returns whether a valid frame header starts anywhere after the first byte of `tail`. The zeros
/// that pad the end of the file are not searched.
fn has_later_frame(tail: &[u8]) -> bool {
    let last_nonzero = tail.iter().rposition(|byte| *byte != 0).unwrap_or(0);
    (1..=last_nonzero).any(|offset| tail.get(offset..).and_then(FrameHeader::parse).is_some())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::os::unix::fs::MetadataExt;

    use fastrand::Rng;

    use super::*;

    /// Returns a few ids with states that are empty, small or very large.
    fn random_states(rng: &mut Rng) -> Vec<(u32, Vec<u8>)> {
        let mut states = Vec::new();
        for _ in 0..rng.u8(1..5) {
            let id = rng.u32(..8);
            let byte = rng.u8(..);
            let length = [0, 30, 60_000][rng.usize(..3)];
            states.push((id, vec![byte; length]));
        }
        states
    }

    /// Simulates a crash in which some part of `frame`, the last in the log, missed the disk.
    fn tear_last_frame(log: &mut TokenLog, frame: &[u8], rng: &mut Rng) {
        let AppendFile { file, frames_end, .. } = log.append_file.take().unwrap();
        let intact_bytes = [rng.usize(..4), rng.usize(..frame.len())][rng.usize(..2)];
        let offset = (frames_end - frame.len() + intact_bytes) as u64;
        if frame[intact_bytes] == 0 {
            file.set_len(offset).unwrap();
        } else {
            file.write_all_at(&vec![0; rng.usize(1..600)], offset).unwrap();
        }
    }

    #[test]
    fn what_was_committed_outlasts_any_crashes_and_compactions() {
        let mut rng = Rng::with_seed(6238);
        let dir = tempfile::tempdir().unwrap();
        let mut log = TokenLog::in_dir(dir.path());
        let mut sled_epoch = 0;
        let mut committed = BTreeMap::new();
        log.create().unwrap();
        for _ in 0..300 {
            let states = random_states(&mut rng);
            let entries = Vec::from_iter(states.iter().map(|(id, state)| (*id, &state[..])));
            let frame_epoch = sled_epoch + rng.u64(..2);
            let frame = encode_frame(frame_epoch, &entries).unwrap();

            let before = log.path.metadata().unwrap();
            let predicted_overhead = log.max_append_overhead();
            log.append(&entries, sled_epoch, frame_epoch).unwrap();
            let after = log.path.metadata().unwrap();
            let reused_bytes = if before.ino() == after.ino() { before.len() } else { 0 };
            assert!(after.len() <= reused_bytes + predicted_overhead + frame.len() as u64);
            assert!(after.len() < 3 << 20);

            match rng.u8(..60) {
                0..3 => tear_last_frame(&mut log, &frame, &mut rng),
                // The server crashes before sled has its part of the batch.
                3..5 if frame_epoch > sled_epoch => log.append_file = None,
                _ => {
                    committed.extend(states);
                    committed.retain(|_, state| !state.is_empty());
                    sled_epoch = frame_epoch;
                }
            }
            let expected = Vec::from_iter(committed.iter().map(|(id, state)| (*id, &state[..])));
            assert!(log.read(sled_epoch, |entries| entries == expected).unwrap());
        }
    }

    fn three_frames() -> [Vec<u8>; 3] {
        [
            encode_frame(0, &[(1, b"old")]).unwrap(),
            encode_frame(1, &[(1, b"new")]).unwrap(),
            encode_frame(1, &[(2, b"last")]).unwrap(),
        ]
    }

    #[test]
    fn the_last_entry_of_each_token_counts() {
        let file = three_frames().concat();
        assert_eq!(decode_latest_entries(&file, 1).unwrap(), [(1, &b"new"[..]), (2, b"last")]);
    }

    #[test]
    fn damage_before_the_last_frame_is_refused() {
        let frames = three_frames();
        for offset in 0..frames[0].len() + frames[1].len() {
            let mut file = frames.concat();
            file[offset] ^= 1;
            assert_eq!(decode_latest_entries(&file, 1), None, "damage at byte {offset}");
        }
    }

    #[test]
    fn a_log_that_is_behind_sled_is_refused() {
        assert_eq!(decode_latest_entries(&three_frames()[0], 1), None);
        assert_eq!(decode_latest_entries(&[], 0), None);
    }
}
