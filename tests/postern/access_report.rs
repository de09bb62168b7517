//! Tests of `/accessreport/` and its CSV file. `conditions/report_agreement.rs` checks that the rows
//! agree with real logins.

use crate::support::*;

const DEFAULT_POLICY: &str = "radiuspolicies/1/";
const PRINTER: &str = "02:00:00:00:00:01";

fn start_server() -> TestServer {
    TestServer::with_radius_and_tacacs_clients("")
}

fn column(server: &ApiClient, query: &str, field: &str) -> Value {
    server.list_field(&format!("accessreport/?{query}"), field)
}

fn get(server: &ApiClient, path: &str) -> ApiResponse {
    server.send_raw("GET", path, &[], b"")
}

fn csv_rows(server: &ApiClient, query: &str) -> Vec<Vec<String>> {
    let file = get(server, &format!("csv/accessreport/?{query}")).expect_status(200);
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(&*file.bytes);
    reader.deserialize().map(Result::unwrap).collect()
}

fn add_printer(server: &TestServer) -> String {
    server.patch(DEFAULT_POLICY, json!({ "methods": ["pap", "mab"] }));
    server.create("macdevices/", json!({ "name": "printer", "address": PRINTER }))
}

#[test]
fn a_clients_report_leaves_out_those_who_cannot_log_in() {
    let server = start_server();
    let ann = server.add_user("ann");
    let bob = server.add_user("bob");
    let cat = server.add_token_user("cat", "hotp");
    server.add_user("outsider");
    let staff = server.create("usergroups/", json!({ "name": "staff", "users": [ann, bob, cat] }));
    server.patch(DEFAULT_POLICY, json!({ "all_users": false, "groups": [staff] }));
    server.patch(&bob, json!({ "active": false }));

    assert_eq!(column(&server, "client=nas", "username"), json!(["ann", "cat"]));
    assert_eq!(
        column(&server, "client=nas", "factors"),
        json!([["password"], ["password", "otp"]])
    );
}

#[test]
fn a_users_report_gives_each_client_with_its_conditions_and_rights() {
    let server = start_server();
    let ann = server.add_user("ann");
    server.add_tacacs_rule("viewers", &[&ann], json!({ "privilege_level": 1 }));
    let from_office = json!({ "privilege_level": 15, "source_addresses": ["192.0.2.0/24"] });
    server.add_tacacs_rule("admins", &[&ann], from_office);
    let on_corp = json!([{ "attribute": "SSID", "attr_val": "corp" }]);
    let wifi = json!({ "name": "wifi", "priority": 1, "match_attributes": on_corp, "vlan": 20 });
    let policy = server.create("radiuspolicies/", wifi);
    server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));

    let report = server.get("accessreport/?username=ANN@local");
    let [wifi, default, switch] = report["objects"].as_array().unwrap().as_slice() else {
        panic!("{report}");
    };
    assert_eq!(wifi["conditions"], json!(["SSID is corp"]));
    assert_eq!(wifi["reply_attributes"][2], "Tunnel-Private-Group-Id=20");
    assert_eq!(default["except_policies"], json!(["wifi"]));
    assert_eq!(switch["privilege_level"], 15);
    let rules =
        ["admins (privilege level 15) if source in 192.0.2.0/24", "viewers (privilege level 1)"];
    assert_eq!(switch["rules"], json!(rules));
    assert!(report["note"].as_str().unwrap().contains("directory"));
}

#[test]
fn temporary_access_shows_its_end() {
    let server = start_server();
    let ann = server.add_user("ann");
    let (_, group) = server.add_tacacs_rule("on-call", &[], json!({ "privilege_level": 15 }));
    let end = "2099-01-01T00:00:00+00:00";
    server.create(
        "localgroup-memberships/",
        json!({ "group": group, "user": ann, "expires_at": end }),
    );
    server.patch(DEFAULT_POLICY, json!({ "all_users": false, "groups": [group] }));

    assert_eq!(column(&server, "username=ann", "until"), json!([end, null]));
    let rule = format!("on-call (privilege level 15) until {end}");
    assert_eq!(column(&server, "username=ann", "rules"), json!([[], [rule]]));
}

#[test]
fn mac_devices_are_reported_by_address_and_the_unlisted_ones_together() {
    let server = start_server();
    add_printer(&server);
    assert_eq!(column(&server, "client=nas", "username"), json!([PRINTER]));
    assert_eq!(column(&server, "username=0200.0000.0001", "client"), json!(["nas"]));
    assert_eq!(column(&server, "username=0200.0000.0002", "client"), json!([]));

    server.patch(DEFAULT_POLICY, json!({ "unknown_mac_devices": true }));
    let types = column(&server, "client=nas", "subject_type");
    assert_eq!(types, json!(["mac_device", "unlisted_mac_devices"]));
}

