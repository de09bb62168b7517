//! A disk with no room, and writes that fail halfway.

use std::fs::{self, File};
use std::io::Write;

use super::*;

/// Makes the data directory a tmpfs in a namespace, which lasts as long as the process returned.
fn small_disk(site: &TestSite) -> KillOnDrop {
    let point = site.path("disk");
    fs::create_dir(&point).unwrap();
    let script = r#"mount -t tmpfs -o size=16m none "$0"; echo mounted; exec cat"#;
    let mut holder = spawn(Command::new("unshare").args(["-rm", "sh", "-ec", script]).arg(&point));
    assert_eq!(first_line(&mut holder), "mounted");
    let inside = format!("/proc/{}/root{}", holder.0.id(), point.display());
    std::os::unix::fs::symlink(inside, site.path("data")).unwrap();
    holder
}

fn await_readiness(server: &TestServer, status: u16) -> String {
    let probe = || server.send_json("GET", "/readyz", Value::Null);
    eventually("/readyz", || Some(probe()).filter(|reply| reply.status == status)).text
}

fn add_group(server: &TestServer, name: &str) -> (i32, String) {
    let reply = server.send_json("POST", "usergroups/", json!({ "name": name }));
    (reply.status.into(), reply.text)
}

#[test]
#[ignore = "needs util-linux"]
fn a_full_disk_refuses_what_must_be_synced_until_there_is_room() {
    let site = TestSite::new("");
    let (_disk, filler) = (small_disk(&site), site.path("data/filler"));
    let server = site.start();
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    let client = server.create(
        "tacplusclients/",
        json!({ "name": "switch", "address": "127.0.0.1", "secret": SECRET }),
    );
    server.create("tacpluspolicyclient/", json!({ "policy_name": "Default", "client": client }));
    server.add_user("ann");
    server.add_token_user("bob", "hotp");
    let fill = || File::create(&filler).unwrap().write_all(&vec![1; 16 << 20]).unwrap_err();

    fill();
    expect(add_group(&server, "refused"), 503, "the disk is full");
    assert!(await_readiness(&server, 503).contains("the disk is full"));
    server.send_json("GET", "/healthz", Value::Null).expect_status(200);
    assert_eq!(account(&server, "refused"), "error");
    assert!(
        server
            .post_auth(json!({ "username": "bob", "token_code": HOTP_CODES[0] }))
            .starts_with("503")
    );
    assert_eq!(
        server.tacacs_client().pap_login("bob", &format!("{PASSWORD}{}", HOTP_CODES[1])),
        "error"
    );
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.send_json("GET", "recovery/", Value::Null).expect_status(200);

    fs::remove_file(&filler).unwrap();
    assert_eq!(account(&server, "kept"), "success");
    await_readiness(&server, 200);
    expect(add_group(&server, "kept"), 201, "");
    assert_eq!(login_with_code(&server, "bob", HOTP_CODES[2]), "accept");

    // A crash while it is full, and a compaction that cannot work.
    fill();
    expect(add_group(&server, "refused"), 503, "the disk is full");
    let site = server.kill();
    expect(local(&site, "admin compact"), 1, "");
    fs::remove_file(&filler).unwrap();
    expect(local(&site, "admin verify"), 0, "are sound");
    let server = site.start();
    assert_eq!(server.list_field("usergroups/", "name"), json!(["kept"]));
    assert_eq!(server.read_log("accounting").len(), 1);
    assert_eq!(login_with_code(&server, "bob", HOTP_CODES[2]), "reject");
}

#[test]
#[ignore = "needs util-linux"]
fn the_log_of_used_codes_is_not_rewritten_into_the_last_free_space() {
    let site = TestSite::new("");
    let (_disk, filler) = (small_disk(&site), site.path("data/filler"));
    let server = site.start();
    server.add_token_user("bob", "hotp");
    let site = server.terminate();
    // A start is followed by a rewrite, which may take as much room as the file has.
    let log = File::options().write(true).open(site.path("data/store/tokens")).unwrap();
    log.set_len(4 << 20).unwrap();
    let server = site.start();
    let disk = nix::sys::statvfs::statvfs(&server.site.path("data")).unwrap();
    let free = disk.blocks_available() * disk.fragment_size();
    fs::write(&filler, vec![1; free as usize - (3 << 20)]).unwrap();
    expect(add_group(&server, "fits"), 201, "");
    let spend = |code| server.post_auth(json!({ "username": "bob", "token_code": code }));
    assert!(spend(HOTP_CODES[0]).starts_with("503"));
    assert!(await_readiness(&server, 503).contains("the disk is full"));

    fs::remove_file(&filler).unwrap();
    await_readiness(&server, 200);
    assert!(spend(HOTP_CODES[0]).starts_with("401") && spend(HOTP_CODES[1]).starts_with("200"));
}

/// The check for room passes here, so sled itself meets the error.
#[test]
#[ignore = "needs util-linux"]
fn the_store_recovers_from_a_write_that_failed_halfway() {
    let server = TestSite::new("").start();
    let limit = |bytes: &str| {
        let arguments = [format!("--pid={}", server.pid()), format!("--fsize={bytes}:")];
        expect(run_command(Command::new("prlimit").args(arguments)), 0, "");
    };
    let (mut names, mut kept) = ((0..900).map(|number| format!("g{number}")), Vec::new());
    // First the next few writes still fit. With a limit of 1, opening sled again fails too.
    let length = fs::metadata(server.site.path("data/store/db")).unwrap().len();
    for bytes in [length + 700, 1, 1] {
        limit(&bytes.to_string());
        loop {
            let name = names.next().expect("no write failed");
            match add_group(&server, &name) {
                (201, _) => kept.push(name),
                refused => break drop(expect(refused, 503, "cannot be written")),
            }
        }
        std::thread::sleep(std::time::Duration::from_millis(1200));
        limit("unlimited");
        await_readiness(&server, 200);
        kept.extend(names.next());
        expect(add_group(&server, kept.last().unwrap()), 201, "");
    }
    assert_eq!(server.list_field("usergroups/?limit=0", "name"), json!(kept));
    assert_eq!(server.kill().start().list_field("usergroups/?limit=0", "name"), json!(kept));
}
