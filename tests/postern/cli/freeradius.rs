//! Tests of `postern import freeradius-users` and `postern import freeradius-clients`.

use super::*;
use crate::support::attribute::{TUNNEL_PRIVATE_GROUP_ID, VENDOR_SPECIFIC};

const USERS: &str = include_str!("../../freeradius/users");
const CLIENTS: &str = include_str!("../../freeradius/clients.conf");

/// The exit code of an import that left something out.
const EXIT_INCOMPLETE: i32 = 3;

/// What an import says that it did.
#[derive(Debug, PartialEq)]
struct ImportReport {
    /// The names of the users or clients that were imported.
    imported: Value,
    /// The line numbers of the entries that were left out.
    left_out_lines: Value,
}

/// Runs `postern import`, and asserts that its exit code agrees with its report.
fn import(server: &TestServer, arguments: &str) -> ImportReport {
    let output = postern(server, &format!("import {arguments} --json"));
    let report: Value =
        serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let is_complete = report["left_out"] == json!([]);
    output.expect_exit_code(if is_complete { 0 } else { EXIT_INCOMPLETE });
    ImportReport {
        imported: report["imported"].clone(),
        left_out_lines: column(&report["left_out"], "line"),
    }
}

#[test]
fn users_come_over_whole_or_are_listed() {
    let server = TestServer::with_radius_client("");
    write_file(&server, "users", USERS);
    let expected = ImportReport {
        imported: json!(["plain", "vlan"]),
        left_out_lines: json!([10, 12, 13, 14, 16, 17, 20, 21]),
    };
    assert_eq!(import(&server, "freeradius-users users --dry-run"), expected);
    assert_eq!(server.list_field("localusers/", "username"), json!([]));
    assert_eq!(import(&server, "freeradius-users users"), expected);
    assert_eq!(server.list_field("localusers/", "username"), expected.imported);

    let nas = server.nas();
    let reply = nas.exchange(&nas.access_request("vlan", "a \"quoted\" #päss, too", &[]));
    assert_eq!(reply.code(), "accept");
    assert_eq!(reply.attribute_values(TUNNEL_PRIVATE_GROUP_ID), [b"\x0120"], "tag 1, VLAN 20");
    assert!(reply.attribute_values(VENDOR_SPECIFIC)[0].ends_with(b"shell:priv-lvl=15"));

    // A second import changes nothing. Its report explains each entry, and shows no password.
    let report =
        postern(&server, "import freeradius-users users").expect_exit_code(EXIT_INCOMPLETE).stdout;
    for line in [
        "users:2: unchanged: plain: ",
        "users:8: note: vlan: Reply-Message is computed",
        "users:10: left out: refused: Auth-Type Reject",
        "users:17: left out: falls: in the DEFAULT entry at users:20, ",
        "Imported 0 users; 2 already there, 8 left out.",
    ] {
        assert!(report.contains(line), "{line}: {report}");
    }
    assert!(!report.contains(PASSWORD), "{report}");
    assert!(!report.contains("tiny"), "{report}");
}

/// When a user's entry is imported.
#[derive(Clone, Copy, PartialEq)]
enum Imported {
    Always,
    Never,
    /// The entry is imported only with `--ignore-conditional-defaults`.
    IfDefaultsAreIgnored,
}

