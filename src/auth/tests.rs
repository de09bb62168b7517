//! Whole logins on a simulated clock.

use std::net::Ipv4Addr;
use std::sync::atomic::Ordering;

use super::factors::{Factor, FactorSet};
use super::test_site::{API_KEY, PASSWORD, TestSite, at, context_of, radius_context, radius_login};
use super::*;
use crate::model::{
    AuthMethod, DisabledReason, Id, LockoutPolicy, MacAddress, MacDevice, RadiusClient,
    RadiusPolicy, Reason, ScepRequest, ScepSettings, ScepStatus, SecondFactorMode, Token, User,
};

const DAY: u64 = 86_400;

fn site_with(lockout: LockoutPolicy) -> TestSite {
    let site = TestSite::new();
    site.put(LockoutPolicy { id: Id::FIRST, ..lockout });
    site
}

async fn reason_for(site: &TestSite, name: &str, typed: &str, seconds: u64) -> Reason {
    site.log_in(name, typed, seconds).await.reason()
}

async fn challenge_for_otp(site: &TestSite) -> Box<Challenge> {
    match site.log_in("both", PASSWORD, 0).await {
        Decision::Challenge(challenge) => challenge,
        other => panic!("no challenge, but {:?}", other.reason()),
    }
}

/// The default lockout policy, as a model: three failures of one kind lock for a minute. It holds
/// until wrong codes have caused more than three locks.
#[derive(Default)]
struct LockoutModel {
    password_failures: u32,
    otp_failures: u32,
    locked_until: u64,
    locks: u32,
}

#[derive(Clone, Copy)]
enum TypedOtp {
    Right,
    Missing,
    Wrong,
}

impl LockoutModel {
    fn predict(&mut self, is_right_password: bool, otp: TypedOtp, now: u64) -> Reason {
        if now < self.locked_until {
            return Reason::Locked;
        }
        let reason = if is_right_password {
            self.password_failures = 0;
            match otp {
                TypedOtp::Right => {
                    self.otp_failures = 0;
                    Reason::PasswordAndCode
                }
                TypedOtp::Missing => Reason::CodeAsked,
                TypedOtp::Wrong => {
                    self.otp_failures += 1;
                    Reason::WrongCode
                }
            }
        } else {
            self.password_failures += 1;
            Reason::WrongPassword
        };
        for failures in [&mut self.password_failures, &mut self.otp_failures] {
            if *failures == 3 {
                *failures = 0;
                self.locked_until = now + 60;
                self.locks += 1;
            }
        }
        reason
    }
}

#[tokio::test]
async fn lockout_follows_a_simple_model() {
    let site = TestSite::new();
    let mut rng = fastrand::Rng::with_seed(4);
    let mut model = LockoutModel::default();
    let mut now = 0;
    for round in 0..400 {
        if round % 12 == 0 {
            // After a quiet week, locks start again at their configured length.
            now += 8 * DAY;
        }
        now += rng.u64(30..50);
        let is_right_password = rng.bool();
        let password = if is_right_password { PASSWORD } else { "wrong" };
        let (otp, typed) = match rng.u8(..4) {
            0 => (TypedOtp::Right, format!("{password}{}", site.otp(now))),
            1 => (TypedOtp::Missing, password.into()),
            _ => (TypedOtp::Wrong, format!("{password}00000000")),
        };
        let expected = model.predict(is_right_password, otp, now);
        assert_eq!(reason_for(&site, "both", &typed, now).await, expected);
    }
    assert!(model.locks > 20, "{}", model.locks);
}

