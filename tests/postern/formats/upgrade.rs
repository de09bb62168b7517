//! Tests of the upgrade from storage format 1, and of what keeps older releases out afterwards.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use super::{expect_data_intact, load_database, unpack};
use crate::support::postgres::psql;
use crate::support::*;

const FORMAT_1_DIR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/1");

fn format_1_site() -> TestSite {
    unpack(&Path::new(FORMAT_1_DIR).join("sled.tar.gz"), "")
}

/// Returns the first line of a store's format file.
fn version_line(site: &TestSite, store: &str) -> String {
    let text = fs::read_to_string(site.path(&format!("data/{store}/format"))).unwrap();
    text.lines().next().unwrap().into()
}

/// Reads every file below `dir`, by its path from there.
fn read_files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        let name = PathBuf::from(path.file_name().unwrap());
        if path.is_dir() {
            for (inner_path, contents) in read_files(&path) {
                files.insert(name.join(inner_path), contents);
            }
        } else {
            files.insert(name, fs::read(&path).unwrap());
        }
    }
    files
}

/// Runs a command on the site's files, and returns its exit status and output.
fn try_local_command(site: &TestSite, arguments: &[&str]) -> (i32, String) {
    let mut command = Command::new(BINARY);
    command.args(arguments).arg("--config").arg(site.path("postern.toml"));
    run_command(&mut command)
}

fn run_local_command(site: &TestSite, arguments: &[&str]) -> String {
    let (status, output) = try_local_command(site, arguments);
    assert_eq!(status, 0, "{output}");
    output
}

/// Counts the steps of an upgrade that show on disk: the copy has begun, the copy is whole, and the
/// format is raised.
fn upgrade_steps_reached(site: &TestSite) -> u32 {
    if version_line(site, "store") == "version 2" {
        3
    } else if site.path("data/store.format-1").exists() {
        2
    } else if site.path("data/store.unfinished-copy").exists() {
        1
    } else {
        0
    }
}

#[test]
fn a_single_server_keeps_its_old_store_as_it_was() {
    let site = format_1_site();
    let old_files = read_files(&site.path("data/store"));
    let mut server = site.start();
    let notice = server.next_line_of_stderr();
    assert!(notice.contains("upgraded the store from format 1 to 2"), "{notice}");
    server.add_user("newcomer");

    let site = server.terminate().start().terminate();
    assert_eq!(version_line(&site, "store"), "version 2");
    assert!(read_files(&site.path("data/store.format-1")) == old_files);
}

#[test]
fn an_upgrade_that_is_killed_is_finished_by_the_next_start() {
    for step in 1..=3 {
        let site = format_1_site();
        let process = KillOnDrop(site.serve_command().spawn().unwrap());
        let deadline = Instant::now() + Duration::from_secs(30);
        // A step may last less than a millisecond, so this polls without sleeping.
        while upgrade_steps_reached(&site) < step {
            assert!(Instant::now() < deadline, "the upgrade never reached step {step}");
            std::thread::yield_now();
        }
        drop(process);

        let server = site.start();
        expect_data_intact(&server, &server.api, &server.site);
        assert_eq!(version_line(&server.site, "store"), "version 2");
        assert_eq!(version_line(&server.site, "store.format-1"), "version 1");
    }
}

#[test]
fn what_an_earlier_attempt_left_is_replaced() {
    let site = format_1_site();
    let old_files = read_files(&site.path("data/store"));
    for leftover in ["data/store.unfinished-copy", "data/store.format-1"] {
        fs::create_dir(site.path(leftover)).unwrap();
        fs::write(site.path(leftover).join("stale"), "stale").unwrap();
    }
    let site = site.start().terminate();
    assert!(read_files(&site.path("data/store.format-1")) == old_files);
    assert!(!site.path("data/store.unfinished-copy").exists());
}

#[test]
fn a_store_that_cannot_be_copied_is_not_upgraded() {
    let site = format_1_site();
    let old_files = read_files(&site.path("data/store"));
    // The limit on the size of a file fails the copy as a full disk would.
    let mut command = Command::new("prlimit");
    command.args(["--fsize=1024", BINARY, "serve", "--config"]).arg(site.path("postern.toml"));
    let (status, output) = run_command(&mut command);

    assert_eq!(status, 1, "{output}");
    assert!(output.contains("the store is still in format 1"), "{output}");
    assert!(read_files(&site.path("data/store")) == old_files);
    assert!(!site.path("data/store.unfinished-copy").exists());
    assert!(!site.path("data/store.format-1").exists());
}

