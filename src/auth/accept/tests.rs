//! Tables of the precedence among the owners of reply attributes.

use super::*;
use crate::auth::test_site::TestSite;
use crate::crypto::Secret;
use crate::model::{Membership, Timestamp};
use crate::provision::policies::attributes::{AttributeScopeChange, save_reply_attribute};
use crate::wire::radius::dictionary::Dictionary;

/// Configures the user `plain`, their groups `staff` and `later`, and the default policy. Returns
/// the reply under that policy, as lines of `source: Name=value`.
///
/// Each setting is `owner Name=value`. A `!` after the owner limits the attribute to the policy,
/// and a `?` limits it to no policy. The name `vlan` sets that field.
fn reply(settings: &[&str], seconds_left: Option<u32>) -> Vec<String> {
    let site = TestSite::new();
    let user = site.user_id("plain");
    let later = site.put(Group { name: "later".into(), ..Group::default() });
    site.put(Membership::permanent(later, user));
    site.join_staff("plain");
    for setting in settings {
        let (owner, attribute) = setting.split_once(' ').unwrap();
        let (name, value) = attribute.split_once('=').unwrap();
        let policies = match owner.chars().last() {
            Some('!') => Some(vec![Id::FIRST]),
            Some('?') => Some(Vec::new()),
            _ => None,
        };
        let owner = match owner.trim_end_matches(['!', '?']) {
            "user" => AttributeOwner::User(user),
            "staff" => AttributeOwner::Group(TestSite::STAFF),
            "later" => AttributeOwner::Group(later),
            _ => AttributeOwner::Policy(Id::FIRST),
        };
        match (name, owner) {
            ("vlan", AttributeOwner::Group(id)) => {
                site.edit(id, |group| group.vlan = Some(value.into()));
            }
            ("vlan", AttributeOwner::Policy(id)) => {
                site.edit(id, |policy| policy.vlan = Some(value.into()));
            }
            _ => add(&site, ReplyAttribute { owner, policies, ..written(name, value) }),
        }
    }

    let view = site.view();
    let account = view.account_by_id(user).unwrap();
    let described = AcceptAttributes::for_user(
        &view,
        Some(Id::FIRST),
        account,
        Timestamp::default(),
        seconds_left,
    )
    .describe();
    let to_line = |sent: &ExplainedAttribute| {
        let source = sent.source.trim_start_matches("group ").trim_end_matches(" Default");
        format!("{source}: {}={}", sent.attribute, sent.value)
    };
    described.iter().map(to_line).collect()
}

fn written(name: &str, value: &str) -> ReplyAttribute {
    ReplyAttribute {
        vendor: if name.starts_with("Cisco") { "Cisco".into() } else { String::new() },
        attribute: name.into(),
        value: Secret::new(value),
        ..ReplyAttribute::default()
    }
}

fn add(site: &TestSite, attribute: ReplyAttribute) {
    site.write(|transaction| {
        let scope = AttributeScopeChange::default();
        save_reply_attribute(transaction, &Dictionary::default(), attribute, scope)
    });
}

/// Returns the three lines of a VLAN.
fn vlan(source: &str, id: &str) -> Vec<String> {
    vec![
        format!("{source}: Tunnel-Type=VLAN"),
        format!("{source}: Tunnel-Medium-Type=IEEE-802"),
        format!("{source}: Tunnel-Private-Group-Id={id}"),
    ]
}

#[test]
fn repeatable_attributes_add_up_from_the_user_to_the_policy() {
    let settings =
        ["policy Filter-Id=p", "later Filter-Id=l", "staff Filter-Id=s", "user Filter-Id=u"];
    assert_eq!(
        reply(&settings, None),
        ["user: Filter-Id=u", "staff: Filter-Id=s", "later: Filter-Id=l", "policy: Filter-Id=p"]
    );
}

#[test]
fn a_single_valued_attribute_comes_from_the_most_specific_place() {
    for (settings, expected) in [
        (["policy Idle-Timeout=1", "staff Idle-Timeout=2"], "staff: Idle-Timeout=2"),
        (["staff! Idle-Timeout=1", "user Idle-Timeout=2"], "user: Idle-Timeout=2"),
        (["staff Idle-Timeout=1", "staff! Idle-Timeout=2"], "staff: Idle-Timeout=2"),
        (["user? Idle-Timeout=1", "policy Idle-Timeout=2"], "policy: Idle-Timeout=2"),
    ] {
        assert_eq!(reply(&settings, None), [expected], "{settings:?}");
    }
}

#[test]
fn a_usage_profile_can_only_shorten_the_session_timeout() {
    for (setting, seconds) in [
        ("policy Session-Timeout=60", 60),
        ("policy Session-Timeout=600", 100),
        ("policy Session-Timeout=0", 100),
        ("user? Session-Timeout=60", 100),
    ] {
        let expected = format!("usage profile: Session-Timeout={seconds}");
        assert_eq!(reply(&[setting], Some(100)), [expected], "{setting}");
    }
}

