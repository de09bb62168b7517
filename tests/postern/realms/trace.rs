//! A diagnostic trace of a login that goes to a directory.

use super::slapd::Slapd;
use super::*;

#[test]
#[ignore = "needs slapd"]
fn a_trace_shows_the_search_and_the_bind_but_no_secret() {
    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
    assign_hotp_token(&server, &ldap_user_uri(&server, "alice"));

    server.send_json("POST", "trace/", json!({ "username": "alice" })).expect_status(200);
    assert_eq!(server.nas().login("Alice@corp", password_with_hotp(0)), "accept");
    assert_eq!(server.nas().login("bob", PASSWORD), "accept");

    let trace = server.get("trace/");
    let lines = trace["lines"].as_array().unwrap();
    let messages: Vec<_> = lines.iter().map(|line| line["message"].as_str().unwrap()).collect();
    for expected in ["LDAP search", "LDAP bind", "step 4: factor proved", "decision"] {
        assert!(messages.iter().any(|message| message.contains(expected)), "{messages:?}");
    }
    // The login left the packet loop twice, and all of its lines still carry one number.
    assert!(lines.iter().all(|line| line["request"] == 1), "{trace}");
    for secret in [PASSWORD, HOTP_CODES[0], SECRET] {
        assert!(!trace.to_string().contains(secret), "{trace}");
    }
}
