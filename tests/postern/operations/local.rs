//! `postern check` and `postern admin`.

use std::fs;

use super::*;

#[test]
fn check_validates_and_warns_whether_or_not_the_server_runs() {
    let site = TestSite::new("colour = 1");
    expect(local(&site, "check"), 1, "line 1");
    site.configure("");
    assert_eq!(local(&site, "check"), (0, "The configuration is valid.\n".into()));
    assert!(!site.path("data").exists());

    let server = site.start();
    server.add_radius_client("sound", "127.0.0.2", SECRET);
    server.add_radius_client("weak", "127.0.0.3", "too-short");
    server.create(
        "tacplusclients/",
        json!({ "name": "alone", "address": "127.0.0.4", "secret": SECRET }),
    );
    let running = expect(local(&server.site, "check"), 0, "\"weak\" has a short secret");
    assert!(running.contains("\"alone\" is in no policy") && running.lines().count() == 3);
    assert_eq!(server.get("warnings/")["warnings"].as_array().unwrap().len(), 2);
    assert_eq!(local(&server.terminate(), "check"), (0, running));
}

#[test]
fn reset_key_recovers_access_whether_or_not_the_server_runs() {
    let server = TestSite::new("").start();
    let status = |server: &TestServer, key: &str| {
        let bearer = format!("Bearer {}", key.trim());
        server.send_raw("GET", "localapiadmin/", &[("Authorization", &bearer)], b"").status
    };
    let (_, far) =
        server.add_admin("far", json!({ "trusted_hosts": ["127.0.9.9"], "profiles": ["Logs"] }));
    server.patch(&far, json!({ "active": false }));
    let key = expect(local(&server.site, "admin reset-key far"), 0, "");
    assert_eq!(status(&server, &key), 200);

    let (old, site) = (server.key.clone(), server.terminate());
    let new = expect(local(&site, "admin reset-key"), 0, "");
    let server = site.start();
    assert_eq!(server.key, new.trim());
    assert_eq!([&old, &new, &key].map(|key| status(&server, key)), [401, 200, 200]);
    assert_eq!(server.list_field("events/?reason=key_reset", "username"), json!(["admin", "far"]));
}

#[test]
fn compaction_and_a_new_master_key_keep_records_and_spent_codes() {
    let mut server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let gone = server.add_user("gone");
    server.delete(&gone);
    let backup = server.send_json("GET", "recovery/", Value::Null).expect_status(200).bytes;
    let master = server.site.path("data/master.key");
    let old_key = fs::read(&master).unwrap();
    for (step, (task, said)) in
        [("verify", "are sound"), ("compact", "KiB"), ("rotate-master-key", "is new")]
            .into_iter()
            .enumerate()
    {
        assert_eq!(login_with_code(&server, "ann", HOTP_CODES[step]), "accept");
        expect(local(&server.site, &format!("admin {task}")), 1, "already using");
        let site = server.terminate();
        expect(local(&site, &format!("admin {task}")), 0, said);
        server = site.start();
        assert_eq!(login_with_code(&server, "ann", HOTP_CODES[step]), "reject");
    }
    assert_ne!(server.add_user("next"), gone, "an id was given out again");
    server.upload("recovery/", &[("file", &backup)]).expect_bad_request("another master key");
    server.upload("recovery/", &[("file", &backup), ("key", &old_key)]).expect_status(200);

    // As after a crash between the swap of the stores and that of the keys.
    let (site, next) = (server.terminate(), master.with_added_extension("next"));
    let new_key = fs::read(&master).unwrap();
    fs::write(&master, &old_key).unwrap();
    expect(local(&site, "admin verify"), 1, "not the one that sealed");
    fs::write(&next, &new_key).unwrap();
    expect(local(&site, "admin verify"), 0, "are sound");
    assert_eq!(fs::read(&master).unwrap(), new_key);

    fs::write(site.path("own.key"), "ab".repeat(32)).unwrap();
    expect(local(&site, "admin rotate-master-key --new-key own.key"), 0, "before the next start");
    site.configure("master_key_file = \"own.key\"");
    assert_eq!(login_with_code(&site.start(), "ann", HOTP_CODES[3]), "accept");
}

#[test]
fn verify_reports_a_store_that_lost_its_records() {
    let site = TestSite::new("").start().terminate();
    fs::write(site.path("data/store/db"), b"").unwrap();
    expect(local(&site, "admin verify"), 1, "damaged");
}

#[test]
fn verify_reports_a_store_that_lost_its_used_codes() {
    let site = TestSite::new("").start().terminate();
    fs::write(site.path("data/store/tokens"), b"").unwrap();
    expect(local(&site, "admin verify"), 1, "used codes");
    fs::remove_file(site.path("data/store/tokens")).unwrap();
    expect(local(&site, "admin verify"), 1, "damaged");
}
