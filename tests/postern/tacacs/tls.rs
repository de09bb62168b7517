//! Tests of TACACS+ over TLS, with `openssl s_client` as the device's end of the connection.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::switch::*;
use crate::support::*;

// The options of `openssl s_client` that choose a version.
const TLS_1_2: &str = "-tls1_2";
const TLS_1_3: &str = "-tls1_3";

/// A TACACS+ client whose packets pass through an `openssl` process.
struct TlsConnection {
    switch: TacacsTestClient,
    _openssl: KillOnDrop,
}

impl TlsConnection {
    /// Connects to the TLS listener. The `certificate` file also holds its key.
    fn open(server: &TestServer, certificate: Option<&Path>, version: &str) -> Self {
        let mut command = Command::new("openssl");
        command
            .args(["s_client", "-quiet", "-verify_return_error", "-verify_hostname", "localhost"])
            .args([version, "-connect", &server.address("tacacs_tls").to_string()])
            .arg("-CAfile")
            .arg(server.site.path("data/ca.pem"));
        if let Some(certificate) = certificate {
            command.arg("-cert").arg(certificate);
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());

        let mut openssl = KillOnDrop(command.spawn().unwrap());
        let reader = Box::new(openssl.0.stdout.take().unwrap());
        let writer = Box::new(openssl.0.stdin.take().unwrap());
        let mut switch = TacacsTestClient::from_streams(reader, writer, SECRET);
        // Inside TLS, bodies must not be obfuscated with the shared secret.
        switch.flags = UNENCRYPTED | SINGLE_CONNECT;
        Self { switch, _openssl: openssl }
    }

    fn login(&mut self) -> String {
        self.switch.pap_login("ann", PASSWORD)
    }
}

#[test]
#[ignore = "needs openssl"]
fn only_the_clients_own_certificate_gets_in() {
    let server =
        TestServer::with_radius_and_tacacs_clients("listen.tacacs_tls = [\"127.0.0.1:0\"]");
    server.add_user("ann");
    let client_ca = TestCa::new("ours");
    let other_ca = TestCa::new("theirs");
    let client_ca_uri =
        server.create("trustedcas/", json!({ "name": "a", "certificate": client_ca.pem() }));
    server.create("trustedcas/", json!({ "name": "b", "certificate": other_ca.pem() }));
    server.patch(
        "tacplusclients/1/",
        json!({ "certificate_name": "Core.example.com", "certificate_authority": client_ca_uri }),
    );
    // A refused device must not fall back on this client, which needs no certificate.
    let catch_all = json!({ "name": "wider", "address": "0.0.0.0/0", "secret": SECRET });
    server.create("tacplusclients/", catch_all);

    let dir = server.site.path("");
    let right_certificate = client_ca.issue(&dir, "core.example.com", 1);
    let wrong_name = client_ca.issue(&dir, "edge", 2);
    let wrong_ca = other_ca.issue(&dir, "core.example.com", 3);
    let connect =
        |certificate: Option<&Path>, version| TlsConnection::open(&server, certificate, version);
    let login_without_tls = || server.tacacs_client().pap_login("ann", PASSWORD);

    let mut long_lived = connect(Some(&right_certificate), TLS_1_3);
    assert_eq!(long_lived.login(), "pass");
    assert_eq!(connect(None, TLS_1_3).login(), "closed");
    assert_eq!(connect(Some(&wrong_name), TLS_1_3).login(), "closed");
    assert_eq!(connect(Some(&wrong_ca), TLS_1_3).login(), "closed");
    assert_eq!(connect(Some(&right_certificate), TLS_1_2).login(), "closed");
    assert_eq!(login_without_tls(), "closed");
    let mut obfuscating = connect(Some(&right_certificate), TLS_1_3);
    obfuscating.switch.flags = 0;
    assert_eq!(obfuscating.login(), "error");
    server.expect_reasons(&["password", "tls_failed", "unknown_client", "wrong_obfuscation"]);

    // Revoking the certificate, whose serial is 1, also ends a connection that is already open.
    server.patch(&client_ca_uri, json!({ "crl": client_ca.crl_revoking(2) }));
    assert_eq!(long_lived.login(), "pass");
    server.patch(&client_ca_uri, json!({ "crl": client_ca.crl_revoking(1) }));
    assert_eq!(long_lived.login(), "closed");
    assert_eq!(connect(Some(&right_certificate), TLS_1_3).login(), "closed");
    server.patch(&client_ca_uri, json!({ "crl": "" }));
    assert_eq!(connect(Some(&right_certificate), TLS_1_3).login(), "pass");

    // Deleting the CA shuts the device out, and does not let it go back to plain TCP.
    server.delete(&client_ca_uri);
    assert_eq!(connect(Some(&right_certificate), TLS_1_3).login(), "closed");
    assert_eq!(login_without_tls(), "closed");
}

#[test]
fn faulty_authorities_and_half_a_certificate_are_refused() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let pem = TestCa::new("ours").pem();

    let not_a_certificate = json!({ "name": "a", "certificate": "text" });
    server.send_json("POST", "trustedcas/", not_a_certificate).expect_bad_request("X.509");
    let not_a_crl = json!({ "name": "a", "certificate": pem, "crl": pem });
    server.send_json("POST", "trustedcas/", not_a_crl).expect_bad_request("revocation lists");

    let name_without_ca = json!({ "certificate_name": "core" });
    server
        .send_json("PATCH", "tacplusclients/1/", name_without_ca)
        .expect_bad_request("or neither");
}
