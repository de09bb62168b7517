//! The parts of a login, one at a time: `cargo bench --bench parts`.

#![allow(clippy::unwrap_used)]

#[path = "../tests/fixture/mod.rs"]
mod fixture;

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fixture::{Fixture, PASSWORD, SECRET};
use postern::internals::*;
use radius::core::{code, packet, rfc2865};

/// Reads a request, reveals its password and writes an Accept. Postern also checks and writes a
/// Message-Authenticator, which radius-rs cannot.
fn codec(c: &mut Criterion) {
    let key = SharedSecret::new(&Secret::new(SECRET));
    let request = fixture::request(&key, 1, "user0", PASSWORD);
    let (mut group, mut reply) = (c.benchmark_group("codec"), Vec::new());
    group.bench_function("postern", |b| {
        b.iter(|| {
            let request = Packet::parse(black_box(&request)).unwrap();
            assert_eq!(
                key.check_message_authenticator(&request, request.authenticator),
                MessageAuthenticatorStatus::Valid
            );
            let password =
                key.decrypt_password(request.user_password.unwrap(), request.authenticator);
            assert_eq!(password.unwrap().expose(), PASSWORD.as_bytes());
            PacketBuilder::reply(&mut reply, &key, PacketCode::ACCESS_ACCEPT, &request)
                .finish_reply()
                .unwrap();
        });
    });
    group.bench_function("radius-rs", |b| {
        b.iter(|| {
            let request = packet::Packet::decode(black_box(&request), SECRET.as_bytes()).unwrap();
            assert_eq!(
                rfc2865::lookup_user_password(&request).unwrap().unwrap(),
                PASSWORD.as_bytes()
            );
            request.make_response_packet(code::Code::AccessAccept).encode().unwrap()
        });
    });
}

fn decision(c: &mut Criterion) {
    let names: Vec<_> = (0..10_000).map(|index| format!("user{index}")).collect();
    for (label, storage) in
        [("reversible", PasswordStorage::Reversible), ("warm", PasswordStorage::Hashed)]
    {
        let fixture = Fixture::new(storage, names.len() as u32);
        let (view, now, mut names) =
            (fixture.store.snapshot(), Timestamp::now(), names.iter().cycle());
        let bytes =
            fixture::request(&SharedSecret::new(&Secret::new(SECRET)), 0, "user0", PASSWORD);
        let packet = Packet::parse(&bytes).unwrap();
        c.bench_function(&format!("decision/{label}"), |b| {
            b.iter(|| {
                let requester = Requester::Radius(RadiusRequest {
                    client: Id::FIRST,
                    attributes: RadiusAttributes::Borrowed(&packet),
                    challenged_under: None,
                });
                let request = LoginRequest {
                    context: RequestContext {
                        time: now,
                        requester,
                        source: "".into(),
                        method: AuthMethod::Pap,
                    },
                    username: names.next().unwrap().into(),
                    credentials: Credentials::Password(PASSWORD.into()),
                    channel: Channel::Interactive,
                };
                assert!(matches!(
                    fixture.auth.start_login(&view, &request),
                    LoginProgress::Done(LoginResult { decision: Decision::Accept(_), .. })
                ));
            });
        });
    }
}

/// A wrong code costs more: it is searched for an hour either way.
fn otp(c: &mut Criterion) {
    let token = Token { seed: Secret::new([7; 20]), ..Token::default() };
    let now = Timestamp::from_seconds(30_000_000);
    for (label, step, expected) in
        [("right", 1_000_000, CodeCheck::Valid), ("wrong", 1, CodeCheck::Wrong)]
    {
        let code = token.code_at_step(step);
        c.bench_function(&format!("totp/{label}"), |b| {
            b.iter(|| {
                assert_eq!(
                    token.verify_code(&mut TokenState::default(), black_box(&code), now),
                    expected
                )
            });
        });
    }
}

/// Writes that arrive together share a sync. Set TMPDIR to measure another disk.
fn commit(c: &mut Criterion) {
    let Fixture { runtime, store, .. } = &Fixture::new(PasswordStorage::Reversible, 10_000);
    let users: Vec<_> = store.snapshot().table::<User>().iter().cloned().collect();
    let (mut group, mut users) = (c.benchmark_group("commit"), users.iter().cycle());
    for together in [1, 100] {
        group.throughput(Throughput::Elements(together)).bench_function(
            together.to_string(),
            |b| {
                b.iter(|| {
                    let write = |_| {
                        store
                            .write(|t| anyhow::Ok(t.put(User::clone(users.next().unwrap()))?))
                            .unwrap()
                            .1
                    };
                    runtime
                        .block_on(store.wait_for_sync((0..together).map(write).max().unwrap()))
                        .unwrap();
                });
            },
        );
    }
}

criterion_group!(benches, codec, decision, otp, commit);
criterion_main!(benches);
