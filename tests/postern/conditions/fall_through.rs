//! Tests of `fall_through`, which offers someone outside a policy's groups to the next policy.

use super::{REJECT, add_group, add_policy, explain, log_in, outcome_of, start_server};
use crate::realms::slapd::{BASE_DN, Slapd};
use crate::support::*;
use crate::wifi::pki::issue_certificate;
use crate::wifi::supplicant::{PEAP_GTC, TTLS_PAP, TlsVersion, certificate_login, password_login};

const ANN: &str = "localusers/2/";

/// Starts a server whose policy `staff` admits `ann`, and lets `bob` fall through to `guests`.
/// Returns the server and the URI of the first policy.
fn staff_then_guests() -> (TestServer, String) {
    let server = start_server();
    let ann = server.add_user("ann");
    server.add_user("bob");
    let group = add_group(&server, "staff", &[&ann]);
    let policy =
        add_policy(&server, "staff", 1, json!({ "groups": [group], "fall_through": true }));
    add_policy(&server, "guests", 2, json!({}));
    (server, policy)
}

fn log_in_wrongly(server: &TestServer, username: &str) -> String {
    outcome_of(server, &format!("User-Name = {username}, User-Password = wrong"))
}

#[track_caller]
fn expect_event(server: &TestServer, policy: &str, reason: &str) {
    let event = server.next_events(1).remove(0);
    assert_eq!(event["policy"], policy, "{event}");
    assert_eq!(event["reason"], reason, "{event}");
}

#[test]
#[ignore = "needs radclient"]
fn a_user_outside_the_groups_gets_the_next_policy_and_its_vlan() {
    let (server, staff_policy) = staff_then_guests();
    assert_eq!(log_in(&server, "ann", ""), "staff");
    expect_event(&server, "staff", "password");
    assert_eq!(log_in(&server, "bob", ""), "guests");
    expect_event(&server, "guests", "password");
    let skipped = json!([{ "policy": "staff", "cause": "groups" }]);
    assert_eq!(explain(&server, "bob")["skipped_policies"], skipped);

    server.patch(&staff_policy, json!({ "fall_through": false }));
    assert_eq!(log_in(&server, "bob", ""), REJECT);
    expect_event(&server, "staff", "group_not_allowed");
}

#[test]
#[ignore = "needs radclient"]
fn a_user_who_falls_through_every_policy_is_refused_by_the_first() {
    let server = start_server();
    server.add_user("ann");
    for (name, priority) in [("first", 1), ("second", 2)] {
        let group = add_group(&server, name, &[]);
        add_policy(&server, name, priority, json!({ "groups": [group], "fall_through": true }));
    }
    assert_eq!(log_in(&server, "ann", ""), REJECT);
    expect_event(&server, "first", "group_not_allowed");
}

#[test]
#[ignore = "needs radclient"]
fn a_wrong_password_never_falls_through() {
    let (server, _) = staff_then_guests();
    assert_eq!(log_in_wrongly(&server, "ann"), REJECT);
    expect_event(&server, "staff", "wrong_password");
}

#[test]
#[ignore = "needs radclient"]
fn a_lock_never_falls_through() {
    let (server, _) = staff_then_guests();
    server.patch(ANN, json!({ "is_locked": true }));
    assert_eq!(log_in(&server, "ann", ""), REJECT);
    expect_event(&server, "staff", "locked_by_admin");
}

#[test]
#[ignore = "needs radclient"]
fn a_missing_factor_never_falls_through() {
    let (server, staff_policy) = staff_then_guests();
    server.patch(&staff_policy, json!({ "second_factor": "required" }));
    assert_eq!(log_in(&server, "ann", ""), REJECT);
    expect_event(&server, "staff", "second_factor_required");
    assert_eq!(log_in(&server, "bob", ""), "guests");
}

#[test]
#[ignore = "needs radclient"]
fn a_login_that_falls_through_counts_once() {
    let (server, _) = staff_then_guests();
    // It takes three failures to lock an account, so two must leave it open.
    log_in_wrongly(&server, "bob");
    log_in_wrongly(&server, "bob");
    assert_eq!(log_in(&server, "bob", ""), "guests");
    server.expect_reasons(&["wrong_password", "wrong_password", "password"]);

    for _ in 0..3 {
        log_in_wrongly(&server, "bob");
    }
    assert_eq!(log_in(&server, "bob", ""), REJECT);
    server.expect_reasons(&["wrong_password", "wrong_password", "wrong_password", "locked"]);
}