#[test]
fn a_reply_has_the_vlan_of_one_owner() {
    let cases: [(&[&str], _); 9] = [
        (&["policy vlan=99"], vlan("policy", "99")),
        (&["policy vlan=99", "later vlan=20", "staff vlan=10"], vlan("staff", "10")),
        (&["staff vlan=10", "policy Tunnel-Private-Group-Id:1=99"], vlan("staff", "10")),
        (&["staff vlan=10", "staff Tunnel-Private-Group-Id:1=11"], vlan("staff", "10")),
        (&["staff vlan=10", "staff! Tunnel-Private-Group-Id=11"], vlan("staff", "11")),
        (&["staff vlan=10", "user Tunnel-Private-Group-Id=5"], vlan("user", "5")),
        (&["staff vlan=10", "user? Tunnel-Private-Group-Id=5"], vlan("staff", "10")),
        (&["staff Tunnel-Type:1=VLAN", "policy vlan=99"], vlan("policy", "99")),
        (&["staff Tunnel-Private-Group-Id=7", "policy Tunnel-Type=VLAN"], vlan("staff", "7")),
    ];
    for (settings, expected) in cases {
        assert_eq!(reply(settings, None), expected, "{settings:?}");
    }
}

#[test]
fn a_tagged_vlan_is_completed_under_its_own_tag() {
    assert_eq!(
        reply(&["user Tunnel-Private-Group-Id:2=5", "policy vlan=99"], None),
        [
            "user: Tunnel-Type:2=VLAN",
            "user: Tunnel-Medium-Type:2=IEEE-802",
            "user: Tunnel-Private-Group-Id:2=5"
        ]
    );
}

#[test]
fn another_type_of_tunnel_gets_nothing_of_a_vlan() {
    let settings = ["user Tunnel-Type=3", "user Tunnel-Private-Group-Id=a", "policy vlan=99"];
    assert_eq!(reply(&settings, None), ["user: Tunnel-Type=3", "user: Tunnel-Private-Group-Id=a"]);
}

#[test]
fn the_plain_attributes_of_users_and_groups_are_still_combined() {
    let settings = [
        "user Tunnel-Private-Group-Id=5",
        "staff Tunnel-Type=VLAN",
        "staff Tunnel-Private-Group-Id=10",
        "later Tunnel-Private-Group-Id=20",
    ];
    assert_eq!(
        reply(&settings, None),
        ["user: Tunnel-Private-Group-Id=5", "staff: Tunnel-Type=VLAN"]
    );
}

#[test]
fn plain_attributes_under_different_tags_send_one_vlan() {
    let later = ["later Tunnel-Type:1=VLAN", "later Tunnel-Private-Group-Id:1=20"];
    let settings = [later[0], later[1], "staff Tunnel-Private-Group-Id=10"];
    assert_eq!(reply(&settings, None), vlan("staff", "10"));

    let without_types = [later[1], "user Tunnel-Private-Group-Id:2=5"];
    assert_eq!(reply(&without_types, None), ["user: Tunnel-Private-Group-Id:2=5"]);
}

#[test]
fn one_owners_tags_and_other_types_of_tunnel_are_all_sent() {
    let cases: [&[&str]; 2] = [
        &["staff Tunnel-Private-Group-Id:1=10", "staff Tunnel-Private-Group-Id:2=11"],
        &[
            "staff Tunnel-Type:1=3",
            "staff Tunnel-Private-Group-Id:1=a",
            "later Tunnel-Private-Group-Id:2=b",
        ],
    ];
    for settings in cases {
        assert_eq!(reply(settings, None).len(), settings.len(), "{settings:?}");
    }
}

#[test]
fn another_type_of_tunnel_neither_displaces_a_vlan_nor_is_displaced() {
    let l2tp = ["user Tunnel-Type:3=3", "user Tunnel-Private-Group-Id:3=a"];
    let staff_vlan = [
        "staff Tunnel-Type=VLAN",
        "staff Tunnel-Medium-Type=IEEE-802",
        "staff Tunnel-Private-Group-Id=10",
    ];
    let mut settings = [&l2tp[..], &staff_vlan].concat();
    let expected: Vec<_> = settings.iter().map(|setting| setting.replacen(' ', ": ", 1)).collect();
    assert_eq!(reply(&settings, None), expected);

    settings.extend(["later Tunnel-Type:1=VLAN", "later Tunnel-Private-Group-Id:1=20"]);
    assert_eq!(reply(&settings, None), expected, "only the second VLAN is left out");
}

#[test]
fn a_more_specific_wifi_key_replaces_the_policys() {
    let settings = [
        "policy Cisco-AVPair=psk-mode=ascii",
        "policy Cisco-AVPair=psk=shared",
        "user Cisco-AVPair=psk=own",
    ];
    assert_eq!(
        reply(&settings, None),
        ["user: Cisco-AVPair=psk=own", "policy: Cisco-AVPair=psk-mode=ascii"]
    );
}
