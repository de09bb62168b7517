//! FreeRADIUS as the upstream server.

use std::fs;
use std::net::UdpSocket;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{add_realm, give_token, realmauth};
use crate::support::*;

/// It takes [`PASSWORD`] from anyone, and puts a question to `asked`.
fn freeradius() -> (KillOnDrop, u16, TempDir) {
    let (dir, port) = (
        TempDir::new().unwrap(),
        UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    );
    let path = dir.path().display();
    let set = |lines: &str| format!("{{\nupdate {{\n{lines}\n}}\n}}\n");
    let accept = set("&control:Auth-Type := Accept");
    let ask = set(
        "&reply:State := 0x0102\n&reply:Reply-Message := \"Colour?\"\n&control:Response-Packet-Type := Access-Challenge",
    );
    let ask = ask.replace("}\n}\n", "}\nhandled\n}\n");
    let config = format!(
        "prefix = /usr\nlocalstatedir = {path}\nlogdir = {path}\nrun_dir = {path}\nlibdir = /usr/lib/freeradius\n\
        log {{\ndestination = files\nfile = {path}/log\n}}\nsecurity {{\nreject_delay = 0\n}}\n\
        client postern {{\nipaddr = 127.0.0.1\nsecret = {SECRET}\nrequire_message_authenticator = yes\n}}\n\
        modules {{\nalways handled {{\nrcode = handled\n}}\n}}\n\
        server default {{\nlisten {{\ntype = auth\nipaddr = 127.0.0.1\nport = {port}\n}}\nauthorize {{\n\
        if (&State == 0x0102 && &User-Password == \"blue\") {accept}\
        elsif (&User-Name =~ /^asked/ && &User-Password == \"{PASSWORD}\") {ask}\
        elsif (&User-Password == \"{PASSWORD}\") {accept}}}\n}}\n"
    );
    fs::write(dir.path().join("radiusd.conf"), config).unwrap();
    let process = KillOnDrop(
        Command::new("freeradius").args(["-f", "-t", "-d"]).arg(dir.path()).spawn().unwrap(),
    );
    eventually("FreeRADIUS", || {
        fs::read_to_string(dir.path().join("log")).ok()?.contains("Ready to process").then_some(())
    });
    (process, port, dir)
}

fn serve(port: u16) -> (TestServer, String) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let upstream = json!({ "name": "old", "address": "127.0.0.1", "port": port, "secret": SECRET });
    let uri = server.create("radiusservers/", upstream);
    add_realm(&server, "radius", &uri);
    (server, uri)
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn tokens_lockout_and_relayed_challenges() {
    let (_upstream, port, _dir) = freeradius();
    let (server, _) = serve(port);
    let nas = server.nas();
    assert_eq!(
        ["wrong", "wrong", "wrong", PASSWORD].map(|text| realmauth(&server, "stranger", text)),
        [401; 4]
    );
    assert_eq!(nas.login("bob", PASSWORD), "accept");
    assert_eq!(server.list_field("radiususers/?imported=false", "username"), json!(["bob"]));

    for (answer, wanted) in [("red", "reject"), ("blue", "accept")] {
        let challenge = nas.exchange(&nas.access_request("asked", PASSWORD, &[]));
        assert_eq!(challenge.reply_message(), "Colour?");
        assert_eq!(nas.answer_challenge("asked", &challenge, answer).code(), wanted);
    }
    let alice = server.create("radiususers/", json!({ "username": "alice", "server_name": "old" }));
    give_token(&server, &alice);
    assert_eq!(
        ["ALICE ", "alice@elsewhere", "X\\alice"].map(|name| nas.login(name, PASSWORD)),
        ["challenge", "reject", "reject"]
    );
    assert_eq!(nas.login("alice", format!("{PASSWORD}{}", HOTP_CODES[0])), "accept");
    server.patch("realms/2/", json!({ "imported_only": true }));
    assert_eq!(
        ["alice", "bob", "new"].map(|name| realmauth(&server, name, PASSWORD)),
        [200, 404, 404]
    );
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn users_with_no_record_each_have_their_own_quota_of_open_challenges() {
    let (_upstream, port, _dir) = freeradius();
    let (server, _) = serve(port);
    let nas = server.nas();
    (0..128).for_each(|_| assert_eq!(nas.login("asked", PASSWORD), "challenge"));
    server.next_events(128);
    let other = server.nas();
    other.socket.send(&other.access_request("asked", PASSWORD, &[])).unwrap();
    server.expect_reasons(&["overloaded"]);
    assert_eq!(nas.login("asked-too", PASSWORD), "challenge");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn silence_is_no_failure_and_the_secondary_takes_over() {
    let ((first, port, _dir), (second, other, _other_dir)) = (freeradius(), freeradius());
    let (server, upstream) = serve(port);
    server.patch(&upstream, json!({ "timeout_seconds": 1 }));
    first.signal(Signal::SIGSTOP);
    assert_eq!([(); 2].map(|()| realmauth(&server, "bob", "wrong")), [503; 2]);
    assert_eq!(server.tacacs_client().pap_login("bob", "wrong"), "error");
    server.patch(&upstream, json!({ "secondary_address": "127.0.0.1", "secondary_port": other }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    drop(second);
    first.signal(Signal::SIGCONT);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    server.patch(&upstream, json!({ "secret": "another-secret" }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 503);
}
