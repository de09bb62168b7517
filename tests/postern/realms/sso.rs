//! Tests of single sign-on. Another system reports logons to `/ssoauth/`, and Postern passes them
//! on to firewalls as RADIUS accounting. pyrad plays the firewall.

use nix::sys::signal::Signal;

use crate::support::*;

/// The address at which every user logs on.
const USER_IP: &str = "192.0.2.7";

// Values of `ssoauth`'s `event` field.
const LOGOFF: &str = "0";
const LOGON: &str = "1";

// Values of Acct-Status-Type.
const START: u8 = 1;
const STOP: u8 = 2;

/// The `user_groups` that stands for the groups which the user has in Postern.
const OWN_GROUPS: &str = "";

/// Adds nothing to the tests' default `postern.toml`.
const DEFAULT_SETTINGS: &str = "";

/// The number of wrong passwords that lock a user under the default lockout policy.
const FAILURES_TO_LOCK: usize = 3;

struct Firewall {
    peer: PeerScript,
    /// The URI of its `fgtgroupfilter` record.
    uri: String,
}

impl Firewall {
    fn add(server: &TestServer, name: &str) -> Self {
        let peer = PeerScript::start(python_script("nas.py").arg(SECRET));
        // The script first prints the port that it listens on, and then each request that it gets.
        let port = peer.next_json();
        let fields =
            json!({ "shortname": name, "nasname": "127.0.0.1", "port": port, "secret": SECRET });
        Self { peer, uri: server.create("fgtgroupfilter/", fields) }
    }

    /// Waits for a Start, and asserts whose it is and which groups it carries.
    #[track_caller]
    fn expect_start(&self, name: &str, groups: &[&str]) {
        let request = self.next_request(START);
        assert_eq!(request["User-Name"][0], name);
        assert_eq!(request["Class"], json!(groups));
    }

    #[track_caller]
    fn expect_stop(&self, name: &str) {
        assert_eq!(self.next_request(STOP)["User-Name"][0], name);
    }

    /// Waits for a request of one status type. Others, such as retransmissions, are skipped.
    #[track_caller]
    fn next_request(&self, status_type: u8) -> Value {
        loop {
            let request = self.peer.next_json();
            if request["Acct-Status-Type"][0] == status_type {
                assert_eq!(request["Framed-IP-Address"], json!([USER_IP]));
                assert_eq!(request["Calling-Station-Id"], request["User-Name"]);
                return request;
            }
        }
    }
}

/// Reports a [`LOGON`] or a [`LOGOFF`]. `groups` has a `+` between the names.
#[track_caller]
fn report(server: &TestServer, event: &str, name: &str, groups: &str) {
    let body =
        json!({ "event": event, "username": name, "user_ip": USER_IP, "user_groups": groups });
    server.send_json("POST", "ssoauth/", body).expect_status(200);
}

fn logged_on_users(server: &TestServer) -> Value {
    server.list_field("ssosessions/", "username")
}

#[test]
#[ignore = "needs pyrad"]
fn logons_are_filtered_replaced_and_ended() {
    let server = TestSite::new(DEFAULT_SETTINGS).start();
    let unfiltered = Firewall::add(&server, "all");
    let vpn_only = Firewall::add(&server, "some");
    let vpn_filter_object =
        server.create(&format!("{}ssofilterobjects/", vpn_only.uri), json!({ "name": "VPN" }));

    // A user needs a group to be logged on, and is logged off when they are disabled.
    let ann = server.add_user("ann");
    report(&server, LOGON, "ann", OWN_GROUPS);
    assert_eq!(logged_on_users(&server), json!([]));
    server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    report(&server, LOGON, "ann", OWN_GROUPS);
    unfiltered.expect_start("ann", &["staff"]);
    server.patch(&ann, json!({ "active": false }));
    unfiltered.expect_stop("ann");

    // A firewall with a filter is told only of the groups that the filter names.
    report(&server, LOGON, "guest", "web+vpn");
    unfiltered.expect_start("guest", &["web", "vpn"]);
    vpn_only.expect_start("guest", &["vpn"]);
    // A filter whose last object is deleted passes nobody, not everybody.
    server.delete(&vpn_filter_object);
    vpn_only.expect_stop("guest");

    // A new user at the address replaces the old one, whose late logoff then changes nothing.
    report(&server, LOGON, "next", "web");
    unfiltered.expect_stop("guest");
    assert_eq!(unfiltered.next_request(START)["User-Name"][0], "next");
    report(&server, LOGOFF, "guest", "web");
    assert_eq!(server.list_field("ssosessions/?user_ip=192.0.2.7", "username"), json!(["next"]));

    server.patch("ssosettings/", json!({ "enabled": false }));
    let logon = json!({ "event": 1, "username": "x", "user_ip": "192.0.2.8" });
    server.send_json("POST", "ssoauth/", logon).expect_status(404);
}