#[tokio::test]
async fn inactivity_counts_from_the_last_login() {
    let site = site_with(LockoutPolicy {
        disable_on_inactivity: true,
        inactivity_days: 2,
        ..Default::default()
    });
    assert_eq!(reason_for(&site, "plain", PASSWORD, 2 * DAY - 1).await, Reason::Password);
    let mut disabled = Vec::new();
    site.auth.sweep(at(3 * DAY), |user| disabled.push(user.name.clone()));
    assert_eq!(disabled, ["both"]);
    assert_eq!(reason_for(&site, "plain", "wrong", 3 * DAY).await, Reason::WrongPassword);
    assert_eq!(reason_for(&site, "plain", PASSWORD, 4 * DAY).await, Reason::Inactive);
    assert_eq!(reason_for(&site, "plain", PASSWORD, 3 * DAY).await, Reason::Inactive, "it stays");
}

#[tokio::test]
async fn a_login_from_an_untrusted_host_cannot_disable_an_idle_administrator() {
    let site = site_with(LockoutPolicy {
        disable_on_inactivity: true,
        inactivity_days: 1,
        ..Default::default()
    });
    site.edit_first(|user: &mut User| {
        user.admin.as_mut().unwrap().trusted_hosts = vec!["192.0.2.1".parse().unwrap()];
    });
    let request = LoginRequest {
        context: context_of(Requester::Fabric { peer: Ipv4Addr::LOCALHOST.into() }),
        ..radius_login("admin", Credentials::Password("guess".into()), 0)
    };
    assert_eq!(site.auth.login(&request).await.decision.reason(), Reason::UntrustedHost);
    assert_eq!(site.view().account_by_id(Id::FIRST).unwrap().copy_state().disabled, None);
}

#[tokio::test]
async fn a_challenge_is_for_one_user_and_a_short_time() {
    let site = TestSite::new();
    let challenge = challenge_for_otp(&site).await;
    // The columns are who answers, after how many seconds, and the result.
    for (name, seconds, expected) in [
        ("plain", 0, Reason::StaleChallenge),
        ("both", 120, Reason::StaleChallenge),
        ("BOTH", 119, Reason::PasswordAndCode),
    ] {
        let answer = ChallengeAnswer::Text(site.otp(seconds).into());
        let credentials = Credentials::Answer { challenge: challenge.clone(), answer };
        let result = site.auth.login(&radius_login(name, credentials, seconds)).await;
        assert_eq!(result.decision.reason(), expected, "{name} after {seconds} s");
    }
}

#[tokio::test]
async fn an_answer_of_another_kind_than_was_asked_for_lets_nobody_in() {
    let site = TestSite::new();
    let challenge = challenge_for_otp(&site).await;
    // Each carries the right OTP, which must not count when it comes as something else.
    for (answer, expected) in [
        (ChallengeAnswer::RequestPush, Reason::StaleChallenge),
        (ChallengeAnswer::PushResponse(site.otp(0).into()), Reason::StaleChallenge),
        (ChallengeAnswer::SecurityKey(site.otp(0)), Reason::WrongKey),
    ] {
        let credentials = Credentials::Answer { challenge: challenge.clone(), answer };
        let result = site.auth.login(&radius_login("both", credentials, 0)).await;
        assert_eq!(result.decision.reason(), expected);
    }
}

#[tokio::test]
async fn a_grant_lists_the_factors_of_the_whole_conversation() {
    let site = TestSite::new();
    let challenge = challenge_for_otp(&site).await;
    let answer = challenge.typed_answer(site.otp(0).into());
    let request = radius_login("both", Credentials::Answer { challenge, answer }, 0);
    let Decision::Accept(grant) = site.auth.login(&request).await.decision else {
        panic!("not accepted");
    };
    assert_eq!(grant.factors(), FactorSet::EMPTY.with(Factor::Password).with(Factor::Otp));
}

#[tokio::test]
async fn a_code_that_cannot_be_synced_lets_nobody_in() {
    let site = TestSite::new();
    site.disk.failing.store(true, Ordering::SeqCst);
    let typed = format!("{PASSWORD}{}", site.otp(0));
    assert_eq!(reason_for(&site, "both", &typed, 0).await, Reason::StoreUnavailable);
    assert_eq!(reason_for(&site, "plain", PASSWORD, 0).await, Reason::Password);
}

