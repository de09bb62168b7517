//! Which changes to a user or a client end a token, and which do not.

use std::net::Ipv4Addr;

use super::*;
use crate::crypto::KeyDigest;
use crate::model::Reason::{InvalidGrant, InvalidToken};
use crate::model::{
    AccountStatus, DisabledReason, FailureKind, Familiarity, LockoutPolicy, ProfileField,
    SecondFactorMode,
};
use crate::provision::users::passwords::NewPassword;
use crate::provision::users::{ChangeWriter, UserChange};

struct Case {
    name: &'static str,
    change: fn(&TestProvider),
    /// Why the access token is refused after the change, if it is.
    access_refusal: Option<Reason>,
    /// Why the refresh token is refused after the change, if it is.
    refresh_refusal: Option<Reason>,
}

/// Describes a change after which both tokens still work.
fn survives(name: &'static str, change: fn(&TestProvider)) -> Case {
    Case { name, change, access_refusal: None, refresh_refusal: None }
}

/// Describes a change after which the tokens still exist, but the access decision refuses them.
fn refused(name: &'static str, reason: Reason, change: fn(&TestProvider)) -> Case {
    Case { name, change, access_refusal: Some(reason), refresh_refusal: Some(reason) }
}

/// Describes a change that deletes the tokens.
fn revoked(name: &'static str, change: fn(&TestProvider)) -> Case {
    Case { name, change, access_refusal: Some(InvalidToken), refresh_refusal: Some(InvalidGrant) }
}

/// Issues tokens in a new site for each case, makes the change, and uses the tokens.
async fn check(cases: &[Case]) {
    for case in cases {
        let test = TestProvider::new();
        let tokens = test.issue_tokens(&[OPENID_SCOPE]).await;
        (case.change)(&test);

        let access_refusal = test.verify(&tokens, 10).await.err();
        assert_eq!(access_refusal, case.access_refusal, "{}: the access token", case.name);
        let refresh_refusal = test.refresh(&tokens, 10).await.err();
        assert_eq!(refresh_refusal, case.refresh_refusal, "{}: the refresh token", case.name);
    }
}

/// Changes the user as the REST API does, which also revokes whatever the change should end.
fn save_user(test: &TestProvider, change: UserChange, edit: impl FnOnce(&mut User)) {
    let mut user = User::clone(test.site.view().get(test.site.user_id(USERNAME)).unwrap());
    edit(&mut user);
    test.site.write(|transaction| {
        let mut writer = ChangeWriter {
            transaction,
            context: test.site.auth.provision_context(at(2)),
            write_context: &Default::default(),
            side_effects: &mut Default::default(),
        };
        writer.save_user(user, &change)
    });
}

fn set_active(test: &TestProvider, is_active: bool) {
    save_user(test, UserChange { active: Some(is_active), ..UserChange::default() }, |_| {});
}

/// Counts the three wrong passwords that the default lockout policy allows.
fn fail_three_times(test: &TestProvider) {
    let view = test.site.view();
    let mut state = view.local_account_by_name(USERNAME).unwrap().lock_state();
    for _ in 0..3 {
        let rule = view.lockout_rule_for_realm(Id::FIRST);
        state.count_failure(FailureKind::Password, Familiarity::Unfamiliar, &rule, at(1));
    }
}

fn lock_for_a_while(test: &TestProvider) {
    fail_three_times(test);
    let view = test.site.view();
    let status = view.account_status(view.local_account_by_name(USERNAME).unwrap(), at(10));
    assert!(matches!(status, AccountStatus::LockedUntil(_)), "the user should be locked");
}

fn lock_permanently(test: &TestProvider) {
    test.site.edit_first(|lockout: &mut LockoutPolicy| lockout.permanent = true);
    fail_three_times(test);
}

fn admit_only_staff(test: &TestProvider) {
    test.edit_client(|client| {
        client.access_rules.all_users = false;
        client.access_rules.groups = vec![TestSite::STAFF];
    });
}

