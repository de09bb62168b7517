//! What a firewall's filter passes, and what the firewall is then owed.

use super::delivery::find_pending_updates;
use super::filter::SsoFilter;
use crate::model::*;
use crate::provision::accounting::sso::save_filter_object;
use crate::provision::test_support::{NOW, run_case};

const USER: &str = "cn=alice,ou=people,dc=example";
const STAFF: &str = "cn=staff,ou=groups,dc=example";
const GUESTS: &str = "cn=guests,ou=other,dc=example";

fn logon() -> SsoLogon {
    let groups = vec![STAFF.into(), GUESTS.into()];
    SsoLogon { username: USER.into(), groups, logged_on_at: NOW, ..Default::default() }
}

#[test]
fn a_filter_object_chooses_logons_and_groups() {
    use SsoObjectType::{Container, Group, GroupContainer, User, UserContainer};
    struct Case {
        name: &'static str,
        kind: SsoObjectType,
        object: &'static str,
        sent: Option<&'static [&'static str]>,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "the user", kind: User, object: USER, sent: Some(&[STAFF, GUESTS]) },
        Case { name: "another user", kind: User, object: "cn=bob,ou=people,dc=example", sent: None },
        Case { name: "a group in capitals", kind: Group, object: "CN=Staff,OU=Groups,DC=example", sent: Some(&[STAFF]) },
        Case { name: "the user's container", kind: UserContainer, object: "ou=people,dc=example", sent: Some(&[STAFF, GUESTS]) },
        Case { name: "a user container ignores groups", kind: UserContainer, object: "ou=groups,dc=example", sent: None },
        Case { name: "a group's container", kind: GroupContainer, object: "ou=groups,dc=example", sent: Some(&[STAFF]) },
        Case { name: "a group container ignores users", kind: GroupContainer, object: "ou=people,dc=example", sent: None },
        Case { name: "a container of either", kind: Container, object: "ou=other,dc=example", sent: Some(&[GUESTS]) },
        Case { name: "part of a container's name", kind: Container, object: "u=people,dc=example", sent: None },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let filter = installation.put(SsoGroupFilter::default());
            let object = SsoFilterObject {
                id: Id::default(),
                filter,
                name: case.object.into(),
                kind: case.kind,
            };
            save_filter_object(installation.transaction, object).unwrap();
            let compiled = SsoFilter::compile(installation.transaction, &installation.get(filter));
            let sent = compiled.groups_to_send(installation.transaction, &logon());
            let sent: Option<Vec<_>> =
                sent.as_ref().map(|groups| groups.iter().map(String::as_str).collect());
            assert_eq!(sent.as_deref(), case.sent, "{}", case.name);
        });
    }
}

#[test]
fn a_firewall_is_sent_what_it_has_wrong() {
    struct Case {
        name: &'static str,
        /// Edits a logon that the firewall has acknowledged, and the filter, which passes everything.
        edit: fn(&mut SsoLogon, &mut SsoGroupFilter),
        starts: usize,
        stops: usize,
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "up to date", edit: |_, _| {}, starts: 0, stops: 0 },
        Case { name: "a new logon", edit: |logon, _| logon.notifications.clear(), starts: 1, stops: 0 },
        Case { name: "a renewed logon", edit: |logon, _| logon.logged_on_at = NOW.plus_seconds(1), starts: 1, stops: 0 },
        Case { name: "a moved firewall", edit: |_, filter| filter.port += 1, starts: 1, stops: 0 },
        Case { name: "an ended logon", edit: |logon, _| logon.ended = true, starts: 0, stops: 1 },
        Case { name: "a filter that names nobody", edit: |_, filter| filter.filtered = true, starts: 0, stops: 1 },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let filter_id = installation.put(SsoGroupFilter::default());
            let mut filter = installation.get(filter_id);
            let logon_id = installation.put(logon());
            let first_round = find_pending_updates(installation.transaction, &filter);
            installation.edit(logon_id, |logon| {
                logon.notifications.extend(first_round.starts[0].notification.clone());
                (case.edit)(logon, &mut filter);
            });
            let pending = find_pending_updates(installation.transaction, &filter);
            assert_eq!(pending.starts.len(), case.starts, "{}", case.name);
            assert_eq!(pending.stops.len(), case.stops, "{}", case.name);
        });
    }
}
