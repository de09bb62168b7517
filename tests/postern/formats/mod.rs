//! Tests that the data of every released storage format still opens, with nothing lost.
//!
//! `tests/formats` has a folder for each version, with a sled data directory, a PostgreSQL dump and
//! a backup. Those files never change.

mod upgrade;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::attribute::TUNNEL_PRIVATE_GROUP_ID;
use crate::support::*;

/// Fields that are not compared, because their values depend on the current time.
const TIME_DEPENDENT_FIELDS: [&str; 1] = ["status"];

fn version_dirs() -> Vec<PathBuf> {
    let entries = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats")).unwrap();
    let dirs: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!dirs.is_empty());
    dirs
}

/// Creates a site whose data directory comes from `archive`.
fn unpack(archive: &Path, settings: &str) -> TestSite {
    let site = TestSite::new(settings);
    let (status, output) =
        run_command(Command::new("tar").arg("-xzof").arg(archive).current_dir(site.path("")));
    assert_eq!(status, 0, "{output}");
    assert_eq!(output, "");
    site
}

/// Loads a version's dump into a new database. Returns a site that uses it, and its URL.
fn load_database(version_dir: &Path) -> (TestSite, String) {
    let url = postgres::new_database();
    let site = unpack(&version_dir.join("postgres.tar.gz"), &format!("postgres = \"{url}\""));
    let (status, output) = run_command(
        Command::new("psql")
            .args(["-Xq", "-vON_ERROR_STOP=1", &url, "-f"])
            .arg(site.path("data/dump.sql")),
    );
    assert_eq!(status, 0, "{output}");
    (site, url)
}

/// Asserts that everything in `recorded` is also in `current`. A later release may show more fields
/// and records, but never fewer or different ones. `location` is for the failure message.
fn expect_subset(recorded: &Value, current: &Value, location: &str) {
    match recorded {
        Value::Object(fields) => {
            for (key, value) in fields {
                if !TIME_DEPENDENT_FIELDS.contains(&key.as_str()) {
                    expect_subset(value, &current[key], &format!("{location} {key}"));
                }
            }
        }
        Value::Array(items) if !items.is_empty() => {
            for (index, item) in items.iter().enumerate() {
                expect_subset(item, &current[index], location);
            }
        }
        _ => assert_eq!(recorded, current, "{location}"),
    }
}

/// Asserts that `server` has all the records and login state of the old release. `fixture` is an
/// unpacked archive, whose `shown.json` holds that release's API responses.
fn expect_data_intact(server: &TestServer, api: &ApiClient, fixture: &TestSite) {
    let responses = fs::read(fixture.path("data/shown.json")).unwrap();
    let responses: Value = serde_json::from_slice(&responses).unwrap();
    for (path, recorded) in responses.as_object().unwrap() {
        expect_subset(recorded, &api.get(&format!("{path}/")), path);
    }
    wait_until("the session", || api.list_field("radiussessions/", "session_id") == json!(["s1"]));

    let nas = server.nas();
    let reply = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
    assert_eq!(reply.attribute_values(TUNNEL_PRIVATE_GROUP_ID), [b"42"]);
    assert_eq!(nas.login("otp", password_with_hotp(0)), "reject", "this code was already used");
    assert_eq!(nas.login("otp", password_with_hotp(1)), "accept");
    assert_eq!(nas.login("locked", PASSWORD), "reject");

    assert_eq!(server.tacacs_client().authorize_command("ann", "show clock"), "add");
    assert_eq!(server.tacacs_client().authorize_command("ann", "reload"), "fail");
}

#[test]
fn data_directories_open() {
    for version in version_dirs() {
        let server = unpack(&version.join("sled.tar.gz"), "").start();
        expect_data_intact(&server, &server.api, &server.site);
    }
}

#[test]
fn backups_restore() {
    for version in version_dirs() {
        let server = TestSite::new("").start();
        let fixture = unpack(&version.join("sled.tar.gz"), "");
        let backup = fs::read(version.join("backup")).unwrap();
        server
            .upload("recovery/", &[("file", &backup), ("key", PASSWORD.as_bytes())])
            .expect_status(200);
        let server = server.terminate().start();

        // The restore brought back the old installation's API key and CA.
        let api = ApiClient::new(server.address("https"), &fixture.path("data"));
        expect_data_intact(&server, &api, &fixture);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn databases_open() {
    for version in version_dirs() {
        let (site, _url) = load_database(&version);
        let server = site.start();
        expect_data_intact(&server, &server.api, &server.site);
    }
}