/// Starts a login with a right OTP, makes `change` while it waits for its sync, and finishes it.
async fn finish_after(site: &TestSite, change: impl FnOnce(&TestSite)) -> Reason {
    let before = site.view();
    change(site);
    let typed = format!("{PASSWORD}{}", site.otp(0));
    let request = radius_login("both", Credentials::Password(typed.into()), 0);
    let LoginProgress::Waiting(pending) = site.auth.start_login(&before, &request) else {
        panic!("the login did not wait for a sync");
    };
    site.auth.finish_login(pending).await.decision.reason()
}

#[tokio::test]
async fn a_code_whose_token_was_deleted_meanwhile_lets_nobody_in() {
    let site = TestSite::new();
    let delete_token =
        |site: &TestSite| site.write(|transaction| transaction.delete(Id::<Token>::FIRST));
    assert_eq!(finish_after(&site, delete_token).await, Reason::CodeReused);
}

#[tokio::test]
async fn a_user_who_is_disabled_while_their_code_is_synced_is_refused() {
    let site = TestSite::new();
    let disable = |site: &TestSite| {
        site.edit_user("both", |user| user.disabled = Some(DisabledReason::Manually))
    };
    assert_eq!(finish_after(&site, disable).await, Reason::Disabled);
}

#[tokio::test]
async fn a_held_grant_meets_every_change_that_comes_before_its_last_packet() {
    struct Case {
        name: &'static str,
        change: fn(&TestSite),
        expected: Reason,
    }
    let cases = [
        Case { name: "no change", change: |_| {}, expected: Reason::Password },
        Case {
            name: "user disabled",
            change: |site| {
                site.edit_user("plain", |user| user.disabled = Some(DisabledReason::Manually))
            },
            expected: Reason::Disabled,
        },
        Case {
            name: "user deleted",
            change: |site| site.write(|transaction| transaction.delete(site.user_id("plain"))),
            expected: Reason::UnknownUser,
        },
        Case {
            name: "user replaced by a namesake",
            change: |site| {
                site.write(|transaction| transaction.delete(site.user_id("plain")));
                site.edit_user("both", |user| user.name = "plain".into());
            },
            expected: Reason::UnknownUser,
        },
        Case {
            name: "password replaced",
            change: |site| {
                site.edit_user("plain", |user| user.set_password(user.password.clone(), at(1)))
            },
            expected: Reason::StaleChallenge,
        },
        Case {
            name: "password must be changed",
            change: |site| site.edit_user("plain", |user| user.change_password = true),
            expected: Reason::PasswordChangeRequired,
        },
        Case {
            name: "token given",
            change: |site| {
                let token = site.put(Token { serial: "U".into(), ..Token::default() });
                site.edit_user("plain", |user| user.token = Some(token));
            },
            expected: Reason::CodeMissing,
        },
        Case {
            name: "policy limited to a group",
            change: |site| {
                site.edit_first(|policy: &mut RadiusPolicy| policy.access_rules.all_users = false)
            },
            expected: Reason::GroupNotAllowed,
        },
        Case {
            name: "second factor required",
            change: |site| {
                site.edit_first(|policy: &mut RadiusPolicy| {
                    policy.access_rules.second_factor = SecondFactorMode::Required
                })
            },
            expected: Reason::SecondFactorRequired,
        },
        Case {
            name: "method withdrawn",
            change: |site| {
                site.edit_first(|policy: &mut RadiusPolicy| {
                    policy.methods = vec![AuthMethod::EapTls]
                })
            },
            expected: Reason::MethodNotAllowed,
        },
        Case {
            name: "realm withdrawn",
            change: |site| {
                site.edit_first(|policy: &mut RadiusPolicy| {
                    policy.access_rules.default_realm = None
                })
            },
            expected: Reason::UnknownRealm,
        },
        Case {
            name: "client deleted",
            change: |site| site.write(|transaction| transaction.delete(Id::<RadiusClient>::FIRST)),
            expected: Reason::UnknownClient,
        },
    ];
    for case in cases {
        let site = TestSite::new();
        let request = radius_login("plain", Credentials::Password(PASSWORD.into()), 0);
        let Decision::Accept(grant) = site.auth.login(&request).await.decision else {
            panic!("{}: not accepted", case.name);
        };
        let held = grant.hold(&request);
        (case.change)(&site);
        let result = site.auth.confirm(held, &request.context).await;
        assert_eq!(result.decision.reason(), case.expected, "{}", case.name);
    }
}

