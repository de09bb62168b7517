//! Tests of the enable secret, which replaces a user's password in enable requests.

use md5::{Digest, Md5};

use crate::realms::slapd::Slapd;
use crate::support::switch::{AUTHEN, CHAP, ENABLE, continue_body, start_body};
use crate::support::*;

const ENABLE_SECRET: &str = "another long phrase";
const ENABLE_BY_CHAP: [u8; 3] = [1, 3, 2];
const ENABLE_BY_CHPASS: [u8; 3] = [2, 1, 2];

/// Gives the user at this URI an enable secret, and a rule of level 7.
fn allow_enable(server: &TestServer, user: &str) {
    server.add_tacacs_rule("ops", &[user], json!({ "privilege_level": 7 }));
    server.patch(user, json!({ "enable_secret": ENABLE_SECRET }));
}

/// Starts a server on which `ann` has an enable secret. Returns it with her URI.
fn start_server() -> (TestServer, String) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    allow_enable(&server, &ann);
    (server, ann)
}

/// Asks for level 7 as `ann`, and returns the last reply.
fn enable(switch: &mut TacacsTestClient, answers: &[&str]) -> String {
    switch.run_dialogue(ENABLE, 7, "ann", answers).pop().unwrap()
}

#[test]
fn the_secret_serves_only_for_enable_and_the_password_only_for_login() {
    let (server, ann) = start_server();
    server.patch("loginprotection/", json!({ "smart_lockout": true }));
    let server = server.kill().start();
    let mut switch = server.tacacs_client();

    assert_eq!(enable(&mut switch, &[PASSWORD]), "fail");
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
    assert_eq!(switch.pap_login("ann", ENABLE_SECRET), "fail");
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "pass");
    assert_eq!(switch.run_dialogue(ENABLE, 8, "ann", &[ENABLE_SECRET])[1], "fail");

    let record = server.get(&ann);
    assert_eq!(record["has_enable_secret"], true);
    assert_eq!(record["enable_secret"], Value::Null);

    server.patch(&ann, json!({ "has_enable_secret": false }));
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "fail");
    assert_eq!(enable(&mut switch, &[PASSWORD]), "pass");
}

#[test]
fn no_other_method_enables_with_the_password() {
    let (server, ann) = start_server();
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.patch(&ann, json!({ "password": PASSWORD }));
    let mut switch = server.tacacs_client();

    let response = Md5::digest(format!("7{PASSWORD}challenge"));
    let data = [b"7challenge".as_slice(), &response].concat();
    assert_eq!(switch.start_session(AUTHEN, &start_body(CHAP, 1, "ann", &data)), "pass");
    assert_eq!(switch.start_session(AUTHEN, &start_body(ENABLE_BY_CHAP, 7, "ann", &data)), "fail");
    for typed in [PASSWORD, ENABLE_SECRET] {
        assert_eq!(switch.run_dialogue(ENABLE_BY_CHPASS, 7, "ann", &[typed])[1], "fail");
    }

    server.patch(&ann, json!({ "change_password": true }));
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "fail");
}

#[test]
fn wrong_secrets_lock_the_account_even_with_logins_between_them() {
    let (server, _) = start_server();
    let mut switch = server.tacacs_client();
    for guess in ["one", "two", "three"] {
        assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
        assert_eq!(enable(&mut switch, &[guess]), "fail");
    }
    assert_eq!(server.next_events(6)[5]["locked"], true);
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "fail");
}

#[test]
fn wrong_passwords_lock_the_account_even_with_enables_between_them() {
    let (server, _) = start_server();
    let mut switch = server.tacacs_client();
    for guess in ["one", "two", "three"] {
        assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "pass");
        assert_eq!(switch.pap_login("ann", guess), "fail");
    }
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
}

#[test]
fn the_right_secret_forgives_wrong_secrets() {
    let (server, _) = start_server();
    let mut switch = server.tacacs_client();
    for typo in ["one", "two", "three"] {
        assert_eq!(enable(&mut switch, &[typo]), "fail");
        assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "pass");
    }
}

#[test]
fn the_second_factor_is_still_needed() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_token_user("ann", "hotp");
    allow_enable(&server, &ann);
    let mut switch = server.tacacs_client();

    assert_eq!(enable(&mut switch, &[ENABLE_SECRET, HOTP_CODES[0]]), "pass");
    assert_eq!(enable(&mut switch, &[&format!("{ENABLE_SECRET}{}", HOTP_CODES[1])]), "pass");
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET, "000000"]), "fail");

    // A user with no password needs the secret as well as the code.
    server.patch(&ann, json!({ "ftk_only": true }));
    assert_eq!(enable(&mut switch, &[HOTP_CODES[2]]), "fail");
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET, HOTP_CODES[2]]), "pass");

    // A new secret ends a dialogue that began with the old one.
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "getdata Enter your one-time code:");
    server.patch(&ann, json!({ "enable_secret": "a third long phrase" }));
    assert_eq!(switch.exchange(AUTHEN, &continue_body(HOTP_CODES[3], 0)), "fail");
}