#[tokio::test]
async fn changes_to_the_user() {
    check(&[
        survives("no change", |_| {}),
        survives("a timed lock", lock_for_a_while),
        survives("a timed lock that an administrator lifts", |test| {
            lock_for_a_while(test);
            set_active(test, true);
        }),
        survives("a new email address", |test| {
            save_user(test, UserChange::default(), |user| {
                user.set_profile_field(ProfileField::Email, "plain@example.com");
            });
        }),
        survives("a new group", |test| test.site.join_staff(USERNAME)),
        refused("a permanent lock", Reason::LockedPermanently, lock_permanently),
        refused("the account's expiry passes", Reason::Expired, |test| {
            test.edit_user(|user| user.expires_at = Some(at(5)));
        }),
        refused("disabled by a rule", Reason::UsageLimit, |test| {
            test.edit_user(|user| user.disabled = Some(DisabledReason::UsageLimit));
        }),
        refused("disabled by a rule, and activated again", InvalidToken, |test| {
            test.edit_user(|user| user.disabled = Some(DisabledReason::UsageLimit));
            test.edit_user(|user| user.activate(at(3)));
        }),
        revoked("a permanent lock that an administrator lifts", |test| {
            lock_permanently(test);
            set_active(test, true);
        }),
        revoked("disabled by an administrator", |test| set_active(test, false)),
        revoked("locked by an administrator, and unlocked", |test| {
            save_user(test, UserChange::default(), |user| user.is_locked = true);
            save_user(test, UserChange::default(), |user| user.is_locked = false);
        }),
        revoked("a new password", |test| {
            let password = Some(NewPassword::new("another password"));
            save_user(test, UserChange { password, ..UserChange::default() }, |_| {});
        }),
        revoked("a change of second factor", |test| {
            save_user(test, UserChange::default(), |user| user.fido = true);
        }),
        revoked("deleted", |test| {
            let user = test.site.user_id(USERNAME);
            test.site.write(|transaction| transaction.delete(user));
        }),
    ])
    .await;
}

#[tokio::test]
async fn changes_to_the_client() {
    check(&[
        survives("a new name", |test| test.edit_client(|client| client.name = "docs".into())),
        survives("a new secret", |test| {
            test.edit_client(|client| client.secret = Some(KeyDigest::from_key(b"new")));
        }),
        survives("fewer scopes", |test| test.edit_client(|client| client.scopes.clear())),
        survives("limited to a group that the user then joins", |test| {
            admit_only_staff(test);
            test.site.join_staff(USERNAME);
        }),
        refused("limited to another group", Reason::GroupNotAllowed, admit_only_staff),
        refused("a second factor is now required", Reason::SecondFactorRequired, |test| {
            test.edit_client(|client| {
                client.access_rules.second_factor = SecondFactorMode::Required;
            });
        }),
        refused("the user's realm is removed", Reason::UnknownRealm, |test| {
            test.edit_client(|client| client.access_rules.default_realm = None);
        }),
        revoked("deleted", |test| {
            test.site.write(|transaction| transaction.delete(test.client_id))
        }),
    ])
    .await;
}

#[tokio::test]
async fn an_access_token_lasts_as_long_as_its_client_says() {
    let test = TestProvider::new();
    test.edit_client(|client| client.access_token_seconds = 100);
    let tokens = test.issue_tokens(&[]).await;
    assert_eq!(test.verify(&tokens, 99).await.err(), None);
    assert_eq!(test.verify(&tokens, 100).await.err(), Some(InvalidToken));
}

#[tokio::test]
async fn a_clients_access_token_does_not_open_the_fabric_api() {
    let test = TestProvider::new();
    let tokens = test.issue_tokens(&[]).await;
    let resource = ProtectedResource::Fabric(Ipv4Addr::LOCALHOST.into());
    let result = test.provider.verify_access_token(&tokens.access_token, resource, at(1)).await;
    assert_eq!(result.err().map(|refusal| refusal.0), Some(InvalidToken));
}

#[tokio::test]
async fn a_further_authorization_ends_the_oldest_of_fifty() {
    let test = TestProvider::new();
    let mut all_tokens = Vec::new();
    for _ in 0..51 {
        all_tokens.push(test.issue_tokens(&[]).await);
    }
    assert_eq!(test.verify(&all_tokens[0], 1).await.err(), Some(InvalidToken));
    assert_eq!(test.verify(&all_tokens[1], 1).await.err(), None);
}

#[tokio::test]
async fn signing_out_with_an_id_token_ends_the_logins_up_to_its_second() {
    let test = TestProvider::new();
    let grant = test.log_in().await;
    let issue_at = async |time| {
        let scopes = vec![OPENID_SCOPE.into()];
        test.provider.issue_tokens(&grant, test.audience(), scopes, None, time).await.unwrap()
    };
    // An ID token's `iat` drops the fraction of a second that its own login has.
    let login_time = at(0).plus_millis(500);
    let own_tokens = issue_at(login_time).await;
    let later_tokens = issue_at(at(1)).await;

    let key = test.provider.signing_key(at(0)).await.unwrap();
    let id_token = test.provider.id_token(&own_tokens, &key, "issuer", login_time).unwrap();
    let hint = test.provider.verify_id_token_hint(&id_token, at(2)).await.unwrap();
    test.provider.sign_out(None, Some(&hint)).await.unwrap();

    assert_eq!(test.verify(&own_tokens, 3).await.err(), Some(InvalidToken));
    assert_eq!(test.verify(&later_tokens, 3).await.err(), None);
}
