//! Logins, memory, start-up and the API, as the number of users grows.

use std::time::Instant;

use crate::measure::{Table, percentiles, resident_bytes, timed};
use crate::support::{TestServer, json};
use crate::{Options, pap, site};

const SIZES: [(&str, usize); 3] =
    [("10,000", 10_000), ("100,000", 100_000), ("1,000,000", 1_000_000)];
const CALLS: usize = 200;
const LARGEST_GROUP: usize = 100_000;

pub fn run(&Options { requests, rounds, .. }: &Options) {
    println!(
        "\n| Users | start, s | memory, MiB | bytes a user | create, ms | find, ms | first page, ms | last page, ms | add a member, ms |\n|---|{}",
        "--:|".repeat(8)
    );
    let servers = SIZES.map(|(title, users)| {
        let (site, start) = (site::with_users(users).terminate(), Instant::now());
        let server = site::start(site);
        let (seconds, bytes) =
            (start.elapsed().as_secs_f64(), resident_bytes(server.process.0.id()));
        print!("| {title} | {seconds:.2} | {} | {} |", bytes >> 20, bytes / users);
        calls(&server, users);
        server
    });
    let mut table = Table::default();
    for _ in 0..rounds {
        for ((title, users), server) in SIZES.iter().zip(&servers) {
            table.add(
                title,
                pap::logins(server.process.0.id(), server.address("radius"), *users, requests),
            );
        }
    }
    table.print("RADIUS PAP, by users", &[SIZES[0].0]);
}

/// Prints the median of each kind.
fn calls(server: &TestServer, users: usize) {
    let each = |call: &dyn Fn(usize)| {
        // Or each write's sync would wait for what the import left unwritten.
        nix::unistd::sync();
        let [median] = percentiles((0..CALLS).map(|index| timed(|| call(index))).collect(), [0.5]);
        print!(" {:.2} |", median.as_secs_f64() * 1000.0);
    };
    // The first id is the administrator's.
    let uri = |user: usize| format!("/api/v1/localusers/{}/", user + 2);
    let members: Vec<_> = (0..users.min(LARGEST_GROUP)).map(uri).collect();
    let group = server.create("usergroups/", json!({ "name": "all", "users": members }));
    each(&|index| drop(server.add_user(&site::name(users + index))));
    each(&|_| {
        let path = format!("localusers/?username={}", site::name(fastrand::usize(..users)));
        assert_eq!(server.get(&path)["meta"]["total_count"], 1);
    });
    for offset in [0, users - 20] {
        each(&|_| {
            assert!(server.get(&format!("localusers/?offset={offset}"))["objects"][19].is_object())
        });
    }
    each(&|index| {
        drop(server.create(
            "localgroup-memberships/",
            json!({ "user": uri(users + index), "group": group }),
        ))
    });
    println!();
}
