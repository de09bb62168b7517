//! Tests of `postern check` and `postern admin`, which run on the server's own machine.

use std::fs;

use super::*;

#[test]
fn check_validates_and_warns_whether_or_not_the_server_runs() {
    let site = TestSite::new("colour = 1");
    run_with_config(&site, "check").expect(1, "line 1");
    site.configure("");
    assert_eq!(run_with_config(&site, "check").expect_code(0), "The configuration is valid.\n");
    assert!(!site.path("data").exists(), "a check creates nothing");

    // Two of these three clients deserve a warning.
    let server = site.start();
    server.add_radius_client("sound", "127.0.0.2", SECRET);
    server.add_radius_client("weak", "127.0.0.3", "too-short");
    let in_no_policy = json!({ "name": "alone", "address": "127.0.0.4", "secret": SECRET });
    server.create("tacplusclients/", in_no_policy);

    let while_running = run_with_config(&server.site, "check").expect_code(0);
    assert!(while_running.contains("\"weak\" has a short secret"), "{while_running}");
    assert!(while_running.contains("\"alone\" is in no policy"), "{while_running}");
    // A new installation also has four lax defaults.
    assert!(while_running.contains("listen.public"), "{while_running}");
    assert_eq!(while_running.lines().count(), 7, "{while_running}");
    assert_eq!(server.get("warnings/")["warnings"].as_array().unwrap().len(), 6);

    let site = server.terminate();
    let while_stopped = run_with_config(&site, "check").expect_code(0);
    assert_eq!(while_stopped, while_running);
}

/// Lists the administrators with an API key, and returns the status.
fn status_with_key(server: &TestServer, key: &str) -> u16 {
    let bearer = format!("Bearer {}", key.trim());
    server.send_raw("GET", "localapiadmin/", &[("Authorization", &bearer)], b"").status
}

#[test]
fn reset_key_recovers_access_whether_or_not_the_server_runs() {
    let server = TestSite::new("").start();

    // This administrator is kept out three ways: by host, by profile, and by being disabled.
    let restrictions = json!({ "trusted_hosts": ["127.0.9.9"], "profiles": ["Logs"] });
    let (_, far_uri) = server.add_admin("far", restrictions);
    server.patch(&far_uri, json!({ "active": false }));
    let far_key = run_with_config(&server.site, "admin reset-key far").expect_code(0);
    assert_eq!(status_with_key(&server, &far_key), 200);

    // Given no name, the command resets the built-in administrator.
    let old_admin_key = server.key.clone();
    let site = server.terminate();
    let new_admin_key = run_with_config(&site, "admin reset-key").expect_code(0);
    let server = site.start();
    assert_eq!(server.key, new_admin_key.trim(), "admin.key holds the new key");
    assert_eq!(status_with_key(&server, &old_admin_key), 401);
    assert_eq!(status_with_key(&server, &new_admin_key), 200);
    assert_eq!(status_with_key(&server, &far_key), 200);
    assert_eq!(server.list_field("events/?reason=key_reset", "username"), json!(["admin", "far"]));
}

#[test]
fn compaction_and_a_new_master_key_keep_records_and_spent_codes() {
    let mut server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let deleted_uri = server.add_user("gone");
    server.delete(&deleted_uri);
    let backup = server.send_json("GET", "recovery/", Value::Null).expect_status(200).bytes;
    let key_file = server.site.path("data/master.key");
    let old_key = fs::read(&key_file).unwrap();

    // Each command refuses to run beside the server, and keeps a used code used.
    // Columns: the command, part of its output, a code to use before it.
    for (command, message, code) in [
        ("admin verify", "are sound", HOTP_CODES[0]),
        ("admin compact", "KiB", HOTP_CODES[1]),
        ("admin rotate-master-key", "is new", HOTP_CODES[2]),
    ] {
        assert_eq!(login_with_code(&server, "ann", code), "accept", "{command}");
        run_with_config(&server.site, command).expect(1, "already using");
        let site = server.terminate();
        run_with_config(&site, command).expect(0, message);
        server = site.start();
        assert_eq!(login_with_code(&server, "ann", code), "reject", "{command}");
    }
    assert_ne!(server.add_user("next"), deleted_uri, "an id was given out again");

    // A backup from before the rotation needs the old master key.
    server.upload("recovery/", &[("file", &backup)]).expect_bad_request("another master key");
    server.upload("recovery/", &[("file", &backup), ("key", &old_key)]).expect_status(200);

    // Imitate a crash in a rotation, after the store was swapped but before the key file was.
    // Opening the store then finishes the rotation from `master.key.next`.
    let site = server.terminate();
    let new_key = fs::read(&key_file).unwrap();
    fs::write(&key_file, &old_key).unwrap();
    run_with_config(&site, "admin verify").expect(1, "not the one that sealed");
    fs::write(key_file.with_added_extension("next"), &new_key).unwrap();
    run_with_config(&site, "admin verify").expect(0, "are sound");
    assert_eq!(fs::read(&key_file).unwrap(), new_key);

    // The operator can also supply the new key.
    fs::write(site.path("own.key"), "ab".repeat(32)).unwrap();
    run_with_config(&site, "admin rotate-master-key --new-key own.key")
        .expect(0, "before the next start");
    site.configure("master_key_file = \"own.key\"");
    let server = site.start();
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[3]), "accept");
}

#[test]
fn verify_reports_a_store_that_lost_its_records() {
    let site = TestSite::new("").start().terminate();
    fs::write(site.path("data/store/db"), b"").unwrap();
    run_with_config(&site, "admin verify").expect(1, "damaged");
}

#[test]
fn verify_reports_a_store_that_lost_its_used_codes() {
    let site = TestSite::new("").start().terminate();
    fs::write(site.path("data/store/tokens"), b"").unwrap();
    run_with_config(&site, "admin verify").expect(1, "used codes");
    fs::remove_file(site.path("data/store/tokens")).unwrap();
    run_with_config(&site, "admin verify").expect(1, "damaged");
}
