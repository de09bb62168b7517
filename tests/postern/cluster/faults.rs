//! Nodes die, the database crashes, and the network is cut.

use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{scope, sleep};
use std::time::Duration;

use super::cable::Cable;
use super::{agreed, first_node, further_node, hotp, wait_for_readiness};
use crate::support::postgres::{Postgres, psql};
use crate::support::*;

/// Stops the load, even after a failure.
struct Finally<'a>(&'a AtomicBool);

impl Drop for Finally<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

fn through(cable: &Cable) -> String {
    format!("postgres://postern@127.0.0.1:{}/postgres", cable.port)
}

#[test]
#[ignore = "needs PostgreSQL"]
fn under_load_nothing_acknowledged_is_lost_and_no_code_works_twice() {
    let mut database = Postgres::new();
    database.start(&[]);
    let (url, cable) = (database.url(), Cable::to(database.port));
    let first = first_node(&url, "");
    first.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    first.add_token_user("otp", "hotp");
    let (second, third) =
        (further_node(&first, &url, ""), further_node(&first, &through(&cable), ""));
    let apis = [&first, &second, &third].map(|node| Mutex::new(node.api.clone()));
    let post = |at: usize, path, body: Value| {
        let api = apis[at].lock().unwrap().clone();
        api.try_send_raw("POST", path, &[], body.to_string().as_bytes())
            .map_or(0, |reply| reply.status)
    };
    let (done, written, accepted) =
        (AtomicBool::new(false), Mutex::new(Vec::new()), Mutex::new(Vec::new()));
    let progress = AtomicUsize::new(0);
    let go_on = || {
        let (writes, codes) = (written.lock().unwrap().len(), progress.load(SeqCst));
        eventually("progress", || {
            (written.lock().unwrap().len() > writes + 20 && progress.load(SeqCst) > codes + 10)
                .then_some(())
        });
    };
    let second = scope(|scope| {
        for at in 0..3 {
            let (post, done, written, accepted, progress) =
                (&post, &done, &written, &accepted, &progress);
            scope.spawn(move || {
                for name in (0..5000)
                    .map(|index| format!("u{at}-{index}"))
                    .take_while(|_| !done.load(SeqCst))
                {
                    if post(at, "localusers/", json!({ "username": name, "password": PASSWORD }))
                        == 201
                    {
                        written.lock().unwrap().push(name);
                    }
                    sleep(Duration::from_millis(20));
                }
            });
            scope.spawn(move || {
                let mut misses = 0;
                for _ in (0..10_000).take_while(|_| !done.load(SeqCst)) {
                    // Any number of codes may have been spent with no answer, so the search widens.
                    let counter = progress.load(SeqCst) + fastrand::usize(..7 + misses / 20);
                    misses += 1;
                    if post(
                        at,
                        "auth/",
                        json!({ "username": "otp", "token_code": hotp(counter as u64) }),
                    ) == 200
                    {
                        misses = 0;
                        accepted.lock().unwrap().push(counter);
                        progress.fetch_max(counter + 1, SeqCst);
                    }
                    sleep(Duration::from_millis(10));
                }
            });
        }
        let _stop = Finally(&done);
        go_on();
        let site = second.kill();
        go_on();
        let second = site.start();
        *apis[1].lock().unwrap() = second.api.clone();
        database.stop();
        database.start(&[]);
        go_on();
        cable.set_cut(true);
        wait_for_readiness(&third, 503);
        go_on();
        assert_eq!(psql(&url, "DELETE FROM postern_log").0, 0);
        cable.set_cut(false);
        wait_for_readiness(&third, 200);
        go_on();
        second
    });

    let mut accepted = accepted.into_inner().unwrap();
    accepted.sort_unstable();
    assert!(accepted.windows(2).all(|pair| pair[0] != pair[1]), "{accepted:?}");
    let nodes = [further_node(&first, &url, ""), first, second, third];
    agreed(&nodes, "localusers/?limit=1000&order_by=-id");
    agreed(&nodes, "fortitokens/");
    let exported = nodes[3].send_json("GET", "csv/localusers/", Value::Null).text;
    written
        .into_inner()
        .unwrap()
        .iter()
        .for_each(|name| assert!(exported.contains(&format!("\n{name},")), "{name}"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn without_the_database_passwords_work_for_a_while_and_codes_do_not() {
    let mut database = Postgres::new();
    database.start(&[]);
    let patient = first_node(&database.url(), "");
    let [_, bob] = ["ann", "bob"].map(|name| patient.add_user(name));
    patient.add_token_user("otp", "hotp");
    let strict = further_node(&patient, &database.url(), "cluster.offline_seconds = 0");
    database.stop();
    [&patient, &strict].iter().for_each(|node| wait_for_readiness(node, 503));

    let auth = |node: &ApiClient, name, password| {
        node.post_auth(json!({ "username": name, "password": password }))
    };
    assert_eq!(patient.nas().login("ann", PASSWORD), "accept");
    assert!(auth(&strict, "ann", PASSWORD).starts_with("503"));
    assert_eq!(
        ["x", "y", "z", PASSWORD].map(|password| patient.nas().login("bob", password)),
        ["reject"; 4]
    );
    let code = json!({ "username": "otp", "token_code": HOTP_CODES[0] });
    assert!(patient.post_auth(code.clone()).starts_with("503"));
    patient.send_json("POST", "usergroups/", json!({ "name": "late" })).expect_status(503);
    assert!(
        patient.send_json("GET", "/metrics", Value::Null).text.contains("postern_database_up 0")
    );

    database.start(&[]);
    [&patient, &strict].iter().for_each(|node| wait_for_readiness(node, 200));
    assert_eq!([auth(&strict, "ann", PASSWORD), strict.post_auth(code)], ["200"; 2]);
    eventually("the lock", || strict.get(&bob)["locked_until"].is_string().then_some(()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn another_node_leads_when_the_leader_dies() {
    let url = postgres::new_database();
    let first = first_node(&url, "");
    let second = further_node(&first, &url, "");
    let leads = |node: &ApiClient| {
        node.send_json("GET", "/metrics", Value::Null).text.contains("\npostern_cluster_leader 1")
    };
    assert_eq!([leads(&first), leads(&second)], [true, false]);
    first.kill();
    eventually("a new leader", || leads(&second).then_some(()));
    assert_eq!(second.get("systeminfo/")["ha_sn"], "");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_that_is_cut_off_inside_a_statement_does_not_keep_its_locks() {
    let url = postgres::new_database();
    let node = first_node(&url, "");
    for (index, lock) in
        ["SELECT FROM postern_head FOR UPDATE", "LOCK postern_turn"].iter().enumerate()
    {
        let sql = format!("BEGIN; {lock}; COPY postern_nodes FROM STDIN");
        let mut stuck = Command::new("psql");
        stuck
            .args([&url, "-c", &sql])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut stuck = stuck.spawn().unwrap();
        let copying =
            "SELECT 'stuck' FROM pg_stat_progress_copy WHERE datname = current_database()";
        eventually("the lock", || psql(&url, copying).1.contains("stuck").then_some(()));
        node.create("usergroups/", json!({ "name": format!("group{index}") }));
        assert!(!stuck.wait().unwrap().success());
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_code_stays_spent_when_the_database_loses_the_commit() {
    let url = postgres::new_database();
    let first = first_node(&url, "");
    first.add_token_user("otp", "hotp");
    let sql = |sql| assert_eq!(psql(&url, sql).0, 0);
    sql("CREATE TABLE kept AS TABLE postern_entries");
    let code = json!({ "username": "otp", "token_code": HOTP_CODES[0] });
    assert_eq!(first.post_auth(code.clone()), "200");
    sql("UPDATE postern_head SET sequence = 1, stamp = 1; DELETE FROM postern_log; \
        DELETE FROM postern_entries; INSERT INTO postern_entries TABLE kept");
    let has_written = || psql(&url, "SELECT 'written' FROM postern_log").1.contains("written");
    eventually("the node to notice", || has_written().then_some(()));
    assert!(further_node(&first, &url, "").post_auth(code).starts_with("401"));
}
