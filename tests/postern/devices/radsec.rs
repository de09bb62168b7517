//! Tests of RADIUS over TLS (RadSec) through radsecproxy, and of RADIUS/1.1 through OpenSSL.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::methods::MsChapLogin;
use super::{RADIUS_CLIENT, active_session_ids, radclient, reversible};
use crate::support::attribute::{USER_NAME, USER_PASSWORD};
use crate::support::*;

// Packet codes.
const ACCESS_REQUEST: u8 = 1;
const ACCESS_ACCEPT: u8 = 2;
const ACCESS_REJECT: u8 = 3;

/// The serial number of the RADIUS client's certificate.
const CLIENT_SERIAL: u64 = 1;

/// Starts a server whose RADIUS client is identified by a certificate for `ap.example.com`.
/// Returns the server, the CA that it trusts, and a file with that certificate and its key.
fn radsec_server() -> (TestServer, TestCa, PathBuf) {
    let server = reversible("listen.radsec = [\"127.0.0.1:0\"]");
    server.add_user("ann");

    let ca = TestCa::new("ours");
    let ca_uri = server.create("trustedcas/", json!({ "name": "a", "certificate": ca.pem() }));
    let identity = json!({ "certificate_name": "ap.example.com", "certificate_authority": ca_uri });
    server.patch(RADIUS_CLIENT, identity);
    let client_certificate = ca.issue(&server.site.path(""), "ap.example.com", CLIENT_SERIAL);
    (server, ca, client_certificate)
}

/// Starts radsecproxy, and waits until it has connected to `server`. Returns the process, and the
/// UDP address at which it takes plain RADIUS.
fn start_radsecproxy(server: &TestServer, certificate: &Path) -> (KillOnDrop, SocketAddr) {
    let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let log_path = server.site.path("proxy.log");
    let config_path = server.site.path("proxy.conf");
    let config = format!(
        "ListenUDP {address}\n\
        LogDestination file://{log}\n\
        tls default {{\n\
            CACertificateFile {server_ca}\n\
            CertificateFile {certificate}\n\
            CertificateKeyFile {certificate}\n\
        }}\n\
        client 127.0.0.1 {{\n\
            type udp\n\
            secret {SECRET}\n\
        }}\n\
        server postern {{\n\
            host 127.0.0.1\n\
            port {radsec_port}\n\
            type tls\n\
        }}\n\
        realm * {{\n\
            server postern\n\
            accountingServer postern\n\
        }}\n",
        log = log_path.display(),
        server_ca = server.site.path("data/ca.pem").display(),
        certificate = certificate.display(),
        radsec_port = server.address("radsec").port(),
    );
    fs::write(&config_path, config).unwrap();

    let log_file = fs::File::create(&log_path).unwrap();
    let mut command = Command::new("radsecproxy");
    command.args(["-f", "-d", "3", "-c"]).arg(config_path).stderr(log_file);
    let process = KillOnDrop(command.spawn().unwrap());
    wait_until("radsecproxy", || fs::read_to_string(&log_path).unwrap().contains(" up"));
    (process, address)
}

#[test]
#[ignore = "needs radsecproxy and radclient"]
fn logins_and_accounting_pass_through_radsecproxy() {
    let (server, _, client_certificate) = radsec_server();
    let (_process, proxy) = start_radsecproxy(&server, &client_certificate);

    for (password, reply_type) in [(PASSWORD, "Access-Accept"), ("wrong", "Access-Reject")] {
        let request = format!("User-Name = ann, User-Password = {password}");
        let reply = radclient(proxy, "auth", &request);
        assert!(reply.starts_with(reply_type), "{reply}");
    }

    let login = MsChapLogin::new("ann", PASSWORD);
    login.assert_proof_and_keys_in(&radclient(proxy, "auth", &login.request));

    radclient(proxy, "acct", "Acct-Status-Type = Start, Acct-Session-Id = s1, User-Name = ann");
    assert_eq!(active_session_ids(&server), json!(["s1"]));
}

/// Builds a RADIUS/1.1 packet. In place of an identifier and an MD5 authenticator, its header has a
/// token that the reply echoes, and reserved bytes that are zero.
fn radius_1_1_packet(code: u8, length: u8, attributes: &[u8]) -> Vec<u8> {
    const TOKEN: [u8; 4] = [9, 8, 7, 6];
    [&[code, 0, 0, length][..], &TOKEN, &[0; 12], attributes].concat()
}

