//! Tests of the login banner and the denial message of TACACS+ policies.

use crate::support::switch::{ASCII, ENABLE};
use crate::support::*;

/// Starts a server whose client has two policies, each with its own texts. `ann` falls under the
/// first, and `bob` under the second.
fn start_server() -> TestServer {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_user("bob");
    let (_, group) = server.add_tacacs_rule("ops", &[&ann], json!({ "template": "ios_read_only" }));
    let first = json!({
        "name": "Operators",
        "priority": 1,
        "groups": [group],
        "login_banner": "Staff only.\nUse is logged.\n",
        "denial_message": "Ask the NOC.",
    });
    server.create("tacpluspolicies/", first);
    let attachment = json!({ "policy_name": "Operators", "client_name": "switch" });
    server.create("tacpluspolicyclient/", attachment);
    server.patch("tacpluspolicies/1/", json!({ "login_banner": "Hi.", "denial_message": "No." }));
    server
}

#[test]
fn every_name_gets_the_same_banner_and_the_same_denial() {
    let server = start_server();
    let mut switch = server.tacacs_client();
    for name in ["ann", "bob", "nobody"] {
        assert_eq!(
            switch.run_dialogue(ASCII, 1, name, &["wrong"]),
            ["getpass Staff only.\nUse is logged.\nPassword:", "fail Ask the NOC."],
            "{name}"
        );
        assert_eq!(switch.authorize_command(name, "reload"), "fail Ask the NOC.", "{name}");
    }
}

#[test]
fn the_banner_is_shown_once_and_a_permit_has_no_message() {
    let server = start_server();
    let mut switch = server.tacacs_client();
    assert_eq!(
        switch.run_dialogue(ASCII, 1, "", &["ann", PASSWORD]),
        ["getuser Staff only.\nUse is logged.\nUsername:", "getpass Password:", "pass"]
    );
    assert_eq!(switch.run_dialogue(ENABLE, 1, "ann", &[PASSWORD]), ["getpass Password:", "pass"]);
    assert_eq!(switch.authorize_command("ann", "show version"), "add");
}

#[test]
fn the_texts_must_be_printable_ascii() {
    let server = start_server();
    for field in ["login_banner", "denial_message"] {
        for text in [
            "Zutritt f\u{fc}r Personal",
            "a\tb",
            "a\rb",
            "a\r",
            "\u{1b}[2J",
            "a\u{2028}b",
            "\u{7f}",
        ] {
            server
                .send_json("PATCH", "tacpluspolicies/1/", json!({ field: text }))
                .expect_bad_request(field);
        }
    }
    server.patch("tacpluspolicies/1/", json!({ "login_banner": "~ One\r\nTwo\n" }));
}
