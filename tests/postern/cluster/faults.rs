//! Tests in which nodes die, the database crashes, or the network is partitioned.

use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{scope, sleep};
use std::time::Duration;

use super::relay::TcpRelay;
use super::{OTP_DIGITS, first_node, join_node, wait_for_agreement, wait_for_readiness};
use crate::support::postgres::{Postgres, psql};
use crate::support::*;

/// Runs SQL that must succeed.
#[track_caller]
fn execute(database_url: &str, sql: &str) {
    let (status, output) = psql(database_url, sql);
    assert_eq!(status, 0, "{output}");
}

fn metrics(node: &ApiClient) -> String {
    node.send_json("GET", "/metrics", Value::Null).text
}

/// The state shared by threads that keep three nodes busy with writes and one-time codes.
struct Load {
    /// A client for each node. One is replaced when its node restarts on another port.
    apis: [Mutex<ApiClient>; 3],
    stopped: AtomicBool,
    /// The users whose creation was acknowledged.
    created_users: Mutex<Vec<String>>,
    /// The HOTP counter of each code that was accepted.
    accepted_counters: Mutex<Vec<u64>>,
    /// One more than the highest counter that was accepted.
    next_counter: AtomicU64,
}

impl Load {
    fn new(nodes: [&TestServer; 3]) -> Self {
        Self {
            apis: nodes.map(|node| Mutex::new(node.api.clone())),
            stopped: AtomicBool::new(false),
            created_users: Mutex::default(),
            accepted_counters: Mutex::default(),
            next_counter: AtomicU64::new(0),
        }
    }

    /// Returns the status of the response, or `None` if the node gave none.
    fn post(&self, node: usize, path: &str, body: Value) -> Option<u16> {
        let api = self.apis[node].lock().unwrap().clone();
        let response = api.try_send_raw("POST", path, &[], body.to_string().as_bytes()).ok()?;
        Some(response.status)
    }

    fn create_users(&self, node: usize) {
        for index in 0..5000 {
            if self.stopped.load(SeqCst) {
                return;
            }
            let name = format!("u{node}-{index}");
            let user = json!({ "username": name, "password": PASSWORD });
            if self.post(node, "localusers/", user) == Some(201) {
                self.created_users.lock().unwrap().push(name);
            }
            sleep(Duration::from_millis(20));
        }
    }

    /// Tries codes near the token's counter, so that the nodes often compete for the same code.
    fn use_codes(&self, node: usize) {
        let mut misses = 0;
        for _ in 0..10_000 {
            if self.stopped.load(SeqCst) {
                return;
            }
            // Any number of codes may have been used with no response, so misses widen the search.
            let counter = self.next_counter.load(SeqCst) + fastrand::u64(..7 + misses / 20);
            let login = json!({ "username": "otp", "token_code": hotp_code(counter, OTP_DIGITS) });
            if self.post(node, "auth/", login) == Some(200) {
                misses = 0;
                self.accepted_counters.lock().unwrap().push(counter);
                self.next_counter.fetch_max(counter + 1, SeqCst);
            } else {
                misses += 1;
            }
            sleep(Duration::from_millis(10));
        }
    }

    /// Waits until the cluster has accepted a good number of further writes and codes.
    #[track_caller]
    fn wait_for_progress(&self) {
        let user_count = || self.created_users.lock().unwrap().len();
        let users_before = user_count();
        let counter_before = self.next_counter.load(SeqCst);
        wait_until("progress", || {
            user_count() > users_before + 20 && self.next_counter.load(SeqCst) > counter_before + 10
        });
    }
}

/// Stops the load when it is dropped, so that its threads end even if the test panics.
struct StopOnDrop<'a>(&'a Load);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.stopped.store(true, SeqCst);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn under_load_nothing_acknowledged_is_lost_and_no_code_works_twice() {
    let mut database = Postgres::new();
    database.start(&[]);
    let url = database.url();
    let relay = TcpRelay::start(database.port);
    let relayed_url = format!("postgres://postern@127.0.0.1:{}/postgres", relay.port);

    let first = first_node(&url, "");
    first.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    first.add_token_user("otp", "hotp");
    let second = join_node(&first, &url, "");
    let third = join_node(&first, &relayed_url, "");

    let load = &Load::new([&first, &second, &third]);
    let second = scope(|scope| {
        for node in 0..3 {
            scope.spawn(move || load.create_users(node));
            scope.spawn(move || load.use_codes(node));
        }
        let _stop = StopOnDrop(load);
        load.wait_for_progress();

        // The second node crashes and comes back.
        let site = second.kill();
        load.wait_for_progress();
        let second = site.start();
        *load.apis[1].lock().unwrap() = second.api.clone();

        // The database crashes and comes back.
        database.stop();
        database.start(&[]);
        load.wait_for_progress();

        // The third node is cut off, and the part of the log that it missed is deleted meanwhile.
        relay.pause();
        wait_for_readiness(&third, 503);
        load.wait_for_progress();
        execute(&url, "DELETE FROM postern_log");
        relay.resume();
        wait_for_readiness(&third, 200);
        load.wait_for_progress();
        second
    });

    let mut accepted = load.accepted_counters.lock().unwrap();
    accepted.sort_unstable();
    assert!(accepted.windows(2).all(|pair| pair[0] != pair[1]), "{accepted:?}");

