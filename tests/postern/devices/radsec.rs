//! RADIUS over TLS through radsecproxy, and RADIUS/1.1 through OpenSSL's client.

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::methods::{holds, ms_chap};
use super::{online, radclient, reversible};
use crate::support::*;

fn server() -> (TestServer, TestCa, PathBuf) {
    let (server, authority) =
        (reversible("listen.radsec = [\"127.0.0.1:0\"]"), TestCa::new("ours"));
    server.add_user("ann");
    let trusted =
        server.create("trustedcas/", json!({ "name": "a", "certificate": authority.pem() }));
    let name = json!({ "certificate_name": "ap.example.com", "certificate_authority": trusted });
    server.patch("radiusclients/1/", name);
    let own = authority.issue(&server.site.path(""), "ap.example.com", 1);
    (server, authority, own)
}

#[test]
#[ignore = "needs radsecproxy and radclient"]
fn logins_and_accounting_pass_through_radsecproxy() {
    let (server, _, own) = server();
    let proxy = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let (authority, log) = (server.site.path("data/ca.pem"), server.site.path("proxy.log"));
    let config = format!(
        "ListenUDP {proxy}\nLogDestination file://{}\n\
        tls default {{\nCACertificateFile {}\nCertificateFile {own}\nCertificateKeyFile {own}\n}}\n\
        client 127.0.0.1 {{\ntype udp\nsecret {SECRET}\n}}\n\
        server postern {{\nhost 127.0.0.1\nport {}\ntype tls\n}}\n\
        realm * {{\nserver postern\naccountingServer postern\n}}\n",
        log.display(),
        authority.display(),
        server.address("radsec").port(),
        own = own.display(),
    );
    std::fs::write(server.site.path("proxy.conf"), config).unwrap();
    let (mut command, output) = (Command::new("radsecproxy"), std::fs::File::create(&log).unwrap());
    command.args(["-f", "-d", "3", "-c"]).arg(server.site.path("proxy.conf")).stderr(output);
    let _proxy = KillOnDrop(command.spawn().unwrap());
    eventually("radsecproxy", || {
        std::fs::read_to_string(&log).unwrap().contains(" up").then_some(())
    });

    for (password, wanted) in [(PASSWORD, "Access-Accept"), ("wrong", "Access-Reject")] {
        let request = format!("User-Name = ann, User-Password = {password}");
        assert!(radclient(proxy, "auth", &request).starts_with(wanted));
    }
    let made = ms_chap("ann", PASSWORD);
    assert!(holds(&radclient(proxy, "auth", made["request"].as_str().unwrap()), &made));
    radclient(proxy, "acct", "Acct-Status-Type = Start, Acct-Session-Id = s1, User-Name = ann");
    assert_eq!(online(&server), json!(["s1"]));
}

struct Plain(KillOnDrop);

impl Plain {
    fn connect(server: &TestServer, identity: Option<&Path>, version: &str) -> Self {
        let mut command = Command::new("openssl");
        command.args(["s_client", "-quiet", "-alpn", "radius/1.1", version, "-connect"]);
        command.arg(server.address("radsec").to_string());
        command.args(identity.iter().flat_map(|path| [Path::new("-cert"), path]));
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        Self(KillOnDrop(piped.spawn().unwrap()))
    }

    /// `None` if the connection was closed.
    fn login(&mut self, password: &str) -> Option<Vec<u8>> {
        let length = password.len() as u8;
        let head = [1, 0, 0, 27 + length, 9, 8, 7, 6];
        let request = [&head[..], &[0; 12], b"\x01\x05ann", &[2, 2 + length], password.as_bytes()];
        self.0.0.stdin.as_mut()?.write_all(&request.concat()).ok()?;
        let (from, mut reply) = (self.0.0.stdout.as_mut()?, vec![0; 4]);
        from.read_exact(&mut reply).ok()?;
        reply.resize(reply[3].into(), 0);
        from.read_exact(&mut reply[4..]).ok().map(|()| reply)
    }
}

#[test]
#[ignore = "needs openssl"]
fn version_1_1_has_a_token_and_no_md5_and_only_the_clients_certificate_gets_in() {
    let (server, authority, own) = server();
    let hidden = json!({ "attribute": "Tunnel-Password:1", "attr_val": "abc" });
    server.create("localusers/2/radiusattributes/", hidden);
    let mut open = Plain::connect(&server, Some(&own), "-tls1_3");
    let reply = |code, length, rest: &[u8]| {
        Some([&[code, 0, 0, length, 9, 8, 7, 6][..], &[0; 12], rest].concat())
    };
    assert_eq!(open.login(PASSWORD), reply(2, 26, b"\x45\x06\x01abc"));
    assert_eq!(open.login("wrong"), reply(3, 20, b""));

    let dir = server.site.path("");
    let (other, foreign) =
        (authority.issue(&dir, "other", 2), TestCa::new("theirs").issue(&dir, "ap.example.com", 3));
    for (identity, version) in [
        (None, "-tls1_3"),
        (Some(&*other), "-tls1_3"),
        (Some(&*foreign), "-tls1_3"),
        (Some(&*own), "-tls1_2"),
    ] {
        assert_eq!(Plain::connect(&server, identity, version).login(PASSWORD), None);
    }
    server.patch("trustedcas/1/", json!({ "crl": authority.crl_revoking(1) }));
    assert_eq!(open.login(PASSWORD), None);
    server.nas().socket.send(&server.nas().access_request("ann", PASSWORD, &[])).unwrap();
    server.expect_reasons(&["password", "wrong_password", "tls_failed", "unknown_client"]);
}
