//! Tests of the Disconnect-Request and CoA-Request (RFC 5176) that Postern sends to a device.
//!
//! The device is `tests/peers/nas.py`, built on pyrad. It prints each request that it receives.

use super::{RADIUS_CLIENT, active_session_ids, report, reversible};
use crate::support::*;

// Packet codes.
const DISCONNECT_REQUEST: u8 = 40;
const COA_REQUEST: u8 = 43;

/// Starts a server, and the device to which it sends disconnects.
fn server_and_device() -> (TestServer, PeerScript) {
    let server = reversible("");
    let device = PeerScript::start(python_script("nas.py").arg(SECRET));
    let port = device.next_json();
    let settings = json!({ "disconnect": true, "disconnect_port": port, "accounting_usage": true });
    server.patch(RADIUS_CLIENT, settings);
    (server, device)
}

/// Creates a user with an open session whose id is their name. Returns the user's URI.
fn add_user_with_session(server: &TestServer, name: &str) -> String {
    let user = server.add_user(name);
    let addresses = ", NAS-IP-Address = 192.0.2.1, Framed-IP-Address = 192.0.2.9";
    report(server, "Start", name, name, addresses);
    user
}

#[test]
#[ignore = "needs radclient and pyrad"]
fn disabling_deleting_and_limits_end_sessions_but_a_lockout_does_not() {
    let (server, device) = server_and_device();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    add_user_with_session(&server, "locked");
    let disabled = add_user_with_session(&server, "disabled");
    let deleted = add_user_with_session(&server, "deleted");
    let limited = add_user_with_session(&server, "limited");

    // The lockout comes first, so any disconnect that it caused would be the first to arrive.
    for _ in 0..3 {
        assert_eq!(server.nas().login("locked", "wrong"), "reject");
    }
    server.patch(&disabled, json!({ "active": false }));
    let expected = json!({
        "code": DISCONNECT_REQUEST,
        "User-Name": ["disabled"],
        "Acct-Session-Id": ["disabled"],
        "NAS-IP-Address": ["192.0.2.1"],
        "Framed-IP-Address": ["192.0.2.9"],
    });
    assert_eq!(device.next_json(), expected);

    server.delete(&deleted);
    assert_eq!(device.next_json()["User-Name"][0], "deleted");

    server.create("usageprofiles/", json!({ "name": "short", "max_seconds": 5 }));
    server.patch(&limited, json!({ "usage_profile": "short" }));
    let over_the_limit = ", NAS-IP-Address = 192.0.2.1, Acct-Session-Time = 6";
    report(&server, "Interim-Update", "limited", "limited", over_the_limit);
    assert_eq!(device.next_json()["User-Name"][0], "limited");

    wait_until("the device's replies", || active_session_ids(&server) == json!(["locked"]));
}

#[test]
#[ignore = "needs radclient and pyrad"]
fn a_user_deleted_straight_after_a_start_is_disconnected() {
    let (server, device) = server_and_device();
    let user = server.add_user("ann");
    report(&server, "Start", "ann", "s1", "");
    server.delete(&user);
    assert_eq!(device.next_json()["User-Name"][0], "ann");
}

#[test]
#[ignore = "needs radclient and pyrad"]
fn orders_on_demand_are_retried_until_an_answer_verifies() {
    let (server, device) = server_and_device();
    for session_id in ["flaky", "gone", "kept"] {
        report(&server, "Start", "ann", session_id, "");
    }
    assert_eq!(active_session_ids(&server), json!(["flaky", "gone", "kept"]));
    let disconnect = |id: u32| {
        server.send_json("POST", &format!("radiussessions/{id}/disconnect/"), Value::Null)
    };

    // The device signs its first reply about `flaky` with the wrong secret.
    disconnect(1).expect_status(200);
    let first_attempt = device.next_json();
    let retry = device.next_json();
    assert_eq!(first_attempt, retry);

    // The device answers that it has no session `gone`, so Postern closes that one too.
    let refusal = disconnect(2).expect_status(502);
    assert!(refusal.text.contains("Error-Cause 503"));
    let _disconnect_request = device.next_json();

    let send_coa = |attribute: &str| {
        let body = json!({ "attributes": [{ "attribute": attribute, "attr_val": "quarantine" }] });
        server.send_json("POST", "radiussessions/3/coa/", body)
    };
    send_coa("No-Such").expect_status(400);
    send_coa("Filter-Id").expect_status(200);
    let coa = device.next_json();
    assert_eq!(coa["code"], COA_REQUEST);
    assert_eq!(coa["Filter-Id"][0], "quarantine");
    assert_eq!(active_session_ids(&server), json!(["kept"]));

    server.patch(RADIUS_CLIENT, json!({ "disconnect": false }));
    disconnect(3).expect_bad_request("Set disconnect");
}
