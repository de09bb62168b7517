//! The end of a journal.

use std::io;

use super::log::JournalReader;
use super::{Journal, JsonLineWriter};
use crate::model::Timestamp;

impl Journal {
    /// The lines from `time` on, oldest first. It reads no more of the files than those.
    pub fn lines_since(&self, time: Timestamp) -> io::Result<Vec<Vec<u8>>> {
        let log = JournalReader::receive(&self.open_for_reading())?;
        let (mut lines, mut end) = (Vec::new(), log.end());
        'files: while end > 0 {
            let block = log.last_lines(&(0..end))?;
            end -= (block.len() as u64).max(1);
            for line in block.split_inclusive(|byte| *byte == b'\n').rev() {
                if JsonLineWriter::parse_time(line).is_none_or(|written| written < time) {
                    break 'files;
                }
                lines.push(line.to_vec());
            }
        }
        lines.reverse();
        Ok(lines)
    }
}
