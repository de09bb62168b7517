//! A journal's files: appends to the newest one, and rotates them when that is full.
//!
//! Each file has a generation. The one being written, `<name>.jsonl`, is generation 0. The one
//! before it is `<name>.1.jsonl`, and so on.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;

use super::position::{FileOrigins, JournalPosition, file_id};
use crate::store::files;

/// How much is read at a time in the search for the end of a file's last whole line.
const TAIL_BLOCK_BYTES: u64 = 4096;

/// The bounds on the disk space that one journal takes.
#[derive(Clone, Copy)]
pub struct LogRetention {
    pub max_file_bytes: u64,
    /// This number includes the file that is being written.
    pub max_files: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum JournalDurability {
    /// The operating system writes the lines to the disk in its own time.
    Buffered,
    /// The lines are on the disk before the write returns.
    Synced,
}

/// One of a journal's files, opened for reading.
pub(super) struct OpenedJournalFile {
    pub file: File,
    /// The length when it was opened. Whatever is appended later is not read.
    pub length: u64,
    /// The position of its first line.
    pub origin: JournalPosition,
}

pub(super) struct RotatingFiles {
    pub dir: PathBuf,
    pub name: &'static str,
    retention: LogRetention,
    /// This is `None` after a failure, so that the next write opens and repairs the file.
    current: Option<CurrentJournalFile>,
}

struct CurrentJournalFile {
    file: File,
    length: u64,
}

impl RotatingFiles {
    pub fn open(dir: PathBuf, name: &'static str, retention: LogRetention) -> io::Result<Self> {
        let mut files = Self { dir, name, retention, current: None };
        files.current = Some(files.open_current()?);
        Ok(files)
    }

    /// Appends whole lines, after a rotation if they would take the current file past its limit.
    pub fn append(&mut self, lines: &[u8], durability: JournalDurability) -> io::Result<()> {
        let mut current = match self.current.take() {
            Some(current) => current,
            None => self.open_current()?,
        };
        let added_bytes = lines.len() as u64;
        if current.length > 0 && current.length + added_bytes > self.retention.max_file_bytes {
            self.rotate()?;
            current = self.open_current()?;
        }
        if let Err(error) = current.file.write_all(lines) {
            // All of these lines will be reported as lost, so none of them may stay in the file.
            current.file.set_len(current.length).ok();
            return Err(error);
        }
        if durability == JournalDurability::Synced {
            current.file.sync_data()?;
        }
        current.length += added_bytes;
        self.current = Some(current);
        Ok(())
    }

    /// Closes the current file, so that it can be replaced. It is opened again when next needed.
    pub fn close_current(&mut self) {
        self.current = None;
    }

    /// Opens every file that exists, oldest first.
    pub fn open_for_reading(&mut self) -> io::Result<Vec<OpenedJournalFile>> {
        // Reopening the current file cuts off any half line that a failed write has left.
        if self.current.is_none() {
            self.current = self.open_current().ok();
        }
        let origins = FileOrigins::read(&self.dir, self.name);
        let mut opened = Vec::new();
        for generation in (0..self.retention.max_files).rev() {
            let file = match File::open(self.path(generation)) {
                Ok(file) => file,
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                Err(error) => return Err(error),
            };
            let length = file.metadata()?.len();
            let origin = origins.origin_of(file_id(&file)?);
            opened.push(OpenedJournalFile { file, length, origin });
        }
        Ok(opened)
    }

    pub fn current_path(&self) -> PathBuf {
        self.path(0)
    }

    fn path(&self, generation: u32) -> PathBuf {
        match generation {
            0 => self.dir.join(format!("{}.jsonl", self.name)),
            _ => self.dir.join(format!("{}.{generation}.jsonl", self.name)),
        }
    }

    fn open_current(&self) -> io::Result<CurrentJournalFile> {
        let file = OpenOptions::new()
            .read(true)
            .append(true)
            .create(true)
            .mode(files::PRIVATE_MODE)
            .open(self.current_path())?;
        files::sync(&self.dir)?;
        // A crash or a full disk can leave half a line, which would spoil the next one.
        let length = end_of_last_whole_line(&file)?;
        file.set_len(length)?;
        Ok(CurrentJournalFile { file, length })
    }

    /// Deletes the oldest file, and moves each of the others back by one generation.
    fn rotate(&self) -> io::Result<()> {
        let oldest = self.retention.max_files.saturating_sub(1);
        files::ignore_not_found(fs::remove_file(self.path(oldest)))?;
        for generation in (0..oldest).rev() {
            files::ignore_not_found(fs::rename(self.path(generation), self.path(generation + 1)))?;
        }
        Ok(())
    }
}

/// Returns the offset just past the file's last newline, or 0 if it has none.
fn end_of_last_whole_line(file: &File) -> io::Result<u64> {
    let mut block_end = file.metadata()?.len();
    while block_end > 0 {
        let block_start = block_end.saturating_sub(TAIL_BLOCK_BYTES);
        let mut block = vec![0; (block_end - block_start) as usize];
        file.read_exact_at(&mut block, block_start)?;
        if let Some(newline) = block.iter().rposition(|byte| *byte == b'\n') {
            return Ok(block_start + newline as u64 + 1);
        }
        block_end = block_start;
    }
    Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_rotate_within_their_count_and_half_lines_are_cut() {
        let dir = tempfile::tempdir().unwrap();
        let read = |name: &str| fs::read_to_string(dir.path().join(name)).ok();
        fs::write(dir.path().join("log.jsonl"), "0\nhalf").unwrap();
        let retention = LogRetention { max_file_bytes: 4, max_files: 2 };
        let mut files = RotatingFiles::open(dir.path().into(), "log", retention).unwrap();

        files.append(b"1\n", JournalDurability::Buffered).unwrap();
        assert_eq!(read("log.jsonl").unwrap(), "0\n1\n");

        for line in ["2\n", "3\n", "4\n"] {
            files.append(line.as_bytes(), JournalDurability::Buffered).unwrap();
        }
        assert_eq!(read("log.jsonl").unwrap(), "4\n");
        assert_eq!(read("log.1.jsonl").unwrap(), "2\n3\n");
        assert_eq!(read("log.2.jsonl"), None);
    }
}
