//! Tests of RADIUS at the level of packets, with radius-rs as the client.

use std::ops::Range;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::attribute::{
    CHAP_PASSWORD, EAP_MESSAGE, NAS_IDENTIFIER, PROXY_STATE, USER_NAME, USER_PASSWORD,
};
use crate::support::*;

// Positions in a packet's header (RFC 2865, section 3).
const IDENTIFIER: usize = 1;
const LENGTH_LOW_BYTE: usize = 3;
const AUTHENTICATOR: Range<usize> = 4..20;
const HEADER_LEN: usize = 20;

const MESSAGE_AUTHENTICATOR_LEN: usize = 18;
/// An EAP-Response/Identity with an empty name.
const EAP_IDENTITY: &[u8] = &[2, 1, 0, 5, 1];

/// User-Password is encrypted in blocks of 16 bytes, and holds at most 128.
#[test]
fn passwords_of_every_block_boundary_work_in_both_storages() {
    let server = TestServer::with_radius_client("");
    for storage in ["hashed", "reversible"] {
        server.patch("passwordpolicies/1/", json!({ "storage": storage, "max_length": 128 }));
        for length in [15, 16, 17, 32, 128] {
            let name = format!("{storage}{length}");
            let password = "p".repeat(length);
            server.create("localusers/", json!({ "username": name, "password": password }));
            assert_eq!(server.nas().login(&name, &password), "accept", "{name}");
            assert_eq!(server.nas().login(&name, &password[1..]), "reject", "{name}");
        }
    }
}

/// Some devices send Latin-1. Two failures lock the account here, so the second login would be
/// rejected if the first had counted once for each encoding that was tried.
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
    let unsigned =
        |attributes: &[(u8, &[u8])]| nas.unsigned_access_request("ann", PASSWORD, attributes);

    // A plain request needs none, but one that is present must be right.
    assert_eq!(nas.exchange(&unsigned(&[])).code(), "accept");
    nas.expect_no_reply(&add_message_authenticator(unsigned(&[]), "another secret"));

    // Proxy-State demands one. The `status_server` event comes from `expect_no_reply`.
    nas.expect_no_reply(&unsigned(&[(PROXY_STATE, b"proxy")]));
    server.expect_reasons(&[
        "password",
        "wrong_message_authenticator",
        "status_server",
        "missing_message_authenticator",
    ]);

    // So do EAP and Status-Server.
    nas.expect_no_reply(&unsigned(&[(EAP_MESSAGE, EAP_IDENTITY)]));
    let mut unsigned_status = nas.status_server_request();
    unsigned_status.truncate(HEADER_LEN);
    unsigned_status[LENGTH_LOW_BYTE] = HEADER_LEN as u8;
    nas.expect_no_reply(&unsigned_status);

    // So does a setting of the client.
    server.patch("radiusclients/1/", json!({ "require_message_authenticator": true }));
    nas.expect_no_reply(&unsigned(&[]));
    assert_eq!(nas.login("ann", PASSWORD), "accept");
}

#[test]
fn proxy_states_are_echoed_in_order() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let nas = server.nas();
    let attributes: [(u8, &[u8]); 3] =
        [(PROXY_STATE, b"z"), (NAS_IDENTIFIER, b"nas"), (PROXY_STATE, b"a")];
    for password in [PASSWORD, "wrong"] {
        let reply = nas.exchange(&nas.access_request("ann", password, &attributes));
        assert_eq!(reply.attribute_values(PROXY_STATE), [b"z", b"a"]);
    }
}

#[test]
fn status_server_is_answered_on_both_ports() {
    let server = TestServer::with_radius_client("");
    for (listener, expected_code) in [("radius", "accept"), ("radius_accounting", "accounting")] {
        let nas = Nas::new("127.0.0.1", server.address(listener), SECRET);
        assert_eq!(nas.exchange(&nas.status_server_request()).code(), expected_code);
    }
}