#[test]
fn only_commands_that_write_upgrade_the_store() {
    let site = format_1_site();
    run_local_command(&site, &["check"]);
    run_local_command(&site, &["admin", "verify"]);
    assert_eq!(version_line(&site, "store"), "version 1");

    let output = run_local_command(&site, &["admin", "compact"]);
    assert!(output.contains("upgraded the store from format 1 to 2"), "{output}");
    assert_eq!(version_line(&site, "store"), "version 2");
    assert_eq!(version_line(&site, "store.format-1"), "version 1");
}

#[test]
fn commands_report_an_upgrade_and_a_copy_that_keeps_the_old_key() {
    let site = format_1_site();
    let output = run_local_command(&site, &["admin", "reset-key"]);
    assert!(output.contains("upgraded the store from format 1 to 2"), "{output}");
    let output = run_local_command(&site, &["admin", "rotate-master-key"]);
    assert!(output.contains("store.format-1 stays encrypted under the old key"), "{output}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_command_never_upgrades_a_database() {
    let (site, url) = load_database(Path::new(FORMAT_1_DIR));
    for command in ["reset-key", "setup-link"] {
        let (status, output) = try_local_command(&site, &["admin", command]);
        assert_eq!(status, 1, "{output}");
        assert!(output.contains("start `postern serve` on this node first"), "{output}");
    }
    assert_eq!(psql(&url, "SELECT format_version FROM postern_meta").1.trim(), "1");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_with_an_unreadable_record_is_not_upgraded() {
    let (site, url) = load_database(Path::new(FORMAT_1_DIR));
    let damage_a_record = r"
        UPDATE postern_entries SET value = '\x00' WHERE key =
        (SELECT key FROM postern_entries WHERE get_byte(key, 0) < 10
        ORDER BY key DESC LIMIT 1)";
    psql(&url, damage_a_record);
    let (status, output) = try_local_command(&site, &["serve"]);
    assert_eq!(status, 1, "{output}");
    assert!(output.contains("is unreadable"), "{output}");
    assert_eq!(psql(&url, "SELECT format_version FROM postern_meta").1.trim(), "1");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_is_upgraded_by_a_start_and_tells_the_running_nodes() {
    let (site, url) = load_database(Path::new(FORMAT_1_DIR));
    let select = |sql| psql(&url, sql).1.trim().to_owned();
    run_local_command(&site, &["check"]);
    assert_eq!(select("SELECT format_version FROM postern_meta"), "1");

    psql(&url, "INSERT INTO postern_nodes VALUES ('away', '0.1.0', now() - interval '1 min')");
    let mut server = site.start();
    assert_eq!(select("SELECT format_version FROM postern_meta"), "2");
    // A node of format 1 exits when it reads this entry, from the log or from the entries.
    let in_log = r"SELECT count(*) FROM postern_log WHERE batch = '\x00000000000000000400000002'";
    assert_eq!(select(in_log), "1");
    let in_entries = r"SELECT value FROM postern_entries WHERE key = '\x0000000000'";
    assert_eq!(select(in_entries), r"\x00000002");

    assert!(server.next_line_of_stderr().contains("upgraded the database from format 1 to 2"));
    assert!(server.next_line_of_stderr().ends_with("stopped: away"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_running_node_exits_when_a_newer_format_is_announced() {
    let (site, url) = load_database(Path::new(FORMAT_1_DIR));
    let mut server = site.start();
    let announce_format_3 = r"
        UPDATE postern_entries SET value = '\x00000003' WHERE key = '\x0000000000';
        UPDATE postern_head SET sequence = sequence + 1, stamp = 3";
    psql(&url, announce_format_3);

    let status = eventually("the node to exit", || server.process.0.try_wait().unwrap());
    assert_eq!(status.code(), Some(1));
    while !server.next_line_of_stderr().contains("the store has format version 3") {}
}
