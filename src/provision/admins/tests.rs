//! The limits on what one administrator may do to another.

use std::sync::Arc;

use super::*;
use crate::model::{DisabledReason, PermissionArea};
use crate::provision::test_support::ExpectedResult::*;
use crate::provision::test_support::*;

const FULL: &str = AdminProfile::FULL_ACCESS_NAME;
const READ_ONLY: &str = AdminProfile::READ_ONLY_NAME;

#[derive(Clone, Copy)]
struct TestRights {
    profile: &'static str,
    hosts: &'static [&'static str],
}

fn rights(profile: &'static str, hosts: &'static [&'static str]) -> TestRights {
    TestRights { profile, hosts }
}

fn new_admin(view: &Snapshot, name: &str, rights: TestRights) -> User {
    let mut user = new_user(name);
    user.admin = Some(Box::new(Admin {
        profiles: vec![view.table::<AdminProfile>().find_by_key(rights.profile).unwrap().id],
        trusted_hosts: rights.hosts.iter().map(|range| range.parse().unwrap()).collect(),
        ..Admin::default()
    }));
    user
}

fn new_caller(view: &Snapshot, rights: TestRights) -> AuthenticatedAdmin {
    AuthenticatedAdmin::new(view, Arc::new(new_admin(view, "caller", rights)))
}

#[test]
fn nobody_manages_an_administrator_with_more_rights() {
    struct Case {
        name: &'static str,
        caller: TestRights,
        target: TestRights,
        expected: ExpectedResult,
    }
    const OFFICE: &[&str] = &["192.0.2.0/24"];
    #[rustfmt::skip]
    let cases = [
        Case { name: "fewer permissions", caller: rights(FULL, &[]), target: rights(READ_ONLY, &[]), expected: Accepted },
        Case { name: "equal permissions", caller: rights(READ_ONLY, &[]), target: rights(READ_ONLY, &[]), expected: Accepted },
        Case { name: "more permissions", caller: rights(READ_ONLY, &[]), target: rights(FULL, &[]), expected: Forbidden },
        Case { name: "narrower hosts", caller: rights(READ_ONLY, OFFICE), target: rights(READ_ONLY, &["192.0.2.0/25"]), expected: Accepted },
        Case { name: "other hosts", caller: rights(READ_ONLY, OFFICE), target: rights(READ_ONLY, &["198.51.100.0/24"]), expected: Forbidden },
        Case { name: "every host", caller: rights(READ_ONLY, OFFICE), target: rights(READ_ONLY, &[]), expected: Forbidden },
        Case { name: "Full access may widen hosts", caller: rights(FULL, OFFICE), target: rights(FULL, &[]), expected: Accepted },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let caller = new_caller(installation.transaction, case.caller);
            let target = new_admin(installation.transaction, "target", case.target);
            let created = installation
                .write(|writer| save_admin(writer, &caller, target, &UserChange::default()));
            assert_result(case.name, created, case.expected);

            let existing =
                installation.put(new_admin(installation.transaction, "existing", case.target));
            let existing = installation.get(existing);
            let rotated = rotate_api_key(installation.transaction, &caller, &existing);
            assert_result(case.name, rotated, case.expected);
            let deleted = delete_admin(installation.transaction, &caller, &existing);
            assert_result(case.name, deleted, case.expected);
        });
    }
}

#[test]
fn the_last_full_administrator_stays_usable() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User),
        expected: ExpectedResult,
    }
    let none_left = Refused("no active, unexpiring administrator");
    #[rustfmt::skip]
    let cases = [
        Case { name: "renamed", edit: |user| user.name = "root".into(), expected: Accepted },
        Case { name: "disabled", edit: |user| user.disabled = Some(DisabledReason::Manually), expected: none_left },
        Case { name: "locked", edit: |user| user.is_locked = true, expected: none_left },
        Case { name: "expiring", edit: |user| user.expires_at = Some(NOW.plus_days(365)), expected: none_left },
        Case { name: "demoted", edit: |user| user.admin = Some(Box::default()), expected: none_left },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let caller = new_caller(installation.transaction, rights(FULL, &[]));
            let mut admin = installation.get(Id::FIRST);
            (case.edit)(&mut admin);
            let result = installation
                .write(|writer| save_admin(writer, &caller, admin, &UserChange::default()));
            assert_result(case.name, result, case.expected);
        });
    }
}

#[test]
fn a_profile_holds_no_more_than_its_author() {
    struct Case {
        name: &'static str,
        id: Id<AdminProfile>,
        permissions: Permissions,
        expected: ExpectedResult,
    }
    let view_users = Permissions::view(PermissionArea::Users);
    #[rustfmt::skip]
    let cases = [
        Case { name: "a permission that is held", id: Id::default(), permissions: view_users, expected: Accepted },
        Case { name: "a permission that is not", id: Id::default(), permissions: Permissions::change(PermissionArea::Users), expected: Forbidden },
        Case { name: "a built-in profile", id: FULL_ACCESS_PROFILE, permissions: view_users, expected: Refused("built-in") },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let caller = new_caller(installation.transaction, rights(READ_ONLY, &[]));
            let profile = AdminProfile {
                id: case.id,
                name: "custom".into(),
                custom_permissions: case.permissions,
                ..Default::default()
            };
            let result = save_profile(installation.transaction, &caller, profile, NOW);
            assert_result(case.name, result, case.expected);
        });
    }
}

#[test]
fn a_request_fails_if_its_callers_rights_are_cut_meanwhile() {
    struct Case {
        name: &'static str,
        edit: fn(&mut User),
        expected: ExpectedResult,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "renamed", edit: |user| user.name = "root".into(), expected: Accepted },
        Case { name: "locked", edit: |user| user.is_locked = true, expected: Forbidden },
        Case { name: "expiring", edit: |user| user.expires_at = Some(NOW.plus_days(1)), expected: Forbidden },
        Case { name: "demoted", edit: |user| user.admin.as_mut().unwrap().profiles.clear(), expected: Forbidden },
        Case { name: "new key", edit: |user| user.admin = Some(full_access(generate_api_key().1)), expected: Forbidden },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let user = Arc::new(installation.get(Id::FIRST));
            let caller = AuthenticatedAdmin::new(installation.transaction, user);
            installation.edit(Id::FIRST, case.edit);
            let result = caller.check_rights_remain(installation.transaction, NOW);
            assert_result(case.name, result, case.expected);
        });
    }
}
