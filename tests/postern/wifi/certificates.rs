//! EAP-TLS.

use super::*;

#[test]
#[ignore = "needs eapol_test, openssl and faketime"]
fn a_certificate_works_only_while_it_and_its_user_are_active() {
    let server = TestServer::with_radius_client("");
    let (ann, _) = (server.add_user("ann"), server.add_user("bob"));
    let (laptop, _) = (issue(&server, "ann", "laptop"), issue(&server, "bob", "phone"));
    for tls in VERSIONS {
        let output = by_certificate(&server, tls, "laptop").expect_keys().0;
        assert!(output.contains("Value: 'ann'") && output.contains("Session-Id matches"));
        revoke(&server, &laptop, "Certificate Hold");
        by_certificate(&server, tls, "laptop").expect_refusal(&server, "certificate_revoked");
        server.patch(&laptop, json!({ "status": "active" }));
        server.patch(&ann, json!({ "active": false }));
        by_certificate(&server, tls, "laptop").expect_refusal(&server, "disabled");
        server.patch(&ann, json!({ "active": true }));
    }
    server.delete(&ann);
    server.add_user("ann");
    by_certificate(&server, Tls::V13, "laptop").expect_refusal(&server, "certificate_revoked");

    let server = server.restart_with_clock_offset("+366d");
    by_certificate(&server, Tls::V12, "phone").expect_refusal(&server, "certificate_expired");
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn it_does_not_stand_in_for_a_second_factor() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "totp");
    issue(&server, "ann", "laptop");
    by_certificate(&server, Tls::V13, "laptop").expect_refusal(&server, "code_missing");
    server.patch("radiuspolicies/1/", json!({ "second_factor": "not_asked" }));
    by_certificate(&server, Tls::V13, "laptop").expect_keys();
}

#[test]
#[ignore = "needs eapol_test"]
fn an_outside_authority_counts_only_where_a_policy_names_it() {
    let (server, ours) = (TestServer::with_radius_client(""), TestCa::new("corp"));
    let dir = server.site.path("");
    server.add_user("ann");
    ours.issue(&dir, "ann", 1);
    ours.issue(&dir, "nobody", 2);
    TestCa::new("corp").issue(&dir, "ann", 3);
    let trusted = server.create("trustedcas/", json!({ "name": "c", "certificate": ours.pem() }));
    by_certificate(&server, Tls::V13, "ann-1").expect_refusal(&server, "certificate_untrusted");
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [trusted] }));
    for tls in VERSIONS {
        by_certificate(&server, tls, "ann-1").expect_keys();
        by_certificate(&server, tls, "nobody-2").expect_refusal(&server, "unknown_user");
        by_certificate(&server, tls, "ann-3").expect_refusal(&server, "certificate_untrusted");
    }
    for (crl, fault) in [
        (ours.crl_revoking(9) + &ours.crl_revoking(1), "same issuer"),
        (TestCa::new("corp").crl_revoking(1), "not signed by"),
    ] {
        server.send_json("PATCH", &trusted, json!({ "crl": crl })).expect_bad_request(fault);
    }
    server.patch(&trusted, json!({ "crl": ours.crl_revoking(1) }));
    by_certificate(&server, Tls::V12, "ann-1").expect_refusal(&server, "certificate_revoked");
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn a_revoked_certificate_does_not_return_under_another_signature() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    revoke(&server, &issue(&server, "ann", "laptop"), "Key Compromise");
    let own = json!({ "name": "own", "certificate": read(&server, "data/ca.pem") });
    let own = server.create("trustedcas/", own);
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [own] }));
    let (status, twin) = run_command(
        python_script("respell.py")
            .args(["laptop.pem", "data/ca.pem"].map(|name| server.site.path(name))),
    );
    assert_eq!(status, 0, "{twin}");
    fs::write(server.site.path("laptop.pem"), twin).unwrap();
    assert_eq!(openssl(&server, "verify -CAfile data/ca.pem laptop.pem").0, 0);
    by_certificate(&server, Tls::V13, "laptop").expect_refusal(&server, "certificate_untrusted");
}

#[test]
#[ignore = "needs openssl"]
fn a_users_certificate_is_never_a_devices() {
    let server = TestServer::with_radius_client("listen.radsec = [\"127.0.0.1:0\"]");
    server.add_user("ap.example.com");
    let options = "-subj /CN=ap.example.com -addext subjectAltName=DNS:ap.example.com";
    let wanted =
        json!({ "username": "ap.example.com", "csr": new_request(&server, "ap", options) });
    keep(&server, "ap", &server.get(&server.create("usercerts/", wanted)));
    let own = json!({ "name": "own", "certificate": read(&server, "data/ca.pem") });
    let own = server.create("trustedcas/", own);
    let name = json!({ "certificate_name": "ap.example.com", "certificate_authority": own });
    server.patch("radiusclients/1/", name);
    let address = server.address("radsec");
    let tried =
        openssl(&server, &format!("s_client -tls1_2 -cert ap.pem -key ap.key -connect {address}"));
    assert!(tried.0 != 0 && tried.1.contains("alert"), "{}", tried.1);
    server.expect_reasons(&["tls_failed"]);
}
