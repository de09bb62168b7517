//! Tests of EAP-TLS, in which a certificate stands for the user.

use std::fs;

use super::pki::{
    issue_certificate, new_csr, openssl, read_file, revoke_certificate, save_certificate,
};
use super::supplicant::TlsVersion::{V12, V13};
use super::supplicant::{TLS_VERSIONS, certificate_login};
use crate::support::*;

/// Adds Postern's own CA to `trustedcas`, as if it were an external one, and returns its URI there.
fn trust_own_ca(server: &TestServer) -> String {
    let certificate = read_file(server, "data/ca.pem");
    server.create("trustedcas/", json!({ "name": "own", "certificate": certificate }))
}

#[test]
#[ignore = "needs eapol_test, openssl and faketime"]
fn a_certificate_works_only_while_it_and_its_user_are_active() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    server.add_user("bob");
    let laptop = issue_certificate(&server, "ann", "laptop");
    issue_certificate(&server, "bob", "phone");
    for tls in TLS_VERSIONS {
        certificate_login(&server, tls, "laptop")
            .expect_success()
            .expect_output("Value: 'ann'")
            .expect_output("Session-Id matches");

        revoke_certificate(&server, &laptop, "Certificate Hold");
        certificate_login(&server, tls, "laptop").expect_refusal(&server, "certificate_revoked");
        server.patch(&laptop, json!({ "status": "active" }));

        server.patch(&ann, json!({ "active": false }));
        certificate_login(&server, tls, "laptop").expect_refusal(&server, "disabled");
        server.patch(&ann, json!({ "active": true }));
    }

    // A new user with the same name does not inherit the certificate.
    server.delete(&ann);
    server.add_user("ann");
    certificate_login(&server, V13, "laptop").expect_refusal(&server, "certificate_revoked");

    let server = server.restart_with_clock_offset("+366d");
    certificate_login(&server, V12, "phone").expect_refusal(&server, "certificate_expired");
}

#[test]
#[ignore = "needs eapol_test and openssl"]
fn it_does_not_stand_in_for_a_second_factor() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "totp");
    issue_certificate(&server, "ann", "laptop");
    certificate_login(&server, V13, "laptop").expect_refusal(&server, "code_missing");

    server.patch("radiuspolicies/1/", json!({ "second_factor": "not_asked" }));
    certificate_login(&server, V13, "laptop").expect_success();
}

#[test]
#[ignore = "needs eapol_test"]
fn an_outside_authority_counts_only_where_a_policy_names_it() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let ca = TestCa::new("corp");
    // Each certificate is written to `NAME-SERIAL.pem`. The third is from a CA with the same name.
    let dir = server.site.path("");
    ca.issue(&dir, "ann", 1);
    ca.issue(&dir, "nobody", 2);
    TestCa::new("corp").issue(&dir, "ann", 3);

    let trusted_ca = server.create("trustedcas/", json!({ "name": "c", "certificate": ca.pem() }));
    certificate_login(&server, V13, "ann-1").expect_refusal(&server, "certificate_untrusted");

    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [trusted_ca] }));
    for tls in TLS_VERSIONS {
        certificate_login(&server, tls, "ann-1").expect_success();
        certificate_login(&server, tls, "nobody-2").expect_refusal(&server, "unknown_user");
        certificate_login(&server, tls, "ann-3").expect_refusal(&server, "certificate_untrusted");
    }

    let upload_crl = |crl: String| server.send_json("PATCH", &trusted_ca, json!({ "crl": crl }));
    upload_crl(ca.crl_revoking(9) + &ca.crl_revoking(1)).expect_bad_request("same issuer");
    upload_crl(TestCa::new("corp").crl_revoking(1)).expect_bad_request("not signed by");
    server.patch(&trusted_ca, json!({ "crl": ca.crl_revoking(1) }));
    certificate_login(&server, V12, "ann-1").expect_refusal(&server, "certificate_revoked");
}

/// Anyone can turn an ECDSA signature into a second one that also verifies. The certificate then
/// has other bytes, but it must not pass as one that Postern has no record of.
#[test]
#[ignore = "needs eapol_test and openssl"]
fn a_revoked_certificate_does_not_return_under_another_signature() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let laptop = issue_certificate(&server, "ann", "laptop");
    revoke_certificate(&server, &laptop, "Key Compromise");
    let own_ca = trust_own_ca(&server);
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [own_ca] }));

    let (status, altered_certificate) = run_command(
        python_script("negate_signature.py")
            .arg(server.site.path("laptop.pem"))
            .arg(server.site.path("data/ca.pem")),
    );
    assert_eq!(status, 0, "{altered_certificate}");
    fs::write(server.site.path("laptop.pem"), altered_certificate).unwrap();
    let (status, output) = openssl(&server, "verify -CAfile data/ca.pem laptop.pem");
    assert_eq!(status, 0, "{output}");

    certificate_login(&server, V13, "laptop").expect_refusal(&server, "certificate_untrusted");
}

/// A user who is named like an access point must not be able to connect as it over RadSec.
#[test]
#[ignore = "needs openssl"]
fn a_users_certificate_is_never_a_devices() {
    let server = TestServer::with_radius_client("listen.radsec = [\"127.0.0.1:0\"]");
    server.add_user("ap.example.com");
    let options = "-subj /CN=ap.example.com -addext subjectAltName=DNS:ap.example.com";
    let csr = new_csr(&server, "ap", options);
    let record = server.create("usercerts/", json!({ "username": "ap.example.com", "csr": csr }));
    save_certificate(&server, "ap", &server.get(&record));
    let own_ca = trust_own_ca(&server);
    server.patch(
        "radiusclients/1/",
        json!({ "certificate_name": "ap.example.com", "certificate_authority": own_ca }),
    );

    let address = server.address("radsec");
    let (status, output) =
        openssl(&server, &format!("s_client -tls1_2 -cert ap.pem -key ap.key -connect {address}"));
    assert_ne!(status, 0, "{output}");
    assert!(output.contains("alert"), "{output}");
    server.expect_reasons(&["tls_failed"]);
}
