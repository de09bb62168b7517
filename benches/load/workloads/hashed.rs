//! The `hashed` workload: PAP logins against passwords that are stored as Argon2 hashes.
//!
//! A user's first login after a restart is uncached and costs a hash.
//! Later logins are cached. The workload measures both. It also measures the storm after
//! a restart, when every user logs in at once.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::measure::{Endpoint, Latencies, timed};
use crate::support::{Nas, TestServer, json};
use crate::table::Table;
use crate::{Options, radius, setup, users};

/// This is smaller than `--users`, since each user costs a hash to import and another in the storm.
const USER_COUNT: usize = 1000;
const UNCACHED_LOGINS: usize = 100;

/// A device sends its request again if it has had no reply for this long.
const RETRANSMIT_AFTER: Duration = Duration::from_secs(3);
const STORM_TIMEOUT: Duration = Duration::from_secs(300);
/// The pause between two devices' requests, so that a burst fits in the server's socket buffer.
const SEND_GAP: Duration = Duration::from_micros(50);
const REPLY_POLL_INTERVAL: Duration = Duration::from_millis(200);

const CACHED_LOGIN_INTERVAL: Duration = Duration::from_millis(5);
/// Ends the cached user's thread even if the storm panics, and so never says that it is over.
const MAX_CACHED_LOGINS: usize = 100_000;

pub fn run(options: &Options) {
    let reversible = setup::start(USER_COUNT);
    let hashed = setup::start(0);
    hashed.patch("passwordpolicies/1/", json!({ "storage": "hashed" }));
    users::import(&hashed, USER_COUNT, users::csv_row);

    let mut table = Table::default();
    let hashed = empty_password_cache(hashed);
    let endpoint = Endpoint::postern(&hashed, "radius");
    table.add(
        "hashed, uncached",
        radius::measure_pap_logins(endpoint, UNCACHED_LOGINS, UNCACHED_LOGINS),
    );

    let hashed = empty_password_cache(hashed);
    measure_login_storm(&hashed);

    // The storm has left every user's password in the cache.
    for _ in 0..options.rounds {
        for (name, server) in [("reversible", &reversible), ("hashed, cached", &hashed)] {
            let endpoint = Endpoint::postern(server, "radius");
            table.add(name, radius::measure_pap_logins(endpoint, USER_COUNT, options.requests));
        }
    }
    table.print(&format!("RADIUS PAP, {USER_COUNT} users"), &["reversible"]);
}

/// Restarts the server, which keeps its password cache only in memory.
fn empty_password_cache(server: TestServer) -> TestServer {
    setup::resume(server.terminate())
}

/// Logs in all the uncached users at once. Prints how long that takes, and how long user 0, who is
/// already cached, has to wait in the meantime.
fn measure_login_storm(server: &TestServer) {
    let cached_nas = server.nas();
    log_in_first_user(&cached_nas);

    let is_over = AtomicBool::new(false);
    let (storm_time, cached_latencies) = thread::scope(|scope| {
        let cached_user = scope.spawn(|| time_cached_logins(&cached_nas, &is_over));
        let storm_time = timed(|| log_in_other_users(server));
        is_over.store(true, Ordering::Relaxed);
        (storm_time, cached_user.join().unwrap())
    });

    let events = server.read_log("events");
    let shed_count = events.iter().filter(|event| event["reason"] == "overloaded").count();
    let median = cached_latencies.median();
    let p99 = cached_latencies.quantile(0.99);
    println!(
        "\n{USER_COUNT} uncached logins at once were all accepted within {storm_time:.1?}, \
        after {shed_count} attempts were shed. \
        A cached login waited {median:.1?} at the median meanwhile, and {p99:.1?} at p99."
    );
}

fn log_in_first_user(nas: &Nas) {
    assert_eq!(nas.login(users::name(0), users::password(0)), "accept");
}

fn time_cached_logins(nas: &Nas, is_over: &AtomicBool) -> Latencies {
    let mut times = Vec::new();
    for _ in 0..MAX_CACHED_LOGINS {
        thread::sleep(CACHED_LOGIN_INTERVAL);
        if is_over.load(Ordering::Relaxed) {
            break;
        }
        times.push(timed(|| log_in_first_user(nas)));
    }
    Latencies::new(times)
}

/// Logs in every user but the first, each from a device that retransmits until it has a reply.
fn log_in_other_users(server: &TestServer) {
    let mut pending: Vec<_> = (1..USER_COUNT).map(|user| PendingLogin::new(server, user)).collect();
    let start = Instant::now();
    while !pending.is_empty() {
        assert!(start.elapsed() < STORM_TIMEOUT, "{} users never got in", pending.len());
        for login in &pending {
            login.nas.socket.send(&login.request).unwrap();
            thread::sleep(SEND_GAP);
        }

        let sent_at = Instant::now();
        while sent_at.elapsed() < RETRANSMIT_AFTER && !pending.is_empty() {
            thread::sleep(REPLY_POLL_INTERVAL);
            pending.retain(|login| !login.poll_accepted());
        }
    }
}

struct PendingLogin {
    nas: Nas,
    request: Vec<u8>,
}

impl PendingLogin {
    fn new(server: &TestServer, user: usize) -> Self {
        let nas = server.nas();
        nas.socket.set_nonblocking(true).unwrap();
        let request = nas.access_request(users::name(user), users::password(user), &[]);
        Self { nas, request }
    }

    /// Returns true if the reply has come, without waiting for it. It must be an Access-Accept.
    fn poll_accepted(&self) -> bool {
        let Some(reply) = self.nas.receive(&self.request) else { return false };
        assert_eq!(reply.code(), "accept");
        true
    }
}
