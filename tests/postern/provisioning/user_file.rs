//! Tests of importing and exporting users as CSV.

use crate::support::*;

/// Starts a server that stores passwords reversibly, so that an import spends no time on hashing.
fn start_server() -> TestServer {
    let server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server
}

/// Imports a file. Returns the import's final message, or the error if it is refused at once.
///
/// `missing_users` says what happens to users who are not in the file: `keep`, `disable` or
/// `delete`.
pub fn import(api: &ApiClient, file: impl AsRef<[u8]>, missing_users: &str) -> String {
    let parts = [("csv", file.as_ref()), ("missing_users", missing_users.as_bytes())];
    let response = api.upload("csv/localusers/", &parts);
    match response.json()["task_id"].as_str() {
        Some(task_id) => wait_for_import(api, task_id),
        None => response.expect_status(400).text,
    }
}

/// Waits for an import to end, and returns its final message.
fn wait_for_import(api: &ApiClient, task_id: &str) -> String {
    let task = eventually("the import", || {
        let task = api.get(&format!("csv/localusers/{task_id}/"));
        (task["status"] != "running").then_some(task)
    });
    task["message"].as_str().unwrap().into()
}

pub fn export(server: &TestServer) -> String {
    server.send_json("GET", "csv/localusers/", Value::Null).expect_status(200).text
}

#[track_caller]
fn assert_contains(text: &str, fragment: &str) {
    assert!(text.contains(fragment), "{fragment} is not in {text}");
}

/// A file with no header has 6, 12 or all 24 columns. Each user here is named after their layout.
#[test]
fn all_three_layouts_import() {
    let server = start_server();
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp" }));

    // The first file is sent in JSON instead of a form.
    let body = json!({ "csv": format!("six,A,B,six@example.com,+44-7700900123,{PASSWORD}") });
    let task = server.send_json("POST", "csv/localusers/", body).expect_status(200).json();
    let message = wait_for_import(&server, task["task_id"].as_str().unwrap());
    assert_contains(&message, "inserted 1 users");

    // The import runs in the background, but the audit log still says who started it.
    let is_import = |event: &Value| event["detail"].as_str().unwrap().starts_with("import ");
    let event = eventually("its event", || server.read_log("changes").into_iter().find(is_import));
    assert_eq!(event["client"], "admin");
    assert_eq!(event["address"], "127.0.0.1");

    // WAHR is how a German spreadsheet writes true. The hash is that of `password`.
    import(&server, "twelve,,,,,,t,c1,c2,c3,WAHR,staff; vpn", "keep");
    let hash = "{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=";
    import(&server, format!("all,D,,,a@example.com,,,,,,,,gb,,,,,,,c3,{hash},email,0,vpn"), "keep");

    assert_eq!(server.list_field("localusers/", "token_type"), json!([null, "ftm", "email"]));
    assert_eq!(
        server.list_field("localgroup-memberships/", "group_name"),
        json!(["staff", "vpn", "vpn"])
    );
    assert_eq!(server.nas().login("six", PASSWORD), "accept");
    assert_eq!(server.nas().login("twelve", HOTP_CODES[0]), "accept");
    assert_eq!(server.post_auth(json!({ "username": "all", "password": "password" })), "200");
}

