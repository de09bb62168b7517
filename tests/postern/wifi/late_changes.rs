//! Tests that a change applies to an EAP login whose credentials have already been verified.
//!
//! These methods verify the credentials at least one round before the Access-Accept, and the device
//! decides when it sends the last packet. Each test holds that packet back in a relay, makes a
//! change through the API, and then lets the packet through.

use std::thread;

use radius::core::code::Code;
use radius::core::packet::Packet;

use super::pki::{issue_certificate, revoke_certificate};
use super::relay::{RadiusRelay, RelayedConversation};
use super::supplicant::{
    EapolRun, PEAP_MS_CHAP, PasswordMethod, Supplicant, TLS_VERSIONS, TTLS_EAP_MS_CHAP,
    TTLS_MS_CHAP, TlsVersion, certificate_settings,
};
use crate::support::*;

const FILTER_ID: u8 = 11;

#[derive(Clone, Copy, Debug)]
enum Method {
    Password(PasswordMethod),
    EapTls,
}

const PASSWORD_METHODS: &[Method] = &[
    Method::Password(PEAP_MS_CHAP),
    Method::Password(TTLS_MS_CHAP),
    Method::Password(TTLS_EAP_MS_CHAP),
];
const ALL_METHODS: &[Method] =
    &[PASSWORD_METHODS[0], PASSWORD_METHODS[1], PASSWORD_METHODS[2], Method::EapTls];

/// How a login ended.
#[derive(Debug, PartialEq)]
enum Outcome {
    Accepted { filter_id: String },
    Rejected { reason: String },
}

impl Outcome {
    fn accepted(filter_id: &str) -> Self {
        Self::Accepted { filter_id: filter_id.into() }
    }

    fn rejected(reason: &str) -> Self {
        Self::Rejected { reason: reason.into() }
    }
}

/// A server on which `ann` can log in by every method. The policy admits only her group, and her
/// Access-Accept carries the Filter-Id `original`. The strings are the URIs of her records.
struct Scenario {
    server: TestServer,
    user: String,
    group: String,
    certificate: String,
    filter_id_attribute: String,
}

impl Scenario {
    fn new() -> Self {
        let server = TestServer::with_radius_client("");
        server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
        let user = server.add_user("ann");
        let group = server.create("usergroups/", json!({ "name": "staff", "users": [user] }));
        server.patch("radiuspolicies/1/", json!({ "groups": [group] }));
        let certificate = issue_certificate(&server, "ann", "laptop");
        let filter_id_attribute = server.create(
            &format!("{user}radiusattributes/"),
            json!({ "attribute": "Filter-Id", "attr_val": "original" }),
        );
        Self { server, user, group, certificate, filter_id_attribute }
    }

    /// Logs in, and calls `change` while the last Access-Request is held back.
    fn log_in_with_late_change(
        &self,
        method: Method,
        tls: TlsVersion,
        change: impl Fn(&Self),
    ) -> Outcome {
        // The relay cannot read the tunnel, so an undisturbed login shows which round is the last.
        let (run, undisturbed) = self.log_in_through_relay(method, tls, |_| {});
        run.expect_success();

        let (run, conversation) = self.log_in_through_relay(method, tls, |round| {
            if round == undisturbed.rounds {
                change(self);
            }
        });
        assert_eq!(conversation.rounds, undisturbed.rounds, "the held request was the last");

        let event = eventually("the second login's event", || self.final_events().get(1).cloned());
        if conversation.last_reply.get_code() == Code::AccessAccept {
            run.expect_success();
            assert_eq!(event["outcome"], "accept");
            Outcome::accepted(&filter_id(&conversation.last_reply))
        } else {
            run.expect_output("(Access-Reject)").expect_output("FAILURE");
            assert_eq!(event["outcome"], "reject");
            Outcome::rejected(event["reason"].as_str().unwrap())
        }
    }

    fn log_in_through_relay(
        &self,
        method: Method,
        tls: TlsVersion,
        before_request: impl FnMut(usize),
    ) -> (EapolRun, RelayedConversation) {
        let settings = match method {
            Method::Password(method) => method.settings("ann", PASSWORD),
            Method::EapTls => certificate_settings(&self.server, "laptop"),
        };
        let relay = RadiusRelay::new(&self.server);
        let supplicant = Supplicant::new(&self.server, relay.port(), tls, &settings);
        thread::scope(|scope| {
            let running = scope.spawn(|| supplicant.run(&[]));
            let conversation = relay.carry(before_request);
            (running.join().unwrap(), conversation)
        })
    }

