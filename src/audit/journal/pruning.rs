//! Deletes the lines of a journal that are older than the operator wants to keep.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use super::position::{FileOrigins, JournalPosition, file_id};
use crate::audit::JsonLineWriter;
use crate::model::Timestamp;
use crate::store::files;

/// Deletes the lines from before `cutoff` in each of a journal's files. Only the journal's writer
/// may call this, and it must have closed the current file.
pub(super) fn delete_lines_before(
    dir: &Path,
    journal_name: &str,
    cutoff: Timestamp,
) -> io::Result<()> {
    // Lines start with their time, so they can be compared with this one without being parsed.
    let mut cutoff_line = Vec::new();
    JsonLineWriter::start(&mut cutoff_line, cutoff);

    let paths = list_files(dir, journal_name)?;
    let mut origins = FileOrigins::read(dir, journal_name);
    let mut file_ids = Vec::new();
    for path in &paths {
        file_ids.push(file_id(&File::open(path)?)?);
    }
    origins.retain(&file_ids);

    for (path, id) in paths.iter().zip(file_ids) {
        prune_file(path, id, &cutoff_line, &mut origins)?;
    }
    Ok(())
}

/// Replaces a file with a copy that lacks its old lines, or deletes it if all of them are old.
fn prune_file(
    path: &Path,
    id: u64,
    cutoff_line: &[u8],
    origins: &mut FileOrigins,
) -> io::Result<()> {
    let mut reader = BufReader::new(File::open(path)?);
    let mut line = Vec::new();
    let mut deleted_bytes = 0;
    while reader.read_until(b'\n', &mut line)? > 0 && line.as_slice() < cutoff_line {
        deleted_bytes += line.len() as u64;
        line.clear();
    }
    if deleted_bytes == 0 {
        return Ok(());
    }
    let first_kept_line = line;
    if first_kept_line.is_empty() {
        return fs::remove_file(path);
    }

    let old_origin = origins.origin_of(id);
    let new_origin = JournalPosition { offset: old_origin.offset + deleted_bytes, ..old_origin };
    files::write_atomically_with(path, files::PRIVATE_MODE, |copy| {
        copy.write_all(&first_kept_line)?;
        io::copy(&mut reader, copy)?;
        // The origin is saved before the copy replaces the file, so a crash cannot part the two.
        origins.insert_and_save(file_id(copy)?, new_origin)
    })
}

/// Lists a journal's files, including any left from a time when `max_files` was higher.
fn list_files(dir: &Path, journal_name: &str) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(dir)?.flatten().map(|entry| entry.path());
    Ok(paths.filter(|path| parse_generation(path, journal_name).is_some()).collect())
}

/// Reads 0 from `<name>.jsonl`, and `n` from `<name>.<n>.jsonl`. Any other path gives `None`.
fn parse_generation(path: &Path, journal_name: &str) -> Option<u32> {
    let file_name = path.file_name()?.to_str()?;
    let middle = file_name.strip_prefix(journal_name)?.strip_suffix(".jsonl")?;
    if middle.is_empty() {
        return Some(0);
    }
    middle.strip_prefix('.')?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::{Journal, LogRetention};

    fn open_journal(dir: &Path) -> Journal {
        Journal::open(dir, "log", LogRetention { max_file_bytes: 999, max_files: 2 }).unwrap()
    }

    fn count_lines_after(journal: &Journal, position: JournalPosition) -> usize {
        let mut copied = Vec::new();
        journal.copy_lines_after(position, &mut copied).unwrap();
        copied.lines().count()
    }

    fn end_position(journal: &Journal) -> JournalPosition {
        journal.copy_lines_after(JournalPosition::default(), &mut io::sink()).unwrap().unwrap()
    }

    #[test]
    fn a_position_stays_valid_when_the_lines_before_it_are_deleted() {
        let dir = tempfile::tempdir().unwrap();
        let journal = open_journal(dir.path());
        let mut positions = vec![JournalPosition::default()];
        for second in 1..=6 {
            let time = Timestamp::from_seconds(second);
            journal.append(|buffer| JsonLineWriter::start(buffer, time).finish());
            positions.push(end_position(&journal));
        }

        for cutoff in [2, 4] {
            journal.delete_lines_before(Timestamp::from_seconds(cutoff));
            assert_eq!(count_lines_after(&journal, positions[5]), 1);
        }

        drop(journal);
        let reopened = open_journal(dir.path());
        let counts: Vec<_> =
            positions.iter().map(|position| count_lines_after(&reopened, *position)).collect();
        assert_eq!(counts, [3, 3, 3, 3, 2, 1, 0]);
    }
}
