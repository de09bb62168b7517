//! Tests that a backup keeps what restricts access: conditions, scoped attributes and expiries.

use super::backup::{back_up, restore};
use super::*;

const ENABLE_SECRET: &str = "another long phrase";

/// Sets every such field. Returns the URIs of the records that have them.
fn configure(server: &TestServer) -> Vec<String> {
    let mut uris = Vec::new();
    let mut create = |resource: &str, fields| {
        let uri = server.create(resource, fields);
        uris.push(uri.clone());
        uri
    };
    let user = json!({ "username": "ann", "password": PASSWORD, "enable_secret": ENABLE_SECRET });
    let ann = create("localusers/", user);
    let group = create("usergroups/", json!({ "name": "staff", "vlan": 20 }));
    let membership = json!({ "user": ann, "group": group, "expires_at": "2099-01-01" });
    create("localgroup-memberships/", membership);
    let periods = json!([{ "days": ["mon"], "start": "22:00", "end": "06:00" }]);
    let range = json!({ "name": "night", "time_zone": "Europe/Berlin", "periods": periods });
    let range = create("timeranges/", range);
    let devices = json!({ "name": "core", "radius_clients": [1], "tacplus_clients": [1] });
    let devices = create("devicegroups/", devices);
    let with_conditions = |mut fields: Value| {
        fields["name"] = json!("night");
        fields["groups"] = json!([group]);
        fields["time_ranges"] = json!([range]);
        fields["device_groups"] = json!([devices]);
        fields["source_addresses"] = json!(["192.0.2.0/24"]);
        fields
    };

    let not_guest =
        json!({ "attribute": "SSID", "attr_val": "guest.*", "regex": true, "negate": true });
    let radius = json!({
        "priority": 1, "fall_through": true, "vlan": 30, "unknown_mac_devices": true,
        "match_attributes": [not_guest],
    });
    let policy = create("radiuspolicies/", with_conditions(radius));
    create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    let filter = json!({ "attribute": "Filter-Id", "attr_val": "night", "policies": [policy] });
    create(&format!("{group}radiusattributes/"), filter);
    let device =
        create("macdevices/", json!({ "name": "printer", "address": "00:00:5e:00:53:01" }));
    for owner in [&policy, &device] {
        let timeout = json!({ "attribute": "Idle-Timeout", "attr_val": "60" });
        create(&format!("{owner}radiusattributes/"), timeout);
    }
    create("macgroups/", json!({ "name": "printers", "vlan": 40 }));

    let messages = json!({ "login_banner": "Staff only.", "denial_message": "No." });
    create("tacpluspolicies/", with_conditions(messages));
    let commands = json!([{ "action": "permit", "pattern": "show *", "syntax": "glob" }]);
    let rule = json!({ "privilege_level": 15, "initial_privilege_level": 1, "commands": commands });
    create("tacplusrules/", with_conditions(rule));
    uris
}

#[test]
fn conditions_attributes_and_expiries_come_back_and_decide_as_before() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let empty_backup = back_up(&server, "");
    let uris = configure(&server);
    let at_night = "username=ann&source=192.0.2.1&time=2031-01-06T23:00Z";
    let questions = [
        format!(
            "explain/?{at_night}&client=nas&attribute=Called-Station-Id=00-00-5E-00-53-02:corp"
        ),
        format!(
            "explain/?{at_night}&client=nas&attribute=Called-Station-Id=00-00-5E-00-53-02:guest"
        ),
        format!("explain/?{at_night}&client=switch&command=show+version"),
    ];
    let read_all = |server: &TestServer| -> Vec<Value> {
        uris.iter().chain(&questions).map(|path| server.get(path)).collect()
    };
    assert_eq!(server.get(&questions[0])["policy"], "night");
    assert_eq!(server.get(&questions[1])["policy"], "Default");
    assert_eq!(server.get(&questions[2])["outcome"], "accept");
    let before = read_all(&server);
    let backup = back_up(&server, "");

    restore(&server, &empty_backup, "").expect(200, "Restored");
    assert_eq!(server.list_field("timeranges/", "name"), json!([]));
    restore(&server, &backup, "").expect(200, "Restored");
    assert_eq!(read_all(&server), before);
    assert_eq!(read_all(&server.kill().start()), before);
}
