//! A property test: the access report, explain and real logins agree, over RADIUS and TACACS+.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::support::attribute::{CALLING_STATION_ID, NAS_IDENTIFIER, TUNNEL_PRIVATE_GROUP_ID};

const SEED: u64 = 0xacce55;
const ROUNDS: usize = 12;
const RECORDS_OF_EACH_KIND: u32 = 4;

const SECOND_FACTOR_MODES: [&str; 5] =
    ["required", "optional", "optional", "not_asked", "not_asked"];

/// The last of these has a token.
const USERS: [&str; 4] = ["ann", "bob", "cat", "dan"];
/// The only source that a policy names. The TACACS+ test client always reports it.
const OFFICE: &str = "192.0.2.7";

struct RandomSite {
    server: TestServer,
    random: Rng,
    groups: [String; 3],
    distant_range: String,
    /// A time within `distant_range`. The present is outside it.
    distant_time: String,
    device_groups: [String; 2],
    radius_policies: Vec<String>,
    tacacs_policies: Vec<String>,
    rules: Vec<String>,
}

/// One request for each case that the site's conditions tell apart.
#[derive(Clone, Copy, Debug)]
struct Request {
    is_now: bool,
    is_from_office: bool,
    nas_identifier: Option<&'static str>,
}

impl RandomSite {
    fn start() -> Self {
        let server = start_server();
        server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
        let ann = server.add_user("ann");
        let bob = server.add_user("bob");
        server.add_user("cat");
        let dan = server.add_token_user("dan", "hotp");
        let groups = [
            add_group(&server, "first", &[&ann]),
            add_group(&server, "second", &[&ann, &bob]),
            add_group(&server, "third", &[&bob, &dan]),
        ];
        server.patch(&groups[0], json!({ "vlan": "first" }));

        let distant_range = add_distant_range(&server);
        let day = server.get(&distant_range)["periods"][0]["days"][0].clone();
        // 6 January 2031 is a Monday.
        let date = 6 + DAYS.iter().position(|name| day == *name).unwrap();
        let with_both_clients = json!({
            "name": "in",
            "radius_clients": [server.get(RADIUS_CLIENT)["resource_uri"]],
            "tacplus_clients": [server.get(TACACS_CLIENT)["resource_uri"]],
        });
        let names = || (0..RECORDS_OF_EACH_KIND).map(|number| format!("number{number}"));
        Self {
            random: Rng::with_seed(SEED),
            groups,
            distant_range,
            distant_time: format!("2031-01-{date:02}T12:00Z"),
            device_groups: [with_both_clients, json!({ "name": "out" })]
                .map(|fields| server.create("devicegroups/", fields)),
            radius_policies: names().map(|name| add_policy(&server, &name, 1, json!({}))).collect(),
            tacacs_policies: names()
                .map(|name| add_tacacs_policy(&server, &name, 1, json!({})))
                .collect(),
            rules: names().map(|name| server.add_tacacs_rule(&name, &[], json!({})).0).collect(),
            server,
        }
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.random.u32(..count) == 0
    }

    fn sometimes(&mut self, item: Value) -> Vec<Value> {
        if self.one_in(4) { vec![item] } else { Vec::new() }
    }

    /// Returns the fields that policies and rules share.
    fn groups_and_conditions(&mut self) -> Value {
        let device_group = json!(self.random.choice(&self.device_groups));
        json!({
            "groups": [self.random.choice(&self.groups)],
            "source_addresses": self.sometimes(json!(OFFICE)),
            "time_ranges": self.sometimes(json!(self.distant_range)),
            "device_groups": self.sometimes(device_group),
        })
    }

    fn policy_fields(&mut self) -> Value {
        let mut fields = self.groups_and_conditions();
        fields["priority"] = json!(self.random.u32(0..10));
        fields["second_factor"] = json!(self.random.choice(SECOND_FACTOR_MODES));
        fields["all_users"] = json!(self.one_in(4));
        if fields["all_users"] == true {
            fields["groups"] = json!([]);
        }
        fields
    }