#[test]
fn files_import_the_same_however_they_were_saved() {
    let server = start_server();
    // Columns: a legacy encoding, then a first name and a last name that need it.
    for (encoding, first_name, last_name) in [
        (encoding_rs::WINDOWS_1252, "Zoë", "Müller-Françoise"),
        (encoding_rs::WINDOWS_1251, "Проверка", "Пользователь"),
        (encoding_rs::WINDOWS_1250, "Żółć", "Gęślą Jaźń"),
        (encoding_rs::SHIFT_JIS, "テスト", "利用者"),
    ] {
        // This is what a spreadsheet saves: a title, empty rows, a loose header and stray spaces.
        let text = format!(
            "Staff list;;;\r\n\
             \r\n\
             User Name;First name;LAST_NAME;Password\r\n\
             \x20ann ;{first_name};{last_name};{PASSWORD}\r\n\
             ;;;\r\n"
        );
        let (in_legacy_encoding, _, _) = encoding.encode(&text);
        let utf16_with_tabs: Vec<u8> = format!("\u{feff}{}", text.replace(';', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let utf8_with_separator_line = format!("\u{feff}sep=;\r\n{text}").into_bytes();

        for file in [in_legacy_encoding.to_vec(), utf16_with_tabs, utf8_with_separator_line] {
            assert_contains(&import(&server, file, "keep"), "inserted 1");
            let user = &server.get("localusers/")["objects"][0];
            assert_eq!(user["username"], "ann");
            assert_eq!(user["first_name"], first_name);
            assert_eq!(user["last_name"], last_name);
            server.delete(user["resource_uri"].as_str().unwrap());
        }
    }
}

#[test]
fn one_bad_row_or_an_empty_file_changes_nothing() {
    let server = start_server();
    server.add_user("old");
    let export_before = export(&server);

    // On its own, this file would create the user `new` and the group `made`.
    let valid = format!("username,email,password,otp,groups\nnew,,{PASSWORD},,made\n");
    // Columns: an invalid file, part of the error.
    for (file, message) in [
        (format!("{valid}\nb,bad,{PASSWORD},,"), "Row 4, column email"),
        (format!("{valid}b,,short,,"), "Row 3, column password"),
        (format!("{valid}b,,{PASSWORD},none,"), "Row 3, column otp"),
        (format!("{valid}NEW,,{PASSWORD},,"), "also in row 2"),
        (format!("{valid}b,b@example.com,,,"), "smtpservers"),
        (format!("{valid}b,,{PASSWORD},,\"open\nold,,,,"), "quote is never closed"),
        ("username,email\n,\n".into(), "no users"),
        ("\u{feff}\r\n".into(), "empty"),
    ] {
        assert_contains(&import(&server, file, "delete"), message);
        assert_eq!(export(&server), export_before, "{message}");
        assert_eq!(server.list_field("usergroups/", "id"), json!([]), "{message}");
    }

    // An import that creates a group needs the permission to do so.
    let profile = json!({ "name": "p", "permissions": ["view_localusers", "change_localusers"] });
    server.create("adminprofiles/", profile);
    let (limited, _) = server.add_admin("hr", json!({ "profiles": ["p"] }));
    assert_contains(&import(&limited, &valid, "keep"), "change_usergroups");

    // The user `old` is missing from the file. So are the administrators, who are left alone.
    assert_contains(&import(&server, &valid, "disable"), "Disabled 1");
    assert_eq!(server.list_field("localusers/", "active"), json!([false, true]));
    assert_contains(&import(&server, &valid, "delete"), "updated 0 users, deleted 1");
    assert_eq!(server.list_field("localapiadmin/", "username"), json!(["admin", "hr"]));
}

/// An export must hold no secret, and no cell that a spreadsheet would run as a formula.
#[test]
fn an_export_is_inert_and_importing_it_changes_nothing() {
    let server = start_server();
    let ann = server.add_token_user("@ann", "hotp");
    let awkward_values = json!({
        "first_name": "=1+1",
        "last_name": " Zoë ",
        "custom1": "a,\"b\"\r\nc",
        "custom2": "'-x",
        "mobile_number": "+44-7700900123",
    });
    server.patch(&ann, awkward_values);
    server.create("usergroups/", json!({ "name": "a;b\\", "users": [ann] }));

    let file = export(&server);
    let users_before = server.get("localusers/");
    assert!(!file.contains(PASSWORD));
    assert!(!file.contains(OTP_SEED));
    let reader = csv::Reader::from_reader(file.as_bytes());
    let rows: Vec<_> = reader.into_records().map(Result::unwrap).collect();
    assert_eq!(rows[0].len(), 24);
    for cell in &rows[0] {
        assert!(!cell.starts_with(['=', '+', '-', '@']), "{cell}");
    }

    let message = import(&server, &file, "delete");
    assert_contains(&message, "inserted 0 users, updated 0 users, deleted 0");
    assert_eq!(server.get("localusers/"), users_before);

    // Empty cells take neither the token nor the password away.
    import(&server, "username,otp,password,city\n'@ann,,,Bern", "keep");
    assert_eq!(server.nas().login("@ann", PASSWORD), "challenge");
}

#[test]
fn logins_go_on_during_a_large_import_which_survives_a_kill() {
    const ROWS: usize = 5000;
    let server = start_server();
    server.add_user("ann");
    let file: String = (0..ROWS).map(|row| format!("u{row},,,,,{PASSWORD}\n")).collect();
    let task =
        server.upload("csv/localusers/", &[("csv", file.as_bytes())]).expect_status(200).json();

    wait_until("the import", || {
        assert_eq!(server.nas().login("ann", PASSWORD), "accept");
        let count = server.get("localusers/?limit=1")["meta"]["total_count"].clone();
        assert!(count == 1 || count == ROWS + 1, "the users appear all at once, not {count}");
        count != 1
    });
    wait_for_import(&server, task["task_id"].as_str().unwrap());

    let server = server.kill().start();
    let last_user = format!("u{}", ROWS - 1);
    assert_eq!(server.nas().login(last_user, PASSWORD), "accept");
}

#[test]
fn what_only_looks_like_a_password_or_a_user_is_refused() {
    let server = start_server();
    server.add_user("stays");

    // These are unsupported hashes and markers. Taken as passwords, they would let anyone in who
    // has seen the file.
    for value in ["{SASL}bob@EXAMPLE.COM", "$P$B4J4RkvSe3QowfF", "!$6$salt$hash", "*LOCKED*"] {
        let message = import(&server, format!("username,password\nbob,{value}"), "keep");
        assert_contains(&message, "Row 2, column password");
    }
    let message = import(&server, "Name,First Name,Last Name,,,Password", "delete");
    assert_contains(&message, "looks like a header");

    // This row is a real user, although its first cell could be a column's name. The apostrophe is
    // part of the password.
    let message = import(&server, "user,x;=1+1,Lee,a@example.com,,'-S3cretPass9,,,,,,", "keep");
    assert_contains(&message, "inserted 1 users");
    assert_eq!(server.nas().login("user", "'-S3cretPass9"), "accept");

    // A spreadsheet may split cells at a semicolon, so a formula after one is escaped too.
    assert_contains(&export(&server), "x;'=1+1");
    assert_contains(&import(&server, export(&server), "delete"), "updated 0 users, deleted 0");
}

/// Ignoring the seventeenth part would turn this dry run into a real import.
#[test]
fn a_form_with_too_many_parts_is_refused_and_not_cut_short() {
    let server = start_server();
    let mut parts = vec![("csv", &b"ann,,,,,a-long-password"[..]); 16];
    parts.push(("dry_run", b"true"));
    server.upload("csv/localusers/", &parts).expect_bad_request("at most 16 parts");
}
