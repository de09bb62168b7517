//! RADIUS on the wire, with radius-rs as the client.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::support::*;

#[test]
fn passwords_of_every_block_boundary_work_in_both_storages() {
    let server = TestServer::with_radius_client("");
    for storage in ["hashed", "reversible"] {
        server.patch("passwordpolicies/1/", json!({ "storage": storage, "max_length": 128 }));
        for length in [15, 16, 17, 32, 128] {
            let (name, password) = (format!("{storage}{length}"), "p".repeat(length));
            server.create("localusers/", json!({ "username": name, "password": password }));
            assert_eq!(server.nas().login(&name, &password), "accept");
            assert_eq!(server.nas().login(&name, &password[1..]), "reject");
        }
    }
}

#[test]
fn latin_1_and_any_case_work_as_one_attempt() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 2 }));
    server.create("localusers/", json!({ "username": "Zoë", "password": "crème-brûlée" }));
    assert_eq!(server.nas().login(b"Zo\xeb", b"cr\xe8me-wrong"), "reject");
    assert_eq!(server.nas().login(b"Zo\xeb", b"cr\xe8me-br\xfbl\xe9e"), "accept");
    assert_eq!(server.nas().login("ZOË", "crème-brûlée"), "accept");
    assert_eq!(server.next_events(1)[0]["username"], "Zoë");
}

#[test]
fn message_authenticator_is_optional_unless_something_demands_it() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let nas = server.nas();
    assert_eq!(nas.exchange(&nas.unsigned_access_request("ann", PASSWORD, &[])).code(), "accept");
    nas.expect_no_reply(&add_message_authenticator(
        nas.unsigned_access_request("ann", PASSWORD, &[]),
        "another secret",
    ));
    nas.expect_no_reply(&nas.unsigned_access_request("ann", PASSWORD, &[(33, b"proxy")]));
    server.expect_reasons(&[
        "password",
        "wrong_message_authenticator",
        "status_server",
        "missing_message_authenticator",
    ]);
    nas.expect_no_reply(&nas.unsigned_access_request("ann", PASSWORD, &[(79, &[2, 1, 0, 5, 1])]));
    let mut status = nas.status_server_request();
    status.truncate(20);
    status[3] = 20;
    nas.expect_no_reply(&status);

    server.patch("radiusclients/1/", json!({ "require_message_authenticator": true }));
    nas.expect_no_reply(&nas.unsigned_access_request("ann", PASSWORD, &[]));
    assert_eq!(nas.login("ann", PASSWORD), "accept");
}

#[test]
fn proxy_states_are_echoed_in_order() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let nas = server.nas();
    for password in [PASSWORD, "wrong"] {
        let reply = nas.exchange(&nas.access_request(
            "ann",
            password,
            &[(33, b"z"), (32, b"nas"), (33, b"a")],
        ));
        assert_eq!(reply.attribute_values(33), [b"z", b"a"]);
    }
}

#[test]
fn status_server_is_answered_on_both_ports() {
    let server = TestServer::with_radius_client("");
    for (port, code) in [("radius", "accept"), ("radius_accounting", "accounting")] {
        let nas = Nas::new("127.0.0.1", server.address(port), SECRET);
        assert_eq!(nas.exchange(&nas.status_server_request()).code(), code);
    }
}

