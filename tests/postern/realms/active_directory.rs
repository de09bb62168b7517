//! Tests against a Samba domain controller. Setting one up is slow, so each test covers a subject.

use super::samba::{DOMAIN_DN, DOMAIN_PASSWORD, DomainController, LOCKOUT_THRESHOLD, dn_of};
use super::{ldap_user_uri, realmauth};
use crate::support::*;
use crate::wifi::supplicant::{TLS_VERSIONS, certificate_login};

/// The `groupType` of a global distribution list.
const DISTRIBUTION_LIST: &str = "groupType: 2\n";

/// Runs a request, and returns the reason of the one event that it ends in.
#[track_caller]
fn reason_of(server: &TestServer, name: &str, request: impl FnOnce()) -> String {
    let events_of_user = || {
        let mut events = server.read_log("events");
        events.retain(|event| event["username"] == name && event["protocol"] != "system");
        events
    };
    let count_before = events_of_user().len();
    request();
    let event =
        eventually("the request's event", || events_of_user().into_iter().nth(count_before));
    event["reason"].as_str().unwrap().into()
}

#[track_caller]
pub(super) fn login_reason(server: &TestServer, name: &str, password: &str) -> String {
    reason_of(server, name, || {
        server.nas().login(name, password);
    })
}

#[track_caller]
pub(super) fn shell_reason(server: &TestServer, name: &str) -> String {
    reason_of(server, name, || {
        server.tacacs_client().authorize(name, &["service=shell", "cmd="]);
    })
}

fn group_ldif(dn: &str, member_dn: &str, extra_lines: &str) -> String {
    format!("dn: {dn}\nobjectClass: group\nmember: {member_dn}\n{extra_lines}\n")
}

#[test]
#[ignore = "needs Samba, eapol_test and root"]
fn each_account_state_has_its_reason_is_not_counted_and_holds_without_a_password() {
    if !rerun_as_root_in_network_namespace() {
        return;
    }
    let domain = DomainController::start();
    let (server, directory) = domain.start_postern();
    let (_, everyone) = server.add_tacacs_rule("everyone", &[], json!({}));
    server.patch(&directory, json!({ "groups": [everyone] }));
    let ca = TestCa::new("users");
    let trusted = server.create("trustedcas/", json!({ "name": "users", "certificate": ca.pem() }));
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [trusted] }));

    // Each user is named for the reason that they get. The flag is true if it needs no password.
    let cases = [
        ("disabled", "disabled_in_directory", true),
        ("expired", "expired_in_directory", true),
        ("hours", "outside_logon_hours", true),
        ("reset", "password_change_required", true),
        ("locked", "locked_out_in_directory", true),
        ("workstation", "wrong_workstation", false),
        ("protected", "restricted_in_directory", false),
    ];
    for (name, _, _) in cases {
        domain.add_user(name);
        assert_eq!(login_reason(&server, name, DOMAIN_PASSWORD), "password");
    }
    domain.modify(&dn_of("disabled"), "userAccountControl: 514");
    domain.modify(&dn_of("expired"), "accountExpires: 130000000000000000");
    domain.modify(&dn_of("hours"), &format!("logonHours:: {}", "A".repeat(28)));
    domain.modify(&dn_of("reset"), "pwdLastSet: 0");
    domain.lock_out("locked");
    domain.modify(&dn_of("workstation"), "userWorkstations: PC01");
    domain.modify(&dn_of("Protected Users"), &format!("member: {}", dn_of("protected")));

    for (name, reason, holds_without_password) in cases {
        // These are more than Postern's own limit, so a counted one would end as `locked`.
        for _ in 0..4 {
            assert_eq!(login_reason(&server, name, DOMAIN_PASSWORD), reason);
        }
        let expected = if holds_without_password { reason } else { "authorized" };
        assert_eq!(shell_reason(&server, name), expected, "{name}");
    }
    assert_eq!(login_reason(&server, "reset", "a-guess"), "wrong_password");
    server.patch("loginprotection/", json!({ "smart_lockout": true }));
    assert_eq!(shell_reason(&server, "locked"), "authorized");
    server.patch("loginprotection/", json!({ "smart_lockout": false }));

    for (name, reason, holds_without_password) in cases {
        ca.issue(&server.site.path(""), name, 1);
        let login = certificate_login(&server, TLS_VERSIONS[0], &format!("{name}-1"));
        if holds_without_password {
            login.expect_refusal(&server, reason);
        } else {
            login.expect_success();
        }
    }
    let test =
        server.send_json("POST", &format!("{directory}test/"), json!({ "username": "hours" }));
    assert_eq!(test.json()["servers"][0]["reason"], "outside_logon_hours");

    domain.add_user("aged");
    domain.expire_password("aged");
    assert_eq!(login_reason(&server, "aged", DOMAIN_PASSWORD), "password_expired_in_directory");
    assert_eq!(shell_reason(&server, "aged"), "password_expired_in_directory");
}

