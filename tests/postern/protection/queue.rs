//! Tests of the order in which waiting passwords are checked. They look at the order of the events
//! and at the kind of each answer. The `spray` benchmark has the times.

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::{ABROAD, HOME};
use crate::support::attribute::CALLING_STATION_ID;
use crate::support::*;

const VICTIMS: usize = 4;

/// Starts a server that hashes every password at every login, and never locks an account.
fn slow_server(settings: &str) -> TestServer {
    // Each waiting login has a socket of its own.
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit).unwrap();

    let settings = format!("auth.warm_password_seconds = 0\n{settings}");
    let server = TestServer::with_radius_and_tacacs_clients(&settings);
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    for number in 0..VICTIMS {
        server.add_user(&format!("victim{number}"));
    }
    server
}

/// The number of guesses that keeps every CPU busy for a while.
fn backlog_size() -> usize {
    (20 * std::thread::available_parallelism().unwrap().get()).min(400)
}

/// A request that has been sent, and whose reply has not been read.
struct SentLogin {
    nas: Nas,
    request: Vec<u8>,
}

impl SentLogin {
    fn send(server: &TestServer, source: &str, name: &str, password: &str) -> Self {
        let nas = server.nas();
        let request =
            nas.access_request(name, password, &[(CALLING_STATION_ID, source.as_bytes())]);
        nas.socket.send(&request).unwrap();
        Self { nas, request }
    }

    fn reply(&self) -> &'static str {
        self.nas.receive(&self.request).map_or("silence", |reply| reply.code())
    }
}

fn send_guesses(server: &TestServer, count: usize, source: fn(usize) -> String) -> Vec<SentLogin> {
    let send = |number| {
        SentLogin::send(server, &source(number), &format!("victim{}", number % VICTIMS), "a-guess")
    };
    (0..count).map(send).collect()
}

/// Returns how many of `events` come before that of the user `name`.
fn position_of(events: &[Value], name: &str) -> usize {
    events.iter().position(|event| event["username"] == name).unwrap()
}

#[test]
fn a_familiar_source_goes_before_a_spray_from_many_sources() {
    let server = slow_server("");
    server.add_user("ann");
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    server.next_events(1);

    let count = backlog_size();
    let _guesses = send_guesses(&server, count, |number| format!("host{number}"));
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    assert!(position_of(&server.next_events(count + 1), "ann") < count / 2);
}

#[test]
fn a_familiar_source_goes_first_even_if_the_spray_comes_from_it_too() {
    let server = slow_server("");
    server.add_user("ann");
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    super::guess(&server, HOME, "nobody", 30);
    server.next_events(31);

    let count = backlog_size();
    let _guesses = send_guesses(&server, count, |_| HOME.into());
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    assert!(position_of(&server.next_events(count + 1), "ann") < count / 2);
}

#[test]
fn a_new_source_goes_before_the_backlog_of_another() {
    let server = slow_server("");
    server.add_user("ann");
    let count = backlog_size();
    let _guesses = send_guesses(&server, count, |_| ABROAD.into());
    assert_eq!(server.nas().login_from(HOME, "ann", PASSWORD), "accept");
    assert!(position_of(&server.next_events(count + 1), "ann") < count / 2);
}

#[test]
fn an_unknown_name_does_not_overtake_the_queue() {
    let server = slow_server("auth.reject_delay_ms = 1000");
    // Right passwords make a backlog that is no spray.
    let count = backlog_size();
    let send =
        |number| SentLogin::send(&server, HOME, &format!("victim{}", number % VICTIMS), PASSWORD);
    let _logins: Vec<_> = (0..count).map(send).collect();
    // Each socket may be read by a different thread, so the order of sending is not that of arrival.
    wait_until("most logins to have joined the queue", || {
        let finished = super::event_count(&server, "password");
        let waiting = super::metric(&server, "queue_length{queue=\"password_hashing\"}");
        finished + waiting as usize > count * 3 / 4
    });
    let _probe = SentLogin::send(&server, HOME, "nobody", "a-guess");
    assert!(position_of(&server.next_events(count + 1), "nobody") > count / 2);
}

#[test]
fn under_a_spray_every_name_gets_a_reject() {
    let server = slow_server("auth.reject_delay_ms = 1000");
    let send_unknown =
        |number| SentLogin::send(&server, ABROAD, &format!("nobody{number}"), "a-guess");
    let mut guesses: Vec<_> = (0..30).map(send_unknown).collect();
    // These are more than the CPUs can check before their rejects are due.
    guesses.extend(send_guesses(&server, 2 * backlog_size().max(100), |_| ABROAD.into()));
    guesses.push(send_unknown(30));
    for guess in guesses {
        assert_eq!(guess.reply(), "reject");
    }
    wait_until("a shed login", || super::event_count(&server, "shed_during_spray") > 0);
}

#[test]
fn a_password_is_not_checked_for_a_switch_that_has_hung_up() {
    const SWITCHES: usize = 8;
    let server = slow_server("");
    server.add_user("ann");
    let count = backlog_size();
    let _guesses = send_guesses(&server, count, |_| ABROAD.into());
    let nas = server.nas();
    // The reply shows that the server has begun on the guesses.
    nas.exchange(&nas.status_server_request());
    for _ in 0..SWITCHES {
        let mut switch = server.tacacs_client();
        let body = switch::start_body(switch::PAP, 1, "ann", PASSWORD.as_bytes());
        switch.send(&switch.encode_packet(switch::AUTHEN, 1, 1, &body));
    }

    // A login whose turn came before the server saw the connection close is still checked.
    let events = server.next_events(count + 1 + SWITCHES);
    let dropped = events.iter().filter(|event| event["reason"] == "overloaded");
    assert!(dropped.count() >= SWITCHES / 2);
}
