//! A property test: explain and real logins agree, whatever the policies are.

use std::collections::HashSet;

use fastrand::Rng;

use super::*;
use crate::support::attribute::{CALLED_STATION_ID, CALLING_STATION_ID, NAS_IDENTIFIER};

const SEED: u64 = 0x5eed;
const ROUNDS: usize = 8;
const POLICIES: u32 = 14;
const LOGINS_PER_ROUND: usize = 30;

const USERS: [&str; 4] = ["ann", "bob", "cat", "dan"];
/// In each of these lists, empty text stands for a request that lacks the attribute.
const SOURCES: [&str; 5] = ["", "192.0.2.1", "192.0.2.200", "198.51.100.1", "2001:db8::1"];
const NAS_NAMES: [&str; 4] = ["", "sw1", "sw22", "ap1"];
const STATIONS: [&str; 4] = ["", "ap:corp", "ap:corp-guest", "00-11-22-AA-BB-CC"];

/// The URIs of the records that a random policy may name.
struct Choices {
    groups: [String; 3],
    time_ranges: [String; 2],
    device_groups: [String; 2],
}

impl Choices {
    fn create(server: &TestServer) -> Self {
        let [ann, bob, cat, _] = USERS.map(|name| server.add_user(name));
        let client = server.get(RADIUS_CLIENT)["resource_uri"].clone();
        Self {
            groups: [
                add_group(server, "first", &[&ann]),
                add_group(server, "second", &[&ann, &bob]),
                add_group(server, "third", &[&cat]),
            ],
            time_ranges: [add_current_range(server), add_distant_range(server)],
            device_groups: [
                server.create("devicegroups/", json!({ "name": "in", "radius_clients": [client] })),
                server.create("devicegroups/", json!({ "name": "out" })),
            ],
        }
    }

    /// Returns a value for every field that takes part in choosing a policy.
    fn random_policy(&self, random: &mut Rng) -> Value {
        let subnets = ["192.0.2.0/24", "192.0.2.0/25", "198.51.100.1", "2001:db8::/32"];
        let matches: Vec<_> = (0..random.usize(0..3)).map(|_| random_match(random)).collect();
        let all_users = random.usize(0..4) == 0;
        let groups = if all_users { vec![] } else { vec![random.choice(&self.groups).unwrap()] };
        json!({
            "priority": random.u32(0..10),
            "all_users": all_users,
            "groups": groups,
            "fall_through": random.usize(0..4) != 0,
            "second_factor": if random.usize(0..8) == 0 { "required" } else { "optional" },
            "match_attributes": matches,
            "source_addresses": random_subset(random, &subnets),
            "time_ranges": random_subset(random, &self.time_ranges),
            "device_groups": random_subset(random, &self.device_groups),
        })
    }
}

/// Picks few enough items that the list is often empty, and so is no condition at all.
fn random_subset<'a, T>(random: &mut Rng, items: &'a [T]) -> Vec<&'a T> {
    items.iter().filter(|_| random.usize(0..6) == 0).collect()
}

fn random_match(random: &mut Rng) -> Value {
    // Columns: the attribute, the value, whether that is a regular expression.
    let candidates = [
        ("NAS-Identifier", "sw1", false),
        ("NAS-Identifier", "sw[0-9]", true),
        ("SSID", "corp", false),
        ("SSID", ".*guest", true),
        ("User-Name", "ann", false),
        ("User-Name", "[bc].*", true),
    ];
    let (attribute, value, regex) = random.choice(candidates).unwrap();
    json!({
        "attribute": attribute,
        "attr_val": value,
        "regex": regex,
        "substring": random.bool(),
        "negate": random.bool(),
    })
}

/// Explains a random login and then makes it. Returns the explanation, once the two have agreed.
fn compare_random_login(server: &TestServer, random: &mut Rng, round: usize) -> Value {
    let username = random.choice(USERS).unwrap();
    let mut query = username.to_owned();
    let mut attributes = Vec::new();
    for (number, parameter, value) in [
        (CALLING_STATION_ID, "source=", random.choice(SOURCES).unwrap()),
        (NAS_IDENTIFIER, "attribute=NAS-Identifier%3D", random.choice(NAS_NAMES).unwrap()),
        (CALLED_STATION_ID, "attribute=Called-Station-Id%3D", random.choice(STATIONS).unwrap()),
    ] {
        if !value.is_empty() {
            query += &format!("&{parameter}{value}");
            attributes.push((number, value.as_bytes()));
        }
    }
    let case = format!("round {round}, {query}");

    let explanation = explain(server, &query);
    let nas = server.nas();
    let reply = nas.exchange(&nas.access_request(username, PASSWORD, &attributes));
    let event = server.next_events(1).remove(0);
    assert_eq!(explanation["outcome"], reply.code(), "{case}");
    assert_eq!(explanation["reason"], event["reason"], "{case}");
    assert_eq!(explanation["policy"], event["policy"].as_str().unwrap_or(""), "{case}");
    explanation
}

/// Checks that an accepted login stopped at the first policy that it did not pass over. Explain
/// finds the skipped policies one by one, so this catches an index that drops a policy wrongly.
fn check_skipped_policies(explanation: &Value, names_in_order: &[String]) {
    let skipped = explanation["skipped_policies"].as_array().unwrap().len();
    assert_eq!(explanation["policy"], names_in_order[skipped], "{explanation}");
}

#[test]
fn explain_and_real_logins_agree_over_random_policies() {
    let server = start_server();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    let choices = Choices::create(&server);
    let policies: Vec<_> = (0..POLICIES)
        .map(|index| add_policy(&server, &format!("policy{index}"), index, json!({})))
        .collect();
    let mut random = Rng::with_seed(SEED);
    let mut reasons_seen = HashSet::new();

    for round in 0..ROUNDS {
        let mut records: Vec<_> = policies
            .iter()
            .map(|uri| server.patch(uri, choices.random_policy(&mut random)))
            .collect();
        // The sort is stable, so policies of equal priority stay in order of creation.
        records.sort_by_key(|record| record["priority"].as_u64());
        let names_in_order: Vec<String> =
            records.iter().map(|record| record["name"].as_str().unwrap().into()).collect();

        for _ in 0..LOGINS_PER_ROUND {
            let explanation = compare_random_login(&server, &mut random, round);
            if explanation["outcome"] == "accept" {
                check_skipped_policies(&explanation, &names_in_order);
            }
            reasons_seen.insert(explanation["reason"].as_str().unwrap().to_owned());
        }
    }
    for reason in ["password", "group_not_allowed"] {
        assert!(reasons_seen.contains(reason), "no login ended with {reason}");
    }
}