    fn shuffle(&mut self) {
        for uri in self.radius_policies.clone() {
            let mut fields = self.policy_fields();
            let negate = self.random.bool();
            let wanted =
                json!({ "attribute": "NAS-Identifier", "attr_val": "a", "negate": negate });
            fields["match_attributes"] = json!(self.sometimes(wanted));
            fields["fall_through"] = json!(!self.one_in(4));
            self.server.patch(&uri, fields);
        }
        for uri in self.tacacs_policies.clone() {
            let mut fields = self.policy_fields();
            fields["require_rule"] = json!(self.random.bool());
            self.server.patch(&uri, fields);
        }
        for uri in self.rules.clone() {
            let mut fields = self.groups_and_conditions();
            fields["privilege_level"] = json!(self.random.u8(1..=15));
            self.server.patch(&uri, fields);
        }
    }

    fn explain(&self, client: &str, username: &str, request: Request) -> Value {
        let mut path = format!("explain/?client={client}&username={username}");
        if !request.is_now {
            path += &format!("&time={}", self.distant_time);
        }
        if request.is_from_office {
            path += &format!("&source={OFFICE}");
        }
        if let Some(identifier) = request.nas_identifier {
            path += &format!("&attribute=NAS-Identifier%3D{identifier}");
        }
        self.server.get(&path)
    }

    /// Checks that the report has a row for exactly the policies that admit some request of the user,
    /// and that real logins get what those rows say. Returns the number of rows.
    fn check(&self, client: &str, username: &str, case: &str) -> usize {
        let report = self.server.get(&format!("accessreport/?client={client}&username={username}"));
        let rows = report["objects"].as_array().unwrap();
        let mut explained = BTreeSet::new();
        for request in requests_to(client) {
            let case = format!("{case}, {request:?}: {rows:?}");
            let explanation = self.explain(client, username, request);
            let mut row = None;
            if explanation["outcome"] == "accept" {
                row = rows.iter().find(|row| row["policy"] == explanation["policy"]);
                assert!(row.is_some(), "{case}");
                check_factors(row.unwrap(), &explanation, &case);
                explained.extend(rights_in_explanation(client, &explanation));
            }
            if let Some(certain) = rows.iter().find(|row| is_unconditional(row)) {
                assert_eq!(row, Some(certain), "{case}");
            }
            if request.is_now && client == "nas" {
                self.check_radius_login(username, request, row, &case);
            } else if request.is_now && request.is_from_office {
                self.check_tacacs_login(username, row, &explanation, &case);
            }
        }
        let reported: BTreeSet<_> = rows.iter().flat_map(rights_in_row).collect();
        assert_eq!(reported, explained, "{case}");
        rows.len()
    }

    fn check_radius_login(
        &self,
        username: &str,
        request: Request,
        row: Option<&Value>,
        case: &str,
    ) {
        let mut attributes = Vec::new();
        if request.is_from_office {
            attributes.push((CALLING_STATION_ID, OFFICE.as_bytes()));
        }
        attributes.extend(request.nas_identifier.map(|value| (NAS_IDENTIFIER, value.as_bytes())));
        let nas = self.server.nas();
        let reply = nas.exchange(&nas.access_request(username, PASSWORD, &attributes));
        let Some(row) = row else {
            return assert_eq!(reply.code(), "reject", "{case}");
        };
        if row["second_factor"] == true {
            return assert_eq!(reply.code(), "challenge", "{case}");
        }
        assert_eq!(reply.code(), "accept", "{case}");
        let vlan = reply.attribute_values(TUNNEL_PRIVATE_GROUP_ID).concat();
        let sent = format!("Tunnel-Private-Group-Id={}", String::from_utf8(vlan).unwrap());
        assert!(texts(&row["reply_attributes"]).contains(&sent), "{sent}, {case}");
    }

