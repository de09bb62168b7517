//! The rules for clients and policies, and for deleting what a policy depends on.

use super::selection::SelectionChange;
use super::{access, clients};
use crate::model::*;
use crate::provision::realms;
use crate::provision::test_support::ExpectedResult::*;
use crate::provision::test_support::*;
use crate::provision::users::groups;

fn tacacs_client(name: &str, address: &str) -> TacacsClient {
    TacacsClient { name: name.into(), address: address.parse().unwrap(), ..Default::default() }
}

#[test]
fn only_the_flag_selects_everything() {
    #[derive(Debug, PartialEq)]
    enum Selected {
        All,
        Only(Vec<u8>),
    }
    use Selected::{All, Only};
    struct Case {
        name: &'static str,
        before: Selected,
        all: Option<bool>,
        items: Option<Vec<u8>>,
        after: Selected,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "nothing mentioned", before: All, all: None, items: None, after: All },
        Case { name: "a list restricts", before: All, all: None, items: Some(vec![1]), after: Only(vec![1]) },
        Case { name: "a list wins over the flag", before: All, all: Some(true), items: Some(vec![1]), after: Only(vec![1]) },
        Case { name: "an empty list selects nothing", before: All, all: None, items: Some(vec![]), after: Only(vec![]) },
        Case { name: "the flag clears the list", before: Only(vec![1]), all: Some(true), items: None, after: All },
        Case { name: "the flag and an empty list", before: Only(vec![1]), all: Some(true), items: Some(vec![]), after: All },
        Case { name: "the flag turned off", before: All, all: Some(false), items: None, after: Only(vec![]) },
    ];
    for case in cases {
        let mut all = case.before == All;
        let mut items = match case.before {
            All => Vec::new(),
            Only(items) => items,
        };
        SelectionChange { all: case.all, items: case.items }.apply(&mut all, &mut items);
        assert!(!all || items.is_empty(), "{}: the flag and the list disagree", case.name);
        assert_eq!(if all { All } else { Only(items) }, case.after, "{}", case.name);
    }
}

#[test]
fn an_address_leads_to_one_client() {
    struct Case {
        name: &'static str,
        address: &'static str,
        expected: ExpectedResult,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "another subnet", address: "198.51.100.0/24", expected: Accepted },
        Case { name: "a host within the subnet", address: "192.0.2.7", expected: Accepted },
        Case { name: "the same subnet", address: "192.0.2.0/24", expected: InvalidField("address") },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            installation.put(tacacs_client("first", "192.0.2.0/24"));
            let client = tacacs_client("second", case.address);
            let result = clients::save_client(installation.transaction, client, NOW);
            assert_result(case.name, result, case.expected);
        });
    }
}

/// Adds a policy that names one group and one realm, and attaches it to a client. With
/// `other_priority`, the client gets a newer policy too.
fn add_policies(
    installation: &mut TestInstallation<'_>,
    other_priority: Option<u32>,
) -> TacacsPolicy {
    let client = installation.put(tacacs_client("switch", "192.0.2.1"));
    let mut policy = TacacsPolicy { name: "strict".into(), priority: 100, ..Default::default() };
    policy.access_rules.all_users = false;
    policy.access_rules.groups = vec![installation.add_group("staff")];
    policy.access_rules.realms =
        vec![installation.put(Realm { name: "corp".into(), ..Default::default() })];
    let policy = installation.put(policy);
    installation.put(PolicyAttachment { id: Id::default(), policy, client });
    if let Some(priority) = other_priority {
        let other =
            installation.put(TacacsPolicy { name: "open".into(), priority, ..Default::default() });
        installation.put(PolicyAttachment { id: Id::default(), policy: other, client });
    }
    installation.get(policy)
}

#[test]
fn no_deletion_lets_requests_fall_to_a_later_policy() {
    struct Case {
        name: &'static str,
        other_priority: Option<u32>,
        expected: ExpectedResult,
    }
    let falls_through = Refused("would fall to the policy \"open\"");
    #[rustfmt::skip]
    let cases = [
        Case { name: "the only policy", other_priority: None, expected: Accepted },
        Case { name: "the other is tried first", other_priority: Some(99), expected: Accepted },
        Case { name: "the other is tried later", other_priority: Some(101), expected: falls_through },
        Case { name: "the other is newer at the same priority", other_priority: Some(100), expected: falls_through },
    ];
    for case in cases {
        let name = format!("{}, deleting the policy", case.name);
        run_case(&name, |installation| {
            let policy = add_policies(installation, case.other_priority);
            let result = access::delete_policy(installation.transaction, &policy);
            assert_result(&name, result, case.expected);
        });
        let name = format!("{}, deleting its group", case.name);
        run_case(&name, |installation| {
            let policy = add_policies(installation, case.other_priority);
            let group = installation.get(policy.access_rules.groups[0]);
            let result = groups::delete_group(installation.transaction, &group, NOW);
            assert_result(&name, result, case.expected);
        });
        let name = format!("{}, deleting its realm", case.name);
        run_case(&name, |installation| {
            let policy = add_policies(installation, case.other_priority);
            let result =
                realms::delete_realm(installation.transaction, policy.access_rules.realms[0]);
            assert_result(&name, result, case.expected);
        });
    }
}
