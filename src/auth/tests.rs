//! Whole logins on a simulated clock.

use std::borrow::Cow;
use std::sync::atomic::Ordering;

use super::*;
use crate::audit::{Audit, LogRetention};
use crate::crypto::Secret;
use crate::model::{AccessRules, LockoutPolicy, Token};
use crate::provision::users::passwords::NewPassword;
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::tests::{MemoryBackend, write_and_sync};

const START: u64 = 1_900_000_000;

struct World {
    auth: Auth,
    disk: MemoryBackend,
    token: Token,
}

impl World {
    /// `plain` has a password, and `both` a token too.
    async fn new(lockout: LockoutPolicy) -> Self {
        let disk = MemoryBackend::default();
        let (store, logs) = (Arc::new(disk.open_store()), tempfile::tempdir().unwrap());
        let audit =
            Audit::open(logs.path(), LogRetention { max_file_bytes: 1 << 20, max_files: 2 })
                .unwrap();
        let courier = Arc::new(OutboundClients::new(store.clone(), Arc::new(audit)));
        let auth = Auth::new(store, courier, Duration::from_secs(1 << 40));
        let token =
            Token { serial: "T".into(), digits: 8, seed: Secret::new([7; 20]), ..Token::default() };
        let created = write_and_sync(&auth.store, |t| {
            provision::system::setup::create_defaults(t, "key")?;
            t.put(LockoutPolicy { id: Id::FIRST, ..lockout })?;
            t.put(token.clone())?;
            for (name, serial) in [("plain", None), ("both", Some("T".into()))] {
                let mut user = User::default();
                user.name = name.into();
                let password = Some(NewPassword::new("password"));
                let change = UserChange { password, token_serial: serial, ..Default::default() };
                let context = auth.provision_context(Timestamp::from_seconds(START));
                let (errand, handover) = (&Default::default(), &mut Default::default());
                ChangeWriter {
                    transaction: t,
                    context,
                    write_context: errand,
                    side_effects: handover,
                }
                .save_user(user, &change)?;
            }
            Ok(())
        });
        created.await.unwrap();
        Self { auth, disk, token }
    }

    async fn decide(&self, name: &str, proof: Proof<'_>, after: u64) -> Decision {
        self.auth.login(&login_as(name, proof), Timestamp::from_seconds(START + after)).await
    }

    async fn typed(&self, name: &str, text: &str, after: u64) -> Reason {
        reason(&self.decide(name, Proof::Typed(text.into()), after).await)
    }

    fn code(&self, after: u64) -> String {
        self.token.code_at_step((START + after) / 30)
    }
}

fn login_as<'a>(name: &'a str, proof: Proof<'a>) -> Login<'a> {
    let (admission, asker) = (Cow::Owned(AccessRules::EVERYONE), Asker::default());
    Login { username: name.into(), proof, channel: Channel::Interactive, admission, asker }
}

fn reason(decision: &Decision) -> Reason {
    decision.event(Timestamp::default(), crate::audit::Protocol::Radius).reason
}

#[tokio::test]
async fn lockout_follows_a_simple_model() {
    let world = World::new(LockoutPolicy::default()).await;
    let mut rng = fastrand::Rng::with_seed(4);
    let (mut now, mut passwords, mut codes, mut until, mut locks) = (0, 0, 0, 0, 0);
    for _ in 0..400 {
        now += rng.u64(30..50);
        let (right_password, code) = (rng.bool(), rng.u8(..4));
        let text = match (if right_password { "password" } else { "wrong" }, code) {
            (password, 0) => format!("{password}{}", world.code(now)),
            (password, 1) => password.into(),
            (password, _) => format!("{password}00000000"),
        };
        let expected = if now < until {
            Reason::Locked
        } else if !right_password {
            passwords += 1;
            Reason::WrongPassword
        } else {
            passwords = 0;
            codes = [0, codes, codes + 1, codes + 1][usize::from(code)];
            [Reason::PasswordAndCode, Reason::CodeAsked, Reason::WrongCode, Reason::WrongCode]
                [usize::from(code)]
        };
        assert_eq!(world.typed("both", &text, now).await, expected);
        for count in [&mut passwords, &mut codes] {
            if *count == 3 {
                (*count, until, locks) = (0, now + 60, locks + 1);
            }
        }
    }
    assert!(locks > 20, "{locks}");
}