#[tokio::test]
async fn an_activation_that_is_never_committed_unlocks_nothing() {
    let site = site_with(LockoutPolicy { max_attempts: 1, ..Default::default() });
    assert_eq!(reason_for(&site, "plain", "wrong", 0).await, Reason::WrongPassword);
    site.store.preview(|transaction| {
        let mut user = User::clone(&transaction.local_account_by_name("plain").unwrap().user);
        user.activate(at(0));
        transaction.put(user).unwrap();
        transaction.refresh_views();
        let state = transaction.local_account_by_name("plain").unwrap().copy_state();
        assert_eq!(state.locked_until(at(0)), None);
    });
    assert_eq!(reason_for(&site, "plain", PASSWORD, 1).await, Reason::Locked);
}

#[tokio::test]
async fn an_sso_logon_is_refused_for_a_lasting_lock_but_not_for_a_timed_one() {
    struct Case {
        name: &'static str,
        lockout: LockoutPolicy,
        wrong_guesses: u32,
        seconds_later: u64,
        is_logged_on: bool,
    }
    let timed = LockoutPolicy::default();
    let permanent = LockoutPolicy { permanent: true, ..timed };
    let inactivity = LockoutPolicy { disable_on_inactivity: true, inactivity_days: 1, ..timed };
    for case in [
        Case {
            name: "active",
            lockout: timed,
            wrong_guesses: 0,
            seconds_later: 0,
            is_logged_on: true,
        },
        Case {
            name: "timed lock",
            lockout: timed,
            wrong_guesses: 3,
            seconds_later: 0,
            is_logged_on: true,
        },
        Case {
            name: "permanent lock",
            lockout: permanent,
            wrong_guesses: 3,
            seconds_later: 0,
            is_logged_on: false,
        },
        Case {
            name: "inactive",
            lockout: inactivity,
            wrong_guesses: 0,
            seconds_later: DAY,
            is_logged_on: false,
        },
    ] {
        let site = site_with(case.lockout);
        for _ in 0..case.wrong_guesses {
            site.log_in("plain", "wrong", 0).await;
        }
        let groups = vec!["web".into()];
        let logon = site.auth.admit_logon(Id::FIRST, "plain", groups, at(case.seconds_later)).await;
        assert_eq!(logon.unwrap().is_some(), case.is_logged_on, "{}", case.name);
    }
}

#[test]
fn mac_bypass_needs_the_switch_to_vouch_for_the_address() {
    const PRINTER: &[u8] = b"aa:bb:cc:00:11:22";
    const OTHER: &[u8] = b"aa:bb:cc:00:11:23";
    let site = TestSite::new();
    let address = MacAddress::parse(PRINTER).unwrap();
    site.put(MacDevice { name: "printer".into(), address, ..MacDevice::default() });
    site.edit_first(|policy: &mut RadiusPolicy| policy.methods.push(AuthMethod::MacBypass));
    // The columns are Calling-Station-Id, Service-Type, and the refusal if there is one.
    for (calling_station_id, service_type, expected) in [
        (Some(PRINTER), None, None),
        (None, Some(MacRequest::CALL_CHECK), None),
        (None, None, Some(Reason::MacMismatch)),
        (Some(OTHER), Some(MacRequest::CALL_CHECK), Some(Reason::MacMismatch)),
        (Some(PRINTER), Some(6), Some(Reason::MacMismatch)),
        (Some(PRINTER), Some(7), Some(Reason::MacMismatch)),
    ] {
        let context = radius_context(AuthMethod::MacBypass, "switch", 0);
        let request = MacRequest {
            context,
            username: "aabbcc001122",
            address,
            calling_station_id,
            service_type,
        };
        let refusal = request.decide(&site.view()).err().map(|refusal| refusal.reason);
        assert_eq!(refusal, expected, "{calling_station_id:?} with {service_type:?}");
    }
}

