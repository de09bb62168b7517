//! Tests of the replay on events that a real server would not write today, or not at this time.

use serde_json::{Value, json};

use super::*;
use crate::auth::test_site::{TestSite, at};
use crate::model::{
    AttributeMatch, AuthMethod, RadiusPolicy, SecondFactorMode, TacacsPolicy, UsernameSource,
    ValueReading,
};
use crate::wire::radius::{AttributeId, types};

/// Replays an accepted RADIUS login by `plain`, with `fields` added, around a change.
fn replay(site: &TestSite, fields: Value, time: Timestamp, change: impl FnOnce()) -> Replay {
    let mut line = json!({
        "time": "", "protocol": "radius", "outcome": "accept", "reason": "password",
        "username": "plain", "client": "nas", "address": "127.0.0.1", "policy": "Default",
        "method": "pap",
    });
    line.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    let line = line.to_string();
    let before = site.view();
    change();

    let mut replay = Replay::default();
    replay.add(&before, &site.view(), &serde_json::from_str(&line).unwrap(), time);
    replay
}

fn verdict(replay: &Replay) -> &'static str {
    match replay.totals.keys().next() {
        Some(change) => change.name(),
        None if replay.cannot_tell > 0 => "cannot tell",
        None if replay.coverage.count > 0 => "same",
        None => "not replayed",
    }
}

/// Returns what a change to the default RADIUS policy does to the login that `fields` describe.
fn verdict_on_policy(fields: Value, edit: impl FnOnce(&mut RadiusPolicy)) -> &'static str {
    let site = TestSite::new();
    verdict(&replay(&site, fields, at(0), || site.edit_first(edit)))
}

fn require_text(policy: &mut RadiusPolicy, attribute_type: u8, value: &str) {
    policy.matches.push(AttributeMatch {
        wire_id: AttributeId::Standard(attribute_type),
        reading: ValueReading::Text,
        wire_value: value.into(),
        ..AttributeMatch::default()
    });
}

#[test]
fn an_event_without_attributes_is_not_taken_for_a_request_without_them() {
    for (fields, expected) in [
        (json!({}), "cannot tell"),
        (json!({ "attributes": {} }), "refused"),
        (json!({ "attributes": { "NAS-Identifier": "vpn" } }), "same"),
        (json!({ "attributes": {}, "answers_challenge": true }), "cannot tell"),
        (json!({ "attributes": { "NAS-Identifier": "ap" }, "answers_challenge": true }), "refused"),
    ] {
        let edit = |policy: &mut _| require_text(policy, types::NAS_IDENTIFIER, "vpn");
        assert_eq!(verdict_on_policy(fields.clone(), edit), expected, "{fields}");
    }
}

#[test]
fn a_request_that_is_refused_either_way_is_known_to_be_refused() {
    let edit = |policy: &mut RadiusPolicy| {
        require_text(policy, types::NAS_IDENTIFIER, "vpn");
        policy.access_rules.all_users = false;
    };
    assert_eq!(verdict_on_policy(json!({}), edit), "refused");
}

#[test]
fn only_requests_that_the_records_decided_are_replayed() {
    for (fields, expected) in [
        (json!({ "outcome": "reject", "reason": "wrong_password" }), "not replayed"),
        (json!({ "outcome": "challenge", "reason": "code_asked" }), "not replayed"),
        (json!({ "reason": "status_server" }), "not replayed"),
        (json!({ "protocol": "web" }), "not replayed"),
        (json!({ "outcome": "reject", "reason": "group_not_allowed" }), "refused"),
        (json!({ "method": "" }), "cannot tell"),
        (
            json!({ "outcome": "reject", "reason": "no_policy_matched", "method": "peap", "policy": "" }),
            "cannot tell",
        ),
    ] {
        let edit = |policy: &mut RadiusPolicy| policy.access_rules.all_users = false;
        assert_eq!(verdict_on_policy(fields.clone(), edit), expected, "{fields}");
    }
}

#[test]
fn the_name_of_an_accepted_eap_login_may_have_been_typed_otherwise() {
    let edit = |policy: &mut _| require_text(policy, types::USER_NAME, "plain@local");
    assert_eq!(verdict_on_policy(json!({ "method": "peap" }), edit), "cannot tell");
    assert_eq!(verdict_on_policy(json!({ "method": "pap" }), edit), "refused");
}

#[test]
fn a_certificate_cannot_be_verified_again() {
    let by_certificate = json!({ "method": "eap_tls", "reason": "certificate" });
    let reads_email = |policy: &mut RadiusPolicy| {
        policy.external_certificates.username_source = UsernameSource::Email;
    };
    let only_pap = |policy: &mut RadiusPolicy| policy.methods = vec![AuthMethod::Pap];

    assert_eq!(verdict_on_policy(by_certificate.clone(), reads_email), "cannot tell");
    assert_eq!(verdict_on_policy(by_certificate, only_pap), "refused");
}

#[test]
fn a_second_factor_is_added_to_a_password_but_refuses_a_certificate() {
    for (method, expected) in [("pap", "second_factor_added"), ("eap_tls", "refused")] {
        let site = TestSite::new();
        let set_mode = |mode| {
            site.edit_first(|policy: &mut RadiusPolicy| policy.access_rules.second_factor = mode);
        };
        set_mode(SecondFactorMode::NotAsked);
        let fields = json!({ "username": "both", "method": method });

        let replay = replay(&site, fields, at(0), || set_mode(SecondFactorMode::Optional));

        assert_eq!(verdict(&replay), expected);
    }
}

#[test]
fn a_certificate_that_was_refused_for_a_second_factor_may_be_accepted() {
    let fields = json!({
        "username": "both", "method": "eap_tls", "outcome": "reject", "reason": "code_missing",
    });
    let relax = |policy: &mut RadiusPolicy| {
        policy.access_rules.second_factor = SecondFactorMode::NotAsked;
    };
    assert_eq!(verdict_on_policy(fields, relax), "accepted");
}

#[test]
fn a_request_is_decided_at_its_own_time() {
    for (seconds, expected) in [(50, "same"), (150, "refused")] {
        let site = TestSite::new();
        let expire = || site.edit_user("plain", |user| user.expires_at = Some(at(100)));
        assert_eq!(verdict(&replay(&site, json!({}), at(seconds), expire)), expected);
    }
}

#[test]
fn a_command_whose_event_is_incomplete_is_not_guessed_at() {
    let long_command = "x".repeat(crate::audit::MAX_TEXT_BYTES);
    for (command, arguments) in [("show", json!([])), (&long_command, json!(["service=shell"]))] {
        let site = TestSite::new();
        let fields = json!({
            "protocol": "tacacs", "reason": "authorized", "client": "switch", "method": "",
            "command": command, "arguments": arguments,
        });
        let rename = || site.edit_first(|policy: &mut TacacsPolicy| policy.name = "new".into());
        assert_eq!(verdict(&replay(&site, fields, at(0), rename)), "cannot tell");
    }
}
