//! A log's files taken together: dropping old lines, and copying new ones.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use super::Journal;
use super::log::{self, JournalPosition, JournalReader};
use crate::model::Timestamp;
use crate::store::files;

/// Dropping a file's first lines makes a new file. This tells, by its name, the place that its
/// first line had in the original, so that places which were given out still hold.
pub(super) struct FileOrigins(Vec<(u64, JournalPosition)>);

impl FileOrigins {
    pub fn read(dir: &Path, log: &str) -> Self {
        let bytes = fs::read(Self::path(dir, log)).unwrap_or_default();
        Self(serde_json::from_slice(&bytes).unwrap_or_default())
    }

    pub fn of(&self, name: u64) -> JournalPosition {
        let known = self.0.iter().find(|(known, _)| *known == name);
        known.map_or(JournalPosition { file: name, offset: 0 }, |(_, origin)| *origin)
    }

    fn write(&self, dir: &Path, log: &str) -> io::Result<()> {
        files::write_atomically(
            &Self::path(dir, log),
            &serde_json::to_vec(&self.0)?,
            files::PRIVATE_MODE,
        )
    }

    fn path(dir: &Path, log: &str) -> PathBuf {
        dir.join(format!("{log}.origins"))
    }
}

/// Only the log's own writer may call this, with its file closed.
pub(super) fn drop_before(dir: &Path, log: &str, limit: Timestamp) -> io::Result<()> {
    // Lines start with their time, so they compare as their times do.
    let mut first_kept = Vec::new();
    super::JsonLineWriter::start(&mut first_kept, limit);

    let (paths, mut origins) = (paths(dir, log)?, FileOrigins::read(dir, log));
    let names = paths.iter().map(|path| log::name(&File::open(path)?));
    let names = names.collect::<io::Result<Vec<_>>>()?;
    origins.0.retain(|(name, _)| names.contains(name));
    for (path, name) in paths.iter().zip(names) {
        let (mut reader, mut line, mut dropped) =
            (BufReader::new(File::open(path)?), Vec::new(), 0);
        while reader.read_until(b'\n', &mut line)? > 0 && line < first_kept {
            dropped += line.len() as u64;
            line.clear();
        }
        match dropped {
            0 => {}
            _ if line.is_empty() => fs::remove_file(path)?,
            _ => files::write_atomically_with(path, files::PRIVATE_MODE, |file| {
                file.write_all(&line).and_then(|()| io::copy(&mut reader, file))?;
                let old = origins.of(name);
                origins.0.push((
                    log::name(file)?,
                    JournalPosition { offset: old.offset + dropped, ..old },
                ));
                origins.write(dir, log)
            })?,
        }
    }
    Ok(())
}

fn paths(dir: &Path, log: &str) -> io::Result<Vec<PathBuf>> {
    let age = |path: &Path| {
        let middle = path.file_name()?.to_str()?.strip_prefix(log)?.strip_suffix(".jsonl")?;
        if middle.is_empty() { Some(0u32) } else { middle.strip_prefix('.')?.parse().ok() }
    };
    let all = fs::read_dir(dir)?.filter_map(|entry| entry.ok().map(|entry| entry.path()));
    Ok(all.filter(|path| age(path).is_some()).collect())
}

impl Journal {
    /// Copies the lines after `place`, or all if that has been deleted. Returns where they end,
    /// if there were any. It blocks on the disk.
    pub fn copy_lines_after(
        &self,
        place: JournalPosition,
        out: &mut impl Write,
    ) -> io::Result<Option<JournalPosition>> {
        let log = JournalReader::receive(&self.open_for_reading())?;
        let mut left = log.offset(place).unwrap_or(0)..log.end();
        let end = (!left.is_empty()).then(|| log.place(left.end));
        while !left.is_empty() {
            let lines = log.first_lines(&left)?;
            out.write_all(&lines)?;
            left.start += lines.len() as u64;
        }
        Ok(end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::{JsonLineWriter, LogRetention};

    #[test]
    fn a_place_outlasts_the_dropping_of_lines_before_it() {
        let dir = tempfile::tempdir().unwrap();
        let open =
            || Journal::open(dir.path(), "log", LogRetention { max_file_bytes: 999, max_files: 2 });
        let lines_after = |journal: &Journal, place| {
            let mut out = Vec::new();
            let end = journal.copy_lines_after(place, &mut out).unwrap();
            (out.lines().count(), end.unwrap_or(place))
        };
        let (journal, mut places) = (open().unwrap(), vec![JournalPosition::default()]);
        for second in 1..=6 {
            journal
                .append(|out| JsonLineWriter::start(out, Timestamp::from_seconds(second)).finish());
            places.push(lines_after(&journal, JournalPosition::default()).1);
        }
        for limit in [2, 4] {
            journal.delete_lines_before(Timestamp::from_seconds(limit));
            assert_eq!(lines_after(&journal, places[5]).0, 1);
        }
        drop(journal);
        let journal = open().unwrap();
        let left: Vec<_> = places.iter().map(|place| lines_after(&journal, *place).0).collect();
        assert_eq!(left, [3, 3, 3, 3, 2, 1, 0]);
    }
}