#[test]
fn an_api_key_needs_an_enabled_administrator_at_a_trusted_host() {
    struct Case {
        name: &'static str,
        username: Option<&'static str>,
        key: &'static str,
        change: fn(&mut User),
        refusal: Option<Reason>,
    }
    let right = Case {
        name: "name and key",
        username: Some("admin"),
        key: API_KEY,
        change: |_| {},
        refusal: None,
    };
    for case in [
        Case { name: "bearer token with a line ending", username: None, key: "key\r\n", ..right },
        Case { name: "wrong key", key: "other", refusal: Some(Reason::BadCredentials), ..right },
        Case {
            name: "a user's name",
            username: Some("plain"),
            refusal: Some(Reason::BadCredentials),
            ..right
        },
        Case {
            name: "expired",
            change: |user| user.expires_at = Some(at(0)),
            refusal: Some(Reason::Disabled),
            ..right
        },
        Case {
            name: "other trusted hosts",
            change: |user| {
                user.admin.as_mut().unwrap().trusted_hosts = vec!["192.0.2.1".parse().unwrap()]
            },
            refusal: Some(Reason::UntrustedHost),
            ..right
        },
        Case {
            name: "locked by wrong passwords",
            change: |user| user.state.lock().disabled = Some(DisabledReason::FailedAttempts),
            ..right
        },
        right,
    ] {
        let site = TestSite::new();
        site.edit_first(case.change);
        let key = ApiKey { username: case.username, key: case.key };
        let refusal = match key.authenticate(&site.view(), Ipv4Addr::LOCALHOST.into(), at(0)) {
            Ok(_) => None,
            Err(ApiKeyRefusal::UnknownKey) => Some(Reason::BadCredentials),
            Err(ApiKeyRefusal::NotAllowed { reason, .. }) => Some(reason),
        };
        assert_eq!(refusal, case.refusal, "{}", case.name);
    }
}

#[test]
fn scep_needs_an_open_invitation_for_an_active_user() {
    let site = TestSite::new();
    site.put(ScepSettings { manual_approval: false, ..ScepSettings::default() });
    site.edit_user("both", |user| user.is_locked = true);
    for name in ["plain", "both"] {
        site.put(ScepRequest {
            status: ScepStatus::Approved,
            lookup_digest: name.into(),
            user: Some(site.user_id(name)),
            expires: at(DAY),
            ..ScepRequest::default()
        });
    }
    let view = site.view();
    // The columns are the invitation that is shown, the time, and the refusal if there is one.
    for (invitation, seconds, expected) in [
        (Some("plain"), 0, None),
        (Some("plain"), DAY, Some(EnrolmentRefusal::BadChallengePassword)),
        (Some("guess"), 0, Some(EnrolmentRefusal::BadChallengePassword)),
        (Some("both"), 0, Some(EnrolmentRefusal::UserNotActive)),
        (None, 0, Some(EnrolmentRefusal::NoChallengePassword)),
    ] {
        let credential = EnrolmentCredential::find(&view, b"self-signed", invitation, at(seconds));
        assert_eq!(credential.authorize(&view, at(seconds)).err(), expected, "{invitation:?}");
    }
}
