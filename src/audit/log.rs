//! A journal's rotated files, read as one run of lines from either end.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::mpsc::Receiver;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::rotation::OpenedJournalFiles;

/// Twice the longest line that an event can make.
const BLOCK: u64 = 256 << 10;
/// Every line is longer, and starts with its time.
const NAMING_BYTES: u64 = 32;
const WRITER_TIME: Duration = Duration::from_secs(10);

/// Offsets count from the start of the oldest file, and hold only for this value.
pub struct JournalReader(Vec<JournalSegment>);

struct JournalSegment {
    file: File,
    /// Of its first line.
    origin: JournalPosition,
    span: Range<u64>,
}

/// A point between two lines that outlasts rotations, restarts and deletion by age. The default
/// is the start of a log that had no lines yet.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct JournalPosition {
    pub file: u64,
    pub offset: u64,
}

/// A path changes with each rotation, and an inode's number alone is soon used again.
pub(super) fn name(file: &File) -> io::Result<u64> {
    let about = file.metadata()?;
    let mut start = vec![0; about.len().min(NAMING_BYTES) as usize];
    file.read_exact_at(&mut start, 0)?;
    let digest = Sha256::new().chain_update(about.ino().to_be_bytes()).chain_update(start);
    Ok(digest.finalize().iter().take(8).fold(0, |name, byte| name << 8 | u64::from(*byte)))
}

impl JournalReader {
    /// Waits for the journal's writer to open it.
    pub(super) fn receive(opened: &Receiver<io::Result<OpenedJournalFiles>>) -> io::Result<Self> {
        let opened = opened.recv_timeout(WRITER_TIME).map_err(io::Error::other)??;
        let (mut parts, mut end) = (Vec::new(), 0);
        for (file, length, origin) in opened.into_iter().filter(|(_, length, _)| *length > 0) {
            parts.push(JournalSegment { file, origin, span: end..end + length });
            end += length;
        }
        Ok(Self(parts))
    }

    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |part| part.span.end)
    }

    pub fn place(&self, offset: u64) -> JournalPosition {
        let place = |JournalSegment { origin, span, .. }: &JournalSegment| JournalPosition {
            offset: origin.offset + offset - span.start,
            ..*origin
        };
        self.part_at(offset).map(place).unwrap_or_default()
    }

    /// `None` once its file, or the line after it, has been deleted.
    pub fn offset(&self, place: JournalPosition) -> Option<u64> {
        match self.0.iter().find(|part| part.origin.file == place.file) {
            Some(JournalSegment { origin, span, .. }) => {
                let within = place.offset.checked_sub(origin.offset)?;
                Some(span.start.saturating_add(within).min(span.end))
            }
            None => (place == JournalPosition::default()).then_some(0),
        }
    }

    /// Whole lines from the start of `range`; none only if it is empty.
    pub fn first_lines(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let Some(part) = self.part_at(range.start) else { return Ok(Vec::new()) };
        let mut block =
            part.read(range.start..range.end.min(part.span.end).min(range.start + BLOCK))?;
        if let Some(last) = block.iter().rposition(|byte| *byte == b'\n') {
            block.truncate(last + 1);
        }
        Ok(block)
    }

    /// Whole lines from the end of `range`; none only if it is empty.
    pub fn last_lines(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let Some(part) = self.part_at(range.end.saturating_sub(1)) else { return Ok(Vec::new()) };
        let floor = range.start.max(part.span.start);
        let start = floor.max(range.end.saturating_sub(BLOCK));
        let mut block = part.read(start..range.end)?;
        let cut = block.iter().position(|byte| *byte == b'\n').map(|first| first + 1);
        if let Some(cut) = cut.filter(|cut| start > floor && *cut < block.len()) {
            block.drain(..cut);
        }
        Ok(block)
    }

    fn part_at(&self, offset: u64) -> Option<&JournalSegment> {
        self.0.iter().rfind(|part| part.span.start <= offset)
    }
}

impl JournalSegment {
    fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        self.file.read_exact_at(&mut bytes, range.start - self.span.start)?;
        Ok(bytes)
    }
}
