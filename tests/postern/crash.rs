//! Tests that `kill -9` at a random moment loses nothing that the server had acknowledged.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::{scope, sleep};
use std::time::Duration;

use md5::{Digest, Md5};

use crate::support::attribute::{ACCT_SESSION_ID, ACCT_STATUS_TYPE};
use crate::support::*;

const ROUNDS: usize = 25;
/// A busy machine does little before each kill, so it may run this many times as many rounds.
const MAX_ROUNDS_FACTOR: usize = 8;
/// The most that one client thread does in a round. The kill normally comes long before.
const MAX_REQUESTS_PER_ROUND: usize = 2000;
const OTP_DIGITS: u8 = 8;

/// Builds an Accounting-Request that starts a session (RFC 2866).
fn accounting_start(session_id: &str) -> Vec<u8> {
    const ACCOUNTING_REQUEST: u8 = 4;
    const IDENTIFIER: u8 = 1;
    const STATUS_START: u32 = 1;

    // The length and the authenticator are filled in last.
    let mut packet = vec![ACCOUNTING_REQUEST, IDENTIFIER, 0, 0];
    packet.extend([0; 16]);
    packet.extend([ACCT_STATUS_TYPE, 6]);
    packet.extend(STATUS_START.to_be_bytes());
    packet.extend([ACCT_SESSION_ID, 2 + session_id.len() as u8]);
    packet.extend(session_id.bytes());

    packet[3] = packet.len() as u8;
    let authenticator = Md5::digest([&packet, SECRET.as_bytes()].concat());
    packet[4..20].copy_from_slice(&authenticator);
    packet
}

/// Reports the start of a session, and waits for the acknowledgement.
fn start_session(nas: &Nas, session_id: &str) -> std::io::Result<()> {
    nas.socket.send(&accounting_start(session_id))?;
    nas.socket.recv(&mut [0; 64])?;
    Ok(())
}

/// Starts the server, and kills it at a random point in its first 60 ms.
fn kill_while_starting(site: &TestSite, rng: &mut fastrand::Rng) {
    let process = KillOnDrop(site.serve_command().stderr(Stdio::null()).spawn().unwrap());
    sleep(Duration::from_micros(rng.u64(..60_000)));
    drop(process);
}

#[test]
fn a_first_start_that_is_killed_is_completed_by_the_next() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..ROUNDS {
        let site = TestSite::new("");
        kill_while_starting(&site, &mut rng);
        kill_while_starting(&site, &mut rng);
        assert_eq!(site.start().list_field("radiuspolicies/", "id"), json!([1]));
    }
}

/// Creates users and locks them, and remembers what the server acknowledged.
#[derive(Default)]
struct UserLoad {
    created: Vec<String>,
    locked: Vec<String>,
}

impl UserLoad {
    fn run_until_killed(&mut self, api: &ApiClient, nas: &Nas, round: usize) {
        for index in 0..MAX_REQUESTS_PER_ROUND {
            let name = format!("u{round}-{index}");
            let body = json!({ "username": name, "password": PASSWORD }).to_string();
            let Ok(response) = api.try_send_raw("POST", "localusers/", &[], body.as_bytes()) else {
                return;
            };
            response.expect_status(201);
            self.created.push(name.clone());

            // Under this test's lockout policy, one wrong password disables the user.
            if nas.try_exchange(&nas.access_request(&name, "wrong", &[])).is_none() {
                return;
            }
            self.locked.push(name);
        }
    }

    fn expect_nothing_lost(&self, server: &TestServer) {
        for name in &self.created {
            let active = server.list_field(&format!("localusers/?username={name}"), "active");
            if self.locked.contains(name) {
                assert_eq!(active, json!([false]), "{name}");
            } else {
                // The wrong password got no reply, so it may or may not have been counted.
                assert!(active == json!([false]) || active == json!([true]), "{name}: {active}");
            }
        }
    }
}

/// Logs in as the user `otp` with one HOTP code after another.
#[derive(Default)]
struct OtpLoad {
    next_counter: u64,
    /// The last code that was accepted in the current round.
    last_accepted: Option<String>,
    accepted_count: usize,
}

