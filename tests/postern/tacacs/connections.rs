//! Framing, interleaving, bounds and accounting.

use std::time::{Duration, Instant};

use crate::support::switch::*;
use crate::support::*;

fn pap(switch: &TacacsTestClient, session: u32, password: &str) -> Vec<u8> {
    switch.encode_packet(AUTHEN, session, 1, &start_body(PAP, 1, "ann", password.as_bytes()))
}

#[test]
fn packets_may_be_split_anywhere_or_come_together() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = server.tacacs_client();
    let two = [pap(&switch, 1, PASSWORD), pap(&switch, 2, PASSWORD)].concat();
    for cut in 0..two.len() {
        switch.send(&two[..cut]);
        std::thread::sleep(Duration::from_millis(2));
        switch.send(&two[cut..]);
        for session in [1, 2] {
            let heard = switch.receive().unwrap();
            assert_eq!(
                (heard.session_id(), heard.summary(), heard.header[3]),
                (session, "pass".into(), 4)
            );
        }
    }
}

#[test]
fn sessions_interleave_and_a_delayed_failure_holds_up_none() {
    let server = TestServer::with_radius_and_tacacs_clients("auth.reject_delay_ms = 1000");
    let user = server.add_user("ann");
    let mut switch = server.tacacs_client();
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[]), ["getpass Password:"]);
    let sent = Instant::now();
    let rest = switch.encode_packet(AUTHEN, 1, 3, &continue_body(PASSWORD, 0));
    switch.send(&[pap(&switch, 2, "wrong"), pap(&switch, 3, PASSWORD), rest].concat());
    let heard = [(); 3]
        .map(|()| switch.receive().map(|heard| (heard.session_id(), heard.summary())).unwrap());
    assert_eq!(heard, [(3, "pass".into()), (1, "pass".into()), (2, "fail".into())]);
    assert!(sent.elapsed() >= Duration::from_secs(1));

    server.delete(&user);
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
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = TacacsTestClient { secret: "another", ..server.tacacs_client() };
    switch.send(&pap(&switch, 1, PASSWORD));
    switch.secret = SECRET;
    assert_eq!(switch.receive().unwrap().summary(), "error");
    assert!(switch.receive().is_none());

    assert_eq!(
        TacacsTestClient { flags: UNENCRYPTED, ..server.tacacs_client() }
            .pap_login("ann", PASSWORD),
        "closed"
    );
    let mut switch = server.tacacs_client();
    switch.send(&switch.encode_packet(9, 1, 1, b"what"));
    assert_eq!(switch.receive().unwrap().header, [0xc0, 9, 2, 4, 0, 0, 0, 1, 0, 0, 0, 0]);
    for junk in [&b"\xc0\x01\x01\0\0\0\0\x01\0\x01\0\x01"[..], b"GET / HTTP/1.1\r\n"] {
        let mut switch = server.tacacs_client();
        switch.send(junk);
        assert!(switch.receive().is_none());
    }
    server.patch("tacplusclients/1/", json!({ "address": "127.0.0.2" }));
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "closed");
    let reasons = ["wrong_shared_secret", "wrong_obfuscation", "unsupported_packet", "malformed"];
    server.expect_reasons(&reasons);
    server.expect_reasons(&["unknown_client"]);
}

#[test]
fn random_bodies_leave_the_server_standing() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    server.add_user("ann");
    let mut rng = fastrand::Rng::with_seed(49);
    let bodies = [
        start_body(PAP, 1, "ann", b"wrong"),
        request_body("ann", &["service=shell"]),
        continue_body("a", 0),
    ];
    for _ in 0..400 {
        let (mut switch, mut body) = (server.tacacs_client(), rng.choice(&bodies).unwrap().clone());
        let at = rng.usize(..body.len());
        body[at] = rng.u8(..8);
        let (kind, sequence) = (rng.u8(1..=2), *rng.choice(&[0, 1, 1, 1, 1, 3, 255]).unwrap());
        let failing = pap(&switch, 2, "wrong");
        switch.send(&[switch.encode_packet(kind, 1, sequence, &body), failing].concat());
        let text = switch.receive().map(|heard| heard.summary()).unwrap_or_default();
        assert!(!text.starts_with("pass") && !text.starts_with("add"), "{body:?}");
    }
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "pass");
}

#[test]
fn slow_and_idle_peers_are_closed_while_others_are_served() {
    let server = TestServer::with_radius_and_tacacs_clients(
        "tacacs.transfer_seconds = 2\ntacacs.idle_seconds = 3",
    );
    server.add_user("ann");
    let (mut silent, mut half, mut idle) =
        (server.tacacs_client(), server.tacacs_client(), server.tacacs_client());
    half.send(&pap(&half, 1, PASSWORD)[..20]);
    assert_eq!(idle.pap_login("ann", PASSWORD), "pass");
    assert!(silent.receive().is_none() && half.receive().is_none() && idle.receive().is_none());
    server.expect_reasons(&["password", "timed_out"]);
}

#[test]
fn connections_and_open_logins_are_bounded() {
    for key in ["max_connections", "max_connections_per_address"] {
        let server = TestServer::with_radius_and_tacacs_clients(&format!("tacacs.{key} = 1"));
        server.add_user("ann");
        let mut first = server.tacacs_client();
        (0..256).for_each(|_| {
            assert_eq!(first.run_dialogue(ASCII, 1, "ann", &[]), ["getpass Password:"])
        });
        assert_eq!(first.pap_login("ann", PASSWORD), "error");
        assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "closed");
        server.expect_reasons(&["overloaded", "overloaded"]);
        drop(first);
        eventually("room", || {
            (server.tacacs_client().pap_login("ann", PASSWORD) == "pass").then_some(())
        });
    }
}

#[test]
fn every_acknowledged_record_survives_a_kill() {
    const RECORDS: u32 = 1000;
    let server = TestServer::with_radius_and_tacacs_clients("");
    let mut switch = server.tacacs_client();
    let record =
        |flags, id| [vec![flags], request_body("gone", &[&format!("task_id={id}")])].concat();
    for flags in [0, 6, 12, 14] {
        assert_eq!(switch.start_session(ACCT, &record(flags, 0)), "error");
    }
    let burst: Vec<_> =
        (0..RECORDS).flat_map(|id| switch.encode_packet(ACCT, id, 1, &record(4, id))).collect();
    switch.send(&burst);
    (0..RECORDS).for_each(|_| assert_eq!(switch.receive().unwrap().summary(), "success"));
    let records = server.kill().start().read_log("accounting");
    assert_eq!(records.len(), RECORDS as usize);
    assert_eq!([&records[0]["username"], &records[0]["client"]], ["gone", "switch"]);
}

#[test]
fn a_record_that_cannot_be_written_is_not_acknowledged() {
    let site = TestServer::with_radius_and_tacacs_clients("").terminate();
    // A full log, whose rotation cannot remove the oldest file.
    site.configure("logs.file_mib = 1\nlogs.files = 2");
    std::fs::write(site.path("data/logs/accounting.jsonl"), "{}\n".repeat(400_000)).unwrap();
    let (server, record) = (site.start(), [vec![2], request_body("ann", &[])].concat());
    std::fs::create_dir(server.site.path("data/logs/accounting.1.jsonl")).unwrap();
    assert_eq!(server.tacacs_client().start_session(ACCT, &record), "error");
    std::fs::remove_dir(server.site.path("data/logs/accounting.1.jsonl")).unwrap();
    assert_eq!(server.tacacs_client().start_session(ACCT, &record), "success");
    server.expect_reasons(&["store_unavailable", "accounted"]);
}
