//! Single sign-on, with pyrad as the firewall.

use nix::sys::signal::Signal;

use crate::support::*;

fn add_firewall(server: &TestServer, name: &str) -> (PeerScript, String) {
    let firewall = PeerScript::start(python_script("nas.py").arg(SECRET));
    let filter = json!({ "shortname": name, "nasname": "127.0.0.1", "port": firewall.next_json(), "secret": SECRET });
    (firewall, server.create("fgtgroupfilter/", filter))
}

fn tell(server: &TestServer, event: &str, name: &str, groups: &str) {
    let body =
        json!({ "event": event, "username": name, "user_ip": "192.0.2.7", "user_groups": groups });
    server.send_json("POST", "ssoauth/", body).expect_status(200);
}

/// Passes over repeats until that status comes, and returns its user and groups.
fn hear(firewall: &PeerScript, status: u8) -> Value {
    let heard = std::iter::repeat_with(|| firewall.next_json())
        .find(|heard| heard["Acct-Status-Type"][0] == status)
        .unwrap();
    assert_eq!(
        [&heard["Framed-IP-Address"], &heard["Calling-Station-Id"]],
        [&json!(["192.0.2.7"]), &heard["User-Name"]]
    );
    json!([heard["User-Name"][0], heard["Class"]])
}

#[test]
#[ignore = "needs pyrad"]
fn logons_are_filtered_replaced_and_ended() {
    let server = TestSite::new("").start();
    let ((all, _), (some, filter)) = (add_firewall(&server, "all"), add_firewall(&server, "some"));
    let object = server.create(&format!("{filter}ssofilterobjects/"), json!({ "name": "VPN" }));
    let ann = server.add_user("ann");
    tell(&server, "1", "ann", "");
    assert_eq!(server.list_field("ssosessions/", "username"), json!([]));
    server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    tell(&server, "1", "ann", "");
    assert_eq!(hear(&all, 1), json!(["ann", ["staff"]]));
    server.patch(&ann, json!({ "active": false }));
    assert_eq!(hear(&all, 2)[0], "ann");

    tell(&server, "1", "guest", "web+vpn");
    assert_eq!(
        [hear(&all, 1), hear(&some, 1)],
        [json!(["guest", ["web", "vpn"]]), json!(["guest", ["vpn"]])]
    );
    server.delete(&object);
    assert_eq!(hear(&some, 2)[0], "guest");
    tell(&server, "1", "next", "web");
    assert_eq!([&hear(&all, 2)[0], &hear(&all, 1)[0]], ["guest", "next"]);
    tell(&server, "0", "guest", "web");
    assert_eq!(server.list_field("ssosessions/?user_ip=192.0.2.7", "username"), json!(["next"]));
    server.patch("ssosettings/", json!({ "enabled": false }));
    server
        .send_json(
            "POST",
            "ssoauth/",
            json!({ "event": 1, "username": "x", "user_ip": "192.0.2.8" }),
        )
        .expect_status(404);
}

#[test]
#[ignore = "needs pyrad"]
fn a_frozen_firewall_holds_up_no_other_and_catches_up_after_a_restart() {
    let server = TestSite::new("").start();
    let ((frozen, _), (other, _)) =
        (add_firewall(&server, "frozen"), add_firewall(&server, "other"));
    tell(&server, "1", "guest", "web");
    eventually("both", || {
        (server.list_field("ssosessions/", "sent_to")[0].as_array()?.len() == 2).then_some(())
    });
    frozen.process.signal(Signal::SIGSTOP);
    tell(&server, "0", "guest", "");
    assert_eq!(hear(&other, 2)[0], "guest");
    let server = server.kill().start();
    tell(&server, "1", "next", "web");
    frozen.process.signal(Signal::SIGCONT);
    assert_eq!([&hear(&frozen, 2)[0], &hear(&frozen, 1)[0]], ["guest", "next"]);
}
