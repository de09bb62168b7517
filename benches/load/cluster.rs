//! A node on PostgreSQL beside one on sled: password logins, and what has to reach the database.

use std::process::Command;

use crate::measure::{Table, timed};
use crate::support::postgres::Postgres;
use crate::support::{OTP_SEED, TestServer, TestSite, json};
use crate::{Options, pap, site};

const CHANGES: u32 = 500;

pub fn run(&Options { users, requests, rounds, .. }: &Options) {
    let install = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/install");
    assert!(Command::new(install).arg("postgresql").status().unwrap().success());
    let mut database = Postgres::new();
    database.start(&[]);
    let settings = format!("postgres = \"{}\"", database.url());
    let (alone, node) = (site::with_users(users), site::configured(&settings, users));
    let mut table = Table::default();
    for _ in 0..rounds {
        for (name, server) in [("sled", &alone), ("PostgreSQL", &node)] {
            table.add(
                name,
                pap::logins(server.process.0.id(), server.address("radius"), users, requests),
            );
        }
    }
    table.print("RADIUS PAP", &["sled"]);

    let other = TestSite::new(&settings);
    std::fs::create_dir(other.path("data")).unwrap();
    for file in ["data/master.key", "data/admin.key"] {
        std::fs::copy(node.site.path(file), other.path(file)).unwrap();
    }
    let other = other.start();
    println!(
        "\n| One at a time, in ms | a write | a code | a write, until another node shows it |\n|---|--:|--:|--:|"
    );
    println!("| sled | {:.2} | {:.2} | |", writes(&alone, None), codes(&alone));
    println!(
        "| PostgreSQL | {:.2} | {:.2} | {:.2} |",
        writes(&node, None),
        codes(&node),
        writes(&node, Some(&other))
    );
}

fn mean_millis(each: impl Fn(u32)) -> f64 {
    nix::unistd::sync();
    timed(|| (0..CHANGES).for_each(each)).as_secs_f64() * 1000.0 / f64::from(CHANGES)
}

fn writes(server: &TestServer, other: Option<&TestServer>) -> f64 {
    mean_millis(|index| {
        let text = index.to_string();
        server.patch("localusers/2/", json!({ "custom1": text }));
        while other.is_some_and(|other| other.get("localusers/2/")["custom1"] != text) {
            // The other node shares this core, and a busy loop can starve its threads.
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
    })
}

fn codes(server: &TestServer) -> f64 {
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp" }));
    server.patch("localusers/2/", json!({ "token_serial": "T" }));
    let generator = totp_rs::Builder::new().with_secret(b"12345678901234567890".to_vec());
    let generator = generator.with_step_duration(1).build().unwrap();
    mean_millis(|counter| {
        let code = generator.generate(counter.into()).to_string();
        assert_eq!(
            server.post_auth(json!({ "username": site::name(0), "token_code": code })),
            "200"
        );
    })
}
