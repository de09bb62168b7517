//! What holds across nodes while all is well.

use super::{agreed, hotp, three_nodes};
use crate::support::*;

fn apis(nodes: &[TestServer]) -> Vec<ApiClient> {
    nodes.iter().map(|node| node.api.clone()).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn names_ids_and_tokens_stay_unique() {
    let nodes = three_nodes();
    let apis = apis(&nodes);
    for round in 0..5 {
        let serial = format!("T{round}");
        nodes[0].create("fortitokens/", json!({ "serial": serial, "seed": OTP_SEED }));
        agreed(&nodes, "fortitokens/");
        let post = |at: usize, body| apis[at % 3].send_json("POST", "localusers/", body).status;
        let same_name = in_parallel(6, |at| {
            post(at, json!({ "username": format!("u{round}"), "password": PASSWORD }))
        });
        let same_token = in_parallel(6, |at| {
            post(
                at,
                json!({ "username": format!("u{round}-{at}"), "password": PASSWORD, "token_serial": serial }),
            )
        });
        for mut statuses in [same_name, same_token] {
            statuses.sort_unstable();
            assert_eq!(statuses, [201, 400, 400, 400, 400, 400]);
        }
    }
    assert_eq!(agreed(&nodes, "localusers/")["meta"]["total_count"], 10);
    let listed = eventually("the peers", || {
        Some(nodes[1].get("systeminfo/"))
            .filter(|info| info["ha_sn"].as_str().unwrap().contains(','))
    });
    assert_eq!(
        listed["nodes"].as_array().unwrap().iter().filter(|node| node["leader"] == true).count(),
        1
    );
}

#[test]
#[ignore = "needs PostgreSQL and aiosmtpd"]
fn a_code_sent_to_every_node_at_once_works_exactly_once() {
    let nodes = three_nodes();
    let (apis, office) = (apis(&nodes), MockMailAndSms::start_for(&nodes[0]));
    nodes[0].add_token_user("ann", "hotp");
    let bob = json!({ "username": "bob", "password": PASSWORD, "email": "bob@example.com", "token_type": "email" });
    let bob = nodes[1].create("localusers/", bob);
    nodes[2].patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    agreed(&nodes, "userlockoutpolicy/");
    let accepted = |name: &str, code: &str| {
        let answers = in_parallel(3, |at| {
            apis[at].post_auth(json!({ "username": name, "token_code": code }))
        });
        answers.iter().filter(|answer| *answer == "200").count()
    };
    for round in 0..30 {
        assert_eq!(accepted("ann", &hotp(round)), 1, "{round}");
    }
    for round in 0..6 {
        apis[round % 3]
            .send_json("POST", &format!("{bob}sendoobtoken/"), Value::Null)
            .expect_status(200);
        // Each write waits until its node has caught up.
        apis.iter().for_each(|api| drop(api.patch(&bob, json!({}))));
        assert_eq!(accepted("bob", &office.next_code()), 1, "{round}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn failures_add_up_and_an_unlock_reaches_all() {
    let nodes = three_nodes();
    let (apis, ann) = (apis(&nodes), nodes[0].add_user("ann"));
    let all_say = |wanted: &str| {
        let says =
            |node: &TestServer| node.get(&ann)["locked_until"].is_string() == (wanted == "reject");
        eventually(wanted, || nodes.iter().all(says).then_some(()));
        nodes.iter().for_each(|node| assert_eq!(node.nas().login("ann", PASSWORD), wanted));
    };
    agreed(&nodes, &ann);
    in_parallel(3, |at| apis[at].post_auth(json!({ "username": "ann", "password": "wrong" })));
    all_say("reject");
    nodes[1].patch(&ann, json!({ "active": true }));
    all_say("accept");
}

#[test]
#[ignore = "needs PostgreSQL, radclient and Python"]
fn links_pushes_and_usage_work_through_any_node() {
    let [a, b, c] = &three_nodes();
    let office = MockMailAndSms::start_for(a);
    a.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    a.patch(
        "pushsettings/",
        json!({ "method": "webhook", "url": format!("{}/{{username}}", office.sms_gateway_url) }),
    );
    a.patch("radiusclients/1/", json!({ "accounting_usage": true }));
    a.create("usageprofiles/", json!({ "name": "p", "max_octets": 100 }));
    let ann = json!({ "username": "ann", "password": PASSWORD, "token_type": "ftm", "usage_profile": "p" });
    let ann = a.send_json("POST", "localusers/", ann).expect_status(201).json();
    let press = |node: &ApiClient, path: &str| {
        node.send_raw("POST", path, &[("Authorization", "")], b"").status
    };
    let link = format!("/activate/{}", ann["activation_code"].as_str().unwrap());
    eventually("the link", || (press(b, &link) == 200).then_some(()));
    assert_eq!(press(c, &link), 404);

    let asker = a.api.clone();
    let asked = std::thread::spawn(move || {
        asker.send_json("POST", "pushauth/", json!({ "username": "ann" })).status
    });
    let link = office.next_word_after("https://aaa.example.com") + "/approve";
    eventually("the push", || (press(c, &link) == 200).then_some(()));
    assert_eq!(asked.join().unwrap(), 200);

    for (node, session) in [(b, "s1"), (c, "s1"), (a, "s2")] {
        crate::devices::report(
            node,
            "Stop",
            "ann",
            session,
            ", NAS-Identifier = x, Acct-Input-Octets = 60",
        );
    }
    let disabled =
        || Some(b.get(ann["resource_uri"].as_str().unwrap())).filter(|user| user["reason"] == 7);
    assert_eq!(eventually("the limit", disabled)["used_octets"], 120);
}