#[test]
fn no_wifi_key_is_shown_whoever_owns_it() {
    let server = start_server();
    for owner in [add_printer(&server), server.add_user("ann")] {
        for (vendor, attribute, value) in [
            ("Cisco", "Cisco-AVPair", "psk=hidden-words"),
            ("Default", "Tunnel-Password", "hidden-words"),
        ] {
            let fields = json!({ "vendor": vendor, "attribute": attribute, "attr_val": value });
            server.create(&format!("{owner}radiusattributes/"), fields);
        }
    }
    for path in ["accessreport/?client=nas", "csv/accessreport/?client=nas"] {
        let text = get(&server, path).expect_status(200).text;
        assert_eq!(text.matches("=(secret)").count(), 4, "{text}");
        assert!(!text.contains("hidden-words"), "{text}");
    }
}

#[test]
fn the_pages_and_the_file_hold_the_same_rows() {
    let server = start_server();
    let names = ["ann", "bob", "cat", "dan", "eve"];
    for name in names {
        server.add_user(name);
    }
    let mut rows = Vec::new();
    let mut next = json!("accessreport/?client=nas&limit=2");
    while let Some(path) = next.as_str() {
        let page = server.get(path);
        assert_eq!(page["meta"]["total_count"], names.len());
        rows.extend(page["objects"].as_array().unwrap().clone());
        next = page["meta"]["next"].clone();
    }
    assert_eq!(rows.iter().map(|row| &row["username"]).collect::<Vec<_>>(), names);

    let mut file = csv_rows(&server, "client=nas");
    let mut headings = file.remove(0);
    assert_eq!(file.iter().map(|row| &row[1]).collect::<Vec<_>>(), names);
    let mut fields: Vec<_> = rows[0].as_object().unwrap().keys().cloned().collect();
    fields.sort();
    headings.sort();
    assert_eq!(headings, fields);
}

#[test]
fn a_cell_is_never_a_formula() {
    let server = start_server();
    server.add_user("-2+3");
    server.patch(DEFAULT_POLICY, json!({ "name": "=1+1;@SUM(A1)" }));
    let row = csv_rows(&server, "client=nas").remove(1);
    assert_eq!(row[1], "'-2+3");
    assert_eq!(row[6], "'=1+1;'@SUM(A1)");
}

#[test]
fn a_caller_sees_only_what_they_may_view() {
    let server = start_server();
    server.add_user("ann");
    add_printer(&server);
    let profile = server.create("adminprofiles/", json!({ "name": "some", "permissions": [] }));
    let (limited, _) = server.add_admin("limited", json!({ "profiles": ["some"] }));

    let needed = ["view_localusers", "view_radiusclients", "view_radiuspolicies"];
    for missing in needed {
        let others: Vec<_> = needed.iter().filter(|name| **name != missing).collect();
        server.patch(&profile, json!({ "permissions": others }));
        get(&limited, "accessreport/?client=nas").expect_status(403);
        get(&limited, "csv/accessreport/?client=nas").expect_status(403);
    }

    server.patch(&profile, json!({ "permissions": needed }));
    assert_eq!(column(&limited, "client=nas", "username"), json!(["ann"]));
    assert_eq!(column(&limited, "username=ann", "client"), json!(["nas"]));
    let withheld = ["tacacs", "ldap_user", "radius_user", "mac_device", "unlisted_mac_devices"];
    assert_eq!(limited.get("accessreport/?client=nas")["withheld"], json!(withheld));
    get(&limited, "accessreport/?client=switch").expect_bad_request("no such client");
    get(&limited, "accessreport/?username=ann&protocol=tacacs").expect_status(403);
    get(&limited, &format!("accessreport/?username={PRINTER}")).expect_bad_request("no such user");
}

#[test]
fn a_bad_query_names_its_fault() {
    let server = start_server();
    for (query, message) in [
        ("", "Give a client, a username or both"),
        ("client=nowhere", "no such client"),
        ("client=nas&protocol=tacacs", "no such client"),
        ("client=nas&protocol=ldap", "Choose radius or tacacs"),
        ("client=nas&limit=many", "whole number"),
        ("username=nobody", "no such user"),
        ("username=admin", "no such user"),
    ] {
        get(&server, &format!("accessreport/?{query}")).expect_bad_request(message);
    }
}
