//! What each released format stored still opens whole. The files in `tests/formats` never change.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

/// These follow the clock.
const PASSING: [&str; 1] = ["status"];

fn versions() -> Vec<PathBuf> {
    let all = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats")).unwrap();
    let all: Vec<_> = all.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!all.is_empty());
    all
}

fn unpack(archive: &Path, settings: &str) -> TestSite {
    let site = TestSite::new(settings);
    let unpacked =
        run_command(Command::new("tar").arg("-xzof").arg(archive).current_dir(site.path("")));
    assert_eq!(unpacked, (0, String::new()));
    site
}

/// Later releases may show more fields and records, never fewer or others.
fn expect_within(then: &Value, now: &Value, place: &str) {
    match then {
        Value::Object(fields) => {
            for (key, value) in fields.iter().filter(|(key, _)| !PASSING.contains(&key.as_str())) {
                expect_within(value, &now[key], &format!("{place} {key}"));
            }
        }
        Value::Array(items) if !items.is_empty() => {
            items.iter().enumerate().for_each(|(at, item)| expect_within(item, &now[at], place));
        }
        _ => assert_eq!(then, now, "{place}"),
    }
}

fn expect_whole(server: &TestServer, api: &ApiClient, saved: &TestSite) {
    let shown: Value =
        serde_json::from_slice(&fs::read(saved.path("data/shown.json")).unwrap()).unwrap();
    for (path, then) in shown.as_object().unwrap() {
        expect_within(then, &api.get(&format!("{path}/")), path);
    }
    eventually("the session", || {
        (api.list_field("radiussessions/", "session_id") == json!(["s1"])).then_some(())
    });
    let (nas, code) = (server.nas(), |at: usize| format!("{PASSWORD}{}", HOTP_CODES[at]));
    assert_eq!(
        nas.exchange(&nas.access_request("ann", PASSWORD, &[])).attribute_values(81),
        [b"42"]
    );
    assert_eq!(
        [nas.login("otp", code(0)), nas.login("otp", code(1)), nas.login("locked", PASSWORD)],
        ["reject", "accept", "reject"]
    );
    assert_eq!(
        ["show clock", "reload"].map(|line| server.tacacs_client().authorize_command("ann", line)),
        ["add", "fail"]
    );
}

#[test]
fn data_directories_open() {
    for version in versions() {
        let server = unpack(&version.join("sled.tar.gz"), "").start();
        expect_whole(&server, &server, &server.site);
    }
}

#[test]
fn backups_restore() {
    for version in versions() {
        let (server, saved) = (TestSite::new("").start(), unpack(&version.join("sled.tar.gz"), ""));
        let file = fs::read(version.join("backup")).unwrap();
        server
            .upload("recovery/", &[("file", &file), ("key", PASSWORD.as_bytes())])
            .expect_status(200);
        let server = server.terminate().start();
        expect_whole(
            &server,
            &ApiClient::new(server.address("https"), &saved.path("data")),
            &saved,
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn databases_open() {
    for version in versions() {
        let url = postgres::new_database();
        let site = unpack(&version.join("postgres.tar.gz"), &format!("postgres = \"{url}\""));
        let loaded = run_command(
            Command::new("psql")
                .args(["-Xq", "-vON_ERROR_STOP=1", &url, "-f"])
                .arg(site.path("data/dump.sql")),
        );
        assert_eq!(loaded.0, 0, "{}", loaded.1);
        let server = site.start();
        expect_whole(&server, &server, &server.site);
    }
}
