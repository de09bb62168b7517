//! TACACS+ over TLS, through OpenSSL's client.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::switch::*;
use crate::support::*;

fn connect(
    server: &TestServer,
    identity: Option<&Path>,
    version: &str,
) -> (TacacsTestClient, KillOnDrop) {
    let mut command = Command::new("openssl");
    command.args(["s_client", "-quiet", "-verify_return_error", "-verify_hostname", "localhost"]);
    command.args([version, "-connect", &server.address("tacacs_tls").to_string()]);
    command.arg("-CAfile").arg(server.site.path("data/ca.pem"));
    command.args(identity.iter().flat_map(|path| [Path::new("-cert"), path]));
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut client = KillOnDrop(piped.spawn().unwrap());
    let (from, to) = (client.0.stdout.take().unwrap(), client.0.stdin.take().unwrap());
    let switch = TacacsTestClient::from_streams(Box::new(from), Box::new(to), SECRET);
    (TacacsTestClient { flags: UNENCRYPTED | SINGLE_CONNECT, ..switch }, client)
}

#[test]
#[ignore = "needs openssl"]
fn only_the_clients_own_certificate_gets_in() {
    let server =
        TestServer::with_radius_and_tacacs_clients("listen.tacacs_tls = [\"127.0.0.1:0\"]");
    server.add_user("ann");
    let (ours, theirs, dir) = (TestCa::new("ours"), TestCa::new("theirs"), server.site.path(""));
    let trusted = server.create("trustedcas/", json!({ "name": "a", "certificate": ours.pem() }));
    server.create("trustedcas/", json!({ "name": "b", "certificate": theirs.pem() }));
    let name = json!({ "certificate_name": "Core.example.com", "certificate_authority": trusted });
    server.patch("tacplusclients/1/", name);
    let wider = json!({ "name": "wider", "address": "0.0.0.0/0", "secret": SECRET });
    server.create("tacplusclients/", wider);
    let own = ours.issue(&dir, "core.example.com", 1);
    let login = |identity: Option<&Path>, version| {
        let (mut switch, _client) = connect(&server, identity, version);
        switch.pap_login("ann", PASSWORD)
    };

    let (mut open, _client) = connect(&server, Some(&own), "-tls1_3");
    assert_eq!(open.pap_login("ann", PASSWORD), "pass");
    let (other, foreign) = (ours.issue(&dir, "edge", 2), theirs.issue(&dir, "core.example.com", 3));
    for identity in [None, Some(&*other), Some(&*foreign)] {
        assert_eq!(login(identity, "-tls1_3"), "closed");
    }
    assert_eq!(login(Some(&own), "-tls1_2"), "closed");
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "closed", "it must use TLS");
    let (obfuscating, _client) = connect(&server, Some(&own), "-tls1_3");
    assert_eq!(TacacsTestClient { flags: 0, ..obfuscating }.pap_login("ann", PASSWORD), "error");
    server.expect_reasons(&["password", "tls_failed", "unknown_client", "wrong_obfuscation"]);

    server.patch(&trusted, json!({ "crl": ours.crl_revoking(2) }));
    assert_eq!(open.pap_login("ann", PASSWORD), "pass");
    server.patch(&trusted, json!({ "crl": ours.crl_revoking(1) }));
    assert_eq!([open.pap_login("ann", PASSWORD), login(Some(&own), "-tls1_3")], ["closed"; 2]);
    server.patch(&trusted, json!({ "crl": "" }));
    assert_eq!(login(Some(&own), "-tls1_3"), "pass");
    server.delete(&trusted);
    assert_eq!(
        [login(Some(&own), "-tls1_3"), server.tacacs_client().pap_login("ann", PASSWORD)],
        ["closed"; 2]
    );
}

#[test]
fn faulty_authorities_and_half_a_certificate_are_refused() {
    let (server, pem) = (TestServer::with_radius_and_tacacs_clients(""), TestCa::new("ours").pem());
    for (authority, message) in [
        (json!({ "name": "a", "certificate": "text" }), "X.509"),
        (json!({ "name": "a", "certificate": pem, "crl": pem }), "revocation lists"),
    ] {
        server.send_json("POST", "trustedcas/", authority).expect_bad_request(message);
    }
    let half = json!({ "certificate_name": "core" });
    server.send_json("PATCH", "tacplusclients/1/", half).expect_bad_request("or neither");
}
