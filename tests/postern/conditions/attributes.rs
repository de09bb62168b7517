//! Tests of `match_attributes`: regular expressions, negation and the SSID.

use super::{add_policy, log_in, start_server};
use crate::support::*;

/// Starts a server with the user `ann`, and the policies `matched` and then `other`. Returns the
/// server and the URI of the first policy.
fn server_matching(matches: Value) -> (TestServer, String) {
    let server = start_server();
    server.add_user("ann");
    let policy = add_policy(&server, "matched", 1, json!({ "match_attributes": matches }));
    add_policy(&server, "other", 2, json!({}));
    (server, policy)
}

#[test]
#[ignore = "needs radclient"]
fn each_comparison_and_its_negation_need_the_attribute() {
    let (server, policy) = server_matching(json!([]));
    // Columns: the comparison, a value that meets it, a value that does not.
    for (mut condition, meets, misses) in [
        (json!({ "attr_val": "sw1" }), "sw1", "sw10"),
        (json!({ "attr_val": "sw", "substring": true }), "core-sw1", "ap1"),
        (json!({ "attr_val": "sw[0-9]+|fw", "regex": true }), "sw12", "sw12-lab"),
        (json!({ "attr_val": "sw[0-9]", "regex": true, "substring": true }), "a-sw1-b", "a-sw-b"),
    ] {
        condition["attribute"] = json!("NAS-Identifier");
        for (negate, taken, passed) in [(false, meets, misses), (true, misses, meets)] {
            condition["negate"] = json!(negate);
            server.patch(&policy, json!({ "match_attributes": [condition] }));
            let log_in_at = |nas| log_in(&server, "ann", &format!("NAS-Identifier = \"{nas}\""));
            assert_eq!(log_in_at(taken), "matched", "{condition}");
            assert_eq!(log_in_at(passed), "other", "{condition}");
            assert_eq!(log_in(&server, "ann", ""), "other", "{condition}");
        }
    }
}

#[test]
#[ignore = "needs radclient"]
fn the_ssid_is_found_however_the_access_point_sends_it() {
    let (server, _) = server_matching(json!([{ "attribute": "SSID", "attr_val": "corp" }]));
    for (attributes, expected) in [
        (r#"Called-Station-Id = "00-11-22-AA-BB-CC:corp""#, "matched"),
        (r#"Called-Station-Id = "00:11:22:aa:bb:cc:corp""#, "matched"),
        (r#"Aruba-Essid-Name = "corp""#, "matched"),
        (r#"Cisco-AVPair = "ssid=corp""#, "matched"),
        (r#"Called-Station-Id = "00-11-22-AA-BB-CC:corp-guest""#, "other"),
        (r#"Called-Station-Id = "00-11-22-AA-BB-CC:guest:corp""#, "other"),
        (r#"Called-Station-Id = "corp""#, "other"),
        ("", "other"),
    ] {
        assert_eq!(log_in(&server, "ann", attributes), expected, "{attributes}");
    }
}

#[test]
#[ignore = "needs radclient"]
fn every_match_must_be_met_and_still_is_after_a_restart() {
    let (server, _) = server_matching(json!([
        { "attribute": "SSID", "attr_val": "corp-[a-z]+", "regex": true },
        { "attribute": "SSID", "attr_val": "guest", "substring": true, "negate": true },
        { "attribute": "User-Name", "attr_val": "A.*", "regex": true },
    ]));
    server.add_user("bob");
    let check = |server: &TestServer| {
        for (username, ssid, expected) in [
            ("ann", "corp-lab", "matched"),
            ("ann", "corp-guest", "other"),
            ("ann", "corp-1", "other"),
            ("bob", "corp-lab", "other"),
        ] {
            let station = format!("Called-Station-Id = \"00-11-22-AA-BB-CC:{ssid}\"");
            assert_eq!(log_in(server, username, &station), expected, "{username} on {ssid}");
        }
    };
    check(&server);
    check(&server.kill().start());
}

#[test]
#[ignore = "needs radclient"]
fn each_of_a_thousand_matches_counts() {
    let server = start_server();
    server.add_user("ann");
    let exclude = |number: u32| {
        let name = format!("ap-{number}");
        let is_regex = number.is_multiple_of(2);
        json!({ "attribute": "NAS-Identifier", "attr_val": name, "negate": true, "regex": is_regex })
    };
    let matches: Vec<_> = (1..=1000).map(exclude).collect();
    add_policy(&server, "matched", 1, json!({ "match_attributes": matches }));
    add_policy(&server, "other", 2, json!({}));

    let server = server.kill().start();
    for (name, policy) in [("ap-1", "other"), ("ap-1000", "other"), ("ap-1001", "matched")] {
        assert_eq!(log_in(&server, "ann", &format!("NAS-Identifier = {name}")), policy, "{name}");
    }
}
