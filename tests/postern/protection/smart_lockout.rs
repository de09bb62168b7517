//! Tests of familiar sources, and of what a lock stops under smart lockout.

use super::{ABROAD, HOME, PROTECTION, guess, turn_smart_lockout_on};
use crate::cluster::three_nodes;
use crate::support::*;
use crate::wifi::pki::issue_certificate;
use crate::wifi::supplicant::{TlsVersion, certificate_login};

/// Starts a server with smart lockout, at which `ann` has logged in from [`HOME`]. Returns it with
/// her URI.
fn server_that_knows_ann() -> (TestServer, String) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    turn_smart_lockout_on(&server);
    let ann = server.add_user("ann");
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    (server, ann)
}

#[test]
fn the_settings_are_off_at_first_and_outlast_a_post_of_the_lockout_policy() {
    let server = TestSite::new("").start();
    assert_eq!(server.get(PROTECTION), json!({ "smart_lockout": false, "source_max_failures": 0 }));
    turn_smart_lockout_on(&server);
    server.send_json("POST", "userlockoutpolicy/", json!({ "failed_login_lockout": true }));
    assert_eq!(server.get(PROTECTION)["smart_lockout"], true);
    let too_high = json!({ "source_max_failures": 1001 });
    server.send_json("PATCH", PROTECTION, too_high).expect_bad_request("source_max_failures");
}

#[test]
fn a_strangers_guesses_lock_only_the_unfamiliar_sources() {
    let (server, ann) = server_that_knows_ann();
    let nas = server.nas();
    guess(&server, ABROAD, "ann", 2);
    // Her own login gives the stranger no more guesses.
    assert_eq!(nas.login_from(HOME, "ann", PASSWORD), "accept");
    guess(&server, "203.0.113.10", "ann", 1);

    assert_eq!(nas.login_from(ABROAD, "ann", PASSWORD), "reject");
    assert_eq!(nas.login("ann", PASSWORD), "reject", "no source is an unfamiliar one");
    assert_eq!(nas.login_from(&format!("{HOME}[4500]"), "ann", PASSWORD), "accept");
    assert_eq!(server.get(&ann)["locked_sources"], "unfamiliar");
    assert_eq!(server.list_field("lockedusers/", "locked_sources"), json!(["unfamiliar"]));

    let explain = |source| server.get(&format!("explain/?username=ann&client=nas&source={source}"));
    assert_eq!(explain(HOME)["outcome"], "accept");
    assert_eq!(explain(HOME)["familiar_source"], true);
    assert_eq!(explain(ABROAD)["reason"], "locked");

    server.patch(PROTECTION, json!({ "smart_lockout": false }));
    assert_eq!(nas.login_from(HOME, "ann", PASSWORD), "reject");
}

#[test]
fn guesses_from_a_familiar_source_lock_that_side_and_an_activation_keeps_it_familiar() {
    let (server, ann) = server_that_knows_ann();
    guess(&server, HOME, "ann", 3);
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "reject");
    assert_eq!(server.get(&ann)["locked_sources"], "familiar");

    server.patch(&ann, json!({ "active": true }));
    guess(&server, ABROAD, "ann", 3);
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
}

#[test]
fn a_permanent_lock_spares_the_familiar_sources_until_they_fail_too() {
    let (server, ann) = server_that_knows_ann();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    guess(&server, ABROAD, "ann", 3);

    let server = server.kill().start();
    assert_eq!(server.nas().login_from(ABROAD, "ann", PASSWORD), "reject");
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    assert_eq!(server.list_field("lockedusers/", "reason"), json!(["locked_permanently"]));

    guess(&server, HOME, "ann", 3);
    assert_eq!(server.get(&ann)["active"], false);
    server.patch(&ann, json!({ "active": true }));
    assert_eq!(server.nas().login_from(ABROAD, "ann", PASSWORD), "accept");
}

