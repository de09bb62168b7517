//! Reads, writes and compares the files in `tests/releases`.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use tempfile::TempDir;

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases");

/// This environment variable names a release whose record the tests should write.
const RECORD_VARIABLE: &str = "POSTERN_RECORD_RELEASE";

/// What a binary offers, as lines of text.
///
/// Each line states one thing, such as one value of an enum, so that an addition changes no line.
#[derive(Default)]
pub struct Facts {
    lines: BTreeSet<String>,
    failed_probes: Vec<String>,
}

impl Facts {
    pub fn add(&mut self, line: String) {
        self.lines.insert(line);
    }

    /// Notes that the binary lacks something that a collector's table lists. This prevents a
    /// recording, which would otherwise leave it out in silence.
    pub fn add_failed_probe(&mut self, description: String) {
        self.failed_probes.push(description);
    }
}

/// Fails if any release has a line in its file `file_name` that is not among the `current` facts.
#[track_caller]
pub fn check(file_name: &str, current: &Facts) {
    let releases = Path::new(RELEASES);
    if let Some(version) = std::env::var_os(RECORD_VARIABLE) {
        write(&releases.join(version), file_name, current);
    }
    assert_nothing_lost(releases, file_name, current);
}

#[track_caller]
fn assert_nothing_lost(releases: &Path, file_name: &str, current: &Facts) {
    let lost = lost_facts(releases, file_name, current);
    assert!(
        lost.is_empty(),
        "These lines of {file_name} were released, and are now gone or changed:\n{}\n{}",
        lost.join("\n"),
        current.failed_probes.join("\n"),
    );
}

fn write(folder: &Path, file_name: &str, facts: &Facts) {
    assert!(facts.failed_probes.is_empty(), "{}", facts.failed_probes.join("\n"));
    fs::create_dir_all(folder).unwrap();
    let mut file = File::create_new(folder.join(file_name)).expect("a record is written only once");
    for line in &facts.lines {
        writeln!(file, "{line}").unwrap();
    }
}

/// Returns each recorded line that `current` lacks, after the version that recorded it.
fn lost_facts(releases: &Path, file_name: &str, current: &Facts) -> Vec<String> {
    let mut lost = Vec::new();
    let mut recorded_lines = 0;
    for entry in fs::read_dir(releases).unwrap() {
        let release = entry.unwrap();
        let path = release.path().join(file_name);
        // A release may be older than this kind of file.
        if !path.exists() {
            continue;
        }
        for line in fs::read_to_string(path).unwrap().lines() {
            recorded_lines += 1;
            if !current.lines.contains(line) {
                lost.push(format!("{}: {line}", release.file_name().display()));
            }
        }
    }
    assert!(recorded_lines > 0, "no release has recorded {file_name}");
    lost.sort();
    lost
}

mod tests {
    use super::*;

    const NAME: &str = "field users name string";
    const ID: &str = "field users id integer";

    fn facts(lines: &[&str]) -> Facts {
        let mut facts = Facts::default();
        for line in lines {
            facts.add(line.to_string());
        }
        facts
    }

    /// Returns a directory in which release 1.0.0 has recorded [`NAME`] and [`ID`].
    fn one_release() -> TempDir {
        let releases = TempDir::new().unwrap();
        write(&releases.path().join("1.0.0"), "api.txt", &facts(&[NAME, ID]));
        releases
    }

    fn lost(releases: &TempDir, current: &[&str]) -> Vec<String> {
        lost_facts(releases.path(), "api.txt", &facts(current))
    }

    #[test]
    fn an_addition_passes() {
        let current = [NAME, ID, "field users email string"];
        assert!(lost(&one_release(), &current).is_empty());
    }

    #[test]
    fn a_removed_line_is_reported() {
        assert_eq!(lost(&one_release(), &[ID]), ["1.0.0: field users name string"]);
    }

    #[test]
    fn a_changed_type_is_reported() {
        let current = [NAME, "field users id string"];
        assert_eq!(lost(&one_release(), &current), ["1.0.0: field users id integer"]);
    }

    #[test]
    fn every_release_is_checked() {
        let releases = one_release();
        write(&releases.path().join("2.0.0"), "api.txt", &facts(&[ID]));
        let expected = ["1.0.0: field users id integer", "2.0.0: field users id integer"];
        assert_eq!(lost(&releases, &[NAME]), expected);
    }

    #[test]
    #[should_panic(expected = "1.0.0: field users name string")]
    fn a_loss_fails_the_check() {
        assert_nothing_lost(one_release().path(), "api.txt", &facts(&[ID]));
    }

    #[test]
    #[should_panic(expected = "no release has recorded api.txt")]
    fn a_missing_record_does_not_pass() {
        lost(&TempDir::new().unwrap(), &[NAME]);
    }

    #[test]
    #[should_panic(expected = "a record is written only once")]
    fn a_record_is_not_overwritten() {
        let releases = one_release();
        write(&releases.path().join("1.0.0"), "api.txt", &facts(&[NAME]));
    }
}