#[test]
fn a_secret_must_meet_the_password_policy() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let patch = |body| server.send_json("PATCH", &ann, body);
    patch(json!({ "enable_secret": "x" })).expect_bad_request("at least");
    patch(json!({ "has_enable_secret": true })).expect_bad_request("enable_secret");
}

#[test]
#[ignore = "needs slapd"]
fn a_directory_user_keeps_their_secret_and_must_still_be_in_the_directory() {
    let slapd = Slapd::start();
    slapd.add_user("ann");
    let (server, directory) = slapd.start_postern();
    let mut switch = server.tacacs_client();
    let group = server.add_tacacs_rule("ops", &[], json!({ "privilege_level": 7 })).1;
    let ann = || server.list_field("ldapusers/?username=ann", "resource_uri")[0].clone();
    let patch_ann = |body| server.patch(ann().as_str().unwrap(), body);
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
    patch_ann(json!({ "enable_secret": ENABLE_SECRET, "extra_groups": [group] }));

    assert_eq!(enable(&mut switch, &[PASSWORD]), "fail");
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "pass");

    // Deleting the record does not bring back the password as the enable secret.
    server.delete(ann().as_str().unwrap());
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    server.send_json("POST", &format!("{directory}import/"), Value::Null).expect_status(200);
    patch_ann(json!({ "extra_groups": [group] }));
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "pass");

    // A change to the server's settings makes the next request ask the directory again.
    slapd.delete_user("ann");
    server.patch(&directory, json!({ "name": "renamed" }));
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "fail");
}

#[test]
fn a_shell_that_starts_at_a_lower_level_needs_the_secret_to_go_higher() {
    let (server, _ann) = start_server();
    let mut switch = server.tacacs_client();
    let shell = ["service=shell", "cmd="];
    assert_eq!(switch.authorize("ann", &shell), "add priv-lvl=7");

    server.patch("tacplusrules/1/", json!({ "initial_privilege_level": 1 }));
    assert_eq!(switch.authorize("ann", &shell), "add priv-lvl=1");
    assert_eq!(enable(&mut switch, &[PASSWORD]), "fail");
    assert_eq!(enable(&mut switch, &[ENABLE_SECRET]), "pass");

    server.patch("tacplusrules/1/", json!({ "initial_privilege_level": 15 }));
    assert_eq!(switch.authorize("ann", &shell), "add priv-lvl=7");
}

#[test]
fn wrong_secrets_and_their_lock_outlast_a_restart() {
    let (mut server, _) = start_server();
    for guess in ["one", "two", "three"] {
        server = server.terminate().start();
        let mut switch = server.tacacs_client();
        assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
        assert_eq!(enable(&mut switch, &[guess]), "fail");
    }
    let server = server.kill().start();
    assert_eq!(enable(&mut server.tacacs_client(), &[ENABLE_SECRET]), "fail");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn wrong_secrets_add_up_across_a_cluster() {
    let nodes = crate::cluster::three_nodes();
    let client = json!({ "name": "switch", "address": "127.0.0.1", "secret": SECRET });
    nodes[0].create("tacplusclients/", client);
    let attachment = json!({ "policy_name": "Default", "client_name": "switch" });
    nodes[0].create("tacpluspolicyclient/", attachment);
    let ann = nodes[0].add_user("ann");
    allow_enable(&nodes[0], &ann);

    // A write makes a node fetch what the others have committed, and commit what it has itself.
    let synchronize = |node: &TestServer| node.patch(&ann, json!({ "first_name": "Ann" }));
    for node in &nodes {
        synchronize(node);
        let mut switch = node.tacacs_client();
        assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
        assert_eq!(enable(&mut switch, &["wrong"]), "fail");
        synchronize(node);
    }
    synchronize(&nodes[0]);
    assert_eq!(enable(&mut nodes[0].tacacs_client(), &[ENABLE_SECRET]), "fail");
}

#[test]
fn no_more_parallel_secrets_are_evaluated_than_the_limit() {
    let (server, _) = start_server();
    let address = server.address("tacacs");
    in_parallel(12, |index| {
        enable(&mut TacacsTestClient::new(address, SECRET), &[&format!("guess {index}")])
    });
    let events = server.next_events(12);
    let evaluated = events.iter().filter(|event| event["reason"] == "wrong_password");
    assert_eq!(evaluated.count(), 3);
}
