//! Framing, interleaving, bounds and accounting.

use std::time::{Duration, Instant};

use crate::support::switch::*;
use crate::support::*;

fn pap(switch: &Switch, session: u32, password: &str) -> Vec<u8> {
    switch.packet(AUTHEN, session, 1, &start(PAP, 1, "ann", password.as_bytes()))
}

#[test]
fn packets_may_be_split_anywhere_or_come_together() {
    let server = Server::with_switch("");
    server.add_user("ann");
    let mut switch = server.switch();
    let two = [pap(&switch, 1, PASSWORD), pap(&switch, 2, PASSWORD)].concat();
    for cut in 0..two.len() {
        switch.send(&two[..cut]);
        std::thread::sleep(Duration::from_millis(2));
        switch.send(&two[cut..]);
        for session in [1, 2] {
            let heard = switch.hear().unwrap();
            assert_eq!((heard.session(), heard.text(), heard.head[3]), (session, "pass".into(), 4));
        }
    }
}

#[test]
fn sessions_interleave_and_a_delayed_failure_holds_up_none() {
    let server = Server::with_switch("auth.reject_delay_ms = 1000");
    let user = server.add_user("ann");
    let mut switch = server.switch();
    assert_eq!(switch.talk(ASCII, 1, "ann", &[]), ["getpass Password:"]);
    let sent = Instant::now();
    let rest = switch.packet(AUTHEN, 1, 3, &answer(PASSWORD, 0));
    switch.send(&[pap(&switch, 2, "wrong"), pap(&switch, 3, PASSWORD), rest].concat());
    let heard =
        [(); 3].map(|()| switch.hear().map(|heard| (heard.session(), heard.text())).unwrap());
    assert_eq!(heard, [(3, "pass".into()), (1, "pass".into()), (2, "fail".into())]);
    assert!(sent.elapsed() >= Duration::from_secs(1));

    server.delete(&user);
    assert_eq!(switch.pap("ann", PASSWORD), "fail");
    server.delete("tacplusclients/1/");
    assert_eq!(switch.pap("ann", PASSWORD), "closed");
}

#[test]
fn without_single_connect_one_session_ends_the_connection() {
    let server = Server::with_switch("");
    server.add_user("ann");
    let mut switch = Switch { flags: 0, ..server.switch() };
    assert_eq!(switch.talk(ASCII, 1, "ann", &[PASSWORD])[1], "pass");
    assert!(switch.hear().is_none());
}

#[test]
fn what_cannot_be_read_ends_the_connection_with_its_reason() {
    let server = Server::with_switch("");
    server.add_user("ann");
    let mut switch = Switch { secret: "another", ..server.switch() };
    switch.send(&pap(&switch, 1, PASSWORD));
    switch.secret = SECRET;
    assert_eq!(switch.hear().unwrap().text(), "error");
    assert!(switch.hear().is_none());

    assert_eq!(Switch { flags: UNENCRYPTED, ..server.switch() }.pap("ann", PASSWORD), "closed");
    let mut switch = server.switch();
    switch.send(&switch.packet(9, 1, 1, b"what"));
    assert_eq!(switch.hear().unwrap().head, [0xc0, 9, 2, 4, 0, 0, 0, 1, 0, 0, 0, 0]);
    for junk in [&b"\xc0\x01\x01\0\0\0\0\x01\0\x01\0\x01"[..], b"GET / HTTP/1.1\r\n"] {
        let mut switch = server.switch();
        switch.send(junk);
        assert!(switch.hear().is_none());
    }
    server.patch("tacplusclients/1/", json!({ "address": "127.0.0.2" }));
    assert_eq!(server.switch().pap("ann", PASSWORD), "closed");
    let reasons = ["wrong_shared_secret", "wrong_obfuscation", "unsupported_packet", "malformed"];
    server.expect_reasons(&reasons);
    server.expect_reasons(&["unknown_client"]);
}