#[tokio::test]
async fn inactivity_counts_from_the_last_login() {
    let policy =
        LockoutPolicy { disable_on_inactivity: true, inactivity_days: 2, ..Default::default() };
    let (world, day) = (World::new(policy).await, 86_400);
    assert_eq!(world.typed("plain", "password", 2 * day - 1).await, Reason::Password);
    let mut retired = Vec::new();
    world
        .auth
        .sweep(Timestamp::from_seconds(START + 3 * day), |user| retired.push(user.name.clone()));
    assert_eq!(retired, ["both"]);
    assert_eq!(world.typed("plain", "wrong", 3 * day).await, Reason::WrongPassword);
    assert_eq!(world.typed("plain", "password", 4 * day).await, Reason::Inactive);
    assert_eq!(world.typed("plain", "password", 3 * day).await, Reason::Inactive, "it stays");
}

#[tokio::test]
async fn a_challenge_is_for_one_user_and_a_short_time() {
    let world = World::new(LockoutPolicy::default()).await;
    let Decision::Challenge(challenge) =
        world.decide("both", Proof::Typed("password".into()), 0).await
    else {
        panic!("no challenge");
    };
    for (name, after, expected) in [
        ("plain", 0, Reason::StaleChallenge),
        ("both", 120, Reason::StaleChallenge),
        ("BOTH", 119, Reason::PasswordAndCode),
    ] {
        let proof = Proof::Answer(challenge.clone(), world.code(after).into());
        assert_eq!(reason(&world.decide(name, proof, after).await), expected);
    }
}

#[tokio::test]
async fn a_code_that_cannot_be_synced_lets_nobody_in() {
    let world = World::new(LockoutPolicy::default()).await;
    world.disk.failing.store(true, Ordering::SeqCst);
    let text = format!("password{}", world.code(0));
    assert_eq!(world.typed("both", &text, 0).await, Reason::StoreUnavailable);
    assert_eq!(world.typed("plain", "password", 0).await, Reason::Password);
}

#[tokio::test]
async fn a_code_whose_token_was_deleted_meanwhile_lets_nobody_in() {
    let world = World::new(LockoutPolicy::default()).await;
    let (before, text) = (world.auth.store.snapshot(), format!("password{}", world.code(0)));
    write_and_sync(&world.auth.store, |t| t.delete(Id::<Token>::FIRST)).await.unwrap();
    let login = login_as("both", Proof::Typed(text.into()));
    let Step::Wait(pending) = world.auth.decide(&before, &login, Timestamp::from_seconds(START))
    else {
        panic!("it was not synced");
    };
    assert_eq!(reason(&world.auth.finish(pending).await), Reason::CodeReused);
}

#[tokio::test]
async fn an_activation_that_is_never_committed_unlocks_nothing() {
    let world = World::new(LockoutPolicy { max_attempts: 1, ..Default::default() }).await;
    assert_eq!(world.typed("plain", "wrong", 0).await, Reason::WrongPassword);
    let now = Timestamp::from_seconds(START);
    world.auth.store.dry_run(|t| {
        let mut user = User::clone(&t.local_account_by_name("plain").unwrap().user);
        user.activate(now);
        t.put(user).unwrap();
        t.refresh_views();
        assert_eq!(t.local_account_by_name("plain").unwrap().copy_state().locked_until(now), None);
    });
    assert_eq!(world.typed("plain", "password", 1).await, Reason::Locked);
}
