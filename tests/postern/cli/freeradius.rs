//! `postern import freeradius-users` and `freeradius-clients`.

use super::*;

const USERS: &str = include_str!("../../freeradius/users");
const CLIENTS: &str = include_str!("../../freeradius/clients.conf");

/// The names imported, and the lines left out.
fn outcome(server: &TestServer, line: &str) -> (Value, Value) {
    let ran = postern(server, &format!("import {line} --json"));
    let report: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"));
    ran.expect(if report["left_out"] == json!([]) { 0 } else { 3 });
    (report["imported"].clone(), column(&report["left_out"], "line"))
}

#[test]
fn users_come_over_whole_or_are_listed() {
    let server = TestServer::with_radius_client("");
    save(&server, "users", USERS);
    let expected = (json!(["plain", "vlan"]), json!([10, 12, 13, 14, 16, 17, 20, 21]));
    assert_eq!(outcome(&server, "freeradius-users users --dry-run"), expected);
    assert_eq!(server.list_field("localusers/", "username"), json!([]));
    assert_eq!(outcome(&server, "freeradius-users users"), expected);
    assert_eq!(server.list_field("localusers/", "username"), expected.0);

    let nas = server.nas();
    let reply = nas.exchange(&nas.access_request("vlan", "a \"quoted\" #päss, too", &[]));
    assert_eq!((reply.code(), reply.attribute_values(81)), ("accept", vec![b"\x0120".to_vec()]));
    assert!(reply.attribute_values(26)[0].ends_with(b"shell:priv-lvl=15"));

    let again = postern(&server, "import freeradius-users users").expect(3).out;
    for line in [
        "users:2: unchanged: plain: ",
        "users:8: note: vlan: Reply-Message is computed",
        "users:10: left out: refused: Auth-Type Reject",
        "users:17: left out: falls: in the DEFAULT entry at users:20, ",
        "Imported 0 users; 2 already there, 8 left out.",
    ] {
        assert!(again.contains(line), "{line}: {again}");
    }
    assert!(!again.contains(PASSWORD) && !again.contains("tiny"));
}

#[test]
fn no_entry_admits_more_than_it_did() {
    let server = TestSite::new("").start();
    for (file, strictly, leniently) in [
        ("a PW\na Auth-Type := Reject", true, true),
        ("a PW\n\tFall-Through = yes\na Auth-Type := Reject", false, false),
        ("a Calling-Station-Id == x, Auth-Type := Reject\na PW", false, false),
        ("a PW, Calling-Station-Id = x", false, false),
        ("a PW, Simultaneous-Use := 1", false, false),
        ("a PW, Expiration := \"1 Jan 2020\"", false, false),
        ("a PW, auth-type = reject", false, false),
        ("a PW\n\tFilter-Id = \"%{NAS-Identifier}\"", false, false),
        ("a PW\n\tFilter-Id == x", false, false),
        ("a PW\nA Auth-Type := Reject", false, false),
        ("a Cleartext-Password := \"\"", false, false),
        ("a Cleartext-Password := `/bin/echo right-password`", false, false),
        ("a Crypt-Password := \"!$6$salt$digest\"", false, false),
        ("a User-Password == right-password", false, false),
        ("a Cleartext-Password = right-password", false, false),
        ("a Cleartext-Password := tiny#a-comment", false, false),
        ("DEFAULT\n\tFilter-Id = x\na PW", false, false),
        ("DEFAULT PW\na Auth-Type := Reject", false, false),
        ("DEFAULT\n\tFilter-Id = x,\n\tFall-Through = Yes\na PW", true, true),
        ("DEFAULT Group == x, Auth-Type := Reject\na PW", false, false),
        ("DEFAULT Framed-Protocol == PPP\n\tFramed-MTU = 576\na PW", false, true),
    ] {
        save(&server, "users", file.replace("PW", "Cleartext-Password := right-password"));
        for (option, admitted) in [("", strictly), (" --ignore-conditional-defaults", leniently)] {
            let (names, _) = outcome(&server, &format!("freeradius-users users --dry-run{option}"));
            assert_eq!(names == json!(["a"]), admitted, "{file}{option}");
        }
    }
}

