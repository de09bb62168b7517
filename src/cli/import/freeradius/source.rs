//! Reads a FreeRADIUS file line by line, skipping comments and following `$INCLUDE`.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs::Encoding;
use serde::Serialize;
use zeroize::Zeroizing;

use super::scanner::LineScanner;
use crate::cli::input_file;
use crate::wire::text;

/// The deepest nesting of `$INCLUDE`, which ends the recursion if files include each other.
const MAX_INCLUDE_DEPTH: usize = 16;
/// The limits for a file together with all that it includes. A file counts each time it is read.
const MAX_TOTAL_MIB: u64 = 256;
const MAX_INCLUDED_FILES: usize = 100_000;
const MAX_LINE_BYTES: usize = 64 << 10;
const BYTE_ORDER_MARK: char = '\u{feff}';
/// Parts of a file name that mark a copy left by dpkg or rpm.
const PACKAGE_MANAGER_MARKERS: [&str; 3] = [".dpkg-", ".rpmnew", ".rpmsave"];

/// The text of a `users` file or a `clients.conf`.
pub struct FreeRadiusFile {
    path: PathBuf,
    text: Zeroizing<String>,
    /// The value of `--encoding`, which also applies to included files.
    encoding: Option<&'static Encoding>,
    include_depth: usize,
}

/// How much has been read so far, across a file and all that it includes.
struct ReadTotals {
    included_files: usize,
    bytes: usize,
}

impl ReadTotals {
    fn add_included(&mut self, file: &FreeRadiusFile) -> Result<()> {
        self.included_files += 1;
        self.bytes += file.text.len();
        ensure!(
            self.included_files <= MAX_INCLUDED_FILES,
            "at most {MAX_INCLUDED_FILES} files may be included"
        );
        ensure!(
            self.bytes as u64 <= MAX_TOTAL_MIB << 20,
            "a file and those that it includes may have at most {MAX_TOTAL_MIB} MiB"
        );
        Ok(())
    }
}

/// A line of a file, which is displayed as `file:line`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct FileLocation {
    file: String,
    line: usize,
}

impl FileLocation {
    pub fn is_in_same_file(&self, other: &Self) -> bool {
        self.file == other.file
    }
}

impl fmt::Display for FileLocation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.file, self.line)
    }
}

impl FreeRadiusFile {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let file_name = path.display();
        let bytes = input_file::read(path, MAX_TOTAL_MIB)?;
        let text = text::decode_file(&bytes, encoding)
            .map_err(|error| anyhow!("{file_name}: {error}, or give --encoding"))?;
        let text = Zeroizing::new(text.replace("\r\n", "\n").replace('\r', "\n"));
        Ok(Self { path: path.into(), text, encoding, include_depth: 0 })
    }

    /// Calls `visit` on each line that is neither blank nor a comment. The lines of an included
    /// file take the place of the `$INCLUDE` line.
    pub fn for_each_line(
        &self,
        visit: &mut dyn FnMut(LineScanner<'_>) -> Result<()>,
    ) -> Result<()> {
        self.visit_lines(&mut ReadTotals { included_files: 0, bytes: self.text.len() }, visit)
    }

    fn visit_lines(
        &self,
        totals: &mut ReadTotals,
        visit: &mut dyn FnMut(LineScanner<'_>) -> Result<()>,
    ) -> Result<()> {
        for (index, text) in self.text.lines().enumerate() {
            let location = FileLocation { file: self.path.display().to_string(), line: index + 1 };
            // Files that were concatenated have byte-order marks on lines other than the first.
            let mut line = LineScanner::new(location, text.trim_start_matches(BYTE_ORDER_MARK));
            if text.len() > MAX_LINE_BYTES {
                return Err(
                    line.syntax_error(&format!("a line may have at most {MAX_LINE_BYTES} bytes"))
                );
            }

            let is_optional_include = line.consume("-$INCLUDE") || line.consume("$-INCLUDE");
            if is_optional_include || line.consume("$INCLUDE") {
                let directory = self.path.parent().unwrap_or(Path::new(""));
                let path = directory.join(line.read_word(&[])?.text);
                if is_optional_include && !path.exists() {
                    continue;
                }
                let included = self.open_included(&path, totals);
                for file in included.with_context(|| line.location.to_string())? {
                    file.visit_lines(totals, visit)?;
                }
            } else if !line.is_at_end() {
                visit(line)?;
            }
        }
        Ok(())
    }

    /// Opens the file that an `$INCLUDE` names, or the files in it if it is a directory.
    fn open_included(&self, path: &Path, totals: &mut ReadTotals) -> Result<Vec<Self>> {
        ensure!(
            self.include_depth < MAX_INCLUDE_DEPTH,
            "the files include each other; break the loop"
        );
        let paths = if path.is_dir() { list_included_directory(path)? } else { vec![path.into()] };
        let mut files = Vec::new();
        for path in paths {
            let mut file = Self::open(&path, self.encoding)?;
            file.include_depth = self.include_depth + 1;
            totals.add_included(&file)?;
            files.push(file);
        }
        Ok(files)
    }
}

/// Lists the files that FreeRADIUS reads from an included directory, sorted by name.
fn list_included_directory(directory: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in directory.read_dir()? {
        let path = entry?.path();
        if path.is_file() && !is_hidden_or_backup(&path) {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}

/// Recognizes hidden files, and the copies that editors and package managers leave behind.
fn is_hidden_or_backup(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    // An editor's copy has a name such as `users~` or `#users#`.
    let has_plain_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    name.starts_with('.')
        || !has_plain_name
        || PACKAGE_MANAGER_MARKERS.iter().any(|marker| name.contains(marker))
}
