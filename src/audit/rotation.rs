//! A journal's files: appends to the newest, and rotates them.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;

use super::archive::FileOrigins;
use super::log::{self, JournalPosition};
use crate::store::files;

#[derive(Clone, Copy)]
pub struct LogRetention {
    pub max_file_bytes: u64,
    /// Counting the one being written.
    pub max_files: u32,
}

/// A journal's files, oldest first, each with its length at one moment and its first line's place.
pub(super) type OpenedJournalFiles = Vec<(File, u64, JournalPosition)>;

pub(super) struct RotatingFiles {
    pub dir: PathBuf,
    pub name: &'static str,
    retention: LogRetention,
    /// The file being written, and its length. It is reopened after a failure.
    pub current: Option<(File, u64)>,
}

impl RotatingFiles {
    pub fn open(dir: PathBuf, name: &'static str, retention: LogRetention) -> io::Result<Self> {
        let mut new = Self { dir, name, retention, current: None };
        new.current = Some(new.open_current()?);
        Ok(new)
    }

    pub fn write(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
        let (mut file, mut length) = self.current.take().map_or_else(|| self.open_current(), Ok)?;
        if length > 0 && length + bytes.len() as u64 > self.retention.max_file_bytes {
            self.rotate()?;
            (file, length) = self.open_current()?;
        }
        // Lines that were not all written are reported as lost, so none of them may stay.
        file.write_all(bytes).inspect_err(|_| drop(file.set_len(length)))?;
        if sync {
            file.sync_data()?;
        }
        self.current = Some((file, length + bytes.len() as u64));
        Ok(())
    }

    fn open_current(&self) -> io::Result<(File, u64)> {
        let mut options = OpenOptions::new();
        let file = options
            .read(true)
            .append(true)
            .create(true)
            .mode(files::PRIVATE_MODE)
            .open(self.path(0))?;
        files::sync(&self.dir)?;
        // A crash or a full disk can leave half a line, which would spoil the next one.
        let mut length = file.metadata()?.len();
        while length > 0 {
            let start = length.saturating_sub(4096);
            let mut tail = vec![0; (length - start) as usize];
            file.read_exact_at(&mut tail, start)?;
            let end = tail.iter().rposition(|byte| *byte == b'\n');
            length = start + end.map_or(0, |end| end as u64 + 1);
            if end.is_some() {
                break;
            }
        }
        file.set_len(length)?;
        Ok((file, length))
    }

    pub fn open_all(&mut self) -> io::Result<OpenedJournalFiles> {
        self.current = self.current.take().or_else(|| self.open_current().ok());
        let (mut opened, origins) = (Vec::new(), FileOrigins::read(&self.dir, self.name));
        for age in (0..self.retention.max_files).rev() {
            files::ignore_not_found(File::open(self.path(age)).and_then(|file| {
                let (length, origin) = (file.metadata()?.len(), origins.of(log::name(&file)?));
                opened.push((file, length, origin));
                Ok(())
            }))?;
        }
        Ok(opened)
    }

    fn rotate(&self) -> io::Result<()> {
        let oldest = self.retention.max_files.saturating_sub(1);
        files::ignore_not_found(fs::remove_file(self.path(oldest)))?;
        (0..oldest).rev().try_for_each(|age| {
            files::ignore_not_found(fs::rename(self.path(age), self.path(age + 1)))
        })
    }

    pub fn path(&self, age: u32) -> PathBuf {
        match age {
            0 => self.dir.join(format!("{}.jsonl", self.name)),
            _ => self.dir.join(format!("{}.{age}.jsonl", self.name)),
        }
    }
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
        files.write(b"1\n", false).unwrap();
        assert_eq!(read("log.jsonl").unwrap(), "0\n1\n");
        for line in ["2\n", "3\n", "4\n"] {
            files.write(line.as_bytes(), false).unwrap();
        }
        assert_eq!(read("log.jsonl").unwrap(), "4\n");
        assert_eq!(read("log.1.jsonl").unwrap(), "2\n3\n");
        assert_eq!(read("log.2.jsonl"), None);
    }
}
