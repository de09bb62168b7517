//! Tests of which recent requests a proposed change would end differently.

use super::{DEFAULT_POLICY, changes, preview};
use crate::support::switch::ENABLE;
use crate::support::*;

const FRAMED_PROTOCOL: u8 = 7;
const CALLED_STATION_ID: u8 = 30;
const CALLING_STATION_ID: u8 = 31;

const NO_CHANGES: [&str; 0] = [];

/// Starts a server with the users `ann` and `bob`. Returns it with the group `staff`, which has only
/// `ann`.
fn server_with_staff() -> (TestServer, String) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_user("bob");
    let staff = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    (server, staff)
}

/// Logs in with the right password, and waits for the event.
#[track_caller]
fn log_in(server: &TestServer, name: &str, attributes: &[(u8, &[u8])]) -> &'static str {
    let nas = server.nas();
    let code = nas.exchange(&nas.access_request(name, PASSWORD, attributes)).code();
    server.next_events(1);
    code
}

#[test]
fn only_the_logins_that_the_change_would_refuse_are_listed() {
    let (server, staff) = server_with_staff();
    assert_eq!(server.nas().login("bob", "wrong-password"), "reject");
    server.next_events(1);
    for name in ["ann", "bob", "BOB", "nobody"] {
        log_in(&server, name, &[]);
    }

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "groups": [staff] }));

    assert_eq!(changes(&impact), ["refused: bob login x2"]);
    assert_eq!(impact["recent"]["count"], 4);
    assert_eq!(impact["recent"]["totals"]["refused"], 2);
    assert_eq!(impact["recent"]["changes"][0]["after"]["reason"], "group_not_allowed");
    assert_eq!(impact["access"]["totals"]["access_lost"]["users"], 1);

    // The real change has the effect that was foretold.
    assert_eq!(log_in(&server, "bob", &[]), "accept");
    server.patch(DEFAULT_POLICY, json!({ "groups": [staff] }));
    assert_eq!(log_in(&server, "bob", &[]), "reject");
    assert_eq!(log_in(&server, "ann", &[]), "accept");
}

#[test]
fn an_earlier_change_is_not_blamed_on_this_one() {
    let (server, staff) = server_with_staff();
    log_in(&server, "bob", &[]);
    server.patch(DEFAULT_POLICY, json!({ "groups": [staff] }));

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "name": "Renamed" }));

    assert_eq!(changes(&impact), NO_CHANGES);
}

#[test]
fn a_lock_that_holds_now_hides_nothing_and_a_replay_counts_no_failure() {
    let (server, staff) = server_with_staff();
    let lockout = json!({ "failed_login_lockout": true, "failed_login_lockout_max_attempts": 1 });
    server.patch("userlockoutpolicy/", lockout);
    log_in(&server, "ann", &[]);
    log_in(&server, "bob", &[]);
    assert_eq!(server.nas().login("bob", "wrong-password"), "reject");
    server.next_events(1);

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "groups": [staff] }));
    assert_eq!(changes(&impact), ["refused: bob login x1"]);

    preview(&server, "PATCH", DEFAULT_POLICY, json!({ "groups": [] }));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.expect_reasons(&["password"]);
}

#[test]
fn a_client_that_joins_a_policy_or_moves_away_changes_its_logins() {
    let (server, _) = server_with_staff();
    log_in(&server, "ann", &[]);
    let moved = preview(&server, "PATCH", "radiusclients/1/", json!({ "address": "192.0.2.1" }));
    assert_eq!(moved["recent"]["changes"][0]["after"]["reason"], "unknown_client");

    server.delete("radiuspolicyclient/1/");
    assert_eq!(log_in(&server, "bob", &[]), "reject");
    let link = json!({ "policy_name": "Default", "client_name": "nas" });
    let joined = preview(&server, "POST", "radiuspolicyclient/", link);
    assert_eq!(changes(&joined), ["accepted: ann login x1", "accepted: bob login x1"]);
}

#[test]
fn the_ssid_and_the_source_are_replayed() {
    let (server, _) = server_with_staff();
    let on_corp: (u8, &[u8]) = (CALLED_STATION_ID, b"00-11-22-33-44-55:corp");
    log_in(&server, "ann", &[on_corp, (CALLING_STATION_ID, b"192.0.2.7")]);
    log_in(&server, "bob", &[(CALLING_STATION_ID, b"198.51.100.7")]);
    let event = &server.get("events/?protocol=radius&username=ann")["objects"][0];
    assert_eq!(event["attributes"]["SSID"], "corp");

    let only_corp = json!({ "match_attributes": [{ "attribute": "SSID", "attr_val": "corp" }] });
    let impact = preview(&server, "PATCH", DEFAULT_POLICY, only_corp);
    assert_eq!(changes(&impact), ["refused: bob login x1"]);

    let only_bobs_network = json!({ "source_addresses": ["198.51.100.0/24"] });
    let impact = preview(&server, "PATCH", DEFAULT_POLICY, only_bobs_network);
    assert_eq!(changes(&impact), ["refused: ann login x1"]);
}

#[test]
fn an_attribute_that_is_not_logged_matters_only_where_it_could_change_the_end() {
    let (server, staff) = server_with_staff();
    log_in(&server, "ann", &[(FRAMED_PROTOCOL, &[0, 0, 0, 1])]);
    log_in(&server, "bob", &[(FRAMED_PROTOCOL, &[0, 0, 0, 1])]);
    let only_ppp =
        json!({ "match_attributes": [{ "attribute": "Framed-Protocol", "attr_val": "PPP" }] });

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, only_ppp.clone());
    assert_eq!(changes(&impact), NO_CHANGES);
    assert_eq!(impact["recent"]["cannot_tell"], 2);

    // With the match on both sides, the change is the same for `ann` whatever she sent.
    server.patch(DEFAULT_POLICY, only_ppp);
    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "groups": [staff] }));
    assert_eq!(impact["recent"]["cannot_tell"], 1);
}