impl OtpLoad {
    /// Returns a code that was never sent. A code whose reply never came may or may not be used
    /// up, so none is tried twice.
    fn next_code(&mut self) -> String {
        let code = hotp_code(self.next_counter, OTP_DIGITS);
        self.next_counter += 1;
        code
    }

    fn run_until_killed(&mut self, nas: &Nas) {
        self.last_accepted = None;
        for _ in 0..MAX_REQUESTS_PER_ROUND {
            let code = self.next_code();
            let Some(reply) = nas.try_exchange(&nas.access_request("otp", &code, &[])) else {
                return;
            };
            assert_eq!(reply.code(), "accept");
            self.last_accepted = Some(code);
            self.accepted_count += 1;
        }
    }
}

/// Starts accounting sessions, and remembers those that the server acknowledged.
#[derive(Default)]
struct AccountingLoad {
    session_ids: Vec<String>,
}

impl AccountingLoad {
    fn run_until_killed(&mut self, nas: &Nas, round: usize) {
        for index in 0..MAX_REQUESTS_PER_ROUND {
            let session_id = format!("s{round}-{index}");
            if start_session(nas, &session_id).is_err() {
                return;
            }
            self.session_ids.push(session_id);
            sleep(Duration::from_millis(10));
        }
    }

    fn expect_nothing_lost(&self, server: &TestServer, rounds: usize) {
        // Each round may also have stored one session whose acknowledgement never came.
        let max_stored = self.session_ids.len() + rounds;
        let mut stored = Vec::new();
        for offset in (0..max_stored).step_by(1000) {
            let path = format!("radiussessions/?limit=1000&offset={offset}");
            stored.extend(server.list_field(&path, "session_id").as_array().unwrap().clone());
        }
        for session_id in &self.session_ids {
            assert!(stored.contains(&json!(session_id)), "{session_id}");
        }
    }
}

/// Returns a RADIUS client that soon gives up once the server has been killed.
fn impatient_nas(server: &TestServer, listener: &str) -> Nas {
    let nas = Nas::new("127.0.0.1", server.address(listener), SECRET);
    nas.socket.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    nas
}

/// Each round puts the server under three kinds of load, kills it, kills it again while it
/// recovers, and restarts it. Set `POSTERN_TEST_KILLS` to run more rounds.
#[test]
fn acknowledged_writes_locks_records_and_used_codes_survive() {
    let rounds = std::env::var("POSTERN_TEST_KILLS").map_or(ROUNDS, |count| count.parse().unwrap());
    let mut rng = fastrand::Rng::with_seed(9);
    let mut server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.patch(
        "userlockoutpolicy/",
        json!({ "failed_login_lockout_max_attempts": 1, "failed_login_lockout_permanent": true }),
    );
    let token = json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp", "digits": OTP_DIGITS });
    server.create("fortitokens/", token);
    let token_only_user = json!({ "username": "otp", "token_serial": "T", "ftk_only": true });
    server.create("localusers/", token_only_user);

    let mut users = UserLoad::default();
    let mut otp = OtpLoad::default();
    let mut accounting = AccountingLoad::default();
    let mut round = 0;
    while round < rounds * MAX_ROUNDS_FACTOR {
        let least_tested =
            users.locked.len().min(otp.accepted_count).min(accounting.session_ids.len());
        if round >= rounds && least_tested > ROUNDS {
            break;
        }
        let api = server.api.clone();
        let password_nas = impatient_nas(&server, "radius");
        let otp_nas = impatient_nas(&server, "radius");
        let accounting_nas = impatient_nas(&server, "radius_accounting");
        let site = scope(|scope| {
            scope.spawn(|| users.run_until_killed(&api, &password_nas, round));
            scope.spawn(|| otp.run_until_killed(&otp_nas));
            scope.spawn(|| accounting.run_until_killed(&accounting_nas, round));
            sleep(Duration::from_millis(rng.u64(20..300)));
            server.kill()
        });
        kill_while_starting(&site, &mut rng);
        server = site.start();

        if let Some(used_code) = &otp.last_accepted {
            assert_eq!(server.nas().login("otp", used_code), "reject", "round {round}");
        }
        assert_eq!(server.nas().login("otp", otp.next_code()), "accept", "round {round}");
        round += 1;
    }

    assert!(users.locked.len() > ROUNDS, "too few locks were tested");
    assert!(otp.accepted_count > ROUNDS, "too few codes were tested");
    assert!(accounting.session_ids.len() > ROUNDS, "too few sessions were tested");
    accounting.expect_nothing_lost(&server, round);
    users.expect_nothing_lost(&server);
}

