//! Tests of TACACS+ connections: framing, interleaved sessions, limits, and durable accounting.

use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::support::switch::*;
use crate::support::*;

// Flags of an accounting request.
const ACCT_START: u8 = 2;
const ACCT_STOP: u8 = 4;
const ACCT_WATCHDOG: u8 = 8;

/// Builds the whole packet of a PAP login by `ann`.
fn pap_packet(switch: &TacacsTestClient, session_id: u32, password: &str) -> Vec<u8> {
    switch.encode_packet(AUTHEN, session_id, 1, &start_body(PAP, 1, "ann", password.as_bytes()))
}

fn accounting_body(flags: u8, user: &str, arguments: &[&str]) -> Vec<u8> {
    [vec![flags], request_body(user, arguments)].concat()
}

#[test]
fn packets_may_be_split_anywhere_or_come_together() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = server.tacacs_client();
    let two_logins = [pap_packet(&switch, 1, PASSWORD), pap_packet(&switch, 2, PASSWORD)].concat();
    for split_at in 0..two_logins.len() {
        switch.send(&two_logins[..split_at]);
        thread::sleep(Duration::from_millis(2));
        switch.send(&two_logins[split_at..]);
        for session_id in [1, 2] {
            let reply = switch.receive().unwrap();
            let flags = reply.header[3];
            assert_eq!(reply.session_id(), session_id, "split at {split_at}");
            assert_eq!(reply.summary(), "pass", "split at {split_at}");
            assert_eq!(flags, SINGLE_CONNECT, "split at {split_at}");
        }
    }
}

#[test]
fn sessions_interleave_and_a_delayed_failure_holds_up_none() {
    let server = TestServer::with_radius_and_tacacs_clients("auth.reject_delay_ms = 1000");
    let ann = server.add_user("ann");
    let mut switch = server.tacacs_client();
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[]), ["getpass Password:"]);

    // Session 2 is sent first, but it fails, so its reply is delayed and comes last.
    let sent_at = Instant::now();
    let packets = [
        pap_packet(&switch, 2, "wrong"),
        pap_packet(&switch, 3, PASSWORD),
        switch.encode_packet(AUTHEN, 1, 3, &continue_body(PASSWORD, 0)),
    ];
    switch.send(&packets.concat());
    for (session_id, summary) in [(3, "pass"), (1, "pass"), (2, "fail")] {
        let reply = switch.receive().unwrap();
        assert_eq!(reply.session_id(), session_id);
        assert_eq!(reply.summary(), summary);
    }
    assert!(sent_at.elapsed() >= Duration::from_secs(1));

    // Changes apply to a connection that is already open.
    server.delete(&ann);
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    server.delete("tacplusclients/1/");
    assert_eq!(switch.pap_login("ann", PASSWORD), "closed");
}

#[test]
fn without_single_connect_one_session_ends_the_connection() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = TacacsTestClient { flags: 0, ..server.tacacs_client() };
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[PASSWORD])[1], "pass");
    assert!(switch.receive().is_none());
}

#[test]
fn what_cannot_be_read_ends_the_connection_with_its_reason() {
    const UNKNOWN_TYPE: u8 = 9;
    /// A header that announces a body of 65,537 bytes.
    const OVERSIZED_HEADER: &[u8] = b"\xc0\x01\x01\0\0\0\0\x01\0\x01\0\x01";

    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");

    // The request has the wrong secret. The error that comes back can be read with the right one.
    let mut switch = TacacsTestClient { secret: "another", ..server.tacacs_client() };
    switch.send(&pap_packet(&switch, 1, PASSWORD));
    switch.secret = SECRET;
    assert_eq!(switch.receive().unwrap().summary(), "error");
    assert!(switch.receive().is_none());

    let mut switch = TacacsTestClient { flags: UNENCRYPTED, ..server.tacacs_client() };
    assert_eq!(switch.pap_login("ann", PASSWORD), "closed");

    // An unknown type gets its own header back, with the next sequence number and no body.
    let mut switch = server.tacacs_client();
    switch.send(&switch.encode_packet(UNKNOWN_TYPE, 1, 1, b"what"));
    let expected_header = [0xc0, UNKNOWN_TYPE, 2, SINGLE_CONNECT, 0, 0, 0, 1, 0, 0, 0, 0];
    assert_eq!(switch.receive().unwrap().header, expected_header);

    for junk in [OVERSIZED_HEADER, b"GET / HTTP/1.1\r\n"] {
        let mut switch = server.tacacs_client();
        switch.send(junk);
        assert!(switch.receive().is_none(), "{junk:?}");
    }

    server.patch("tacplusclients/1/", json!({ "address": "127.0.0.2" }));
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "closed");

    // The two kinds of junk share one `malformed` event.
    server.expect_reasons(&[
        "wrong_shared_secret",
        "wrong_obfuscation",
        "unsupported_packet",
        "malformed",
        "unknown_client",
    ]);
}