#[test]
fn a_retransmission_gets_the_same_bytes_and_counts_once() {
    let server = TestServer::with_radius_client("auth.reject_delay_ms = 300");
    server.add_token_user("ann", "hotp");
    let nas = server.nas();

    let wrong = nas.access_request("ann", "wrong", &[]);
    nas.socket.send(&wrong).unwrap();
    nas.expect_no_reply(&wrong);
    let first = nas.receive(&wrong).unwrap();
    for _ in 0..3 {
        assert_eq!(nas.exchange(&wrong).bytes, first.bytes);
    }

    let right = nas.access_request("ann", format!("{PASSWORD}{}", HOTP_CODES[0]), &[]);
    let first = nas.exchange(&right);
    assert_eq!(first.code(), "accept");
    // Neither a forgery nor another request with the same identifier displaces it.
    let mut forged = right.clone();
    forged[4] ^= 1;
    nas.expect_no_reply(&forged);
    let mut other = nas.unsigned_access_request("nobody", "wrong", &[]);
    other[1..2].copy_from_slice(&right[1..2]);
    other[4..20].copy_from_slice(&right[4..20]);
    assert_eq!(nas.exchange(&other).code(), "reject");
    assert_eq!(nas.exchange(&right).bytes, first.bytes);
}

#[test]
fn rejects_are_delayed_and_hold_up_nobody() {
    let server = TestServer::with_radius_client("auth.reject_delay_ms = 2000");
    server.add_user("ann");
    let (nas, start) = (server.nas(), Instant::now());
    let unknown = nas.access_request("nobody", PASSWORD, &[]);
    nas.socket.send(&unknown).unwrap();
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.receive(&unknown).unwrap().code(), "reject");
    assert!(start.elapsed() >= Duration::from_secs(2));
}

#[test]
fn what_could_not_be_evaluated_is_not_counted() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
    server.add_user("ann");
    let nas = server.nas();
    assert_eq!(nas.exchange(&nas.access_request("ann", "", &[(3, &[7; 17])])).code(), "reject");
    assert_eq!(
        nas.exchange(&nas.access_request("ann", "", &[(79, &[2, 1, 0, 5, 1])])).code(),
        "challenge"
    );
    // Eight blocks under another secret.
    assert_eq!(
        nas.exchange(&nas.unsigned_access_request("ann", "", &[(2, &[7; 128])])).code(),
        "reject"
    );
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    server.expect_reasons(&[
        "password_not_reversible",
        "eap_continues",
        "wrong_shared_secret",
        "password",
    ]);
}

#[test]
fn the_most_specific_client_wins_and_strangers_get_silence() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let clients = [
        ("127.1.0.0/16", "subnet", "127.1.9.9"),
        ("127.1.0.5-127.1.0.20", "range", "127.1.0.20"),
        ("127.1.0.9", "host", "127.1.0.9"),
    ];
    for (address, name, _) in clients {
        server.add_radius_client(name, address, name);
    }
    for (_, name, from) in clients {
        assert_eq!(Nas::new(from, server.address("radius"), name).login("ann", PASSWORD), "accept");
        assert_eq!(server.next_events(1)[0]["client"], name);
    }

    let stranger = Nas::new("127.2.0.1", server.address("radius"), "host");
    for _ in 0..50 {
        stranger.socket.send(&stranger.access_request("ann", PASSWORD, &[])).unwrap();
    }
    let events = server.next_events(2);
    assert_eq!(
        (&events[0]["reason"], &events[0]["address"]),
        (&json!("unknown_client"), &json!("127.2.0.1"))
    );
    assert_eq!(events[1]["count"], 49);
    stranger.socket.set_nonblocking(true).unwrap();
    assert!(stranger.socket.recv(&mut [0; 20]).is_err());
}

