//! kill -9 at random moments loses nothing that was acknowledged.

use std::process::{Command, Stdio};
use std::thread::{scope, sleep};
use std::time::Duration;

use md5::{Digest, Md5};

use crate::support::*;

const ROUNDS: u32 = 25;

/// An Accounting-Request that starts the session.
fn start_of(session: &str) -> Vec<u8> {
    let mut packet = [
        &[4, 1, 0, 28 + session.len() as u8][..],
        &[0; 16],
        &[40, 6, 0, 0, 0, 1, 44, 2 + session.len() as u8],
        session.as_bytes(),
    ]
    .concat();
    let authenticator = Md5::digest([&packet, SECRET.as_bytes()].concat());
    packet[4..20].copy_from_slice(&authenticator);
    packet
}

/// Kills a start at a random point.
fn kill_while_starting(site: &TestSite, rng: &mut fastrand::Rng) {
    let _killed_when_dropped =
        KillOnDrop(site.serve_command().stderr(Stdio::null()).spawn().unwrap());
    sleep(Duration::from_micros(rng.u64(..60_000)));
}

fn hotp(counter: u64) -> String {
    let generator =
        totp_rs::Builder::new().with_secret(b"12345678901234567890".to_vec()).with_digits(8);
    generator.with_step_duration(1).build().unwrap().generate(counter).to_string()
}

#[test]
fn a_first_start_that_is_killed_is_completed_by_the_next() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..ROUNDS {
        let site = TestSite::new("");
        (0..2).for_each(|_| kill_while_starting(&site, &mut rng));
        assert_eq!(site.start().list_field("radiuspolicies/", "id"), json!([1]));
    }
}

/// `POSTERN_TEST_KILLS` makes it longer.
#[test]
fn acknowledged_writes_locks_records_and_used_codes_survive() {
    let rounds = std::env::var("POSTERN_TEST_KILLS").map_or(ROUNDS, |count| count.parse().unwrap());
    let mut sessions = Vec::new();
    let mut rng = fastrand::Rng::with_seed(9);
    let mut server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.patch(
        "userlockoutpolicy/",
        json!({ "failed_login_lockout_max_attempts": 1, "failed_login_lockout_permanent": true }),
    );
    server.create(
        "fortitokens/",
        json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp", "digits": 8 }),
    );
    server
        .create("localusers/", json!({ "username": "otp", "token_serial": "T", "ftk_only": true }));
    let (mut users, mut locked, mut counter, mut used) = (Vec::new(), Vec::new(), 0, 0);

    for round in 0..rounds {
        let meter = Nas::new("127.0.0.1", server.address("radius_accounting"), SECRET);
        let (api, guesser, holder) = (server.api.clone(), server.nas(), server.nas());
        let mut last_used = None;
        for nas in [&guesser, &holder, &meter] {
            nas.socket.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
        }
        let site = scope(|scope| {
            scope.spawn(|| -> Option<()> {
                for index in 0..2000 {
                    let name = format!("u{round}-{index}");
                    let body = json!({ "username": name, "password": PASSWORD }).to_string();
                    api.try_send_raw("POST", "localusers/", &[], body.as_bytes())
                        .ok()?
                        .expect_status(201);
                    users.push(name.clone());
                    guesser.try_exchange(&guesser.access_request(&name, "wrong", &[]))?;
                    locked.push(name);
                }
                None
            });
            scope.spawn(|| -> Option<()> {
                for _ in 0..2000 {
                    // A code whose answer never came may or may not be spent, so it is skipped.
                    counter += 1;
                    assert_eq!(
                        holder
                            .try_exchange(&holder.access_request("otp", hotp(counter - 1), &[]))?
                            .code(),
                        "accept"
                    );
                    (last_used, used) = (Some(counter - 1), used + 1);
                }
                None
            });
            scope.spawn(|| -> Option<()> {
                for session in (0..2000).map(|index| format!("s{round}-{index}")) {
                    meter
                        .socket
                        .send(&start_of(&session))
                        .and_then(|_| meter.socket.recv(&mut [0; 64]))
                        .ok()?;
                    sessions.push(session);
                    sleep(Duration::from_millis(10));
                }
                None
            });
            sleep(Duration::from_millis(rng.u64(20..300)));
            server.kill()
        });
        kill_while_starting(&site, &mut rng);
        server = site.start();

        if let Some(last) = last_used {
            assert_eq!(server.nas().login("otp", hotp(last)), "reject", "round {round}");
        }
        assert_eq!(server.nas().login("otp", hotp(counter)), "accept", "round {round}");
        counter += 1;
    }
    assert!(locked.len() > ROUNDS as usize && used > ROUNDS, "too little was tested");
    assert!(sessions.len() > ROUNDS as usize);
    let listed: Vec<_> = (0..sessions.len() + rounds as usize)
        .step_by(1000)
        .map(|offset| {
            server.list_field(&format!("radiussessions/?limit=1000&offset={offset}"), "session_id")
        })
        .collect();
    let listed = json!(listed).to_string();
    sessions
        .iter()
        .for_each(|session| assert!(listed.contains(&format!("\"{session}\"")), "{session}"));
    for name in &users {
        let active = server.list_field(&format!("localusers/?username={name}"), "active");
        assert!(
            active == json!([false]) || active == json!([true]) && !locked.contains(name),
            "{name}: {active}"
        );
    }
}

