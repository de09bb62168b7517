//! The rules for users, passwords, groups and CSV imports.

use super::passwords::{NewPassword, PasswordError, PasswordUpdate};
use super::user_file::{GroupChanges, UserCsvImport};
use super::{UserChange, groups, password_links, password_policies};
use crate::model::*;
use crate::provision::test_support::ExpectedResult::*;
use crate::provision::test_support::*;

#[test]
fn a_new_user_is_validated() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User, &mut UserChange),
        expected: ExpectedResult,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "a name and a password", edit: |_, _| {}, expected: Accepted },
        Case { name: "a taken name in another case", edit: |user, _| user.name = "TAKEN".into(), expected: InvalidField("username") },
        Case { name: "a short password", edit: |_, change| *change = password_change("short"), expected: InvalidField("password") },
        Case { name: "no password and no email address", edit: |_, change| change.password = None, expected: InvalidField("email") },
        Case { name: "OTP only with a password", edit: |_, change| change.otp_only = Some(true), expected: InvalidField("ftk_only") },
        Case { name: "expiry within the hour", edit: |user, _| user.expires_at = Some(NOW.plus_seconds(3599)), expected: InvalidField("expires_at") },
        Case { name: "expiry in an hour", edit: |user, _| user.expires_at = Some(NOW.plus_seconds(3600)), expected: Accepted },
        Case { name: "SMS codes and no number", edit: |user, _| user.code_delivery = Some(CodeDelivery::Sms), expected: InvalidField("mobile_number") },
        Case { name: "recovery and no question", edit: |_, change| change.recovery_by_question = Some(true), expected: InvalidField("recovery_question") },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            installation.add_user("taken");
            let mut user = new_user("alice");
            let mut change = password_change(PASSWORD);
            (case.edit)(&mut user, &mut change);
            assert_result(case.name, installation.save_user(user, &change), case.expected);
        });
    }
}

#[test]
fn a_user_without_a_password_is_mailed_one() {
    run_case("mailed password", |installation| {
        let mut user = new_user("alice");
        user.set_profile_field(ProfileField::Email, "alice@example.com");
        let id = installation.save_user(user, &UserChange::default()).unwrap();
        assert!(installation.get(id).password.is_some());
        assert_eq!(installation.side_effects.messages.len(), 1);
    });
}

#[test]
fn active_and_reason_decide_why_a_user_is_disabled() {
    use DisabledReason::{Inactivity, Manually, UsageLimit};
    struct Case {
        name: &'static str,
        before: Option<DisabledReason>,
        active: Option<bool>,
        reason: Option<DisabledReason>,
        after: Option<DisabledReason>,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "disabled with no reason", before: None, active: Some(false), reason: None, after: Some(Manually) },
        Case { name: "disabled again", before: Some(UsageLimit), active: Some(false), reason: None, after: Some(UsageLimit) },
        Case { name: "a reason alone disables nobody", before: None, active: None, reason: Some(Inactivity), after: None },
        Case { name: "a reason replaces a reason", before: Some(Manually), active: None, reason: Some(Inactivity), after: Some(Inactivity) },
        Case { name: "enabled", before: Some(UsageLimit), active: Some(true), reason: None, after: None },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let id = installation.add_user("alice");
            installation.edit(id, |user| user.disabled = case.before);
            let change = UserChange {
                active: case.active,
                disabled_reason: case.reason,
                ..Default::default()
            };
            installation.save_user(installation.get(id), &change).unwrap();
            assert_eq!(installation.get(id).disabled, case.after, "{}", case.name);
        });
    }
}

#[test]
fn the_history_refuses_recent_passwords() {
    struct Case {
        name: &'static str,
        history: u8,
        password: &'static str,
        is_reused: bool,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "no history", history: 0, password: "third password", is_reused: false },
        Case { name: "the current password", history: 1, password: "third password", is_reused: true },
        Case { name: "just beyond a history of one", history: 1, password: "second password", is_reused: false },
        Case { name: "the previous password", history: 2, password: "second password", is_reused: true },
        Case { name: "just beyond a history of two", history: 2, password: PASSWORD, is_reused: false },
        Case { name: "the oldest of three", history: 3, password: PASSWORD, is_reused: true },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            installation
                .edit(Id::FIRST, |policy: &mut PasswordPolicy| policy.history = case.history);
            let id = installation.add_user("alice");
            for password in ["second password", "third password"] {
                installation.save_user(installation.get(id), &password_change(password)).unwrap();
            }
            let user = installation.get(id);
            let update = PasswordUpdate::Change(NewPassword::new(case.password));
            let is_reused = match update.apply(installation.transaction, provision_context(), &user)
            {
                Ok(()) => false,
                Err(PasswordError::Reused) => true,
                Err(error) => panic!("{}: {error}", case.name),
            };
            assert_eq!(is_reused, case.is_reused, "{}", case.name);
        });
    }
}

