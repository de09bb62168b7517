//! The `spray` workload: good logins during a password spray, right after a restart.
//!
//! No password is cached then, so each guess at an existing name wants an Argon2 hash, and the
//! spray asks for several times what one core can give. The workload shows how long good logins
//! wait, and whether existing and unknown names can be told apart by their answers.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::measure::Latencies;
use crate::support::attribute::CALLING_STATION_ID;
use crate::support::{BINARY, Nas, SECRET, TestServer, json};
use crate::{Options, setup, users};

/// The users who log in during the spray. Each does so once, so none of their logins is cached.
const FAMILIAR_USERS: usize = 60;
/// Like those, but from a source that they have not used before.
const NEWCOMERS: usize = 20;
const SPRAYED_USERS: usize = 400;

const GUESSES_PER_SECOND: u32 = 200;
const SPRAY_SECONDS: u32 = 15;
/// One unknown name is sent after each this many guesses, on top of the spray.
const GUESSES_PER_UNKNOWN_NAME: usize = 10;
/// A request that has no reply after this long counts as unanswered.
const PATIENCE: Duration = Duration::from_secs(12);

#[derive(Clone, Copy)]
enum SpraySources {
    One,
    NewForEachGuess,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LoginKind {
    Familiar,
    Newcomer,
    ExistingName,
    UnknownName,
}

struct Login {
    kind: LoginKind,
    /// The time after the start of the spray at which the login is sent.
    due: Duration,
    name: String,
    password: String,
    source: String,
}

struct Answer {
    kind: LoginKind,
    /// This is `accept`, `reject` or `silence`.
    reply: &'static str,
    time: Duration,
}

pub fn run(options: &Options) {
    // Each login in flight has a socket of its own.
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit).unwrap();

    let mut builds = vec![("Postern", Path::new(BINARY))];
    builds.extend(options.baseline.as_deref().map(|binary| ("Baseline", binary)));
    for (build_name, binary) in builds {
        let mut server = start_with_familiar_users(binary);
        for (sources, description) in [
            (SpraySources::One, "one source"),
            (SpraySources::NewForEachGuess, "a new source for each guess"),
        ] {
            server = setup::launch(binary, server.terminate());
            let answers = send_all(&server, &plan_logins(sources));
            print_table(&format!("{build_name}, sprayed from {description}"), &answers);
        }
    }
}

fn start_with_familiar_users(binary: &Path) -> TestServer {
    let server = setup::start_binary(binary, "", 0);
    server.patch("passwordpolicies/1/", json!({ "storage": "hashed" }));
    // A locked account needs no hash, so locks would make the spray lighter as it goes on.
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 20 }));
    users::import(&server, FAMILIAR_USERS + NEWCOMERS + SPRAYED_USERS, users::csv_row);
    for user in 0..FAMILIAR_USERS {
        let reply =
            server.nas().login_from(&home_of(user), &users::name(user), &users::password(user));
        assert_eq!(reply, "accept");
    }
    server
}

fn home_of(user: usize) -> String {
    format!("198.51.100.{user}")
}

fn new_source() -> String {
    format!("10.{}.{}.{}", fastrand::u8(..), fastrand::u8(..), fastrand::u8(..))
}

/// Lists every login of one spray, in the order in which they are due.
fn plan_logins(sources: SpraySources) -> Vec<Login> {
    let length = Duration::from_secs(SPRAY_SECONDS.into());
    let due = |index: usize, count: usize| length.mul_f64(index as f64 / count as f64);
    let good_login = |kind, due, user, source| Login {
        kind,
        due,
        name: users::name(user),
        password: users::password(user),
        source,
    };
    let guess = |kind, due, user| Login {
        kind,
        due,
        name: users::name(user),
        password: format!("guess-{}", fastrand::u32(..)),
        source: match sources {
            SpraySources::One => "203.0.113.9".into(),
            SpraySources::NewForEachGuess => new_source(),
        },
    };

    let mut logins = Vec::new();
    for user in 0..FAMILIAR_USERS {
        logins.push(good_login(
            LoginKind::Familiar,
            due(user, FAMILIAR_USERS),
            user,
            home_of(user),
        ));
    }
    for index in 0..NEWCOMERS {
        let user = FAMILIAR_USERS + index;
        logins.push(good_login(LoginKind::Newcomer, due(index, NEWCOMERS), user, new_source()));
    }
    let first_sprayed = FAMILIAR_USERS + NEWCOMERS;
    let guess_count = (GUESSES_PER_SECOND * SPRAY_SECONDS) as usize;
    for index in 0..guess_count {
        let due = due(index, guess_count);
        logins.push(guess(LoginKind::ExistingName, due, first_sprayed + index % SPRAYED_USERS));
        if index % GUESSES_PER_UNKNOWN_NAME == 0 {
            logins.push(guess(LoginKind::UnknownName, due, first_sprayed + SPRAYED_USERS + index));
        }
    }
    logins.sort_by_key(|login| login.due);
    logins
}

/// Sends each login once, when it is due, from a thread that then waits for the reply.
fn send_all(server: &TestServer, logins: &[Login]) -> Vec<Answer> {
    let address = server.address("radius");
    let start = Instant::now();
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for login in logins {
            thread::sleep(login.due.saturating_sub(start.elapsed()));
            threads.push(scope.spawn(move || send(&Nas::new("127.0.0.1", address, SECRET), login)));
        }
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn send(nas: &Nas, login: &Login) -> Answer {
    nas.socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let attributes = [(CALLING_STATION_ID, login.source.as_bytes())];
    let request = nas.access_request(&login.name, &login.password, &attributes);
    let sent_at = Instant::now();
    let reply = nas.try_exchange(&request).map_or("silence", |reply| reply.code());
    Answer { kind: login.kind, reply, time: sent_at.elapsed() }
}

fn print_table(title: &str, answers: &[Answer]) {
    println!("\n| {title} | accepted | rejected | unanswered | median | slowest |");
    println!("|---|--:|--:|--:|--:|--:|");
    for (kind, name) in [
        (LoginKind::Familiar, "Right password, familiar source"),
        (LoginKind::Newcomer, "Right password, new source"),
        (LoginKind::ExistingName, "Guess at an existing name"),
        (LoginKind::UnknownName, "Guess at an unknown name"),
    ] {
        let of_kind = answers.iter().filter(|answer| answer.kind == kind);
        print!("| {name} |");
        for reply in ["accept", "reject", "silence"] {
            print!(" {} |", of_kind.clone().filter(|answer| answer.reply == reply).count());
        }
        let answered = of_kind.filter(|answer| answer.reply != "silence");
        let times: Vec<_> = answered.map(|answer| answer.time).collect();
        let Some(slowest) = times.iter().max().copied() else {
            println!(" | |");
            continue;
        };
        println!(
            " {} ms | {} ms |",
            Latencies::new(times).median().as_millis(),
            slowest.as_millis()
        );
    }
}
