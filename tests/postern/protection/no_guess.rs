//! Tests that what cannot be a guess is refused without being counted.

use crate::devices::{reversible, send_access_request};
use crate::realms::slapd::Slapd;
use crate::support::*;

/// What sshd sends in place of a password of 18 characters, for an account that it has refused.
const SSHD_FILLER: &str = "\x08\n\r\x7fINCORRECT\x08\n\r\x7fI";

fn lock_at_first_failure(server: &TestServer) {
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 1 }));
}

#[test]
fn an_empty_password_and_sshds_filler_have_their_own_reasons() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    lock_at_first_failure(&server);
    server.add_user("ann");
    let nas = server.nas();

    // User-Password is padded with zeros, so this is how a device sends an empty one.
    assert_eq!(nas.login("ann", "\0"), "reject");
    assert_eq!(server.tacacs_client().pap_login("ann", ""), "fail");
    server.expect_reasons(&["empty_password"; 2]);

    assert_eq!(nas.login("ann", SSHD_FILLER), "reject");
    assert_eq!(nas.login("nobody", &SSHD_FILLER[..8]), "reject");
    let unsigned = nas.unsigned_access_request("ann", SSHD_FILLER, &[]);
    assert_eq!(nas.exchange(&unsigned).code(), "reject");
    assert_eq!(server.tacacs_client().pap_login("ann", SSHD_FILLER), "fail");
    server.expect_reasons(&["refused_by_sshd"; 4]);

    assert_eq!(nas.login("ann", PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn what_is_no_password_never_reaches_a_directory() {
    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    lock_at_first_failure(&server);
    for password in ["\0", SSHD_FILLER] {
        assert_eq!(server.nas().login("alice", password), "reject");
    }
    assert_eq!(slapd.bind_count("alice"), 0);
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
}

#[test]
fn an_answer_that_is_no_code_is_not_counted() {
    let server = TestServer::with_radius_client("");
    lock_at_first_failure(&server);
    server.add_token_user("ann", "hotp");
    let nas = server.nas();
    let answer = |text| {
        let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
        nas.answer_challenge("ann", &challenge, text).code()
    };
    for text in [PASSWORD, "", "12345", "1234567", "75522x"] {
        assert_eq!(answer(text), "reject", "{text:?}");
        server.expect_reasons(&["code_asked", "code_missing"]);
    }
    assert_eq!(answer(" 755 224 "), "accept");
}

#[test]
#[ignore = "needs radclient"]
fn the_password_again_is_no_code_by_chap_either() {
    let server = reversible("");
    lock_at_first_failure(&server);
    server.add_token_user("ann", "hotp");
    let login = format!("User-Name = ann, CHAP-Password = {PASSWORD}");
    let challenge = send_access_request(&server, &login);
    let state = challenge.lines().find(|line| line.contains("State = ")).unwrap();

    let reply = send_access_request(&server, &format!("{login}, {state}"));
    assert!(reply.starts_with("Access-Reject"), "{reply}");
    server.expect_reasons(&["code_asked", "code_missing"]);
    assert_eq!(server.nas().login("ann", password_with_hotp(0)), "accept");
}
