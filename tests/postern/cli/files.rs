//! The commands that hand a file to the server, or fetch one.

use super::*;

const USERS: &str = "username,first name,password\nuser1,One,right-password\n";

#[test]
fn users_go_in_and_out_as_csv() {
    let server = TestServer::with_radius_client("");
    server.add_user("other");
    save(&server, "users.csv", [USERS.as_bytes(), b"user2,Deuxi\xe8me,right-password\n"].concat());
    let said = postern(&server, "import csv users.csv --missing-users delete --dry-run").ok();
    assert!(said.starts_with("Nothing was changed."), "{said}");
    assert_eq!(server.list_field("localusers/", "username"), json!(["other"]));
    postern(&server, "import csv users.csv --encoding windows-1252 --missing-users disable").ok();
    assert_eq!(server.nas().login("user1", PASSWORD), "accept");
    assert_eq!(server.list_field("localusers/?active=false", "username"), json!(["other"]));

    let export = postern(&server, "user export").ok();
    assert!(export.contains("Deuxième") && !export.contains(PASSWORD), "{export}");
    save(&server, "export.csv", export);
    assert_eq!(postern(&server, "import csv export.csv --json").json()["status"], "completed");
}

#[test]
fn a_bad_row_is_named_and_nothing_is_imported() {
    let server = TestSite::new("").start();
    save(&server, "users.csv", format!("{USERS}no spaces,Two,right-password\n"));
    let ran = postern(&server, "import csv users.csv");
    assert!(ran.out.starts_with("users.csv: row 3: column "), "{ran:?}");
    ran.fails("nothing was imported");
    assert_eq!(server.list_field("localusers/", "username"), json!([]));
}

#[test]
fn seeds_are_imported_from_pskc() {
    let server = TestServer::with_radius_client("");
    let file = r#"<KeyContainer Version="1.0" xmlns="urn:ietf:params:xml:ns:keyprov:pskc">
        <KeyPackage><DeviceInfo><SerialNo>fob1</SerialNo></DeviceInfo>
        <Key Id="fob1" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:hotp"><Data>
        <Secret><PlainValue>MTIzNDU2Nzg5MDEyMzQ1Njc4OTA=</PlainValue></Secret>
        <Counter><PlainValue>0</PlainValue></Counter></Data></Key></KeyPackage></KeyContainer>"#;
    save(&server, "seeds.xml", file);
    assert_eq!(postern(&server, "token import seeds.xml").ok(), "Imported 1 token.\n");
    typing(&server, "user add user1 --token-serial fob1", PASSWORD).ok();
    assert_eq!(server.nas().login("user1", format!("{PASSWORD}{}", HOTP_CODES[0])), "accept");
}