#[test]
fn included_files_and_defaults_add_up_in_order() {
    let server = TestSite::new("").start();
    let defaults = "DEFAULT\r\n\tFilter-Id = all, Idle-Timeout = 60,\r\n\tFall-Through = Yes\r\n";
    let defaults = format!("\u{feff}{defaults}$INCLUDE more\r\n-$INCLUDE absent");
    save(&server, "users", defaults.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    save(
        &server,
        "more",
        "a Cleartext-Password := right-password\n Filter-Id := own, Idle-Timeout = 9",
    );
    assert_eq!(outcome(&server, "freeradius-users users"), (json!(["a"]), json!([1])));
    let shown = row(&postern(&server, "user show a").ok(), "radius_attributes");
    assert_eq!(shown, "radius_attributes Idle-Timeout = 60, Filter-Id = own");
}

#[test]
fn a_file_that_cannot_be_read_imports_nothing() {
    let server = TestSite::new("").start();
    let faults: [(&[u8], _); _] = [
        (b"DEFAULT Auth-Type Reject", "users:2: this is not Attribute = value"),
        (b"b Cleartext-Password := \"open", "users:2: a quote is not closed"),
        (b"b Cleartext-Password := x,\n\tNAS-Port = 1", "users:2: check items end in a comma"),
        (b"$INCLUDE absent", "users:2: cannot read absent"),
        (b"$INCLUDE users", "include each other"),
        (b"# \xe9", "line 2 is not valid UTF-8"),
    ];
    for (line, fault) in faults {
        save(&server, "users", [b"a Cleartext-Password := right-password\n", line].concat());
        postern(&server, "import freeradius-users users").fails(fault);
    }
    assert_eq!(server.list_field("localusers/", "username"), json!([]));
    postern(&server, "import freeradius-users users --encoding latin1").ok();
    save(&server, "clients.conf", CLIENTS.trim_end().trim_end_matches('}'));
    postern(&server, "import freeradius-clients clients.conf").fails("clients.conf:35: a brace");
}

#[test]
fn clients_come_over_into_the_default_policy() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    save(&server, "clients.conf", CLIENTS);
    let expected = (json!(["loopback", "büro", "masked", "six"]), json!([23, 29, 33, 38]));
    assert_eq!(outcome(&server, "freeradius-clients clients.conf --dry-run"), expected);
    assert_eq!(server.list_field("radiusclients/", "name"), json!([]));
    assert_eq!(outcome(&server, "freeradius-clients clients.conf"), expected);
    assert_eq!(server.nas().login("user1", PASSWORD), "accept");
    assert_eq!(
        server.list_field("radiusclients/", "address"),
        json!(["127.0.0.1", "192.0.2.0/25", "198.51.100.0/24", "2001:db8::/32"])
    );
    assert_eq!(server.get("radiusclients/2/")["require_message_authenticator"], true);
}

#[test]
fn hashed_passwords_still_log_in() {
    let server = TestServer::with_radius_client("");
    let users = "md5 MD5-Password := 5f4dcc3b5aa765d61d8327deb882cf99\n\
        nt NT-Password := 0x8846F7EAEE8FB117AD06BDD830B7586C\n\
        sha Password-With-Header := \"{sha}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\"\n\
        crypt Crypt-Password := \"$1$saltsalt$qjXMvbEw8oaL.CzflDtaK/\"";
    save(&server, "users", users);
    postern(&server, "import freeradius-users users").ok();
    for name in ["md5", "nt", "sha", "crypt"] {
        assert_eq!(server.nas().login(name, "password"), "accept", "{name}");
    }
}