/// Starts the server under strace, which writes its syncs and network calls to `trace_file`.
fn start_under_strace(site: TestSite, trace_file: &Path) -> TestServer {
    let mut strace = Command::new("strace");
    strace
        // With -D the server stays our child, so it can be stopped like any other.
        .args(["-D", "-f"])
        .args(["-e", "trace=fdatasync,recvmmsg,sendmsg,sendmmsg,recvfrom,sendto,writev"])
        .args(["-e", "status=successful"])
        .arg("-o")
        .arg(trace_file)
        .arg(BINARY)
        .args(site.serve_command().get_args());
    site.start_with(strace)
}

/// Returns the name of each system call so far. A line reads `PID name(arguments) = result`.
fn traced_calls(trace_file: &Path) -> Vec<String> {
    let trace = fs::read_to_string(trace_file).unwrap();
    trace
        .lines()
        .filter_map(|line| line.split([' ', '(']).filter(|word| !word.is_empty()).nth(1))
        .map(String::from)
        .collect()
}

/// Runs `request`, and asserts that the server calls `fdatasync` between the system call that
/// reads the request and the one that writes the reply.
#[track_caller]
fn expect_sync_between(
    trace_file: &Path,
    read_call: &str,
    write_call: &str,
    request: impl FnOnce(),
) {
    let expected = [read_call, "fdatasync", write_call];
    let earlier_calls = traced_calls(trace_file).len();
    request();
    wait_until("a sync between the request and its answer", || {
        let mut calls = traced_calls(trace_file).split_off(earlier_calls);
        // Another thread's reply to an earlier request may be traced late.
        calls.retain(|call| expected.contains(&call.as_str()));
        calls.dedup();
        calls.windows(3).any(|window| window == expected)
    });
}

/// A kill cannot reveal a missing sync, because the kernel still has the data. The order of the
/// system calls can.
#[test]
#[ignore = "needs strace, and the right to trace"]
fn the_sync_comes_before_the_answer() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
    server.add_token_user("ann", "hotp");
    let site = server.terminate();
    let trace_file = site.path("trace");
    let server = start_under_strace(site, &trace_file);
    // This connection stays open, so no TLS handshake comes between a later call and its answer.
    server.get("usergroups/");

    // A used code. The first login after a start waits for Argon2, and is answered on its own.
    expect_sync_between(&trace_file, "recvmmsg", "sendmsg", || {
        assert_eq!(server.nas().login("ann", password_with_hotp(0)), "accept");
    });
    // The second waits only for the sync, and is answered in a batch.
    expect_sync_between(&trace_file, "recvmmsg", "sendmmsg", || {
        assert_eq!(server.nas().login("ann", password_with_hotp(1)), "accept");
    });

    // A lock.
    expect_sync_between(&trace_file, "recvmmsg", "sendmmsg", || {
        assert_eq!(server.nas().login("ann", "wrong"), "reject");
    });

    // A TACACS+ accounting record.
    const START_FLAG: u8 = 2;
    let record = [vec![START_FLAG], switch::request_body("ann", &[])].concat();
    expect_sync_between(&trace_file, "recvfrom", "sendto", || {
        assert_eq!(server.tacacs_client().start_session(switch::ACCT, &record), "success");
    });

    // A write through the API.
    expect_sync_between(&trace_file, "recvfrom", "writev", || {
        server.create("usergroups/", json!({ "name": "staff" }));
    });

    // A RADIUS accounting record.
    let nas = Nas::new("127.0.0.1", server.address("radius_accounting"), SECRET);
    expect_sync_between(&trace_file, "recvmmsg", "sendmmsg", || {
        start_session(&nas, "one").unwrap();
    });
}
