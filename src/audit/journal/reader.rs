//! Reads a journal's rotated files as one run of lines, from either end.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::rotation::OpenedJournalFile;
use super::{Journal, JournalPosition};
use crate::audit::JsonLineWriter;
use crate::model::Timestamp;

/// The most that is read at a time. It is twice the longest line that an event can make.
const BLOCK_BYTES: u64 = 256 << 10;
/// How long to wait for the writer thread to open the files.
const OPEN_TIMEOUT: Duration = Duration::from_secs(10);

impl Journal {
    /// Copies the lines after `position`, or all lines if that position has been deleted. Returns
    /// the position at their end, or `None` if there were none. This blocks on the disk.
    pub fn copy_lines_after(
        &self,
        position: JournalPosition,
        destination: &mut impl Write,
    ) -> io::Result<Option<JournalPosition>> {
        let reader = self.request_reader().wait()?;
        let mut unread = reader.offset_of(position).unwrap_or(0)..reader.end();
        if unread.is_empty() {
            return Ok(None);
        }
        while !unread.is_empty() {
            let lines = reader.first_lines(&unread)?;
            destination.write_all(&lines)?;
            unread.start += lines.len() as u64;
        }
        Ok(Some(reader.position_at(unread.end)))
    }

    /// Returns the lines from `time` on, oldest first. It reads backwards from the end, and stops
    /// at the first line that is older or damaged. This blocks on the disk.
    pub fn lines_since(&self, time: Timestamp) -> io::Result<Vec<Vec<u8>>> {
        let reader = self.request_reader().wait()?;
        let mut lines = Vec::new();
        let mut unread_end = reader.end();
        'blocks: while unread_end > 0 {
            let block = reader.last_lines(&(0..unread_end))?;
            // Always moving back at least one byte guarantees that the loop ends.
            unread_end -= (block.len() as u64).max(1);
            for line in block.split_inclusive(|byte| *byte == b'\n').rev() {
                if JsonLineWriter::parse_time(line).is_none_or(|written_at| written_at < time) {
                    break 'blocks;
                }
                lines.push(line.to_vec());
            }
        }
        lines.reverse();
        Ok(lines)
    }
}

/// A reader whose files the journal's writer has been asked to open.
pub struct PendingJournalReader {
    opened_files: Receiver<io::Result<Vec<OpenedJournalFile>>>,
}

impl PendingJournalReader {
    pub(super) fn new(opened_files: Receiver<io::Result<Vec<OpenedJournalFile>>>) -> Self {
        Self { opened_files }
    }

    pub fn wait(self) -> io::Result<JournalReader> {
        let files = self.opened_files.recv_timeout(OPEN_TIMEOUT).map_err(io::Error::other)??;
        let mut segments = Vec::new();
        let mut start = 0;
        for OpenedJournalFile { file, length, origin } in files {
            if length > 0 {
                segments.push(JournalSegment { file, origin, offsets: start..start + length });
                start += length;
            }
        }
        Ok(JournalReader { segments })
    }
}

/// A journal as it was at one moment.
///
/// An offset counts from the start of the oldest file, and has a meaning only for this reader. To
/// keep one for later, turn it into a [`JournalPosition`].
pub struct JournalReader {
    /// The files that are not empty, oldest first.
    segments: Vec<JournalSegment>,
}

struct JournalSegment {
    file: File,
    /// The position of the file's first line.
    origin: JournalPosition,
    /// The reader's offsets that this file covers.
    offsets: Range<u64>,
}

impl JournalReader {
    /// Returns the offset just past the last line.
    pub fn end(&self) -> u64 {
        self.segments.last().map_or(0, |segment| segment.offsets.end)
    }

    pub fn position_at(&self, offset: u64) -> JournalPosition {
        let Some(segment) = self.segment_at(offset) else { return JournalPosition::default() };
        let offset_in_file = offset - segment.offsets.start;
        JournalPosition { offset: segment.origin.offset + offset_in_file, ..segment.origin }
    }

    /// Finds a position. Returns `None` if its file, or the line that follows it, has been deleted.
    /// The default position belongs to no file, and is always at offset 0.
    pub fn offset_of(&self, position: JournalPosition) -> Option<u64> {
        let segment = self.segments.iter().find(|segment| segment.origin.file == position.file);
        let Some(segment) = segment else {
            return (position == JournalPosition::default()).then_some(0);
        };
        let offset_in_file = position.offset.checked_sub(segment.origin.offset)?;
        Some(segment.offsets.start.saturating_add(offset_in_file).min(segment.offsets.end))
    }

    /// Reads a block of whole lines from the start of `range`. It is empty only if `range` is.
    pub fn first_lines(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let Some(segment) = self.segment_at(range.start) else { return Ok(Vec::new()) };
        let block_end = range.end.min(segment.offsets.end).min(range.start + BLOCK_BYTES);
        let mut block = segment.read(range.start..block_end)?;
        if let Some(last_newline) = block.iter().rposition(|byte| *byte == b'\n') {
            block.truncate(last_newline + 1);
        }
        Ok(block)
    }

    /// Reads a block of whole lines from the end of `range`. It is empty only if `range` is.
    pub fn last_lines(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let last_byte = range.end.saturating_sub(1);
        let Some(segment) = self.segment_at(last_byte) else { return Ok(Vec::new()) };
        let earliest_start = range.start.max(segment.offsets.start);
        let block_start = earliest_start.max(range.end.saturating_sub(BLOCK_BYTES));
        let mut block = segment.read(block_start..range.end)?;

        // A block that was cut to size may start within a line. That line is left for the next one.
        if block_start > earliest_start
            && let Some(first_newline) = block.iter().position(|byte| *byte == b'\n')
            && first_newline + 1 < block.len()
        {
            block.drain(..=first_newline);
        }
        Ok(block)
    }

    fn segment_at(&self, offset: u64) -> Option<&JournalSegment> {
        self.segments.iter().rfind(|segment| segment.offsets.start <= offset)
    }
}

impl JournalSegment {
    fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        self.file.read_exact_at(&mut bytes, range.start - self.offsets.start)?;
        Ok(bytes)
    }
}
