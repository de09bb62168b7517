//! Measures the parts of a login one at a time, inside this process: `cargo bench --bench parts`.

#![allow(clippy::unwrap_used)]

#[path = "../tests/fixture/mod.rs"]
mod fixture;

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fixture::{Fixture, PASSWORD, SECRET};
use postern::internals::{
    AuthMethod, Channel, CodeCheck, Credentials, Decision, Id, LoginProgress, LoginRequest,
    LoginResult, MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode, PasswordStorage,
    RadiusAttributes, RadiusRequest, RequestContext, Requester, Secret, SharedSecret, Timestamp,
    Token, TokenState, User,
};
use radius::core::{code, packet, rfc2865};

const USER_COUNT: u32 = 10_000;

/// Compares Postern's RADIUS codec with the `radius` crate. Each parses a request, decrypts its
/// password and encodes an Access-Accept.
fn codec(criterion: &mut Criterion) {
    let secret = fixture::shared_secret();
    let request = fixture::pap_request(1, "user0", PASSWORD);
    let mut reply = Vec::new();

    let mut group = criterion.benchmark_group("codec");
    group.bench_function("postern", |bencher| {
        bencher.iter(|| accept_with_postern(black_box(&request), &secret, &mut reply));
    });
    group.bench_function("radius-rs", |bencher| {
        bencher.iter(|| accept_with_radius_rs(black_box(&request)));
    });
}

/// Does more than [`accept_with_radius_rs`] can: it also checks and writes a Message-Authenticator.
fn accept_with_postern(request: &[u8], secret: &SharedSecret, reply: &mut Vec<u8>) {
    let request = Packet::parse(request).unwrap();
    let status = secret.check_message_authenticator(&request, request.authenticator);
    assert_eq!(status, MessageAuthenticatorStatus::Valid);
    let password = secret.decrypt_password(request.user_password.unwrap(), request.authenticator);
    assert_eq!(password.unwrap().expose(), PASSWORD.as_bytes());
    PacketBuilder::reply(reply, secret, PacketCode::ACCESS_ACCEPT, &request)
        .finish_reply()
        .unwrap();
}

fn accept_with_radius_rs(request: &[u8]) -> Vec<u8> {
    let request = packet::Packet::decode(request, SECRET.as_bytes()).unwrap();
    let password = rfc2865::lookup_user_password(&request).unwrap().unwrap();
    assert_eq!(password, PASSWORD.as_bytes());
    request.make_response_packet(code::Code::AccessAccept).encode().unwrap()
}

/// Measures the access decision for a right password, with no packets sent and no events written.
/// The `warm` case stores the password as a hash, and finds it in the password cache.
fn decision(criterion: &mut Criterion) {
    let usernames: Vec<_> = (0..USER_COUNT).map(|index| format!("user{index}")).collect();
    let request_bytes = fixture::pap_request(0, "user0", PASSWORD);
    let packet = Packet::parse(&request_bytes).unwrap();

    for (label, storage) in
        [("reversible", PasswordStorage::Reversible), ("cached", PasswordStorage::Hashed)]
    {
        let fixture = Fixture::new(storage, USER_COUNT);
        let snapshot = fixture.store.snapshot();
        let now = Timestamp::now();
        let mut usernames = usernames.iter().cycle();
        criterion.bench_function(&format!("decision/{label}"), |bencher| {
            bencher.iter(|| {
                let request = pap_login(&packet, usernames.next().unwrap(), now);
                assert!(matches!(
                    fixture.auth.start_login(&snapshot, &request),
                    LoginProgress::Done(LoginResult { decision: Decision::Accept(_), .. })
                ));
            });
        });
    }
}

/// Describes a PAP login from the fixture's client, as the RADIUS front end does.
fn pap_login<'a>(packet: &'a Packet<'a>, username: &'a str, now: Timestamp) -> LoginRequest<'a> {
    let requester = Requester::Radius(RadiusRequest {
        client: Id::FIRST,
        attributes: RadiusAttributes::Borrowed(packet),
        challenged_under: None,
    });
    LoginRequest {
        context: RequestContext {
            time: now,
            requester,
            source: "".into(),
            method: AuthMethod::Pap,
        },
        username: username.into(),
        credentials: Credentials::Password(PASSWORD.into()),
        channel: Channel::Interactive,
    }
}

/// Measures the check of a TOTP code. A wrong code costs more, because it is compared with the
/// codes for an hour before and after the present.
fn otp(criterion: &mut Criterion) {
    const PERIOD_SECONDS: u64 = 30;
    const CURRENT_STEP: u64 = 1_000_000;
    const LONG_PAST_STEP: u64 = 1;

    let token = Token { seed: Secret::new([7; 20]), ..Token::default() };
    let now = Timestamp::from_seconds(CURRENT_STEP * PERIOD_SECONDS);
    let mut measure = |name: &str, step: u64, expected: CodeCheck| {
        let code = token.code_at_step(step);
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| {
                let result = token.verify_code(&mut TokenState::default(), black_box(&code), now);
                assert_eq!(result, expected);
            });
        });
    };
    measure("totp/right", CURRENT_STEP, CodeCheck::Valid);
    measure("totp/wrong", LONG_PAST_STEP, CodeCheck::Wrong);
}

/// Measures writes to the store until they are synced. Writes that arrive together share one sync.
/// Set `TMPDIR` to measure another disk.
fn commit(criterion: &mut Criterion) {
    let fixture = Fixture::new(PasswordStorage::Reversible, USER_COUNT);
    let store = &fixture.store;
    let users: Vec<_> = store.snapshot().table::<User>().iter().cloned().collect();
    let mut users = users.iter().cycle();
    let mut rewrite_next_user = || {
        let (_, ticket) = store
            .write(|transaction| anyhow::Ok(transaction.put(User::clone(users.next().unwrap()))?))
            .unwrap();
        ticket
    };

    let mut group = criterion.benchmark_group("commit");
    for batch_size in [1, 100] {
        group.throughput(Throughput::Elements(batch_size));
        group.bench_function(batch_size.to_string(), |bencher| {
            bencher.iter(|| {
                let last_ticket = (0..batch_size).map(|_| rewrite_next_user()).max().unwrap();
                fixture.runtime.block_on(store.wait_for_sync(last_ticket)).unwrap();
            });
        });
    }
}

criterion_group!(benches, codec, decision, otp, commit);
criterion_main!(benches);
