//! Tests of backing up and restoring through `/recovery/`.

use super::*;

/// Downloads a backup that is encrypted with `key`, or with the master key if `key` is empty.
pub(super) fn back_up(api: &ApiClient, key: &str) -> Vec<u8> {
    let body = if key.is_empty() { Value::Null } else { json!({ "key": key }) };
    api.send_json("GET", "recovery/", body).expect_status(200).bytes
}

pub(super) fn restore(api: &ApiClient, backup: &[u8], key: &str) -> Outcome {
    let response = api.upload("recovery/", &[("file", backup), ("key", key.as_bytes())]);
    Outcome::of_response(response.status, response.text)
}

/// Waits until a restore has given `new` the CA of `old`. Returns a client for `new` that trusts
/// that CA and uses the API key of `old`.
fn client_after_restore(new: &TestServer, old: &TestServer) -> ApiClient {
    let old_ca = std::fs::read_to_string(old.site.path("data/ca.pem")).unwrap();
    wait_for_text(&new.site.path("data/ca.pem"), &old_ca);
    ApiClient::new(new.address("https"), &old.site.path("data"))
}

fn usernames(api: &ApiClient) -> Value {
    api.list_field("localusers/", "username")
}

#[test]
fn a_backup_with_a_key_moves_everything_to_a_new_machine() {
    let old = TestServer::with_radius_client("");
    old.add_token_user("ann", "hotp");
    assert_eq!(login_with_code(&old, "ann", HOTP_CODES[0]), "accept");
    let backup = back_up(&old, "a long passphrase");

    // The key ends in a line break here, as it would if it were read from a file.
    let new = TestSite::new("").start();
    new.add_user("displaced");
    restore(&new, &backup, "a long passphrase\r\n").expect(200, "Restored");
    let new_api = client_after_restore(&new, &old);
    assert_eq!(usernames(&new_api), json!(["ann"]));
    assert_eq!(new_api.get("systeminfo/")["sn"], old.get("systeminfo/")["sn"]);
    assert_eq!(new_api.get("localusers/2/"), old.get("localusers/2/"));

    let new = new.kill().start();
    assert_eq!(login_with_code(&new, "ann", HOTP_CODES[0]), "reject");
    assert_eq!(login_with_code(&new, "ann", HOTP_CODES[1]), "accept");
    assert_eq!(new.nas().login("displaced", PASSWORD), "reject");
}

#[test]
fn a_backup_without_a_key_needs_the_master_key() {
    let old = TestServer::with_radius_client("");
    let new = TestSite::new("").start();
    old.add_user("ann");
    let backup = back_up(&old, "");

    restore(&new, &backup, "").expect(400, "another master key");
    let old_master_key = std::fs::read_to_string(old.site.path("data/master.key")).unwrap();
    restore(&new, &backup, &old_master_key).expect(200, "Restored");
    assert_eq!(new.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn a_wrong_key_or_a_damaged_file_changes_nothing() {
    let server = TestServer::with_radius_client("");
    let backup = back_up(&server, "right");
    server.add_user("later");
    let mut one_bit_flipped = backup.clone();
    one_bit_flipped[backup.len() / 2] ^= 1;

    // Columns: the file, the key, part of the error.
    for (file, key, message) in [
        (&backup[..], "wrong", "The key is wrong"),
        (&backup, "", "needs its key"),
        (&backup[..backup.len() - 1], "right", "cut short"),
        (&backup[..60], "right", "cut short"),
        (&one_bit_flipped, "right", "checksum"),
        (b"postern-backup 99 key 00\n", "right", "newer release"),
        (b"username,password\n", "right", "not a Postern backup"),
    ] {
        restore(&server, file, key).expect(400, message);
    }
    server.send_json("GET", "recovery/?key=right", Value::Null).expect_bad_request("in the body");

    let server = server.kill().start();
    assert_eq!(usernames(&server), json!(["later"]));
}

#[test]
fn a_restore_revives_no_used_hotp_code() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_token_user("ann", "hotp");
    let backup = back_up(&server, "");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[0]), "accept");

    restore(&server, &backup, "").expect(200, "Restored");
    let server = server.kill().start();
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[0]), "reject");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[1]), "accept");

    // The code stays used even if the token is deleted before the restore.
    server.delete(&ann);
    server.delete("fortitokens/1/");
    restore(&server, &backup, "").expect(200, "Restored");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[1]), "reject");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[2]), "accept");

    // It also stays used if the token is deleted and then added again.
    server.delete(&ann);
    server.delete("fortitokens/1/");
    server.add_token_user("ann", "hotp");
    restore(&server, &backup, "").expect(200, "Restored");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[2]), "reject");
    assert_eq!(login_with_code(&server, "ann", HOTP_CODES[3]), "accept");
}

#[test]
#[ignore = "needs oathtool and faketime"]
fn a_totp_code_used_after_the_backup_fails_on_a_new_machine_too() {
    let old = TestServer::with_radius_client("");
    let new = TestSite::new("").start();
    old.add_token_user("ann", "totp");
    let backup = back_up(&old, "key");
    let code = oathtool(&["--totp", "-b", OTP_SEED]);
    assert_eq!(login_with_code(&old, "ann", &code), "accept");

    for server in [&old, &new] {
        restore(server, &backup, "key").expect(200, "Restored");
        assert_eq!(login_with_code(server, "ann", &code), "reject");
    }

    // A code from after the restore works.
    let new = new.restart_with_clock_offset("+90");
    let later_code = oathtool(&["--totp", "-b", "-N", "90 seconds", OTP_SEED]);
    assert_eq!(login_with_code(&new, "ann", &later_code), "accept");
}

#[test]
fn backups_are_closed_to_read_only_and_restores_need_full_access() {
    let server = TestSite::new("").start();
    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    reader.send_json("GET", "recovery/", Value::Null).expect_status(403);
    reader.send_json("GET", "snmp/", Value::Null).expect_status(403);
    reader.send_json("GET", "systeminfo/", Value::Null).expect_status(200);

    let (maintainer, _) = server.add_admin("keeper", json!({ "profiles": ["Maintenance"] }));
    let backup = back_up(&maintainer, "");
    restore(&maintainer, &backup, "").expect(403, "Full access");
}