#[test]
#[ignore = "needs pyrad"]
fn a_frozen_firewall_holds_up_no_other_and_catches_up_after_a_restart() {
    let server = TestSite::new(DEFAULT_SETTINGS).start();
    let frozen = Firewall::add(&server, "frozen");
    let other = Firewall::add(&server, "other");
    report(&server, LOGON, "guest", "web");
    wait_until("both firewalls to be told", || {
        let sent_to = &server.list_field("ssosessions/", "sent_to")[0];
        sent_to.as_array().is_some_and(|firewalls| firewalls.len() == 2)
    });

    frozen.peer.process.signal(Signal::SIGSTOP);
    report(&server, LOGOFF, "guest", OWN_GROUPS);
    other.expect_stop("guest");

    let server = server.kill().start();
    report(&server, LOGON, "next", "web");
    frozen.peer.process.signal(Signal::SIGCONT);
    frozen.expect_stop("guest");
    assert_eq!(frozen.next_request(START)["User-Name"][0], "next");
}

/// Starts a server with this lockout policy, and with the user `ann` in a group. Returns the server
/// and her URI.
fn start_with_lockout_policy(policy: Value) -> (TestServer, String) {
    let server = TestServer::with_radius_client(DEFAULT_SETTINGS);
    server.patch("userlockoutpolicy/", policy);
    let ann = server.add_user("ann");
    server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    (server, ann)
}

/// Locks `ann` with wrong passwords, and asserts the reason for which she is then refused.
fn lock_by_failed_logins(server: &TestServer, reason: &str) {
    let nas = server.nas();
    for _ in 0..FAILURES_TO_LOCK {
        assert_eq!(nas.login("ann", "wrong"), "reject");
    }
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    // Each failure has an event, and the last event is for the login with the right password.
    let events = server.next_events(FAILURES_TO_LOCK + 1);
    assert_eq!(events[FAILURES_TO_LOCK]["reason"], reason);
}

/// Asserts that a report logs `ann` on, whether or not it names her groups.
#[track_caller]
fn expect_logon(server: &TestServer) {
    for groups in [OWN_GROUPS, "web"] {
        report(server, LOGON, "ann", groups);
        assert_eq!(logged_on_users(server), json!(["ann"]), "groups: {groups:?}");
        report(server, LOGOFF, "ann", groups);
        assert_eq!(logged_on_users(server), json!([]));
    }
}

/// Asserts that a report does not log `ann` on, whether or not it names her groups.
#[track_caller]
fn expect_no_logon(server: &TestServer) {
    for groups in [OWN_GROUPS, "web"] {
        report(server, LOGON, "ann", groups);
        assert_eq!(logged_on_users(server), json!([]), "groups: {groups:?}");
    }
}

#[test]
fn a_permanently_locked_user_is_not_logged_on() {
    let (server, ann) =
        start_with_lockout_policy(json!({ "failed_login_lockout_permanent": true }));
    lock_by_failed_logins(&server, "locked_permanently");
    expect_no_logon(&server);

    server.patch(&ann, json!({ "active": true }));
    expect_logon(&server);
}

#[test]
#[ignore = "needs faketime"]
fn a_user_who_is_disabled_for_inactivity_is_not_logged_on() {
    let policy = json!({ "inactivity_lockout": true, "inactivity_lockout_period": 10 });
    let (server, ann) = start_with_lockout_policy(policy);
    let server = server.restart_with_clock_offset("+11d");
    wait_until("the user to be disabled", || server.get(&ann)["active"] == false);
    expect_no_logon(&server);

    server.patch(&ann, json!({ "active": true }));
    expect_logon(&server);
}

/// Anyone can cause a timed lock by guessing, so it must not cut the user off at the firewall.
#[test]
fn a_user_under_a_timed_lock_is_still_logged_on() {
    let (server, _) = start_with_lockout_policy(json!({ "failed_login_lockout_period": 3600 }));
    lock_by_failed_logins(&server, "locked");
    expect_logon(&server);
}

#[test]
#[ignore = "needs pyrad and faketime"]
fn a_logon_loses_each_temporary_group_when_it_expires() {
    let (server, clock) = crate::temporary_access::start_with_clock();
    let firewall = Firewall::add(&server, "all");
    let ann = server.add_user("ann");
    for (name, hours) in [("servers", 1), ("vpn", 3)] {
        let group = server.create("usergroups/", json!({ "name": name }));
        let fields = json!({ "user": ann, "group": group, "expires_at": hours_from_now(hours) });
        server.create("localgroup-memberships/", fields);
    }
    report(&server, LOGON, "ann", OWN_GROUPS);
    firewall.expect_start("ann", &["servers", "vpn"]);

    clock.set_offset(2);
    // The first Start may have been sent twice.
    wait_until("the new groups", || firewall.next_request(START)["Class"] == json!(["vpn"]));
    clock.set_offset(4);
    firewall.expect_stop("ann");
}
