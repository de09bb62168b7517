//! The `scale` workload: start-up time, memory, API calls and logins, as the number of users grows.

use std::time::Instant;

use crate::measure::{Endpoint, Latencies, MIB, flush_disks, resident_bytes, timed};
use crate::support::{TestServer, json};
use crate::table::Table;
use crate::{Options, radius, setup, users};

struct Size {
    label: &'static str,
    user_count: usize,
}

const SIZES: [Size; 3] = [
    Size { label: "10,000", user_count: 10_000 },
    Size { label: "100,000", user_count: 100_000 },
    Size { label: "1,000,000", user_count: 1_000_000 },
];

/// The number of times that each kind of API call is made.
const CALLS: usize = 200;
const MAX_GROUP_MEMBERS: usize = 100_000;
/// The number of records on a page of a list, by default.
const PAGE_SIZE: usize = 20;

pub fn run(options: &Options) {
    println!(
        "\n| Users | start, s | memory, MiB | bytes a user | create, ms | find, ms \
        | first page, ms | last page, ms | add a member, ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    let mut servers = Vec::new();
    for size in &SIZES {
        let server = start_and_print_footprint(size);
        print_api_times(&server, size.user_count);
        servers.push(server);
    }

    let mut table = Table::default();
    for _ in 0..options.rounds {
        for (size, server) in SIZES.iter().zip(&servers) {
            let endpoint = Endpoint::postern(server, "radius");
            let rate = radius::measure_pap_logins(endpoint, size.user_count, options.requests);
            table.add(size.label, rate);
        }
    }
    table.print("RADIUS PAP, by users", &[SIZES[0].label]);
}

/// Fills a server with users and restarts it. Begins its row of the results with how long it took
/// to start, and the memory that it then uses.
fn start_and_print_footprint(size: &Size) -> TestServer {
    let site = setup::start(size.user_count).terminate();
    let start = Instant::now();
    let server = setup::resume(site);
    let start_seconds = start.elapsed().as_secs_f64();

    let memory_bytes = resident_bytes(server.pid());
    let memory_mib = memory_bytes / MIB;
    let bytes_per_user = memory_bytes / size.user_count;
    print!("| {} | {start_seconds:.2} | {memory_mib} | {bytes_per_user} |", size.label);
    server
}

/// Finishes a row of the results with the time of each kind of API call.
fn print_api_times(server: &TestServer, user_count: usize) {
    let members: Vec<_> = (0..user_count.min(MAX_GROUP_MEMBERS)).map(user_uri).collect();
    let group = server.create("usergroups/", json!({ "name": "all", "users": members }));

    // Create a user.
    print_median_millis(|index| {
        server.add_user(&users::name(user_count + index));
    });
    // Find a user by name.
    print_median_millis(|_| {
        let username = users::name(fastrand::usize(..user_count));
        let matches = server.get(&format!("localusers/?username={username}"));
        assert_eq!(matches["meta"]["total_count"], 1);
    });
    // List the first page, and then the last.
    for offset in [0, user_count - PAGE_SIZE] {
        print_median_millis(|_| {
            let page = server.get(&format!("localusers/?offset={offset}"));
            assert!(page["objects"][PAGE_SIZE - 1].is_object());
        });
    }
    // Add one of the users that were just created to the large group.
    print_median_millis(|index| {
        let membership = json!({ "user": user_uri(user_count + index), "group": group });
        server.create("localgroup-memberships/", membership);
    });
    println!();
}

/// Prints a cell that holds the median time of `call`. Each call is given its index.
fn print_median_millis(call: impl Fn(usize)) {
    flush_disks();
    let times = (0..CALLS).map(|index| timed(|| call(index))).collect();
    print!(" {:.2} |", Latencies::new(times).median().as_secs_f64() * 1000.0);
}

fn user_uri(user: usize) -> String {
    format!("/api/v1/{}", users::api_path(user))
}
