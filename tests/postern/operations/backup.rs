//! `/recovery/`.

use super::*;

fn back_up(api: &ApiClient, key: &str) -> Vec<u8> {
    let body = if key.is_empty() { Value::Null } else { json!({ "key": key }) };
    api.send_json("GET", "recovery/", body).expect_status(200).bytes
}

fn restore(api: &ApiClient, file: &[u8], key: &str) -> (i32, String) {
    let reply = api.upload("recovery/", &[("file", file), ("key", key.as_bytes())]);
    (reply.status.into(), reply.text)
}

/// A client of `new` once it has taken over the authority and administrators of `old`.
fn taken_over(new: &TestServer, old: &TestServer) -> ApiClient {
    let authority = std::fs::read_to_string(old.site.path("data/ca.pem")).unwrap();
    await_text(&new.site.path("data/ca.pem"), &authority);
    ApiClient::new(new.address("https"), &old.site.path("data"))
}

#[test]
fn a_backup_with_a_key_moves_everything_to_a_new_machine() {
    let old = TestServer::with_radius_client("");
    old.add_token_user("ann", "hotp");
    assert_eq!(login_with_code(&old, "ann", HOTP_CODES[0]), "accept");
    let file = back_up(&old, "a long passphrase");

    let new = TestSite::new("").start();
    new.add_user("displaced");
    expect(restore(&new, &file, "a long passphrase\r\n"), 200, "Restored");
    let api = taken_over(&new, &old);
    assert_eq!(usernames(&api), json!(["ann"]));
    assert_eq!(api.get("systeminfo/")["sn"], old.get("systeminfo/")["sn"]);
    assert_eq!(api.get("localusers/2/"), old.get("localusers/2/"));

    let new = new.kill().start();
    assert_eq!(login_with_code(&new, "ann", HOTP_CODES[0]), "reject");
    assert_eq!(login_with_code(&new, "ann", HOTP_CODES[1]), "accept");
    assert_eq!(new.nas().login("displaced", PASSWORD), "reject");
}

#[test]
fn a_backup_without_a_key_needs_the_master_key() {
    let (old, new) = (TestServer::with_radius_client(""), TestSite::new("").start());
    old.add_user("ann");
    let file = back_up(&old, "");
    expect(restore(&new, &file, ""), 400, "another master key");
    let master = std::fs::read_to_string(old.site.path("data/master.key")).unwrap();
    expect(restore(&new, &file, &master), 200, "Restored");
    assert_eq!(new.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn a_wrong_key_or_a_damaged_file_changes_nothing() {
    let server = TestServer::with_radius_client("");
    let file = back_up(&server, "right");
    server.add_user("later");
    let mut flipped = file.clone();
    flipped[file.len() / 2] ^= 1;
    for (file, key, message) in [
        (&file[..], "wrong", "The key is wrong"),
        (&file, "", "needs its key"),
        (&file[..file.len() - 1], "right", "cut short"),
        (&file[..60], "right", "cut short"),
        (&flipped, "right", "checksum"),
        (b"postern-backup 99 key 00\n", "right", "newer release"),
        (b"username,password\n", "right", "not a Postern backup"),
    ] {
        expect(restore(&server, file, key), 400, message);
    }
    server.send_json("GET", "recovery/?key=right", Value::Null).expect_bad_request("in the body");
    assert_eq!(usernames(&server.kill().start()), json!(["later"]));
}

#[test]
fn a_restore_revives_no_used_hotp_code() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_token_user("ann", "hotp");
    let file = back_up(&server, "");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[0]), "accept");
    expect(restore(&server, &file, ""), 200, "Restored");
    let server = server.kill().start();
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[0]), "reject");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[1]), "accept");

    // Nor if the token was deleted meanwhile, or deleted and added again.
    for (add_again, used) in [(false, 1), (true, 2)] {
        server.delete(&ann);
        server.delete("fortitokens/1/");
        if add_again {
            server.add_token_user("ann", "hotp");
        }
        expect(restore(&server, &file, ""), 200, "Restored");
        assert_eq!(login_with_code(&server, "ann", HOTP_CODES[used]), "reject");
        assert_eq!(login_with_code(&server, "ann", HOTP_CODES[used + 1]), "accept");
    }
}

#[test]
#[ignore = "needs oathtool and faketime"]
fn a_totp_code_used_after_the_backup_fails_on_a_new_machine_too() {
    let (old, new) = (TestServer::with_radius_client(""), TestSite::new("").start());
    old.add_token_user("ann", "totp");
    let file = back_up(&old, "key");
    let code = oathtool(&["--totp", "-b", OTP_SEED]);
    assert_eq!(login_with_code(&old, "ann", &code), "accept");
    for server in [&old, &new] {
        expect(restore(server, &file, "key"), 200, "Restored");
        assert_eq!(login_with_code(server, "ann", &code), "reject");
    }
    let (new, code) = (
        new.restart_with_clock_offset("+90"),
        oathtool(&["--totp", "-b", "-N", "90 seconds", OTP_SEED]),
    );
    assert_eq!(login_with_code(&new, "ann", &code), "accept");
}

#[test]
fn backups_are_closed_to_read_only_and_restores_need_full_access() {
    let server = TestSite::new("").start();
    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    for (path, status) in [("recovery/", 403), ("snmp/", 403), ("systeminfo/", 200)] {
        reader.send_json("GET", path, Value::Null).expect_status(status);
    }
    let (keeper, _) = server.add_admin("keeper", json!({ "profiles": ["Maintenance"] }));
    expect(restore(&keeper, &back_up(&keeper, ""), ""), 403, "Full access");
}