#[test]
fn a_retransmission_gets_the_same_bytes_and_counts_once() {
    let server = TestServer::with_radius_client("auth.reject_delay_ms = 300");
    server.add_token_user("ann", "hotp");
    let nas = server.nas();

    // A copy that arrives while the reject is being delayed is dropped. Later copies are answered.
    let wrong_login = nas.access_request("ann", "wrong", &[]);
    nas.socket.send(&wrong_login).unwrap();
    nas.expect_no_reply(&wrong_login);
    let reject = nas.receive(&wrong_login).unwrap();
    for _ in 0..3 {
        assert_eq!(nas.exchange(&wrong_login).bytes, reject.bytes);
    }

    // The account would be locked by now if the copies had counted as failures.
    let right_login = nas.access_request("ann", password_with_hotp(0), &[]);
    let accept = nas.exchange(&right_login);
    assert_eq!(accept.code(), "accept");

    // Neither a forgery nor another request with the same identifier displaces the cached accept.
    let mut forged = right_login.clone();
    forged[AUTHENTICATOR.start] ^= 1;
    nas.expect_no_reply(&forged);
    let mut lookalike = nas.unsigned_access_request("nobody", "wrong", &[]);
    lookalike[IDENTIFIER] = right_login[IDENTIFIER];
    lookalike[AUTHENTICATOR].copy_from_slice(&right_login[AUTHENTICATOR]);
    assert_eq!(nas.exchange(&lookalike).code(), "reject");
    assert_eq!(nas.exchange(&right_login).bytes, accept.bytes);
}

#[test]
fn rejects_are_delayed_and_hold_up_nobody() {
    let server = TestServer::with_radius_client("auth.reject_delay_ms = 2000");
    server.add_user("ann");
    let nas = server.nas();
    let start = Instant::now();
    let unknown_user = nas.access_request("nobody", PASSWORD, &[]);
    nas.socket.send(&unknown_user).unwrap();

    // The accept overtakes the reject of the earlier request.
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.receive(&unknown_user).unwrap().code(), "reject");
    assert!(start.elapsed() >= Duration::from_secs(2));
}

/// One failure would lock the account, so the last login shows that none was counted.
#[test]
fn what_could_not_be_evaluated_is_not_counted() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
    server.add_user("ann");
    let nas = server.nas();

    // CHAP cannot be checked against a hashed password.
    let chap = nas.access_request("ann", "", &[(CHAP_PASSWORD, &[7; 17])]);
    assert_eq!(nas.exchange(&chap).code(), "reject");

    let eap_start = nas.access_request("ann", "", &[(EAP_MESSAGE, EAP_IDENTITY)]);
    assert_eq!(nas.exchange(&eap_start).code(), "challenge");

    // These eight blocks decrypt to random bytes, as they would with a wrong shared secret.
    let garbled = nas.unsigned_access_request("ann", "", &[(USER_PASSWORD, &[7; 128])]);
    assert_eq!(nas.exchange(&garbled).code(), "reject");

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
    struct Client {
        /// The name is also the client's shared secret.
        name: &'static str,
        address: &'static str,
        /// A source address for which this client is the most specific match.
        source: &'static str,
    }
    let clients = [
        Client { name: "subnet", address: "127.1.0.0/16", source: "127.1.9.9" },
        Client { name: "range", address: "127.1.0.5-127.1.0.20", source: "127.1.0.20" },
        Client { name: "host", address: "127.1.0.9", source: "127.1.0.9" },
    ];
    let server = TestSite::new("").start();
    server.add_user("ann");
    for client in &clients {
        server.add_radius_client(client.name, client.address, client.name);
    }
    for client in &clients {
        let nas = Nas::new(client.source, server.address("radius"), client.name);
        assert_eq!(nas.login("ann", PASSWORD), "accept");
        assert_eq!(server.next_events(1)[0]["client"], client.name);
    }

    // An unknown client's first packet is logged, and the other 49 are summed up in one event.
    let unknown_nas = Nas::new("127.2.0.1", server.address("radius"), "host");
    for _ in 0..50 {
        unknown_nas.socket.send(&unknown_nas.access_request("ann", PASSWORD, &[])).unwrap();
    }
    let events = server.next_events(2);
    assert_eq!(events[0]["reason"], "unknown_client");
    assert_eq!(events[0]["address"], "127.2.0.1");
    assert_eq!(events[1]["count"], 49);
    unknown_nas.socket.set_nonblocking(true).unwrap();
    assert!(unknown_nas.socket.recv(&mut [0; HEADER_LEN]).is_err(), "no reply was sent");
}

/// A wildcard listener is reachable from outside, so the test runs in a network namespace.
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
        for (source, destination) in [
            ("127.0.0.1", "127.0.0.2:1812"),
            ("127.0.0.1", "127.0.0.3:1812"),
            ("::1", "[::1]:1812"),
        ] {
            // This client ignores any reply that does not come from `destination`.
            let nas = Nas::new(source, destination.parse().unwrap(), SECRET);
            assert_eq!(nas.login("ann", PASSWORD), "accept");
            assert_eq!(server.next_events(1)[0]["address"], source);

            // A login with a code waits for a sync, so other code in the server sends its reply.
            let token_user = format!("otp{}", destination.replace(['[', ']', ':'], ""));
            server.add_token_user(&token_user, "hotp");
            assert_eq!(nas.login(&token_user, password_with_hotp(0)), "accept");
            server.next_events(1);
        }
    }
}

