//! The `policies` workload: PAP logins at a client with 200 policies, beside a client with one.
//!
//! Every policy has every kind of condition. A request meets all but one condition of each policy,
//! apart from the last policy, which admits it.

use postern::internals::types;

use crate::measure::Endpoint;
use crate::support::{TestServer, Value, json};
use crate::table::Table;
use crate::udp::Pace;
use crate::{Options, radius, setup, users};

const POLICY_COUNT: usize = 200;
const ONE_POLICY_ROW: &str = "one policy";

pub fn run(options: &Options) {
    let one = setup::start(options.users);
    let many = setup::start(options.users);
    add_policies(&many);

    let mut table = Table::default();
    for _ in 0..options.rounds {
        let requests = build_requests(options);
        for (name, server) in [(ONE_POLICY_ROW, &one), ("200 policies", &many)] {
            let endpoint = Endpoint::postern(server, "radius");
            table.add(name, radius::measure_logins(endpoint, &requests, Pace::Flood));
        }
    }
    table.print("RADIUS PAP, by the number of policies", &[ONE_POLICY_ROW]);
}

fn build_requests(options: &Options) -> Vec<Vec<u8>> {
    let order = users::shuffled(options.users).take(options.requests);
    radius::access_requests(order, |builder, user| {
        builder.add_user_password(users::password(user).as_bytes());
        builder.add(types::CALLED_STATION_ID, b"00-11-22-33-44-55:corp");
        builder.add(types::CALLING_STATION_ID, b"192.0.2.7");
    })
}

fn add_policies(server: &TestServer) {
    // Nobody is accepted unless the last of the new policies admits them.
    server.patch("radiuspolicies/1/", json!({ "groups": [] }));

    let devices = json!({ "name": "all", "radius_clients": ["/api/v1/radiusclients/1/"] });
    let every_day = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
    let always = json!({
        "name": "always",
        "time_zone": "Europe/Berlin",
        "periods": [{ "days": every_day, "start": "00:00", "end": "24:00" }],
    });
    let admitting = json!({
        "device_groups": [server.create("devicegroups/", devices)],
        "time_ranges": [server.create("timeranges/", always)],
        "source_addresses": ["192.0.2.0/24"],
        "match_attributes": [
            { "attribute": "SSID", "attr_val": "corp" },
            { "attribute": "NAS-Identifier", "attr_val": "l.a[a-d]", "regex": true },
            { "attribute": "User-Name", "attr_val": "guest", "substring": true, "negate": true },
        ],
    });

    for number in 1..=POLICY_COUNT {
        let mut policy = admitting.clone();
        policy["name"] = format!("policy {number}").into();
        policy["priority"] = number.into();
        if number < POLICY_COUNT {
            add_unmet_condition(server, &mut policy, number);
        }
        let uri = server.create("radiuspolicies/", policy);
        server.create("radiuspolicyclient/", json!({ "policy": uri, "client_name": "nas" }));
    }
}

/// Changes one condition so that the requests do not meet it. The kind goes round with `number`.
fn add_unmet_condition(server: &TestServer, policy: &mut Value, number: usize) {
    let name = format!("other {number}");
    match number % 7 {
        0 => {
            let group = server.create("devicegroups/", json!({ "name": name }));
            policy["device_groups"] = json!([group]);
        }
        1 => {
            let period = json!({ "days": [distant_weekday()], "start": "08:00", "end": "18:00" });
            let range = server.create("timeranges/", json!({ "name": name, "periods": [period] }));
            policy["time_ranges"] = json!([range]);
        }
        2 => policy["source_addresses"] = json!([format!("10.{number}.0.0/16")]),
        3 => policy["match_attributes"][0]["attr_val"] = name.into(),
        4 => policy["match_attributes"][1]["attr_val"] = format!("site{number}-.*").into(),
        5 => policy["match_attributes"][0]["negate"] = true.into(),
        _ => {
            policy["groups"] = json!([server.create("usergroups/", json!({ "name": name }))]);
            policy["fall_through"] = true.into();
        }
    }
}

/// Returns the API's name for the day that is three days from now.
fn distant_weekday() -> String {
    let later = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(72);
    later.strftime("%a").to_string().to_lowercase()
}
