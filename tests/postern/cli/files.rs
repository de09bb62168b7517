//! Tests of the commands that import or export a file: users as CSV, and token seeds as PSKC.

use super::*;

const USERS: &str = "username,first name,password\nuser1,One,right-password\n";

#[test]
fn users_go_in_and_out_as_csv() {
    let server = TestServer::with_radius_client("");
    server.add_user("other");
    let windows_1252_row = b"user2,Deuxi\xe8me,right-password\n";
    write_file(&server, "users.csv", [USERS.as_bytes(), windows_1252_row].concat());

    // The file lacks the user `other`. A dry run deletes nobody. The real run disables `other`.
    let output =
        postern(&server, "import csv users.csv --missing-users delete --dry-run").expect_success();
    assert!(output.starts_with("Nothing was changed."), "{output}");
    assert_eq!(server.list_field("localusers/", "username"), json!(["other"]));

    postern(&server, "import csv users.csv --encoding windows-1252 --missing-users disable")
        .expect_success();
    assert_eq!(server.nas().login("user1", PASSWORD), "accept");
    assert_eq!(server.list_field("localusers/?active=false", "username"), json!(["other"]));

    // An export holds no passwords, and can be imported again.
    let export = postern(&server, "user export").expect_success();
    assert!(export.contains("Deuxième"), "{export}");
    assert!(!export.contains(PASSWORD), "{export}");
    write_file(&server, "export.csv", export);
    assert_eq!(postern(&server, "import csv export.csv --json").json()["status"], "completed");
}

#[test]
fn a_bad_row_is_named_and_nothing_is_imported() {
    let server = TestSite::new("").start();
    write_file(&server, "users.csv", format!("{USERS}no spaces,Two,right-password\n"));
    let output = postern(&server, "import csv users.csv");
    assert!(output.stdout.starts_with("users.csv: row 3: column "), "{output:?}");
    output.expect_error("nothing was imported");
    assert_eq!(server.list_field("localusers/", "username"), json!([]));
}

#[test]
fn seeds_are_imported_from_pskc() {
    let server = TestServer::with_radius_client("");
    // The secret is `OTP_SEED`, in base64.
    let pskc = r#"<KeyContainer Version="1.0" xmlns="urn:ietf:params:xml:ns:keyprov:pskc">
        <KeyPackage><DeviceInfo><SerialNo>fob1</SerialNo></DeviceInfo>
        <Key Id="fob1" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:hotp"><Data>
        <Secret><PlainValue>MTIzNDU2Nzg5MDEyMzQ1Njc4OTA=</PlainValue></Secret>
        <Counter><PlainValue>0</PlainValue></Counter></Data></Key></KeyPackage></KeyContainer>"#;
    write_file(&server, "seeds.xml", pskc);
    assert_eq!(postern(&server, "token import seeds.xml").expect_success(), "Imported 1 token.\n");
    postern_with_input(&server, "user add user1 --token-serial fob1", PASSWORD).expect_success();
    assert_eq!(server.nas().login("user1", password_with_hotp(0)), "accept");
}

#[test]
fn a_file_that_is_too_large_is_refused_with_its_limit() {
    let server = TestSite::new("").start();
    let large_file = std::fs::File::create(server.site.path("large")).unwrap();
    large_file.set_len((64 << 20) + 1).unwrap();
    postern(&server, "import csv large").expect_error("at most 64 MiB");
    postern(&server, "token import large").expect_error("at most 64 MiB");
    postern(&server, "user list --key-file large").expect_error("at most 4 MiB");

    write_file(&server, "users", "x".repeat((64 << 10) + 1));
    postern(&server, "import freeradius-users users").expect_error("at most 65536 bytes");
}
