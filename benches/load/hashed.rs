//! Hashed passwords: warm, cold, and all cold at once after a restart.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::measure::{Table, percentiles, timed};
use crate::support::{Nas, TestServer, json};
use crate::{Options, pap, site};

/// Each takes a hash to set up, and another after the restart.
const USERS: usize = 1000;
/// Devices send a request again after this.
const RETRY: Duration = Duration::from_secs(3);

pub fn run(&Options { requests, rounds, .. }: &Options) {
    let (reversible, hashed) = (site::with_users(USERS), site::with_users(0));
    hashed.patch("passwordpolicies/1/", json!({ "storage": "hashed" }));
    site::import(&hashed, USERS, |user| {
        format!("{},,,,,{}\n", site::name(user), site::password(user))
    });
    let logins = |server: &TestServer, users, count| {
        pap::logins(server.process.0.id(), server.address("radius"), users, count)
    };
    let hashed = site::start(hashed.terminate());
    let mut table = Table::default();
    table.add("hashed, cold", logins(&hashed, 100, 100));
    let hashed = site::start(hashed.terminate());
    storm(&hashed);
    for _ in 0..rounds {
        table.add("reversible", logins(&reversible, USERS, requests));
        table.add("hashed, warm", logins(&hashed, USERS, requests));
    }
    table.print(&format!("RADIUS PAP, {USERS} users"), &["reversible"]);
}

fn storm(server: &TestServer) {
    let (warm, ended) = (server.nas(), AtomicBool::new(false));
    let log_in = || assert_eq!(warm.login(site::name(0), site::password(0)), "accept");
    log_in();
    let (time, delays) = std::thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let pauses = std::iter::repeat_with(|| std::thread::sleep(Duration::from_millis(5)));
            pauses
                .take_while(|()| !ended.load(Ordering::Relaxed))
                .take(100_000)
                .map(|()| timed(log_in))
                .collect()
        });
        let time = timed(|| retry_until_accepted(server));
        ended.store(true, Ordering::Relaxed);
        (time, watcher.join().unwrap())
    });
    let shed =
        server.read_log("events").iter().filter(|event| event["reason"] == "overloaded").count();
    let [median, high] = percentiles(delays, [0.5, 0.99]);
    println!(
        "\n{USERS} cold logins at once were all accepted within {time:.1?}, after {shed} attempts were shed. \
        A warm user waited {median:.1?} at the median meanwhile, and {high:.1?} at p99."
    );
}

fn retry_until_accepted(server: &TestServer) {
    let device = |user| {
        let nas = server.nas();
        nas.socket.set_nonblocking(true).unwrap();
        let request = nas.access_request(site::name(user), site::password(user), &[]);
        (nas, request)
    };
    let (mut waiting, start): (Vec<(Nas, _)>, _) =
        ((1..USERS).map(device).collect(), Instant::now());
    while !waiting.is_empty() {
        assert!(start.elapsed() < RETRY * 100, "{} users never got in", waiting.len());
        for (nas, request) in &waiting {
            nas.socket.send(request).unwrap();
            std::thread::sleep(Duration::from_micros(50));
        }
        let sent = Instant::now();
        while sent.elapsed() < RETRY && !waiting.is_empty() {
            std::thread::sleep(Duration::from_millis(200));
            waiting.retain(|(nas, request)| {
                nas.receive(request).inspect(|reply| assert_eq!(reply.code(), "accept")).is_none()
            });
        }
    }
}
