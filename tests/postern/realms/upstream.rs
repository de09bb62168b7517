//! Tests of users whose passwords are checked by an upstream RADIUS server, which is FreeRADIUS.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{add_corp_realm, assign_hotp_token, realmauth};
use crate::support::*;

/// A FreeRADIUS server that accepts any name with [`PASSWORD`].
///
/// A name that starts with `asked` is first challenged with "Colour?", and must answer `blue`.
pub struct FreeRadius {
    process: KillOnDrop,
    port: u16,
    _dir: TempDir,
}

impl FreeRadius {
    pub fn start() -> Self {
        let dir = TempDir::new().unwrap();
        let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        fs::write(dir.path().join("radiusd.conf"), freeradius_config(dir.path(), port)).unwrap();

        let child = Command::new("freeradius").args(["-f", "-t", "-d"]).arg(dir.path()).spawn();
        let process = KillOnDrop(child.unwrap());
        wait_until("FreeRADIUS", || {
            let log = fs::read_to_string(dir.path().join("log")).unwrap_or_default();
            log.contains("Ready to process")
        });
        Self { process, port, _dir: dir }
    }

    /// Starts Postern with this server as its default realm, `corp`. Returns Postern, and the URI
    /// of its `radiusservers` record.
    pub fn start_postern(&self) -> (TestServer, String) {
        let server = TestServer::with_radius_and_tacacs_clients("");
        let settings =
            json!({ "name": "old", "address": "127.0.0.1", "port": self.port, "secret": SECRET });
        let upstream = server.create("radiusservers/", settings);
        add_corp_realm(&server, "radius", &upstream);
        (server, upstream)
    }
}

fn freeradius_config(dir: &Path, port: u16) -> String {
    let dir = dir.display();
    format!(
        r#"prefix = /usr
localstatedir = {dir}
logdir = {dir}
run_dir = {dir}
libdir = /usr/lib/freeradius
log {{
    destination = files
    file = {dir}/log
}}
security {{
    reject_delay = 0
}}
client postern {{
    ipaddr = 127.0.0.1
    secret = {SECRET}
    require_message_authenticator = yes
}}
modules {{
    always handled {{
        rcode = handled
    }}
}}
server default {{
    listen {{
        type = auth
        ipaddr = 127.0.0.1
        port = {port}
    }}
    authorize {{
        if (&State == 0x0102 && &User-Password == "blue") {{
            update {{
                &control:Auth-Type := Accept
            }}
        }}
        elsif (&User-Name =~ /^asked/ && &User-Password == "{PASSWORD}") {{
            update {{
                &reply:State := 0x0102
                &reply:Reply-Message := "Colour?"
                &control:Response-Packet-Type := Access-Challenge
            }}
            handled
        }}
        elsif (&User-Password == "{PASSWORD}") {{
            update {{
                &control:Auth-Type := Accept
            }}
        }}
    }}
}}
"#
    )
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn tokens_lockout_and_relayed_challenges() {
    let freeradius = FreeRadius::start();
    let (server, _) = freeradius.start_postern();
    let nas = server.nas();

    // A name with no record is locked like any other, but only a success creates a record.
    for _ in 0..3 {
        assert_eq!(realmauth(&server, "stranger", "wrong"), 401);
    }
    assert_eq!(realmauth(&server, "stranger", PASSWORD), 401);
    assert_eq!(nas.login("bob", PASSWORD), "accept");
    assert_eq!(server.list_field("radiususers/?imported=false", "username"), json!(["bob"]));

    for (answer, expected) in [("red", "reject"), ("blue", "accept")] {
        let challenge = nas.exchange(&nas.access_request("asked", PASSWORD, &[]));
        assert_eq!(challenge.reply_message(), "Colour?");
        assert_eq!(nas.answer_challenge("asked", &challenge, answer).code(), expected);
    }

    // No spelling that the upstream server might take for `alice` gets round her token.
    let alice = server.create("radiususers/", json!({ "username": "alice", "server_name": "old" }));
    assign_hotp_token(&server, &alice);
    assert_eq!(nas.login("ALICE ", PASSWORD), "challenge");
    assert_eq!(nas.login("alice@elsewhere", PASSWORD), "reject");
    assert_eq!(nas.login("X\\alice", PASSWORD), "reject");
    assert_eq!(nas.login("alice", password_with_hotp(0)), "accept");

    // Only the record that an administrator created counts as imported.
    server.patch("realms/2/", json!({ "imported_only": true }));
    assert_eq!(realmauth(&server, "alice", PASSWORD), 200);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 404);
    assert_eq!(realmauth(&server, "new", PASSWORD), 404);
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn users_with_no_record_each_have_their_own_quota_of_open_challenges() {
    const MAX_OPEN_CHALLENGES: usize = 128;
    let freeradius = FreeRadius::start();
    let (server, _) = freeradius.start_postern();
    let nas = server.nas();
    for _ in 0..MAX_OPEN_CHALLENGES {
        assert_eq!(nas.login("asked", PASSWORD), "challenge");
    }
    server.next_events(MAX_OPEN_CHALLENGES);

    let other_nas = server.nas();
    other_nas.socket.send(&other_nas.access_request("asked", PASSWORD, &[])).unwrap();
    server.expect_reasons(&["overloaded"]);
    assert_eq!(nas.login("asked-too", PASSWORD), "challenge");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn silence_is_no_failure_and_the_secondary_takes_over() {
    let primary = FreeRadius::start();
    let secondary = FreeRadius::start();
    let (server, upstream) = primary.start_postern();
    server.patch(&upstream, json!({ "timeout_seconds": 1 }));

    // These three would lock `bob` if they counted as failures.
    primary.process.signal(Signal::SIGSTOP);
    assert_eq!(realmauth(&server, "bob", "wrong"), 503);
    assert_eq!(realmauth(&server, "bob", "wrong"), 503);
    assert_eq!(server.tacacs_client().pap_login("bob", "wrong"), "error");

    server.patch(
        &upstream,
        json!({ "secondary_address": "127.0.0.1", "secondary_port": secondary.port }),
    );
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    drop(secondary);
    primary.process.signal(Signal::SIGCONT);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);

    // A server ignores a request that has the wrong secret, so this is an outage too.
    server.patch(&upstream, json!({ "secret": "another-secret" }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 503);
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn an_upstream_user_falls_through_by_their_groups_and_never_by_their_password() {
    let freeradius = FreeRadius::start();
    let (server, upstream) = freeradius.start_postern();
    let group = server.create("usergroups/", json!({ "name": "staff" }));
    let first = json!({
        "name": "staff", "priority": 1, "fall_through": true, "groups": [group],
        "realms": ["corp"], "default_realm": "corp",
    });
    server.create("radiuspolicies/", first);
    server.create("radiuspolicyclient/", json!({ "policy_name": "staff", "client_name": "nas" }));
    let log_in = |name: &str, password: &str| {
        let outcome = server.nas().login(name, password);
        format!("{} {outcome}", server.next_events(1)[0]["policy"].as_str().unwrap())
    };
    assert_eq!(log_in("ann", PASSWORD), "Default accept");
    assert_eq!(log_in("ann", PASSWORD), "Default accept", "she now has a record");

    server.patch(&upstream, json!({ "groups": [group] }));
    assert_eq!(log_in("ann", PASSWORD), "staff accept");
    assert_eq!(log_in("bob", PASSWORD), "staff accept", "he has no record yet");
    assert_eq!(log_in("ann", "wrong"), "staff reject");
    assert_eq!(log_in("carol", "wrong"), "staff reject");
}