#[test]
fn a_password_link_works_only_while_nothing_has_changed() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User),
        seconds_later: u64,
        works: bool,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "in time", edit: |_| {}, seconds_later: 29 * 60, works: true },
        Case { name: "too late", edit: |_| {}, seconds_later: 31 * 60, works: false },
        Case { name: "a new password", edit: |user| user.set_password(None, NOW), seconds_later: 0, works: false },
        Case { name: "a new address", edit: |user| user.set_profile_field(ProfileField::Email, "b@example.com"), seconds_later: 0, works: false },
        Case { name: "a locked user", edit: |user| user.is_locked = true, seconds_later: 0, works: false },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let id = installation.add_user("alice");
            let user = installation.get(id);
            let link =
                password_links::issue_password_link(installation.transaction, &user, None, NOW)
                    .unwrap();
            let code = link.strip_prefix("/portal/#/link/").unwrap();
            installation.edit(id, case.edit);
            let later = NOW.plus_seconds(case.seconds_later);
            let found = password_links::find_user_by_link(installation.transaction, code, later);
            assert_eq!(found.is_some(), case.works, "{}", case.name);
        });
    }
}

#[test]
fn a_deletion_never_revives_an_expired_password() {
    struct Case {
        name: &'static str,
        password_age_days: u64,
        disabled: Option<DisabledReason>,
        expected: ExpectedResult,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "a fresh password", password_age_days: 29, disabled: None, expected: Accepted },
        Case { name: "an expired password", password_age_days: 30, disabled: None, expected: Refused("would work again") },
        Case { name: "a user who stays disabled", password_age_days: 30, disabled: Some(DisabledReason::Manually), expected: Accepted },
    ];
    for case in cases {
        let now = NOW.plus_days(case.password_age_days);
        let add_member_under_policy = |installation: &mut TestInstallation<'_>| {
            let policy =
                PasswordPolicy { name: "30 days".into(), max_age_days: 30, ..Default::default() };
            let password_policy = installation.put(policy);
            let group = installation.put(Group {
                name: "staff".into(),
                password_policy,
                ..Default::default()
            });
            let user = installation.add_user("alice");
            installation.edit(user, |user| user.disabled = case.disabled);
            installation.put(Membership::permanent(group, user));
            installation.get(group)
        };
        run_case(case.name, |installation| {
            let group = add_member_under_policy(installation);
            let result = groups::delete_group(installation.transaction, &group, now);
            assert_result(case.name, result, case.expected);
        });
        run_case(case.name, |installation| {
            let policy = add_member_under_policy(installation).password_policy;
            let result = password_policies::delete_policy(installation.transaction, policy, now);
            assert_result(case.name, result, case.expected);
        });
    }
}

#[test]
fn deleting_a_group_never_lifts_usage_limits() {
    struct Case {
        name: &'static str,
        has_member: bool,
        expected: ExpectedResult,
    }
    let cases = [
        Case { name: "an empty group", has_member: false, expected: Accepted },
        Case { name: "a group with a member", has_member: true, expected: Refused("usage limits") },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let profile = installation.put(UsageProfile::default());
            let group = installation.add_group("guests");
            installation.edit(group, |group| group.usage_profile = Some(profile));
            if case.has_member {
                let user = installation.add_user("alice");
                installation.put(Membership::permanent(group, user));
            }
            let group = installation.get(group);
            let result = groups::delete_group(installation.transaction, &group, NOW);
            assert_result(case.name, result, case.expected);
        });
    }
}

#[test]
fn a_membership_that_stays_keeps_its_id() {
    run_case("replaced groups", |installation| {
        let user = installation.add_user("alice");
        let kept = installation.add_group("kept");
        let left = installation.add_group("left");
        let joined = installation.add_group("joined");
        let membership = installation.put(Membership::permanent(kept, user));
        installation.put(Membership::permanent(left, user));
        groups::set_user_groups(
            installation.transaction,
            user,
            &[joined, kept],
            &Default::default(),
            NOW,
        )
        .unwrap();
        assert!(installation.transaction.groups_for_user(user, NOW) == [kept, joined]);
        assert!(installation.get(membership).group == kept);
    });
}

#[test]
fn a_csv_import_reports_what_it_did_or_where_it_failed() {
    use MissingUserAction::{Delete, Disable, Keep};
    struct Case {
        name: &'static str,
        file: &'static str,
        missing: MissingUserAction,
        report: &'static str,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "a new user", file: "username,password\nbob,long enough", missing: Keep, report: "inserted 1 users, updated 0" },
        Case { name: "an unchanged user", file: "username,password\nalice,first password", missing: Keep, report: "inserted 0 users, updated 0" },
        Case { name: "an empty password cell", file: "username,password,city\nalice,,Oslo", missing: Keep, report: "updated 1" },
        Case { name: "a missing user is deleted", file: "username,password\nbob,long enough", missing: Delete, report: "deleted 1" },
        Case { name: "a missing user is disabled", file: "username,password\nbob,long enough", missing: Disable, report: "Disabled 1" },
        Case { name: "a repeated user", file: "username,city\nalice,Oslo\nALICE,Rome", missing: Keep, report: "Row 3, column username: This user is also in row 2." },
        Case { name: "an unknown token", file: "username,otp\nalice,NONE", missing: Keep, report: "Row 2, column otp:" },
        Case { name: "groups without the permission", file: "username,groups\nalice,staff", missing: Keep, report: "change_usergroups" },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            installation.add_user("alice");
            let import = UserCsvImport::parse(
                case.file.as_bytes(),
                "",
                "",
                case.missing,
                GroupChanges::Forbidden,
            )
            .unwrap();
            let report = match import.apply(installation.transaction, provision_context(), |_| {}) {
                Ok(summary) => summary.to_string(),
                Err(errors) => errors[0].to_string(),
            };
            assert!(report.contains(case.report), "{}: {report}", case.name);
        });
    }
}