/// A RADIUS/1.1 connection, whose TLS is done by `openssl s_client`.
struct Radius11Connection {
    openssl: KillOnDrop,
}

impl Radius11Connection {
    /// Connects to `server`. `tls_option` is OpenSSL's option for a TLS version, such as `-tls1_3`.
    fn open(server: &TestServer, certificate: Option<&Path>, tls_option: &str) -> Self {
        let mut command = Command::new("openssl");
        command.args(["s_client", "-quiet", "-alpn", "radius/1.1", tls_option, "-connect"]);
        command.arg(server.address("radsec").to_string());
        if let Some(certificate) = certificate {
            command.arg("-cert").arg(certificate);
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        Self { openssl: KillOnDrop(command.spawn().unwrap()) }
    }

    /// Logs ann in, and returns the reply. Returns `None` if the connection was closed.
    fn login(&mut self, password: &str) -> Option<Vec<u8>> {
        const HEADER_LEN: u8 = 20;
        // RADIUS/1.1 leaves secrecy to TLS, so the password is not obfuscated.
        let mut attributes = Vec::new();
        for (attribute_type, value) in [(USER_NAME, "ann"), (USER_PASSWORD, password)] {
            attributes.extend([attribute_type, 2 + value.len() as u8]);
            attributes.extend(value.bytes());
        }
        let length = HEADER_LEN + attributes.len() as u8;
        let request = radius_1_1_packet(ACCESS_REQUEST, length, &attributes);
        let openssl = &mut self.openssl.0;
        openssl.stdin.as_mut()?.write_all(&request).ok()?;

        // Every reply here is short, so the fourth byte holds its whole length.
        let stdout = openssl.stdout.as_mut()?;
        let mut reply = vec![0; 4];
        stdout.read_exact(&mut reply).ok()?;
        reply.resize(reply[3].into(), 0);
        stdout.read_exact(&mut reply[4..]).ok()?;
        Some(reply)
    }
}

#[test]
#[ignore = "needs openssl"]
fn version_1_1_has_a_token_and_no_md5_and_only_the_clients_certificate_gets_in() {
    let (server, ca, client_certificate) = radsec_server();
    let tunnel_password = json!({ "attribute": "Tunnel-Password:1", "attr_val": "abc" });
    server.create("localusers/2/radiusattributes/", tunnel_password);

    // The replies have no Message-Authenticator, and Tunnel-Password is just its tag and its text.
    let mut connection = Radius11Connection::open(&server, Some(&client_certificate), "-tls1_3");
    let accept = radius_1_1_packet(ACCESS_ACCEPT, 26, b"\x45\x06\x01abc");
    assert_eq!(connection.login(PASSWORD), Some(accept));
    let reject = radius_1_1_packet(ACCESS_REJECT, 20, b"");
    assert_eq!(connection.login("wrong"), Some(reject));

    let dir = server.site.path("");
    let wrong_name = ca.issue(&dir, "other", 2);
    let wrong_ca = TestCa::new("theirs").issue(&dir, "ap.example.com", 3);
    let connect_and_log_in = |certificate: Option<&Path>, tls_option: &str| {
        Radius11Connection::open(&server, certificate, tls_option).login(PASSWORD)
    };
    assert_eq!(connect_and_log_in(None, "-tls1_3"), None);
    assert_eq!(connect_and_log_in(Some(&wrong_name), "-tls1_3"), None);
    assert_eq!(connect_and_log_in(Some(&wrong_ca), "-tls1_3"), None);
    assert_eq!(connect_and_log_in(Some(&client_certificate), "-tls1_2"), None);

    // Revoking the certificate ends the connection that is already open.
    server.patch("trustedcas/1/", json!({ "crl": ca.crl_revoking(CLIENT_SERIAL) }));
    assert_eq!(connection.login(PASSWORD), None);

    // A client that has a certificate is not known over UDP.
    let nas = server.nas();
    nas.socket.send(&nas.access_request("ann", PASSWORD, &[])).unwrap();
    server.expect_reasons(&["password", "wrong_password", "tls_failed", "unknown_client"]);
}
