//! The limits of a licence, and labels that count once.

use super::licence::put_within_licence;
use super::messaging::raise_sms_quota;
use crate::model::*;
use crate::provision::mfa::tokens::add_soft_token_batch;
use crate::provision::test_support::ExpectedResult::*;
use crate::provision::test_support::*;

#[test]
fn a_licence_limits_only_new_local_users() {
    struct Case {
        name: &'static str,
        terms: Option<LicenceTerms>,
        /// Edits a second user, who starts out new and local. The argument is the first user's id.
        edit: fn(&mut User, Id<User>),
        expected: ExpectedResult,
    }
    let users = |limit| Some(LicenceTerms { users: Some(limit), ..Default::default() });
    let expiring = |time| Some(LicenceTerms { expires: Some(time), ..Default::default() });
    #[rustfmt::skip]
    let cases = [
        Case { name: "no licence", terms: None, edit: |_, _| {}, expected: Accepted },
        Case { name: "the last place", terms: users(2), edit: |_, _| {}, expected: Accepted },
        Case { name: "no place left", terms: users(1), edit: |_, _| {}, expected: Refused("the licence allows 1") },
        Case { name: "a duplicate over the limit", terms: users(1), edit: |user, _| user.name = "alice".into(), expected: Refused("already exists") },
        Case { name: "an existing user over the limit", terms: users(0), edit: |user, first| user.id = first, expected: Accepted },
        Case { name: "an administrator over the limit", terms: users(0), edit: |user, _| user.admin = Some(Box::default()), expected: Accepted },
        Case { name: "just before expiry", terms: expiring(NOW.plus_seconds(1)), edit: |_, _| {}, expected: Accepted },
        Case { name: "at expiry", terms: expiring(NOW), edit: |_, _| {}, expected: Refused("has expired") },
        Case { name: "an existing user after expiry", terms: expiring(NOW), edit: |user, first| user.id = first, expected: Accepted },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let first = installation.add_user("alice");
            if let Some(terms) = case.terms {
                installation.put(Licence { id: Id::FIRST, file: Vec::new(), terms });
            }
            let mut user = new_user("bob");
            (case.edit)(&mut user, first);
            let result = put_within_licence(installation.transaction, user, NOW);
            assert_result(case.name, result, case.expected);
        });
    }
}

#[test]
fn each_kind_of_record_has_its_own_limit() {
    run_case("no groups allowed", |installation| {
        let terms = LicenceTerms { groups: Some(0), ..Default::default() };
        installation.put(Licence { id: Id::FIRST, file: Vec::new(), terms });
        let transaction = &mut *installation.transaction;
        let result = put_within_licence(transaction, Group::default(), NOW);
        assert_result("a group", result, Refused("the licence allows 0"));
        assert_result(
            "a client",
            put_within_licence(transaction, RadiusClient::default(), NOW),
            Accepted,
        );
    });
}

#[test]
fn a_label_counts_once_for_each_kind() {
    run_case("labels", |installation| {
        let transaction = &mut *installation.transaction;
        assert_eq!(add_soft_token_batch(transaction, "A", 2).unwrap(), 2);
        assert_eq!(add_soft_token_batch(transaction, "A", 2).unwrap(), 0);
        assert_eq!(raise_sms_quota(transaction, "no count", None).unwrap(), 0);
        assert_eq!(raise_sms_quota(transaction, "A", Some(5)).unwrap(), 5);
        assert_eq!(raise_sms_quota(transaction, "A", Some(5)).unwrap(), 0);
        assert_eq!(raise_sms_quota(transaction, "B", None).unwrap(), 1000);
    });
}
