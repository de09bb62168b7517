//! The `plan` workload: how long the impact of a change takes on a large site, and what working it
//! out does to the latency of logins on the same core.
//!
//! Each user is in two of 300 groups. There is a client for every 100 users. Each has five of 200
//! policies, which fall through by group, and then the Default policy, which admits everyone. The
//! change closes the Default policy, so that nearly every user loses access to nearly every client.
//! The same change is timed again after `fall_through` is turned off.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::measure::{Latencies, timed};
use crate::support::{ApiClient, SECRET, TestServer, Value, json};
use crate::udp::{self, Pace};
use crate::{Options, radius, setup, users};

const GROUP_COUNT: usize = 300;
const USERS_PER_CLIENT: usize = 100;
const POLICY_COUNT: usize = 200;
const POLICIES_PER_CLIENT: usize = 5;
const GROUPS_PER_POLICY: usize = 3;

/// The latency is measured at this steady rate, for [`LOGIN_SECONDS`].
const LOGINS_PER_SECOND: usize = 2000;
const LOGIN_SECONDS: usize = 5;

pub fn run(options: &Options) {
    let user_count = options.plan_users;
    let server = setup::start(0);
    let groups = add_groups_and_users(&server, user_count);
    let policies = add_policies(&server, &groups);
    add_clients(&server, &policies, user_count / USERS_PER_CLIENT);
    eprintln!("  the site is set up");
    // These logins fill the log, so that the plan has requests to replay.
    let logins = radius::pap_requests(user_count, user_count);
    udp::exchange(server.address("radius"), &logins, Pace::Flood);

    println!("\n| Plan | seconds | users who lose access | at clients | requests replayed |");
    println!("|---|--:|--:|--:|--:|");
    print_plan(&format!("{user_count} users"), &server, options);
    set_fall_through(&server, &policies, false);
    print_plan("without fall_through", &server, options);
    set_fall_through(&server, &policies, true);

    println!("\n| {LOGINS_PER_SECOND} PAP logins a second | median, µs | p99, µs | worst, µs |");
    println!("|---|--:|--:|--:|");
    print_latencies("alone", &measure_logins(&server, user_count));
    print_latencies("beside a plan", &measure_logins_beside_plans(&server, user_count));
}

fn print_plan(name: &str, server: &TestServer, options: &Options) {
    let mut impact = Value::Null;
    let times = (0..options.rounds).map(|_| timed(|| impact = plan(server)));
    let time = Latencies::new(times.collect()).median();
    let lost = &impact["access"]["totals"]["access_lost"];
    println!(
        "| {name} | {:.2} | {} | {} | {} |",
        time.as_secs_f64(),
        lost["users"],
        lost["clients"],
        impact["recent"]["count"]
    );
}

fn set_fall_through(server: &TestServer, policies: &[String], falls_through: bool) {
    for policy in policies {
        server.patch(policy, json!({ "fall_through": falls_through }));
    }
}

/// Adds the groups and imports their members. Returns the groups' URIs.
fn add_groups_and_users(server: &TestServer, user_count: usize) -> Vec<String> {
    let add_group = |number| server.create("usergroups/", json!({ "name": format!("g{number}") }));
    let groups = (0..GROUP_COUNT).map(add_group).collect();
    users::import(server, user_count, |user| {
        let first_group = user % GROUP_COUNT;
        let second_group = (first_group + 1 + user / GROUP_COUNT % (GROUP_COUNT - 1)) % GROUP_COUNT;
        let name = users::name(user);
        let password = users::password(user);
        format!("{name},,,,,{password},,,,,,g{first_group};g{second_group}\n")
    });
    groups
}

fn add_policies(server: &TestServer, groups: &[String]) -> Vec<String> {
    server.patch("radiuspolicies/1/", json!({ "priority": POLICY_COUNT + 1 }));
    let mut policies = Vec::new();
    for number in 0..POLICY_COUNT {
        let admitted = groups.iter().cycle().skip(number * GROUPS_PER_POLICY);
        let mut policy = json!({
            "name": format!("policy {number}"),
            "priority": number + 1,
            "groups": admitted.take(GROUPS_PER_POLICY).collect::<Vec<_>>(),
            "fall_through": true,
            "vlan": (number + 1).to_string(),
        });
        match number % 3 {
            0 => policy["source_addresses"] = json!([format!("10.{number}.0.0/16")]),
            1 => policy["match_attributes"] = json!([{ "attribute": "SSID", "attr_val": "corp" }]),
            _ => {}
        }
        policies.push(server.create("radiuspolicies/", policy));
    }
    policies
}

/// Adds the clients beside the one that sends the logins, each with a random choice of policies.
fn add_clients(server: &TestServer, policies: &[String], client_count: usize) {
    let mut rng = fastrand::Rng::with_seed(1);
    for number in 1..client_count {
        let address = format!("10.255.{}.{}", number / 256, number % 256);
        let client = server.add_radius_client(&format!("client {number}"), &address, SECRET);
        for policy in rng.choose_multiple(policies, POLICIES_PER_CLIENT) {
            server.create("radiuspolicyclient/", json!({ "policy": policy, "client": client }));
        }
    }
}

/// Previews closing the Default policy, and waits for the impact.
fn plan(api: &ApiClient) -> Value {
    let write = json!({ "method": "PATCH", "path": "radiuspolicies/1/", "body": { "groups": [] } });
    let mut impact = api.send_json("POST", "config/preview/", write).expect_status(200).json();
    while impact["status"] == "running" {
        impact = api.get(impact["resource_uri"].as_str().unwrap());
    }
    assert_eq!(impact["status"], "completed", "{impact}");
    impact
}

fn measure_logins(server: &TestServer, user_count: usize) -> Latencies {
    let requests = radius::pap_requests(user_count, LOGINS_PER_SECOND * LOGIN_SECONDS);
    let pace = Pace::PerSecond(LOGINS_PER_SECOND as f64);
    let exchange = udp::exchange(server.address("radius"), &requests, pace);
    radius::assert_all_accepted(&requests, &exchange.replies);
    Latencies::new(exchange.latencies)
}

/// Measures the logins while one plan after another is being worked out.
fn measure_logins_beside_plans(server: &TestServer, user_count: usize) -> Latencies {
    let api = ApiClient::clone(server);
    let is_measuring = AtomicBool::new(true);
    thread::scope(|scope| {
        scope.spawn(|| {
            while is_measuring.load(Ordering::Relaxed) {
                plan(&api);
            }
        });
        // The other thread must be stopped even if the measurement fails, or the scope never ends.
        let measure = std::panic::AssertUnwindSafe(|| measure_logins(server, user_count));
        let latencies = std::panic::catch_unwind(measure);
        is_measuring.store(false, Ordering::Relaxed);
        latencies.unwrap()
    })
}

fn print_latencies(name: &str, latencies: &Latencies) {
    let micros = |fraction| latencies.quantile(fraction).as_micros();
    println!("| {name} | {} | {} | {} |", micros(0.5), micros(0.99), micros(1.0));
}
