//! A log's files taken together: dropping old lines, and reading a span of time.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::model::Timestamp;
use crate::store::files;

pub const LOGS: [&str; 3] = ["events", "changes", "accounting"];

/// Lines start with their time, so they compare as their times do.
fn line_start(time: Timestamp) -> Vec<u8> {
    let mut line = Vec::new();
    super::Line::start(&mut line, time);
    line
}

/// The oldest first.
fn paths(dir: &Path, log: &str) -> io::Result<Vec<PathBuf>> {
    let age = |path: &Path| {
        let middle = path.file_name()?.to_str()?.strip_prefix(log)?.strip_suffix(".jsonl")?;
        if middle.is_empty() { Some(0u32) } else { middle.strip_prefix('.')?.parse().ok() }
    };
    let all = fs::read_dir(dir)?.filter_map(|entry| entry.ok().map(|entry| entry.path()));
    let mut found: Vec<_> =
        all.filter_map(|path| Some((std::cmp::Reverse(age(&path)?), path))).collect();
    found.sort();
    Ok(found.into_iter().map(|(_, path)| path).collect())
}

/// Only the log's own writer may call this, with its file closed.
pub(super) fn drop_before(dir: &Path, log: &str, limit: Timestamp) -> io::Result<()> {
    let limit = line_start(limit);
    for path in paths(dir, log)? {
        let (mut reader, mut line, mut dropped) =
            (BufReader::new(File::open(&path)?), Vec::new(), false);
        while reader.read_until(b'\n', &mut line)? > 0 && line < limit {
            (dropped, _) = (true, line.clear());
        }
        match (dropped, line.is_empty()) {
            (false, _) => {}
            (true, true) => fs::remove_file(path)?,
            (true, false) => files::replace_with(&path, files::PRIVATE, |file| {
                file.write_all(&line).and_then(|()| io::copy(&mut reader, file)).map(drop)
            })?,
        }
    }
    Ok(())
}

/// Returns whether there were any.
pub fn copy_lines(
    dir: &Path,
    log: &str,
    span: Range<Timestamp>,
    out: &mut impl Write,
) -> io::Result<bool> {
    let (wanted, mut line, mut any) =
        (line_start(span.start)..line_start(span.end), Vec::new(), false);
    // All are opened first, so that a rotation meanwhile neither hides nor repeats one.
    let open: Vec<_> = paths(dir, log)?.iter().filter_map(|path| File::open(path).ok()).collect();
    for mut reader in open.into_iter().map(BufReader::new) {
        while reader.read_until(b'\n', &mut line)? > 0 {
            if line.ends_with(b"\n") && wanted.contains(&line) {
                out.write_all(&line)?;
                any = true;
            }
            line.clear();
        }
    }
    Ok(any)
}
