//! Tests of a disk with no room left, and of writes that fail halfway.

use std::fs::{self, File};
use std::io::Write;
use std::time::Duration;

use super::*;

const MIB: usize = 1 << 20;

/// The file, on the small disk, with which a test uses up the free space.
const FILLER: &str = "data/filler";

/// Puts the site's data directory on a tmpfs of 16 MiB. The tmpfs is mounted in a private
/// namespace, and lasts as long as the process that is returned.
fn mount_small_disk(site: &TestSite) -> KillOnDrop {
    let mount_point = site.path("disk");
    fs::create_dir(&mount_point).unwrap();
    let script = r#"mount -t tmpfs -o size=16m none "$0"; echo mounted; exec cat"#;
    let mut holder =
        spawn_tool(Command::new("unshare").args(["-rm", "sh", "-ec", script]).arg(&mount_point));
    assert_eq!(first_line(&mut holder), "mounted");

    // Processes outside the namespace reach the mount through the holder's root in /proc.
    let path_from_outside = format!("/proc/{}/root{}", holder.0.id(), mount_point.display());
    std::os::unix::fs::symlink(path_from_outside, site.path("data")).unwrap();
    holder
}

/// Writes to [`FILLER`] until the disk is full.
fn fill_disk(site: &TestSite) {
    let mut filler = File::create(site.path(FILLER)).unwrap();
    filler.write_all(&vec![1; 16 * MIB]).unwrap_err();
}

fn remove_filler(site: &TestSite) {
    fs::remove_file(site.path(FILLER)).unwrap();
}

/// Waits until `/readyz` has this status, and returns its body.
fn wait_for_readiness(server: &TestServer, status: u16) -> String {
    eventually("/readyz", || {
        let response = server.send_json("GET", "/readyz", Value::Null);
        (response.status == status).then_some(response.text)
    })
}

/// Creates a group, as an example of a write to the store.
fn add_group(server: &TestServer, name: &str) -> Outcome {
    let response = server.send_json("POST", "usergroups/", json!({ "name": name }));
    Outcome::of_response(response.status, response.text)
}

/// Sends one of bob's one-time codes to `/auth/`, and returns the status and the body.
fn use_code(server: &TestServer, code: &str) -> String {
    server.post_auth(json!({ "username": "bob", "token_code": code }))
}

#[test]
#[ignore = "needs util-linux"]
fn a_full_disk_refuses_what_must_be_synced_until_there_is_room() {
    let site = TestSite::new("");
    let _disk = mount_small_disk(&site);
    let server = site.start();
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    let fields = json!({ "name": "switch", "address": "127.0.0.1", "secret": SECRET });
    let client = server.create("tacplusclients/", fields);
    server.create("tacpluspolicyclient/", json!({ "policy_name": "Default", "client": client }));
    server.add_user("ann");
    server.add_token_user("bob", "hotp");

    // Changes, accounting records and one-time codes must all be stored, so they are refused.
    fill_disk(&server.site);
    add_group(&server, "refused").expect(503, "the disk is full");
    assert!(wait_for_readiness(&server, 503).contains("the disk is full"));
    server.send_json("GET", "/healthz", Value::Null).expect_status(200);
    assert_eq!(send_accounting_start(&server, "refused"), "error");
    assert!(use_code(&server, HOTP_CODES[0]).starts_with("503"));
    assert_eq!(server.tacacs_client().pap_login("bob", &password_with_hotp(1)), "error");

    // A login by password and a backup still work.
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.send_json("GET", "recovery/", Value::Null).expect_status(200);

    // The server recovers without a restart.
    remove_filler(&server.site);
    assert_eq!(send_accounting_start(&server, "kept"), "success");
    wait_for_readiness(&server, 200);
    add_group(&server, "kept").expect_code(201);
    assert_eq!(login_with_code(&server, "bob", HOTP_CODES[2]), "accept");

    // Nothing is lost by a crash while the disk is full, or by a compaction that has no room.
    fill_disk(&server.site);
    add_group(&server, "refused").expect(503, "the disk is full");
    let site = server.kill();
    run_with_config(&site, "admin compact").expect_code(1);
    remove_filler(&site);
    run_with_config(&site, "admin verify").expect(0, "are sound");
    let server = site.start();
    assert_eq!(server.list_field("usergroups/", "name"), json!(["kept"]));
    assert_eq!(server.read_log("accounting").len(), 1);
    assert_eq!(login_with_code(&server, "bob", HOTP_CODES[2]), "reject");
}

#[test]
#[ignore = "needs util-linux"]
fn the_log_of_used_codes_is_not_rewritten_into_the_last_free_space() {
    let site = TestSite::new("");
    let _disk = mount_small_disk(&site);
    let server = site.start();
    server.add_token_user("bob", "hotp");
    let site = server.terminate();

    // The log is rewritten after a start, which may take as much room as the file has. Here the
    // file has 4 MiB, and only 3 MiB are left free.
    let log = File::options().write(true).open(site.path("data/store/tokens")).unwrap();
    log.set_len(4 * MIB as u64).unwrap();
    let server = site.start();
    let disk = nix::sys::statvfs::statvfs(&server.site.path("data")).unwrap();
    let free_bytes = (disk.blocks_available() * disk.fragment_size()) as usize;
    fs::write(server.site.path(FILLER), vec![1; free_bytes - 3 * MIB]).unwrap();

    add_group(&server, "fits").expect_code(201);
    assert!(use_code(&server, HOTP_CODES[0]).starts_with("503"));
    assert!(wait_for_readiness(&server, 503).contains("the disk is full"));

    // The code that could not be stored counts as used all the same.
    remove_filler(&server.site);
    wait_for_readiness(&server, 200);
    assert!(use_code(&server, HOTP_CODES[0]).starts_with("401"));
    assert!(use_code(&server, HOTP_CODES[1]).starts_with("200"));
}

/// Limits how large the server's files may grow. `bytes` is a number or `unlimited`.
fn limit_file_size(server: &TestServer, bytes: &str) {
    let arguments = [format!("--pid={}", server.pid()), format!("--fsize={bytes}:")];
    Outcome::of_command(Command::new("prlimit").args(arguments)).expect_code(0);
}

/// A limit on file size gets past Postern's check for free space, so sled itself meets the error.
#[test]
#[ignore = "needs util-linux"]
fn the_store_recovers_from_a_write_that_failed_halfway() {
    let server = TestSite::new("").start();
    let mut names = (0..900).map(|number| format!("g{number}"));
    let mut acknowledged = Vec::new();

    // Under the first limit, a few writes still fit. Under a limit of 1, reopening sled fails too.
    let store_size = fs::metadata(server.site.path("data/store/db")).unwrap().len();
    for limit in [store_size + 700, 1, 1] {
        limit_file_size(&server, &limit.to_string());
        let refusal = loop {
            let name = names.next().expect("no write failed");
            let outcome = add_group(&server, &name);
            if outcome.code != 201 {
                break outcome;
            }
            acknowledged.push(name);
        };
        refusal.expect(503, "cannot be written");

        // Give the server time to try to recover while the limit is still in place.
        std::thread::sleep(Duration::from_millis(1200));
        limit_file_size(&server, "unlimited");
        wait_for_readiness(&server, 200);
        let name = names.next().unwrap();
        add_group(&server, &name).expect_code(201);
        acknowledged.push(name);
    }

    assert_eq!(server.list_field("usergroups/?limit=0", "name"), json!(acknowledged));
    let server = server.kill().start();
    assert_eq!(server.list_field("usergroups/?limit=0", "name"), json!(acknowledged));
}