#[test]
fn random_bodies_leave_the_server_standing() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    server.add_user("ann");
    let mut rng = fastrand::Rng::with_seed(49);
    let valid_bodies = [
        start_body(PAP, 1, "ann", b"wrong"),
        request_body("ann", &["service=shell"]),
        continue_body("a", 0),
    ];
    for _ in 0..400 {
        let mut switch = server.tacacs_client();
        let mut body = rng.choice(&valid_bodies).unwrap().clone();
        let damaged_offset = rng.usize(..body.len());
        body[damaged_offset] = rng.u8(..8);
        let packet_type = rng.u8(AUTHEN..=AUTHOR);
        let sequence = *rng.choice(&[0, 1, 1, 1, 1, 3, 255]).unwrap();
        let damaged_packet = switch.encode_packet(packet_type, 1, sequence, &body);

        // A failing login follows, so that there is a reply even if the damaged packet gets none.
        switch.send(&[damaged_packet, pap_packet(&switch, 2, "wrong")].concat());
        if let Some(reply) = switch.receive() {
            assert!(!reply.summary().starts_with("pass"), "{body:?}");
            assert!(!reply.summary().starts_with("add"), "{body:?}");
        }
    }
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "pass");
}

#[test]
fn slow_and_idle_peers_are_closed_while_others_are_served() {
    let server = TestServer::with_radius_and_tacacs_clients(
        "tacacs.transfer_seconds = 2\ntacacs.idle_seconds = 3",
    );
    server.add_user("ann");
    let mut silent = server.tacacs_client();
    let mut stalled_mid_packet = server.tacacs_client();
    let mut idle_after_login = server.tacacs_client();
    stalled_mid_packet.send(&pap_packet(&stalled_mid_packet, 1, PASSWORD)[..20]);
    assert_eq!(idle_after_login.pap_login("ann", PASSWORD), "pass");

    assert!(silent.receive().is_none());
    assert!(stalled_mid_packet.receive().is_none());
    assert!(idle_after_login.receive().is_none());
    server.expect_reasons(&["password", "timed_out"]);
}

#[test]
fn connections_and_open_logins_are_bounded() {
    const MAX_OPEN_LOGINS_PER_CONNECTION: usize = 256;
    for limit in ["max_connections", "max_connections_per_address"] {
        let server = TestServer::with_radius_and_tacacs_clients(&format!("tacacs.{limit} = 1"));
        server.add_user("ann");
        let mut first = server.tacacs_client();
        for _ in 0..MAX_OPEN_LOGINS_PER_CONNECTION {
            assert_eq!(first.run_dialogue(ASCII, 1, "ann", &[]), ["getpass Password:"]);
        }
        assert_eq!(first.pap_login("ann", PASSWORD), "error");
        assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "closed");
        server.expect_reasons(&["overloaded", "overloaded"]);

        drop(first);
        wait_until("room for a connection", || {
            server.tacacs_client().pap_login("ann", PASSWORD) == "pass"
        });
    }
}

#[test]
fn every_acknowledged_record_survives_a_kill() {
    const RECORD_COUNT: u32 = 1000;
    const INVALID_FLAGS: [u8; 4] = [
        0,
        ACCT_START | ACCT_STOP,
        ACCT_STOP | ACCT_WATCHDOG,
        ACCT_START | ACCT_STOP | ACCT_WATCHDOG,
    ];

    let server = TestServer::with_radius_and_tacacs_clients("");
    let mut switch = server.tacacs_client();
    // No user is called `gone`, which must not matter to accounting.
    let record = |flags, task_id| accounting_body(flags, "gone", &[&format!("task_id={task_id}")]);
    for flags in INVALID_FLAGS {
        assert_eq!(switch.start_session(ACCT, &record(flags, 0)), "error", "flags {flags}");
    }

    let mut burst = Vec::new();
    for id in 0..RECORD_COUNT {
        burst.extend(switch.encode_packet(ACCT, id, 1, &record(ACCT_STOP, id)));
    }
    switch.send(&burst);
    for _ in 0..RECORD_COUNT {
        assert_eq!(switch.receive().unwrap().summary(), "success");
    }

    let records = server.kill().start().read_log("accounting");
    assert_eq!(records.len(), RECORD_COUNT as usize);
    assert_eq!(records[0]["username"], "gone");
    assert_eq!(records[0]["client"], "switch");
}

#[test]
fn a_record_that_cannot_be_written_is_not_acknowledged() {
    // The log is full, and it cannot be rotated while a directory has the oldest file's name.
    let site = TestServer::with_radius_and_tacacs_clients("").terminate();
    site.configure("logs.file_mib = 1\nlogs.files = 2");
    fs::write(site.path("data/logs/accounting.jsonl"), "{}\n".repeat(400_000)).unwrap();
    let server = site.start();
    let obstacle = server.site.path("data/logs/accounting.1.jsonl");
    fs::create_dir(&obstacle).unwrap();

    let record = accounting_body(ACCT_START, "ann", &[]);
    assert_eq!(server.tacacs_client().start_session(ACCT, &record), "error");
    fs::remove_dir(&obstacle).unwrap();
    assert_eq!(server.tacacs_client().start_session(ACCT, &record), "success");
    server.expect_reasons(&["store_unavailable", "accounted"]);
}