    fn check_tacacs_login(
        &self,
        username: &str,
        row: Option<&Value>,
        explanation: &Value,
        case: &str,
    ) {
        let login = self.server.tacacs_client().pap_login(username, PASSWORD);
        let password_is_enough = row.is_some() && explanation["factors"] == json!(["password"]);
        assert_eq!(login.starts_with("pass"), password_is_enough, "{login}, {case}");

        let shell = self.server.tacacs_client().authorize(username, &["service=shell", "cmd="]);
        let level = explanation["reply_attributes"][0]["value"].as_str();
        let expected = level.map_or("fail".into(), |level| format!("add priv-lvl={level}"));
        assert_eq!(shell, expected, "{case}");
        if let (Some(level), Some(row)) = (level, row) {
            assert!(level.parse().ok() <= row["privilege_level"].as_u64(), "{case}");
        }
    }
}

fn requests_to(client: &str) -> Vec<Request> {
    let identifiers: &[_] = if client == "nas" { &[None, Some("a"), Some("b")] } else { &[None] };
    let mut requests = Vec::new();
    for is_now in [true, false] {
        for is_from_office in [true, false] {
            for &nas_identifier in identifiers {
                requests.push(Request { is_now, is_from_office, nas_identifier });
            }
        }
    }
    requests
}

fn texts(list: &Value) -> Vec<String> {
    serde_json::from_value(list.clone()).unwrap()
}

fn check_factors(row: &Value, explanation: &Value, case: &str) {
    if row["factors"] != json!(["password", "sometimes otp"]) {
        let is_asked = texts(&explanation["factors"]).contains(&"token".into());
        assert_eq!(row["second_factor"], is_asked, "{case}");
    }
}

fn is_unconditional(row: &Value) -> bool {
    row["conditions"] == json!([]) && row["except_policies"] == json!([])
}

/// Lists a row's policy, and each attribute and rule under that policy.
fn rights_in_row(row: &Value) -> Vec<String> {
    let mut rights = vec!["login".to_owned()];
    rights.extend(texts(&row["reply_attributes"]));
    rights.extend(texts(&row["rules"]).iter().map(|text| text.split(' ').next().unwrap().into()));
    rights.iter().map(|right| format!("{}: {right}", row["policy"])).collect()
}

fn rights_in_explanation(client: &str, explanation: &Value) -> Vec<String> {
    let mut rights = vec!["login".to_owned()];
    rights.extend(texts(&explanation["rules"]));
    if client == "nas" {
        for sent in explanation["reply_attributes"].as_array().unwrap() {
            let name = sent["attribute"].as_str().unwrap();
            let value = sent["value"].as_str().unwrap();
            rights.push(format!("{name}={value}"));
        }
    }
    rights.iter().map(|right| format!("{}: {right}", explanation["policy"])).collect()
}

#[test]
fn the_report_agrees_with_explain_and_real_logins_on_random_sites() {
    let mut site = RandomSite::start();
    let mut row_counts = BTreeSet::new();
    for round in 0..ROUNDS {
        site.shuffle();
        for client in ["nas", "switch"] {
            for username in USERS {
                let rows =
                    site.check(client, username, &format!("round {round}, {username} at {client}"));
                row_counts.insert((client, rows.min(2)));
            }
        }
    }
    assert_eq!(row_counts.len(), 6, "each protocol needs none, one and several: {row_counts:?}");
}

#[test]
fn they_agree_on_a_login_that_looks_ahead_to_a_stricter_policy() {
    let site = RandomSite::start();
    let server = &site.server;
    let strict = json!({ "time_ranges": [site.distant_range], "second_factor": "required" });
    server.patch(&site.tacacs_policies[0], strict);
    server.patch(&site.tacacs_policies[1], json!({ "second_factor": "not_asked" }));
    let factors = || server.list_field("accessreport/?client=switch&username=dan", "factors");

    for (sources, expected) in [(json!([]), "otp"), (json!([OFFICE]), "sometimes otp")] {
        let rule = json!({
            "groups": [site.groups[2]],
            "policies": [site.tacacs_policies[0]],
            "source_addresses": sources,
        });
        server.patch(&site.rules[0], rule);

        assert_eq!(factors(), json!([["password", "otp"], ["password", expected]]));
        site.check("switch", "dan", expected);
    }
}