#[test]
fn random_bodies_leave_the_server_standing() {
    let server = Server::with_switch("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    server.add_user("ann");
    let mut rng = fastrand::Rng::with_seed(49);
    let bodies = [start(PAP, 1, "ann", b"wrong"), query("ann", &["service=shell"]), answer("a", 0)];
    for _ in 0..400 {
        let (mut switch, mut body) = (server.switch(), rng.choice(&bodies).unwrap().clone());
        let at = rng.usize(..body.len());
        body[at] = rng.u8(..8);
        let (kind, sequence) = (rng.u8(1..=2), *rng.choice(&[0, 1, 1, 1, 1, 3, 255]).unwrap());
        let failing = pap(&switch, 2, "wrong");
        switch.send(&[switch.packet(kind, 1, sequence, &body), failing].concat());
        let text = switch.hear().map(|heard| heard.text()).unwrap_or_default();
        assert!(!text.starts_with("pass") && !text.starts_with("add"), "{body:?}");
    }
    assert_eq!(server.switch().pap("ann", PASSWORD), "pass");
}

#[test]
fn slow_and_idle_peers_are_closed_while_others_are_served() {
    let server = Server::with_switch("tacacs.transfer_seconds = 2\ntacacs.idle_seconds = 3");
    server.add_user("ann");
    let (mut silent, mut half, mut idle) = (server.switch(), server.switch(), server.switch());
    half.send(&pap(&half, 1, PASSWORD)[..20]);
    assert_eq!(idle.pap("ann", PASSWORD), "pass");
    assert!(silent.hear().is_none() && half.hear().is_none() && idle.hear().is_none());
    server.expect_reasons(&["password", "timed_out"]);
}

#[test]
fn connections_and_open_logins_are_bounded() {
    for key in ["max_connections", "max_connections_per_address"] {
        let server = Server::with_switch(&format!("tacacs.{key} = 1"));
        server.add_user("ann");
        let mut first = server.switch();
        (0..256).for_each(|_| assert_eq!(first.talk(ASCII, 1, "ann", &[]), ["getpass Password:"]));
        assert_eq!(first.pap("ann", PASSWORD), "error");
        assert_eq!(server.switch().pap("ann", PASSWORD), "closed");
        server.expect_reasons(&["overloaded", "overloaded"]);
        drop(first);
        eventually("room", || (server.switch().pap("ann", PASSWORD) == "pass").then_some(()));
    }
}

#[test]
fn every_acknowledged_record_survives_a_kill() {
    const RECORDS: u32 = 1000;
    let server = Server::with_switch("");
    let mut switch = server.switch();
    let record = |flags, id| [vec![flags], query("gone", &[&format!("task_id={id}")])].concat();
    for flags in [0, 6, 12, 14] {
        assert_eq!(switch.begin(ACCT, &record(flags, 0)), "error");
    }
    let burst: Vec<_> =
        (0..RECORDS).flat_map(|id| switch.packet(ACCT, id, 1, &record(4, id))).collect();
    switch.send(&burst);
    (0..RECORDS).for_each(|_| assert_eq!(switch.hear().unwrap().text(), "success"));
    let records = server.kill().start().log("accounting");
    assert_eq!(records.len(), RECORDS as usize);
    assert_eq!([&records[0]["username"], &records[0]["client"]], ["gone", "switch"]);
}

#[test]
fn a_record_that_cannot_be_written_is_not_acknowledged() {
    let site = Server::with_switch("").terminate();
    // A full log, whose rotation cannot remove the oldest file.
    site.configure("logs.file_mib = 1\nlogs.files = 2");
    std::fs::write(site.path("data/logs/accounting.jsonl"), "{}\n".repeat(400_000)).unwrap();
    let (server, record) = (site.start(), [vec![2], query("ann", &[])].concat());
    std::fs::create_dir(server.site.path("data/logs/accounting.1.jsonl")).unwrap();
    assert_eq!(server.switch().begin(ACCT, &record), "error");
    std::fs::remove_dir(server.site.path("data/logs/accounting.1.jsonl")).unwrap();
    assert_eq!(server.switch().begin(ACCT, &record), "success");
    server.expect_reasons(&["store_unavailable", "accounted"]);
}
