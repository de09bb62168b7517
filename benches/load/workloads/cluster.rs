//! The `cluster` workload: a node on PostgreSQL beside one on sled. It measures password logins,
//! which need not wait for the database, and then API writes and one-time codes, which must.

use std::fs;
use std::time::Duration;

use crate::measure::{Endpoint, flush_disks, timed};
use crate::support::postgres::Postgres;
use crate::support::{OTP_SEED, TestServer, TestSite, json};
use crate::table::Table;
use crate::{Options, radius, setup, users};

/// The number of calls over which a time is averaged.
const CALLS: u32 = 500;
/// The second node shares the generator's core, and polling it without a pause could starve it.
const REPLICATION_POLL_INTERVAL: Duration = Duration::from_micros(200);
/// [`OTP_SEED`], decoded from base32.
const OTP_SEED_BYTES: &[u8] = b"12345678901234567890";

pub fn run(options: &Options) {
    setup::install_package("postgresql");
    let mut database = Postgres::new();
    database.start(&[]);
    let cluster_settings = format!("postgres = \"{}\"", database.url());
    let standalone = setup::start(options.users);
    let first_node = setup::start_with_settings(&cluster_settings, options.users);

    let mut table = Table::default();
    for _ in 0..options.rounds {
        for (name, server) in [("sled", &standalone), ("PostgreSQL", &first_node)] {
            let endpoint = Endpoint::postern(server, "radius");
            table.add(name, radius::measure_pap_logins(endpoint, options.users, options.requests));
        }
    }
    table.print("RADIUS PAP", &["sled"]);

    let second_node = start_second_node(&first_node, &cluster_settings);
    println!(
        "\n| One at a time, in ms | a write | a code | a write, until another node shows it |"
    );
    println!("|---|--:|--:|--:|");
    println!("| sled | {:.2} | {:.2} | |", write_millis(&standalone), code_millis(&standalone));
    println!(
        "| PostgreSQL | {:.2} | {:.2} | {:.2} |",
        write_millis(&first_node),
        code_millis(&first_node),
        replicated_write_millis(&first_node, &second_node)
    );
}

/// Starts another node on the same database, with a copy of the first node's keys.
fn start_second_node(first_node: &TestServer, settings: &str) -> TestServer {
    let site = TestSite::new(settings);
    fs::create_dir(site.path("data")).unwrap();
    for file in ["data/master.key", "data/admin.key"] {
        fs::copy(first_node.site.path(file), site.path(file)).unwrap();
    }
    site.start()
}

/// Returns the mean time of `call` in milliseconds. Each call is given its index.
fn mean_millis(call: impl Fn(u32)) -> f64 {
    flush_disks();
    let total = timed(|| {
        for index in 0..CALLS {
            call(index);
        }
    });
    total.as_secs_f64() * 1000.0 / f64::from(CALLS)
}

/// Returns the mean time to change one field of a user.
fn write_millis(server: &TestServer) -> f64 {
    let user_path = users::api_path(0);
    mean_millis(|index| {
        server.patch(&user_path, json!({ "custom1": index.to_string() }));
    })
}

/// Returns the mean time from starting a change on `writer` until `reader` shows it.
fn replicated_write_millis(writer: &TestServer, reader: &TestServer) -> f64 {
    let user_path = users::api_path(0);
    mean_millis(|index| {
        let value = index.to_string();
        writer.patch(&user_path, json!({ "custom1": value }));
        while reader.get(&user_path)["custom1"] != value {
            std::thread::sleep(REPLICATION_POLL_INTERVAL);
        }
    })
}

/// Gives a user an HOTP token, and returns the mean time to verify one of its codes.
fn code_millis(server: &TestServer) -> f64 {
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp" }));
    server.patch(&users::api_path(0), json!({ "token_serial": "T" }));
    // TOTP with a step of one second is HOTP with the time as its counter.
    let generator = totp_rs::Builder::new()
        .with_secret(OTP_SEED_BYTES.to_vec())
        .with_step_duration(1)
        .build()
        .unwrap();
    mean_millis(|counter| {
        let code = generator.generate(counter.into()).to_string();
        let status = server.post_auth(json!({ "username": users::name(0), "token_code": code }));
        assert_eq!(status, "200");
    })
}