#[test]
#[ignore = "needs Samba and root"]
fn a_login_and_an_import_find_the_groups_that_windows_would() {
    if !rerun_as_root_in_network_namespace() {
        return;
    }
    let domain = DomainController::start();
    let (server, directory) = domain.start_postern();
    for name in ["ann", "bob", "gone"] {
        domain.add_user(name);
    }
    domain.modify(&dn_of("ann"), "mobile: +44 (0)7700 900125");
    domain.modify(&dn_of("bob"), "mobile: 07700 900126");
    domain.modify(&dn_of("gone"), "userAccountControl: 514");
    let outside_base = format!("CN=Ops\\, Night (EU),{DOMAIN_DN}");
    domain.apply_ldif(
        &[
            group_ldif(&dn_of("team"), &dn_of("ann"), ""),
            group_ldif(&outside_base, &dn_of("team"), ""),
            group_ldif(&dn_of("newsletter"), &dn_of("ann"), DISTRIBUTION_LIST),
            group_ldif(&dn_of("admins"), &dn_of("newsletter"), ""),
        ]
        .concat(),
    );
    let unknown_dns = [dn_of("typo"), "CN=vpn,DC=other,DC=test".into()];
    let mut group_map = Vec::new();
    for (name, dn) in [
        ("nested", outside_base.clone()),
        ("primary", dn_of("Domain Users").to_lowercase()),
        ("list", dn_of("newsletter")),
        ("through-list", dn_of("admins")),
        ("typo", unknown_dns[0].clone()),
        ("foreign", unknown_dns[1].clone()),
    ] {
        let group = server.create("usergroups/", json!({ "name": name }));
        group_map.push(json!({ "dn": dn, "group": group }));
    }
    server.patch(&directory, json!({ "group_map": group_map }));

    let test = server.send_json("POST", &format!("{directory}test/"), json!({ "username": "ann" }));
    let findings = &test.expect_status(200).json()["servers"][0];
    assert_eq!(findings["groups"], json!(["nested", "primary"]));
    assert_eq!(findings["unknown_groups"], json!(unknown_dns));

    let import = server.send_json("POST", &format!("{directory}import/"), json!({}));
    assert_eq!(import.expect_status(200).json()["skipped_mobile_numbers"], json!(["bob"]));
    assert_eq!(server.list_field("ldapusers/?username=gone", "username"), json!([]));
    let ann = server.get(&ldap_user_uri(&server, "ann"));
    assert_eq!(ann["mobile_number"], "+44-7700900125");
    assert_eq!(ann["user_groups"], json!([group_map[0]["group"], group_map[1]["group"]]));

    server.patch("radiuspolicies/1/", json!({ "groups": [group_map[0]["group"]] }));
    assert_eq!(login_reason(&server, "ann", DOMAIN_PASSWORD), "password");
    assert_eq!(login_reason(&server, "bob", DOMAIN_PASSWORD), "group_not_allowed");
    domain.modify(&dn_of("team"), &format!("member: {}", dn_of("bob")));
    assert_eq!(login_reason(&server, "ann", DOMAIN_PASSWORD), "group_not_allowed");
    assert_eq!(login_reason(&server, "bob", DOMAIN_PASSWORD), "password");
}

#[test]
#[ignore = "needs Samba and root"]
fn a_stale_bind_password_does_not_lock_the_service_account() {
    if !rerun_as_root_in_network_namespace() {
        return;
    }
    let domain = DomainController::start();
    let (server, directory) = domain.start_postern();
    domain.add_user("ann");
    let later_password = "An0ther-horse-battery";
    server.patch(&directory, json!({ "bind_password": later_password }));
    let is_warned_of = || server.get("warnings/").to_string().contains("refuses bind_password");

    let api: &ApiClient = &server;
    for _ in 0..2 {
        let statuses = in_parallel(LOCKOUT_THRESHOLD, |_| realmauth(api, "ann", DOMAIN_PASSWORD));
        assert_eq!(statuses, [503; LOCKOUT_THRESHOLD]);
        // An import writes the server's record, even when it fails.
        server.send_json("POST", &format!("{directory}import/"), json!({})).expect_status(503);
    }
    assert_eq!(domain.attribute_of("postern", "badPwdCount"), "1");
    assert!(is_warned_of());

    domain.set_password("postern", later_password);
    server.send_json("POST", &format!("{directory}test/"), json!({})).expect_status(200);
    assert_eq!(realmauth(api, "ann", DOMAIN_PASSWORD), 200);
    assert!(!is_warned_of());
}
