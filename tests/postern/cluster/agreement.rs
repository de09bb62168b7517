//! Tests that the nodes of a healthy cluster behave as one server.

use super::{OTP_DIGITS, three_nodes, wait_for_agreement};
use crate::support::*;

/// Returns an API client for each node. Unlike a `TestServer`, these can be shared by threads.
fn api_clients(nodes: &[TestServer]) -> Vec<ApiClient> {
    nodes.iter().map(|node| node.api.clone()).collect()
}

/// Sends six requests to create a user at the same moment, two to each node, and asserts that
/// exactly one succeeds. `user_fields` builds the body of each from its index.
#[track_caller]
fn expect_one_user_created(apis: &[ApiClient], user_fields: impl Fn(usize) -> Value + Sync) {
    let mut statuses = in_parallel(6, |index| {
        apis[index % 3].send_json("POST", "localusers/", user_fields(index)).status
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 400, 400, 400, 400, 400]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn names_ids_and_tokens_stay_unique() {
    let nodes = three_nodes();
    let apis = api_clients(&nodes);
    for round in 0..5 {
        let serial = format!("T{round}");
        nodes[0].create("fortitokens/", json!({ "serial": serial, "seed": OTP_SEED }));
        wait_for_agreement(&nodes, "fortitokens/");

        // The requests compete first for one name, then for one token.
        let name = format!("u{round}");
        expect_one_user_created(&apis, |_| json!({ "username": name, "password": PASSWORD }));
        expect_one_user_created(&apis, |index| {
            let name = format!("u{round}-{index}");
            json!({ "username": name, "password": PASSWORD, "token_serial": serial })
        });
    }
    assert_eq!(wait_for_agreement(&nodes, "localusers/")["meta"]["total_count"], 10);

    // `ha_sn` lists a node's peers, so it has a comma once both are known.
    let info = eventually("the peers", || {
        let info = nodes[1].get("systeminfo/");
        let knows_both_peers = info["ha_sn"].as_str().unwrap().contains(',');
        knows_both_peers.then_some(info)
    });
    let listed_nodes = info["nodes"].as_array().unwrap();
    assert_eq!(listed_nodes.iter().filter(|node| node["leader"] == true).count(), 1);
}

#[test]
#[ignore = "needs PostgreSQL and aiosmtpd"]
fn a_code_sent_to_every_node_at_once_works_exactly_once() {
    let nodes = three_nodes();
    let apis = api_clients(&nodes);
    let mail = MockMailAndSms::start_for(&nodes[0]);
    nodes[0].add_token_user("ann", "hotp");
    let bob_fields = json!({
        "username": "bob",
        "password": PASSWORD,
        "email": "bob@example.com",
        "token_type": "email",
    });
    let bob = nodes[1].create("localusers/", bob_fields);
    nodes[2].patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    wait_for_agreement(&nodes, "userlockoutpolicy/");

    let count_accepting_nodes = |name: &str, code: &str| {
        let responses = in_parallel(3, |node| {
            apis[node].post_auth(json!({ "username": name, "token_code": code }))
        });
        responses.iter().filter(|response| *response == "200").count()
    };

    // Ann's codes come from a token.
    for counter in 0..30 {
        assert_eq!(count_accepting_nodes("ann", &hotp_code(counter, OTP_DIGITS)), 1, "{counter}");
    }

    // Bob's codes come by email, from each node in turn.
    for round in 0..6 {
        apis[round % 3]
            .send_json("POST", &format!("{bob}sendoobtoken/"), Value::Null)
            .expect_status(200);
        // A write waits until its node has caught up, so afterwards every node knows the code.
        for api in &apis {
            api.patch(&bob, json!({}));
        }
        assert_eq!(count_accepting_nodes("bob", &mail.next_code()), 1, "{round}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn failures_add_up_and_an_unlock_reaches_all() {
    let nodes = three_nodes();
    let apis = api_clients(&nodes);
    let ann = nodes[0].add_user("ann");
    let shows_lock = |node: &TestServer| node.get(&ann)["locked_until"].is_string();
    wait_for_agreement(&nodes, &ann);

    // One failure on each node makes the three that lock the account.
    in_parallel(3, |node| apis[node].post_auth(json!({ "username": "ann", "password": "wrong" })));
    wait_until("the lock", || nodes.iter().all(shows_lock));
    for node in &nodes {
        assert_eq!(node.nas().login("ann", PASSWORD), "reject");
    }

    nodes[1].patch(&ann, json!({ "active": true }));
    wait_until("the unlock", || !nodes.iter().any(shows_lock));
    for node in &nodes {
        assert_eq!(node.nas().login("ann", PASSWORD), "accept");
    }
}

/// POSTs with no credentials, as a user does by pressing the button on a link's page.
fn post_anonymously(node: &ApiClient, path: &str) -> u16 {
    node.send_raw("POST", path, &[("Authorization", "")], b"").status
}

#[test]
#[ignore = "needs PostgreSQL, radclient and Python"]
fn links_pushes_and_usage_work_through_any_node() {
    const REASON_USAGE_LIMIT: u8 = 7;
    let [first, second, third] = &three_nodes();
    let messages = MockMailAndSms::start_for(first);
    first.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    let webhook_url = format!("{}/{{username}}", messages.sms_gateway_url);
    first.patch("pushsettings/", json!({ "method": "webhook", "url": webhook_url }));
    first.patch("radiusclients/1/", json!({ "accounting_usage": true }));
    first.create("usageprofiles/", json!({ "name": "p", "max_octets": 100 }));
    let ann_fields = json!({
        "username": "ann",
        "password": PASSWORD,
        "token_type": "ftm",
        "usage_profile": "p",
    });
    let ann = first.send_json("POST", "localusers/", ann_fields).expect_status(201).json();

    // An activation link from the first node works on the second, and then on no other.
    let activation_path = format!("/activate/{}", ann["activation_code"].as_str().unwrap());
    wait_until("the link", || post_anonymously(second, &activation_path) == 200);
    assert_eq!(post_anonymously(third, &activation_path), 404);

    // A push that waits on the first node is approved through the third.
    let api = first.api.clone();
    let push_request = std::thread::spawn(move || {
        api.send_json("POST", "pushauth/", json!({ "username": "ann" })).status
    });
    let approval_path = messages.next_word_after("https://aaa.example.com") + "/approve";
    wait_until("the push", || post_anonymously(third, &approval_path) == 200);
    assert_eq!(push_request.join().unwrap(), 200);

    // Two sessions of 60 octets pass the limit. The one that is reported twice counts once.
    let usage = ", NAS-Identifier = x, Acct-Input-Octets = 60";
    for (node, session_id) in [(second, "s1"), (third, "s1"), (first, "s2")] {
        crate::devices::report(node, "Stop", "ann", session_id, usage);
    }
    let disabled_user = eventually("the limit", || {
        let user = second.get(ann["resource_uri"].as_str().unwrap());
        (user["reason"] == REASON_USAGE_LIMIT).then_some(user)
    });
    assert_eq!(disabled_user["used_octets"], 120);
}

#[test]
#[ignore = "needs PostgreSQL and faketime"]
fn each_node_ends_a_membership_by_its_own_clock() {
    let [leader, follower, _] = three_nodes();
    let group = leader.create("usergroups/", json!({ "name": "on-call" }));
    leader.patch("radiuspolicies/1/", json!({ "groups": [group] }));
    crate::temporary_access::join_for_an_hour(&leader, &leader.add_user("ann"), &group);
    wait_until("the follower", || follower.nas().login("ann", PASSWORD) == "accept");

    let follower = follower.restart_with_clock_offset("+2h");
    assert_eq!(follower.nas().login("ann", PASSWORD), "reject");
    assert_eq!(follower.get("explain/?client=nas&username=ann")["reason"], "group_not_allowed");
}
