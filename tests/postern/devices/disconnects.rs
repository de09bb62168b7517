//! Disconnect-Request and CoA-Request, to pyrad.

use super::{online, report, reversible};
use crate::support::*;

fn with_device() -> (TestServer, PeerScript) {
    let (server, device) = (reversible(""), PeerScript::start(python_script("nas.py").arg(SECRET)));
    let client = json!({ "disconnect": true, "disconnect_port": device.next_json(), "accounting_usage": true });
    server.patch("radiusclients/1/", client);
    (server, device)
}

#[test]
#[ignore = "needs radclient and pyrad"]
fn disabling_deleting_and_limits_end_sessions_but_a_lockout_does_not() {
    let (server, device) = with_device();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    let [_, disabled, deleted, limited] =
        ["locked", "disabled", "deleted", "limited"].map(|name| {
            let user = server.add_user(name);
            report(
                &server,
                "Start",
                name,
                name,
                ", NAS-IP-Address = 192.0.2.1, Framed-IP-Address = 192.0.2.9",
            );
            user
        });
    (0..3).for_each(|_| assert_eq!(server.nas().login("locked", "wrong"), "reject"));
    server.patch(&disabled, json!({ "active": false }));
    let wanted = json!({
        "code": 40, "User-Name": ["disabled"], "Acct-Session-Id": ["disabled"],
        "NAS-IP-Address": ["192.0.2.1"], "Framed-IP-Address": ["192.0.2.9"],
    });
    assert_eq!(device.next_json(), wanted);
    server.delete(&deleted);
    assert_eq!(device.next_json()["User-Name"][0], "deleted");
    server.create("usageprofiles/", json!({ "name": "short", "max_seconds": 5 }));
    server.patch(&limited, json!({ "usage_profile": "short" }));
    report(
        &server,
        "Interim-Update",
        "limited",
        "limited",
        ", NAS-IP-Address = 192.0.2.1, Acct-Session-Time = 6",
    );
    assert_eq!(device.next_json()["User-Name"][0], "limited");
    eventually("the answers", || (online(&server) == json!(["locked"])).then_some(()));
}

#[test]
#[ignore = "needs radclient and pyrad"]
fn a_user_deleted_straight_after_a_start_is_disconnected() {
    let (server, device) = with_device();
    let user = server.add_user("ann");
    report(&server, "Start", "ann", "s1", "");
    server.delete(&user);
    assert_eq!(device.next_json()["User-Name"][0], "ann");
}

#[test]
#[ignore = "needs radclient and pyrad"]
fn orders_on_demand_are_retried_until_an_answer_verifies() {
    let (server, device) = with_device();
    ["flaky", "gone", "kept"]
        .iter()
        .for_each(|session| report(&server, "Start", "ann", session, ""));
    assert_eq!(online(&server), json!(["flaky", "gone", "kept"]));
    server.send_json("POST", "radiussessions/1/disconnect/", Value::Null).expect_status(200);
    assert_eq!(device.next_json(), device.next_json());
    let refused =
        server.send_json("POST", "radiussessions/2/disconnect/", Value::Null).expect_status(502);
    assert!(refused.text.contains("Error-Cause 503"));
    let change = |name| json!({ "attributes": [{ "attribute": name, "attr_val": "quarantine" }] });
    server.send_json("POST", "radiussessions/3/coa/", change("No-Such")).expect_status(400);
    server.send_json("POST", "radiussessions/3/coa/", change("Filter-Id")).expect_status(200);
    let [_, coa] = [device.next_json(), device.next_json()];
    assert_eq!([&coa["code"], &coa["Filter-Id"][0]], [&json!(43), &json!("quarantine")]);
    assert_eq!(online(&server), json!(["kept"]));
    server.patch("radiusclients/1/", json!({ "disconnect": false }));
    server
        .send_json("POST", "radiussessions/3/disconnect/", Value::Null)
        .expect_bad_request("Set disconnect");
}