/// Damages a signed request at random, in one of four ways that take turns by `round`.
fn corrupt(request: &[u8], round: usize, rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut packet = request.to_vec();
    match round % 4 {
        // Cut it short.
        0 => packet.truncate(rng.usize(..request.len())),
        // Change one byte.
        1 => packet[rng.usize(..request.len())] ^= rng.u8(1..),
        // Replace it with noise.
        2 => packet = (0..rng.usize(..5000)).map(|_| rng.u8(..)).collect(),
        // Add an attribute whose length is too short for its own header or runs past the end of
        // the packet, and sign the result correctly.
        _ => {
            let attribute_type = rng.u8(..);
            let bad_length = *rng.choice(&[0, 1, 255]).unwrap();
            packet.truncate(request.len() - MESSAGE_AUTHENTICATOR_LEN);
            packet.extend([attribute_type, bad_length]);
            packet = add_message_authenticator(packet, SECRET);
        }
    }
    packet
}

/// The final accept shows that no damaged packet counted as a failure or used up the code.
#[test]
fn malformed_packets_change_nothing() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
    server.patch("radiusclients/1/", json!({ "require_message_authenticator": true }));
    let user = server.add_token_user("ann", "hotp");
    let user_before = server.get(&user);
    let nas = server.nas();
    let valid = nas.access_request("ann", password_with_hotp(0), &[]);

    let mut rng = fastrand::Rng::with_seed(1812);
    for round in 0..2000 {
        nas.expect_no_reply(&corrupt(&valid, round, &mut rng));
    }
    let two_user_names = nas.access_request("ann", "wrong", &[(USER_NAME, b"bob")]);
    nas.expect_no_reply(&two_user_names);
    assert_eq!(server.get(&user), user_before);

    let padded = [&valid[..], &[0; 7]].concat();
    assert_eq!(nas.exchange(&padded).code(), "accept", "padding is allowed");
}

/// A user name that holds JSON, a newline and a terminal escape must not forge a line in the log.
#[test]
fn a_strangers_text_stays_text_in_the_event() {
    let server = TestServer::with_radius_client("");
    let name = "a\"}\n{\"outcome\":\"accept\u{1b}[2J";
    assert_eq!(server.nas().login(name, "wrong"), "reject");
    let event = &server.next_events(1)[0];
    assert_eq!(event["username"], name);
    assert_eq!(event["outcome"], "reject");
}

fn send_signal(server: &TestServer, signal: &str) {
    let (status, output) =
        run_command(Command::new("kill").args([signal, &server.pid().to_string()]));
    assert_eq!(status, 0, "{output}");
}

/// The server verifies and signs a batch of packets together, and must not mix up their secrets.
#[test]
fn a_burst_from_clients_with_different_secrets_gets_each_its_own_signed_replies() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    let mut devices = Vec::new();
    for (host, word) in (2..).zip(["one", "two", "three", "four", "five"]) {
        let address = format!("127.0.0.{host}");
        let secret: &'static str = word.repeat(8).leak();
        server.add_radius_client(&format!("nas{host}"), &address, secret);
        devices.push(Nas::new(&address, server.address("radius"), secret));
    }

    struct Login<'a> {
        nas: &'a Nas,
        request: Vec<u8>,
        expected_code: &'static str,
    }
    let mut burst = Vec::new();
    for index in 0..60 {
        let nas = &devices[index % devices.len()];
        let is_known_user = index % 2 == 0;
        let name = if is_known_user { "user1" } else { "nobody" };
        let expected_code = if is_known_user { "accept" } else { "reject" };
        burst.push(Login { nas, request: nas.access_request(name, PASSWORD, &[]), expected_code });
    }

    // The server is paused while the packets queue up, so that it reads them as one batch.
    send_signal(&server, "-STOP");
    for login in &burst {
        login.nas.socket.send(b"junk").unwrap();
        login.nas.socket.send(&login.request).unwrap();
    }
    send_signal(&server, "-CONT");
    for login in &burst {
        assert_eq!(login.nas.receive(&login.request).unwrap().code(), login.expected_code);
    }
}