    /// Returns the events that ended a RADIUS login.
    fn final_events(&self) -> Vec<Value> {
        let mut events = self.server.read_log("events");
        events.retain(|event| event["protocol"] == "radius" && event["outcome"] != "challenge");
        events
    }
}

fn filter_id(reply: &Packet) -> String {
    String::from_utf8(reply.lookup(FILTER_ID).unwrap().encode_bytes()).unwrap()
}

/// Tries `change` with each method on both TLS versions, each time on a new server. A failure lists
/// every combination whose outcome was not the expected one.
#[track_caller]
fn expect_outcome(methods: &[Method], expected: Outcome, change: impl Fn(&Scenario)) {
    let mut mismatches = Vec::new();
    for &method in methods {
        for tls in TLS_VERSIONS {
            let outcome = Scenario::new().log_in_with_late_change(method, tls, &change);
            if outcome != expected {
                mismatches.push(format!("{method:?} on {tls:?}: {outcome:?}"));
            }
        }
    }
    assert!(mismatches.is_empty(), "wanted {expected:?}, but got:\n{}", mismatches.join("\n"));
}

fn delete_user(scenario: &Scenario) {
    scenario.server.delete(&scenario.user);
}

fn replace_password(scenario: &Scenario) {
    scenario.server.patch(&scenario.user, json!({ "password": "another-password" }));
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn a_login_is_accepted_if_nothing_changes() {
    expect_outcome(ALL_METHODS, Outcome::accepted("original"), |_| {});
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn disabling_the_user_rejects_the_login() {
    expect_outcome(ALL_METHODS, Outcome::rejected("disabled"), |scenario| {
        scenario.server.patch(&scenario.user, json!({ "active": false }));
    });
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn deleting_the_user_rejects_a_password_login() {
    expect_outcome(PASSWORD_METHODS, Outcome::rejected("unknown_user"), delete_user);
}

/// Deleting a user revokes their certificates.
#[test]
#[ignore = "needs eapol_test and openssl"]
fn deleting_the_user_rejects_a_certificate_login() {
    expect_outcome(&[Method::EapTls], Outcome::rejected("certificate_revoked"), delete_user);
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn revoking_the_certificate_rejects_the_login() {
    expect_outcome(&[Method::EapTls], Outcome::rejected("certificate_revoked"), |scenario| {
        revoke_certificate(&scenario.server, &scenario.certificate, "Key Compromise");
    });
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn replacing_the_password_rejects_a_password_login() {
    expect_outcome(PASSWORD_METHODS, Outcome::rejected("stale_challenge"), replace_password);
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn replacing_the_password_does_not_affect_a_certificate_login() {
    expect_outcome(&[Method::EapTls], Outcome::accepted("original"), replace_password);
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn removing_the_user_from_the_policys_group_rejects_the_login() {
    expect_outcome(ALL_METHODS, Outcome::rejected("group_not_allowed"), |scenario| {
        scenario.server.patch(&scenario.group, json!({ "users": [] }));
    });
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn the_accept_carries_the_new_value_of_a_reply_attribute() {
    expect_outcome(ALL_METHODS, Outcome::accepted("changed"), |scenario| {
        scenario.server.patch(&scenario.filter_id_attribute, json!({ "attr_val": "changed" }));
    });
}

#[test]
#[ignore = "needs eapol_test, openssl and faketime"]
fn a_membership_that_expires_rejects_the_login() {
    for &method in ALL_METHODS {
        let mut scenario = Scenario::new();
        let mut site = scenario.server.terminate();
        let clock = TestClock::attach(&mut site);
        scenario.server = site.start();

        // The step is short enough for the conversation to go on.
        let outcome = scenario.log_in_with_late_change(method, TlsVersion::V13, |scenario| {
            let expiry = json!({ "expires_at": minutes_from_now(2) });
            scenario.server.patch("localgroup-memberships/1/", expiry);
            clock.set_offset_minutes(3);
        });
        assert_eq!(outcome, Outcome::rejected("group_not_allowed"), "{method:?}");
    }
}
