//! Tests of the second factors that do not follow from one policy's `second_factor` alone.

use super::*;
use crate::auth::report::ChangeKind::{SecondFactorAdded, SecondFactorDropped};
use crate::model::{
    Group, Membership, MembershipExpiry, Reason, SecondFactorMode, TacacsPolicy, TacacsRule,
};

fn rows_of_token_user(site: &TestSite, protocol: Protocol) -> Vec<AccessRow> {
    let view = site.view();
    let subject = Subject::User(view.get(site.user_id("both")).unwrap());
    let mut clients = ReportedClient::all_in(&view);
    clients.retain(|client| client.protocol == protocol);
    rows_of(&view, subject, &clients)
}

/// Returns a site whose first TACACS+ policy asks the staff for no second factor. The next policy
/// asks for it, and has a rule of its own for the members of another group.
fn site_with_a_stricter_policy_behind() -> (TestSite, Id<Membership>) {
    let site = TestSite::new();
    let user = site.user_id("both");
    let membership = site.put(Membership::permanent(TestSite::STAFF, user));
    site.edit_first(|policy: &mut TacacsPolicy| {
        policy.access_rules.all_users = false;
        policy.access_rules.groups = vec![TestSite::STAFF];
        policy.access_rules.second_factor = SecondFactorMode::NotAsked;
    });
    let strict = TacacsPolicy { name: "strict".into(), priority: 5000, ..Default::default() };
    let policy = site.put(strict);
    site.put(PolicyAttachment { id: Id::default(), policy, client: Id::FIRST });
    let group = site.put(Group { name: "admins".into(), ..Default::default() });
    site.put(Membership::permanent(group, user));
    site.put(TacacsRule {
        name: "admin".into(),
        groups: vec![group],
        all_policies: false,
        policies: vec![policy],
        ..TacacsRule::default()
    });
    (site, membership)
}

fn make_temporary(site: &TestSite, membership: Id<Membership>) {
    let expiry = MembershipExpiry::new(at(3600), at(0)).unwrap();
    site.edit(membership, |membership| membership.expiry = Some(expiry));
}

#[test]
fn a_membership_that_will_end_brings_a_second_factor() {
    let (site, membership) = site_with_a_stricter_policy_behind();
    assert_eq!(kinds_of_change(&site, || make_temporary(&site, membership)), [SecondFactorAdded]);
    assert_eq!(rows_of_token_user(&site, Protocol::Tacacs)[0].factors, ["password", "otp"]);
}

#[test]
fn relaxing_a_policy_that_no_login_reaches_can_drop_a_second_factor() {
    let (site, membership) = site_with_a_stricter_policy_behind();
    make_temporary(&site, membership);
    let relax = |policy: &mut TacacsPolicy| {
        policy.access_rules.second_factor = SecondFactorMode::NotAsked;
    };
    assert_eq!(kinds_of_change(&site, || site.edit(Id::new(2), relax)), [SecondFactorDropped]);
}

#[test]
fn a_rule_for_some_sources_makes_the_second_factor_depend_on_the_source() {
    // The second subnet starts with the address that stands for an unknown source.
    for subnet in ["10.0.0.0/8", "0.0.0.0/0"] {
        let (site, membership) = site_with_a_stricter_policy_behind();
        make_temporary(&site, membership);
        let limit = |rule: &mut TacacsRule| {
            rule.conditions.source_addresses = vec![subnet.parse().unwrap()];
        };
        assert_eq!(kinds_of_change(&site, || site.edit_first(limit)), [SecondFactorDropped]);
        let factors = rows_of_token_user(&site, Protocol::Tacacs).remove(0).factors;
        assert_eq!(factors, ["password", "sometimes otp"], "{subnet}");
    }
}

#[test]
fn eap_tls_is_not_listed_for_a_user_who_would_be_asked_for_a_second_factor() {
    let site = TestSite::new();
    edit_policy(&site, |policy| policy.methods = vec![AuthMethod::Pap, AuthMethod::EapTls]);
    assert_eq!(rows_of_token_user(&site, Protocol::Radius)[0].methods, ["pap"]);

    edit_policy(&site, |policy| policy.methods = vec![AuthMethod::EapTls]);
    assert!(rows_of_token_user(&site, Protocol::Radius).is_empty());
}

#[test]
fn asking_for_a_second_factor_takes_eap_tls_away() {
    let site = TestSite::new();
    let set_mode = |mode| edit_policy(&site, |policy| policy.access_rules.second_factor = mode);
    edit_policy(&site, |policy| policy.methods = vec![AuthMethod::EapTls]);
    set_mode(SecondFactorMode::NotAsked);

    let changes = changes_of(&site, || set_mode(SecondFactorMode::Optional));

    let [group] = changes.groups.as_slice() else { panic!("{changes:?}") };
    assert_eq!(group.kind, AccessLost);
    assert_eq!(group.refusal, Some(Reason::CodeMissing));
}