#[test]
fn an_answer_to_a_challenge_is_not_taken_to_lack_what_it_left_out() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let nas = server.nas();
    let on_corp: (u8, &[u8]) = (CALLED_STATION_ID, b"00-11-22-33-44-55:corp");
    let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[on_corp]));
    assert_eq!(nas.answer_challenge("ann", &challenge, HOTP_CODES[0]).code(), "accept");
    server.next_events(2);

    let only_corp = json!({ "match_attributes": [{ "attribute": "SSID", "attr_val": "corp" }] });
    for body in [only_corp, json!({ "source_addresses": ["192.0.2.0/24"] })] {
        let impact = preview(&server, "PATCH", DEFAULT_POLICY, body);
        assert_eq!(changes(&impact), NO_CHANGES);
        assert_eq!(impact["recent"]["cannot_tell"], 1);
    }

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "second_factor": "not_asked" }));
    assert_eq!(changes(&impact), ["second_factor_dropped: ann login x1"]);
}

#[test]
fn another_vlan_is_a_change_and_a_wifi_key_is_not_shown() {
    let (server, staff) = server_with_staff();
    log_in(&server, "ann", &[]);
    log_in(&server, "bob", &[]);

    let impact = preview(&server, "PATCH", &staff, json!({ "vlan": "20" }));
    assert_eq!(changes(&impact), ["reply_changed: ann login x1"]);
    assert!(impact["summary"].to_string().contains("Tunnel-Private-Group-Id=20"), "{impact}");

    let key = json!({ "attribute": "Tunnel-Password", "attr_val": "the-wifi-key" });
    let impact = preview(&server, "POST", &format!("{staff}radiusattributes/"), key);
    assert_eq!(changes(&impact), ["reply_changed: ann login x1"]);
    assert!(!impact.to_string().contains("the-wifi-key"), "{impact}");
}

#[test]
fn mac_bypass_is_replayed() {
    let server = TestServer::with_radius_client("");
    server.patch(DEFAULT_POLICY, json!({ "methods": ["mab"] }));
    let printer = json!({ "name": "printer", "address": "aabbccddeeff" });
    let printer = server.create("macdevices/", printer);
    for mac in ["aabbccddeeff", "001122334455"] {
        log_in(&server, mac, &[(CALLING_STATION_ID, mac.as_bytes())]);
    }

    let impact = preview(&server, "DELETE", &printer, Value::Null);
    assert_eq!(changes(&impact), ["refused: aabbccddeeff mac_bypass x1"]);

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "unknown_mac_devices": true }));
    assert_eq!(changes(&impact), ["accepted: 001122334455 mac_bypass x1"]);
}

#[test]
fn tacacs_logins_commands_and_services_are_replayed() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let permit = |pattern| json!([{ "action": "permit", "pattern": pattern }]);
    let rule = json!({
        "privilege_level": 15,
        "commands": permit("show .*"),
        "services": [{ "name": "ppp" }],
    });
    let (rule, _) = server.add_tacacs_rule("ops", &[&ann], rule);
    let mut switch = server.tacacs_client();
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
    switch.version = 0xc0;
    switch.run_dialogue(ENABLE, 15, "ann", &[PASSWORD]);
    switch.authorize("ann", &["service=shell", "cmd="]);
    switch.authorize("ann", &["service=ppp"]);
    for line in ["show version", "show clock", "reload (refused: now)"] {
        switch.authorize_command("ann", line);
    }
    server.next_events(7);

    let commands = json!({ "commands": permit("show clock|reload.*") });
    assert_eq!(
        changes(&preview(&server, "PATCH", &rule, commands)),
        ["refused: ann command show version x1", "accepted: ann command reload (refused: now) x1"]
    );
    assert_eq!(
        changes(&preview(&server, "PATCH", &rule, json!({ "privilege_level": 7, "services": [] }))),
        [
            "refused: ann enable enable 15 x1",
            "refused: ann service ppp x1",
            "reply_changed: ann service shell x1",
        ]
    );
    let impact = preview(&server, "PATCH", "tacpluspolicies/1/", json!({ "groups": [] }));
    assert_eq!(impact["recent"]["totals"]["refused"], 6);
}

#[test]
fn both_parts_see_the_second_factor_that_a_login_would_look_ahead_to() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_token_user("ann", "hotp");
    let visitors = server.create("usergroups/", json!({ "name": "visitors" }));
    let membership =
        server.create("localgroup-memberships/", json!({ "user": ann, "group": visitors }));
    let lax =
        json!({ "name": "lax", "priority": 1, "groups": [visitors], "second_factor": "not_asked" });
    let lax = server.create("tacpluspolicies/", lax);
    server.create("tacpluspolicyclient/", json!({ "policy": lax, "client_name": "switch" }));
    let under_default =
        json!({ "privilege_level": 15, "policies": ["/api/v1/tacpluspolicies/1/"] });
    server.add_tacacs_rule("admins", &[&ann], under_default);
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "pass");

    let impact = preview(&server, "PATCH", &membership, json!({ "expires_at": "2099-01-01" }));

    assert_eq!(impact["access"]["totals"]["second_factor_added"]["users"], 1);
    assert_eq!(changes(&impact), ["second_factor_added: ann login x1"]);
}