#[test]
#[ignore = "needs radclient"]
fn a_challenge_is_answered_under_the_policy_that_was_fallen_to() {
    let (server, _) = staff_then_guests();
    server.add_token_user("coded", "hotp");
    let request = format!("User-Name = coded, User-Password = \"{PASSWORD}\"");
    let challenge = crate::devices::send_access_request(&server, &request);
    let state = challenge.lines().find(|line| line.contains("State = ")).unwrap();
    let answer = format!("User-Name = coded, User-Password = \"{}\", {state}", HOTP_CODES[0]);
    assert_eq!(outcome_of(&server, &answer), "guests");
}

#[test]
#[ignore = "needs radclient and slapd"]
fn a_directory_users_first_login_finds_the_policy_of_their_groups() {
    let slapd = Slapd::start();
    let (server, directory) = slapd.start_postern();
    let group = add_group(&server, "staff", &[]);
    let group_map = json!([{ "dn": format!("cn=inner,{BASE_DN}"), "group": group }]);
    server.patch(&directory, json!({ "group_map": group_map }));
    let mut fields = json!({ "realms": ["corp"], "default_realm": "corp" });
    add_policy(&server, "guests", 2, fields.clone());
    fields["groups"] = json!([group]);
    fields["fall_through"] = json!(true);
    add_policy(&server, "staff", 1, fields);

    assert_eq!(log_in(&server, "alice", ""), "staff");
    assert_eq!(log_in(&server, "bob", ""), "guests");
    assert_eq!(slapd.bind_count("bob"), 1);
    assert_eq!(log_in(&server, "nobody", ""), REJECT);
}

#[test]
#[ignore = "needs radclient"]
fn a_mac_device_outside_the_groups_gets_the_next_policy() {
    const PHONE: &str = "aabbcc000001";
    const PRINTER: &str = "aabbcc000002";
    const UNLISTED: &str = "001122334455";

    let server = start_server();
    let phone = server.create("macdevices/", json!({ "name": "phone", "address": PHONE }));
    server.create("macdevices/", json!({ "name": "printer", "address": PRINTER }));
    let group = server.create("macgroups/", json!({ "name": "phones" }));
    server.create("macgroup-memberships/", json!({ "group": group, "device": phone }));
    let phones = json!({ "methods": ["mab"], "mac_groups": [group], "fall_through": true });
    let voice_policy = add_policy(&server, "voice", 1, phones);
    add_policy(&server, "listed", 2, json!({ "methods": ["mab"], "fall_through": true }));
    add_policy(&server, "guests", 3, json!({ "methods": ["mab"], "unknown_mac_devices": true }));
    let bypass = |mac: &str| {
        let credentials = format!("User-Name = \"{mac}\", User-Password = \"{mac}\"");
        outcome_of(&server, &format!("{credentials}, Calling-Station-Id = \"{mac}\""))
    };

    assert_eq!(bypass(PHONE), "voice");
    assert_eq!(bypass(PRINTER), "listed");
    assert_eq!(bypass(UNLISTED), "guests");

    server.patch(&voice_policy, json!({ "fall_through": false }));
    assert_eq!(bypass(PRINTER), REJECT);
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn eap_falls_through_by_the_inner_name_or_the_certificate() {
    let (server, _) = staff_then_guests();
    let expect_decision = |policy: &str, outcome: &str| loop {
        let event = server.next_events(1).remove(0);
        if event["protocol"] == "radius" && event["outcome"] != "challenge" {
            assert_eq!(event["policy"], policy, "{event}");
            assert_eq!(event["outcome"], outcome, "{event}");
            break;
        }
    };
    for (name, policy) in [("ann", "staff"), ("bob", "guests")] {
        for method in [PEAP_GTC, TTLS_PAP] {
            password_login(&server, method, name, PASSWORD).expect_success();
            expect_decision(policy, "accept");
        }
        issue_certificate(&server, name, name);
        certificate_login(&server, TlsVersion::V13, name).expect_success();
        expect_decision(policy, "accept");
    }
    password_login(&server, TTLS_PAP, "ann", "wrong").expect_refusal(&server, "wrong_password");
    expect_decision("staff", "reject");
}