/// A wildcard listener is reachable from outside, so the test runs again in a network namespace.
#[test]
#[ignore = "needs unshare, ip, and the right to make a network namespace"]
fn wildcard_listeners_answer_from_the_address_that_was_asked() {
    if !rerun_in_network_namespace("") {
        return;
    }
    for listen in [r#"["0.0.0.0:1812", "[::]:1812"]"#, r#"["[::]:1812"]"#] {
        let server = TestServer::with_radius_client(&format!("listen.radius = {listen}"));
        server.add_radius_client("six", "::1", SECRET);
        server.add_user("ann");
        for (from, to) in [
            ("127.0.0.1", "127.0.0.2:1812"),
            ("127.0.0.1", "127.0.0.3:1812"),
            ("::1", "[::1]:1812"),
        ] {
            let nas = Nas::new(from, to.parse::<SocketAddr>().unwrap(), SECRET);
            assert_eq!(nas.login("ann", PASSWORD), "accept");
            assert_eq!(server.next_events(1)[0]["address"], from);
            // This one waits, so it is sent by another path.
            server.add_token_user(&format!("otp{}", to.replace(['[', ']', ':'], "")), "hotp");
            assert_eq!(
                nas.login(
                    format!("otp{}", to.replace(['[', ']', ':'], "")),
                    format!("{PASSWORD}{}", HOTP_CODES[0])
                ),
                "accept"
            );
            server.next_events(1);
        }
    }
}

#[test]
fn malformed_packets_change_nothing() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
    server.patch("radiusclients/1/", json!({ "require_message_authenticator": true }));
    let user = server.add_token_user("ann", "hotp");
    let (before, nas) = (server.get(&user), server.nas());
    let good = nas.access_request("ann", format!("{PASSWORD}{}", HOTP_CODES[0]), &[]);
    let mut rng = fastrand::Rng::with_seed(1812);
    for round in 0..2000 {
        let mut bad = good.clone();
        match round % 4 {
            0 => bad.truncate(rng.usize(..good.len())),
            1 => bad[rng.usize(..good.len())] ^= rng.u8(1..),
            2 => bad = (0..rng.usize(..5000)).map(|_| rng.u8(..)).collect(),
            // Signed, but with an attribute that runs past the end or has no room for itself.
            _ => {
                bad = add_message_authenticator(
                    [&good[..good.len() - 18], &[rng.u8(..), *rng.choice(&[0, 1, 255]).unwrap()]]
                        .concat(),
                    SECRET,
                )
            }
        }
        nas.expect_no_reply(&bad);
    }
    nas.expect_no_reply(&nas.access_request("ann", "wrong", &[(1, b"bob")]));
    assert_eq!(server.get(&user), before);
    assert_eq!(nas.exchange(&[&good[..], &[0; 7]].concat()).code(), "accept", "padding is allowed");
}

#[test]
fn a_strangers_text_stays_text_in_the_event() {
    let server = TestServer::with_radius_client("");
    let name = "a\"}\n{\"outcome\":\"accept\u{1b}[2J";
    assert_eq!(server.nas().login(name, "wrong"), "reject");
    let event = server.next_events(1).remove(0);
    assert_eq!((&event["username"], &event["outcome"]), (&json!(name), &json!("reject")));
}

#[test]
fn a_burst_from_clients_with_different_secrets_gets_each_its_own_signed_replies() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    let clients = ["one", "two", "three", "four", "five"].map(|name| &*name.repeat(8).leak());
    let devices = Vec::from_iter((2..).zip(clients).map(|(host, secret)| {
        let address = format!("127.0.0.{host}");
        server.add_radius_client(&format!("nas{host}"), &address, secret);
        Nas::new(&address, server.address("radius"), secret)
    }));
    let names = ["user1", "nobody"].into_iter().cycle();
    let burst = devices.iter().cycle().zip(names).take(60);
    let burst = Vec::from_iter(
        burst.map(|(nas, name)| (nas, name, nas.access_request(name, PASSWORD, &[]))),
    );
    let signal = |name: &str| {
        run_command(std::process::Command::new("kill").args([name, &server.pid().to_string()]))
    };
    // So that they are all read as one batch.
    assert_eq!(signal("-STOP").0, 0);
    for (nas, _, request) in &burst {
        nas.socket.send(b"junk").unwrap();
        nas.socket.send(request).unwrap();
    }
    assert_eq!(signal("-CONT").0, 0);
    for (nas, name, request) in &burst {
        assert_eq!(nas.receive(request).unwrap().code() == "accept", *name == "user1");
    }
}