#[test]
fn a_source_is_learnt_before_the_setting_is_on_and_is_stored_only_as_a_digest() {
    let station = "my-own-laptop.example";
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    assert_eq!(server.nas().login_from(station, "ann", PASSWORD), "accept");

    let site = server.terminate();
    let (status, _) = run_command(
        std::process::Command::new("grep").args(["-rsq", station]).arg(site.path("data/store")),
    );
    assert_ne!(status, 0, "the store holds the source in clear");

    let server = site.start();
    turn_smart_lockout_on(&server);
    guess(&server, ABROAD, "ann", 3);
    assert_eq!(server.nas().login_from(station, "ann", PASSWORD), "accept");
}

#[test]
fn an_administrator_can_have_a_users_sources_forgotten() {
    let (server, ann) = server_that_knows_ann();
    let explain = format!("explain/?username=ann&client=nas&source={HOME}");
    server.patch(&ann, json!({ "forget_sources": false }));
    assert_eq!(server.get(&explain)["familiar_source"], true);
    server.patch(&ann, json!({ "forget_sources": true }));
    assert_eq!(server.get(&explain)["familiar_source"], false);
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    assert_eq!(server.get(&explain)["familiar_source"], true);
}

#[test]
fn a_stolen_password_alone_makes_no_source_familiar() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let explain = format!("explain/?username=ann&client=nas&source={ABROAD}");
    let password_only = json!({ "username": "ann", "password": PASSWORD, "user_ip": ABROAD });
    assert_eq!(server.post_auth(password_only), "200");
    assert_eq!(server.nas().login_from(ABROAD, "ann", PASSWORD), "challenge");
    assert_eq!(server.get(&explain)["familiar_source"], false);

    let code = json!({ "username": "ann", "token_code": HOTP_CODES[0], "user_ip": ABROAD });
    assert_eq!(server.post_auth(code), "200");
    assert_eq!(server.get(&explain)["familiar_source"], true);
}

#[test]
#[ignore = "needs eapol_test"]
fn a_timed_lock_stops_neither_certificates_nor_commands() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let rule =
        json!({ "privilege_level": 15, "commands": [{ "action": "permit", "pattern": ".*" }] });
    server.add_tacacs_rule("engineers", &[&ann], rule);
    issue_certificate(&server, "ann", "laptop");
    let authorize = || server.tacacs_client().authorize_command("ann", "show version");
    guess(&server, ABROAD, "ann", 3);

    assert_eq!(authorize(), "fail");
    certificate_login(&server, TlsVersion::V13, "laptop").expect_refusal(&server, "locked");

    turn_smart_lockout_on(&server);
    assert_eq!(authorize(), "add");
    certificate_login(&server, TlsVersion::V13, "laptop").expect_success();
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "fail");

    server.patch(&ann, json!({ "is_locked": true }));
    assert_eq!(authorize(), "fail");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_node_knows_a_familiar_source_and_a_block() {
    let [first, second, third] = three_nodes();
    first.add_user("ann");
    first.add_user("bob");
    first.patch(PROTECTION, json!({ "smart_lockout": true, "source_max_failures": 4 }));
    assert_eq!(first.nas().login_from(HOME, "ann", PASSWORD), "accept");
    let explain = format!("explain/?username=ann&client=nas&source={HOME}");
    for node in [&second, &third] {
        wait_until("the familiar source", || {
            node.send_json("GET", &explain, Value::Null).json()["familiar_source"] == true
        });
    }

    guess(&second, ABROAD, "ann", 3);
    for name in ["x", "y", "z"] {
        guess(&second, ABROAD, name, 1);
    }
    wait_until("the block", || third.list_field("blockedsources/", "source") == json!([ABROAD]));
    assert_eq!(third.nas().login_from(ABROAD, "bob", PASSWORD), "reject");
    assert_eq!(third.nas().login_from("203.0.113.10", "ann", PASSWORD), "reject");
    assert_eq!(third.nas().login_from(HOME, "ann", PASSWORD), "accept");
}