/// An entry is left out if importing it would let the user in where FreeRADIUS did not.
#[test]
fn no_entry_admits_more_than_it_did() {
    use Imported::{Always, IfDefaultsAreIgnored, Never};

    let server = TestSite::new("").start();
    // Each row is a users file about the user `a`. PW stands for a valid password item.
    for (file, expected) in [
        ("a PW\na Auth-Type := Reject", Always),
        ("a PW\n\tFall-Through = yes\na Auth-Type := Reject", Never),
        ("a Calling-Station-Id == x, Auth-Type := Reject\na PW", Never),
        ("a PW, Calling-Station-Id = x", Never),
        ("a PW, Simultaneous-Use := 1", Never),
        ("a PW, Expiration := \"1 Jan 2020\"", Never),
        ("a PW, auth-type = reject", Never),
        ("a PW\n\tFilter-Id = \"%{NAS-Identifier}\"", Never),
        ("a PW\n\tFilter-Id == x", Never),
        ("a PW\nA Auth-Type := Reject", Never),
        ("a Cleartext-Password := \"\"", Never),
        ("a Cleartext-Password := `/bin/echo right-password`", Never),
        ("a Crypt-Password := \"!$6$salt$digest\"", Never),
        ("a User-Password == right-password", Never),
        ("a Cleartext-Password = right-password", Never),
        ("a Cleartext-Password := tiny#a-comment", Never),
        ("DEFAULT\n\tFilter-Id = x\na PW", Never),
        ("DEFAULT PW\na Auth-Type := Reject", Never),
        ("DEFAULT\n\tFilter-Id = x,\n\tFall-Through = Yes\na PW", Always),
        ("DEFAULT Group == x, Auth-Type := Reject\na PW", Never),
        ("DEFAULT Framed-Protocol == PPP\n\tFramed-MTU = 576\na PW", IfDefaultsAreIgnored),
    ] {
        write_file(&server, "users", file.replace("PW", "Cleartext-Password := right-password"));

        let strict = import(&server, "freeradius-users users --dry-run");
        assert_eq!(strict.imported == json!(["a"]), expected == Always, "{file}");

        let lenient =
            import(&server, "freeradius-users users --dry-run --ignore-conditional-defaults");
        assert_eq!(lenient.imported == json!(["a"]), expected != Never, "{file}");
    }
}

#[test]
fn included_files_and_defaults_add_up_in_order() {
    let server = TestSite::new("").start();
    // The main file is saved as on Windows: UTF-16, with a byte order mark and CRLF.
    let defaults = "DEFAULT\r\n\tFilter-Id = all, Idle-Timeout = 60,\r\n\tFall-Through = Yes\r\n";
    let text = format!("\u{feff}{defaults}$INCLUDE more\r\n-$INCLUDE absent");
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    write_file(&server, "users", utf16);
    write_file(
        &server,
        "more",
        "a Cleartext-Password := right-password\n Filter-Id := own, Idle-Timeout = 9",
    );

    let report = import(&server, "freeradius-users users");
    assert_eq!(report.imported, json!(["a"]));
    assert_eq!(report.left_out_lines, json!([1]));

    // The user's `:=` replaces the default value, but their `=` does not.
    let details = postern(&server, "user show a").expect_success();
    assert_eq!(
        row(&details, "radius_attributes"),
        "radius_attributes Idle-Timeout = 60, Filter-Id = own"
    );
}

#[test]
fn a_file_that_cannot_be_read_imports_nothing() {
    let server = TestSite::new("").start();
    // Each row is a bad second line, which follows a valid first one, and the error that it causes.
    let cases: [(&[u8], _); _] = [
        (b"DEFAULT Auth-Type Reject", "users:2: this is not Attribute = value"),
        (b"b Cleartext-Password := \"open", "users:2: a quote is not closed"),
        (b"b Cleartext-Password := x,\n\tNAS-Port = 1", "users:2: check items end in a comma"),
        (b"$INCLUDE absent", "users:2: cannot read absent"),
        (b"$INCLUDE users", "include each other"),
        (b"# \xe9", "line 2 is not valid UTF-8"),
    ];
    for (bad_line, message) in cases {
        write_file(
            &server,
            "users",
            [b"a Cleartext-Password := right-password\n", bad_line].concat(),
        );
        postern(&server, "import freeradius-users users").expect_error(message);
    }
    assert_eq!(server.list_field("localusers/", "username"), json!([]));

    // The last of those files is valid Latin-1.
    postern(&server, "import freeradius-users users --encoding latin1").expect_success();

    write_file(&server, "clients.conf", CLIENTS.trim_end().trim_end_matches('}'));
    postern(&server, "import freeradius-clients clients.conf")
        .expect_error("clients.conf:35: a brace");
}

#[test]
fn clients_come_over_into_the_default_policy() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    write_file(&server, "clients.conf", CLIENTS);
    let expected = ImportReport {
        imported: json!(["loopback", "büro", "masked", "six"]),
        left_out_lines: json!([23, 29, 33, 38]),
    };
    assert_eq!(import(&server, "freeradius-clients clients.conf --dry-run"), expected);
    assert_eq!(server.list_field("radiusclients/", "name"), json!([]));
    assert_eq!(import(&server, "freeradius-clients clients.conf"), expected);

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
    write_file(&server, "users", users);
    postern(&server, "import freeradius-users users").expect_success();
    for name in ["md5", "nt", "sha", "crypt"] {
        assert_eq!(server.nas().login(name, "password"), "accept", "{name}");
    }
}