    // A new node, which reads everything from the database, agrees with the three old ones.
    let nodes = [join_node(&first, &url, ""), first, second, third];
    wait_for_agreement(&nodes, "localusers/?limit=1000&order_by=-id");
    wait_for_agreement(&nodes, "fortitokens/");
    let [.., third] = &nodes;
    let exported = third.send_json("GET", "csv/localusers/", Value::Null).text;
    for name in load.created_users.lock().unwrap().iter() {
        assert!(exported.contains(&format!("\n{name},")), "{name}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn without_the_database_passwords_work_for_a_while_and_codes_do_not() {
    let mut database = Postgres::new();
    database.start(&[]);
    // One node has the default grace period for an outage, and the other has none.
    let lenient = first_node(&database.url(), "");
    lenient.add_user("ann");
    let bob = lenient.add_user("bob");
    lenient.add_token_user("otp", "hotp");
    let strict = join_node(&lenient, &database.url(), "cluster.offline_seconds = 0");
    let password_login = json!({ "username": "ann", "password": PASSWORD });
    let code_login = json!({ "username": "otp", "token_code": HOTP_CODES[0] });

    database.stop();
    wait_for_readiness(&lenient, 503);
    wait_for_readiness(&strict, 503);
    assert_eq!(lenient.nas().login("ann", PASSWORD), "accept");
    assert!(strict.post_auth(password_login.clone()).starts_with("503"));

    // Failures are still counted, so three of them lock out the right password.
    for password in ["x", "y", "z", PASSWORD] {
        assert_eq!(lenient.nas().login("bob", password), "reject", "{password}");
    }

    // Codes and writes need a commit.
    assert!(lenient.post_auth(code_login.clone()).starts_with("503"));
    lenient.send_json("POST", "usergroups/", json!({ "name": "late" })).expect_status(503);
    assert!(metrics(&lenient).contains("postern_database_up 0"));

    // After the outage, the refused code is still unused and Bob's lock reaches the other node.
    database.start(&[]);
    wait_for_readiness(&lenient, 200);
    wait_for_readiness(&strict, 200);
    assert_eq!(strict.post_auth(password_login), "200");
    assert_eq!(strict.post_auth(code_login), "200");
    wait_until("the lock", || strict.get(&bob)["locked_until"].is_string());
}

/// The session may have been ended on another node, and this one cannot know.
#[test]
#[ignore = "needs PostgreSQL"]
fn without_the_database_a_session_is_not_described() {
    let mut database = Postgres::new();
    database.start(&[]);
    let node = first_node(&database.url(), "cluster.offline_seconds = 0");
    node.add_user("ann");
    let call_portal = |path: &str, cookie: &str, body: Value| {
        let headers = [("Authorization", ""), ("Origin", &node.origin), ("Cookie", cookie)];
        node.send_raw("POST", path, &headers, body.to_string().as_bytes()).expect_status(200)
    };
    let credentials = json!({ "username": "ann", "password": PASSWORD });
    let signed_in = call_portal("/portal/sign-in", "", credentials);
    let (cookie, _) = signed_in.headers["set-cookie"].to_str().unwrap().split_once(';').unwrap();
    assert_eq!(call_portal("/portal/session", cookie, json!({})).json()["username"], "ann");

    database.stop();
    wait_for_readiness(&node, 503);
    assert_eq!(call_portal("/portal/session", cookie, json!({})).json()["username"], Value::Null);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn another_node_leads_when_the_leader_dies() {
    let url = postgres::new_database();
    let first = first_node(&url, "");
    let second = join_node(&first, &url, "");
    let is_leader = |node: &ApiClient| metrics(node).contains("\npostern_cluster_leader 1");
    assert!(is_leader(&first));
    assert!(!is_leader(&second));

    first.kill();
    wait_until("a new leader", || is_leader(&second));
    assert_eq!(second.get("systeminfo/")["ha_sn"], "", "no peer is left");
}

/// psql plays the node that is cut off: it takes one of the cluster's locks, then hangs in a COPY
/// whose input never comes. A write must still succeed, and psql's session must be ended.
#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_that_is_cut_off_inside_a_statement_does_not_keep_its_locks() {
    const FIND_COPY: &str =
        "SELECT 'stuck' FROM pg_stat_progress_copy WHERE datname = current_database()";
    let url = postgres::new_database();
    let node = first_node(&url, "");
    let lock_statements = ["SELECT FROM postern_head FOR UPDATE", "LOCK postern_turn"];
    for (index, take_lock) in lock_statements.iter().enumerate() {
        let sql = format!("BEGIN; {take_lock}; COPY postern_nodes FROM STDIN");
        let mut stuck_session = Command::new("psql")
            .args([&url, "-c", &sql])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_until("the lock", || {
            let (_, rows) = psql(&url, FIND_COPY);
            rows.contains("stuck")
        });

        node.create("usergroups/", json!({ "name": format!("group{index}") }));
        assert!(!stuck_session.wait().unwrap().success());
    }
}

/// The database goes back in time, as after a failover to a replica that lagged. The node that
/// accepted the code must notice, and write the token's state again.
#[test]
#[ignore = "needs PostgreSQL"]
fn a_code_stays_spent_when_the_database_loses_the_commit() {
    let url = postgres::new_database();
    let first = first_node(&url, "");
    first.add_token_user("otp", "hotp");
    execute(&url, "CREATE TABLE kept AS TABLE postern_entries");
    let code_login = json!({ "username": "otp", "token_code": HOTP_CODES[0] });
    assert_eq!(first.post_auth(code_login.clone()), "200");

    execute(
        &url,
        "UPDATE postern_head SET sequence = 1, stamp = 1; \
        DELETE FROM postern_log; \
        DELETE FROM postern_entries; \
        INSERT INTO postern_entries TABLE kept",
    );
    wait_until("the node to notice", || {
        let (_, rows) = psql(&url, "SELECT 'written' FROM postern_log");
        rows.contains("written")
    });

    let new_node = join_node(&first, &url, "");
    assert!(new_node.post_auth(code_login).starts_with("401"));
}