/// A kill cannot show a missing sync, since the kernel still has the data. The system calls can.
#[test]
#[ignore = "needs strace, and the right to trace"]
fn the_sync_comes_before_the_answer() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
    server.add_token_user("ann", "hotp");
    let site = server.terminate();
    let (trace, mut strace) = (site.path("trace"), Command::new("strace"));
    // With -D the server stays our child, so it can be stopped like any other.
    strace.args([
        "-D",
        "-f",
        "-e",
        "trace=fdatasync,recvmmsg,sendmsg,sendmmsg,recvfrom,sendto,writev",
        "-e",
        "status=successful",
        "-o",
    ]);
    strace.arg(&trace).arg(BINARY).args(site.serve_command().get_args());
    let server = site.start_with(strace);
    // The connection stays open, so no handshake comes between a later call and its answer.
    server.get("usergroups/");
    let calls = || {
        let text = std::fs::read_to_string(&trace).unwrap();
        let name = |line: &str| {
            Some(line.split([' ', '(']).filter(|word| !word.is_empty()).nth(1)?.to_owned())
        };
        Vec::from_iter(text.lines().filter_map(name))
    };
    let expect = |read: &str, answer: &str, ask: &dyn Fn()| {
        let before = calls().len();
        ask();
        eventually("a sync between the request and its answer", || {
            let mut calls = calls().split_off(before);
            // Another thread's earlier answer may be traced late.
            calls.retain(|call| [read, "fdatasync", answer].contains(&call.as_str()));
            calls.dedup();
            calls.windows(3).any(|three| three == [read, "fdatasync", answer]).then_some(())
        });
    };
    let login = |password: &str| server.nas().login("ann", password);
    expect("recvmmsg", "sendmsg", &|| {
        assert_eq!(login(&format!("{PASSWORD}{}", HOTP_CODES[0])), "accept")
    });
    expect("recvmmsg", "sendmmsg", &|| {
        assert_eq!(login(&format!("{PASSWORD}{}", HOTP_CODES[1])), "accept")
    });
    expect("recvmmsg", "sendmmsg", &|| assert_eq!(login("wrong"), "reject"));
    let record = [vec![2], switch::request_body("ann", &[])].concat();
    expect("recvfrom", "sendto", &|| {
        assert_eq!(server.tacacs_client().start_session(switch::ACCT, &record), "success")
    });
    expect("recvfrom", "writev", &|| {
        drop(server.create("usergroups/", json!({ "name": "staff" })))
    });
    let nas = Nas::new("127.0.0.1", server.address("radius_accounting"), SECRET);
    expect("recvmmsg", "sendmmsg", &|| {
        nas.socket.send(&start_of("one")).and_then(|_| nas.socket.recv(&mut [0; 64])).unwrap();
    });
}
