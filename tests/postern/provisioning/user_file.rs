//! Users as CSV.

use crate::support::*;

fn server() -> TestServer {
    let server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server
}

/// The closing message, or the refusal.
fn import(api: &ApiClient, file: impl AsRef<[u8]>, missing: &str) -> String {
    let started = api.upload(
        "csv/localusers/",
        &[("csv", file.as_ref()), ("missing_users", missing.as_bytes())],
    );
    match started.json()["task_id"].as_str() {
        Some(id) => wait(api, id),
        None => started.expect_status(400).text,
    }
}

fn wait(api: &ApiClient, id: &str) -> String {
    let ended = || {
        Some(api.get(&format!("csv/localusers/{id}/"))).filter(|task| task["status"] != "running")
    };
    eventually("the import", ended)["message"].as_str().unwrap().into()
}

fn export(server: &TestServer) -> String {
    server.send_json("GET", "csv/localusers/", Value::Null).expect_status(200).text
}

#[test]
fn all_three_layouts_import() {
    let server = server();
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp" }));
    let body = json!({ "csv": format!("six,A,B,six@example.com,+44-7700900123,{PASSWORD}") });
    let started = server.send_json("POST", "csv/localusers/", body).expect_status(200).json();
    assert!(wait(&server, started["task_id"].as_str().unwrap()).contains("inserted 1 users"));
    let is_import = |event: &Value| event["detail"].as_str().unwrap().starts_with("import ");
    let event = eventually("its event", || server.read_log("changes").into_iter().find(is_import));
    assert_eq!([&event["client"], &event["address"]], ["admin", "127.0.0.1"]);
    import(&server, "twelve,,,,,,t,c1,c2,c3,WAHR,staff; vpn", "keep");
    let hash = "{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=";
    import(&server, format!("all,D,,,a@example.com,,,,,,,,gb,,,,,,,c3,{hash},email,0,vpn"), "keep");
    assert_eq!(server.list_field("localusers/", "token_type"), json!([null, "ftm", "email"]));
    assert_eq!(
        server.list_field("localgroup-memberships/", "group_name"),
        json!(["staff", "vpn", "vpn"])
    );
    assert_eq!(
        [server.nas().login("six", PASSWORD), server.nas().login("twelve", HOTP_CODES[0])],
        ["accept"; 2]
    );
    assert_eq!(server.post_auth(json!({ "username": "all", "password": "password" })), "200");
}

#[test]
fn files_import_the_same_however_they_were_saved() {
    let server = server();
    for (encoding, first, last) in [
        (encoding_rs::WINDOWS_1252, "Zoë", "Müller-Françoise"),
        (encoding_rs::WINDOWS_1251, "Проверка", "Пользователь"),
        (encoding_rs::WINDOWS_1250, "Żółć", "Gęślą Jaźń"),
        (encoding_rs::SHIFT_JIS, "テスト", "利用者"),
    ] {
        let text = format!(
            "Staff list;;;\r\n\r\nUser Name;First name;LAST_NAME;Password\r\n ann ;{first};{last};{PASSWORD}\r\n;;;\r\n"
        );
        let utf16: Vec<_> = format!("\u{feff}{}", text.replace(';', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for bytes in
            [encoding.encode(&text).0.to_vec(), utf16, format!("\u{feff}sep=;\r\n{text}").into()]
        {
            assert!(import(&server, bytes, "keep").contains("inserted 1"));
            let user = &server.get("localusers/")["objects"][0];
            assert_eq!(
                [&user["username"], &user["first_name"], &user["last_name"]],
                ["ann", first, last]
            );
            server.delete(user["resource_uri"].as_str().unwrap());
        }
    }
}

#[test]
fn one_bad_row_or_an_empty_file_changes_nothing() {
    let server = server();
    server.add_user("old");
    let (before, head) =
        (export(&server), format!("username,email,password,otp,groups\nnew,,{PASSWORD},,made\n"));
    for (file, message) in [
        (format!("{head}\nb,bad,{PASSWORD},,"), "Row 4, column email"),
        (format!("{head}b,,short,,"), "Row 3, column password"),
        (format!("{head}b,,{PASSWORD},none,"), "Row 3, column otp"),
        (format!("{head}NEW,,{PASSWORD},,"), "also in row 2"),
        (format!("{head}b,b@example.com,,,"), "smtpservers"),
        (format!("{head}b,,{PASSWORD},,\"open\nold,,,,"), "quote is never closed"),
        ("username,email\n,\n".into(), "no users"),
        ("\u{feff}\r\n".into(), "empty"),
    ] {
        let answer = import(&server, file, "delete");
        assert!(answer.contains(message), "{answer}");
        assert_eq!(
            (export(&server), server.list_field("usergroups/", "id")),
            (before.clone(), json!([]))
        );
    }
    server.create(
        "adminprofiles/",
        json!({ "name": "p", "permissions": ["view_localusers", "change_localusers"] }),
    );
    let (limited, _) = server.add_admin("hr", json!({ "profiles": ["p"] }));
    assert!(import(&limited, &head, "keep").contains("change_usergroups"));

    assert!(import(&server, &head, "disable").contains("Disabled 1"));
    assert_eq!(server.list_field("localusers/", "active"), json!([false, true]));
    assert!(import(&server, &head, "delete").contains("updated 0 users, deleted 1"));
    assert_eq!(server.list_field("localapiadmin/", "username"), json!(["admin", "hr"]));
}

#[test]
fn an_export_is_inert_and_importing_it_changes_nothing() {
    let server = server();
    let ann = server.add_token_user("@ann", "hotp");
    let hostile = json!({ "first_name": "=1+1", "last_name": " Zoë ", "custom1": "a,\"b\"\r\nc", "custom2": "'-x", "mobile_number": "+44-7700900123" });
    server.patch(&ann, hostile);
    server.create("usergroups/", json!({ "name": "a;b\\", "users": [ann] }));
    let (file, before) = (export(&server), server.get("localusers/"));
    assert!(!file.contains(PASSWORD) && !file.contains(OTP_SEED));
    let rows = csv::Reader::from_reader(file.as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect::<Vec<_>>();
    assert!(
        rows[0].len() == 24 && rows[0].iter().all(|cell| !cell.starts_with(['=', '+', '-', '@']))
    );
    assert!(
        import(&server, &file, "delete").contains("inserted 0 users, updated 0 users, deleted 0")
    );
    assert_eq!(server.get("localusers/"), before);

    import(&server, "username,otp,password,city\n'@ann,,,Bern", "keep");
    assert_eq!(server.nas().login("@ann", PASSWORD), "challenge", "empty cells took nothing away");
}

#[test]
fn logins_go_on_during_a_large_import_which_survives_a_kill() {
    const ROWS: usize = 5000;
    let server = server();
    server.add_user("ann");
    let file: String = (0..ROWS).map(|n| format!("u{n},,,,,{PASSWORD}\n")).collect();
    let started =
        server.upload("csv/localusers/", &[("csv", file.as_bytes())]).expect_status(200).json();
    eventually("the import", || {
        assert_eq!(server.nas().login("ann", PASSWORD), "accept");
        let count = server.get("localusers/?limit=1")["meta"]["total_count"].clone();
        assert!(count == 1 || count == ROWS + 1, "{count}");
        (count != 1).then_some(())
    });
    wait(&server, started["task_id"].as_str().unwrap());
    assert_eq!(server.kill().start().nas().login(format!("u{}", ROWS - 1), PASSWORD), "accept");
}

#[test]
fn what_only_looks_like_a_password_or_a_user_is_refused() {
    let server = server();
    server.add_user("stays");
    for hash in ["{SASL}bob@EXAMPLE.COM", "$P$B4J4RkvSe3QowfF", "!$6$salt$hash", "*LOCKED*"] {
        let message = import(&server, format!("username,password\nbob,{hash}"), "keep");
        assert!(message.contains("Row 2, column password"), "{message}");
    }
    let message = import(&server, "Name,First Name,Last Name,,,Password", "delete");
    assert!(message.contains("looks like a header"), "{message}");
    let message = import(&server, "user,x;=1+1,Lee,a@example.com,,'-S3cretPass9,,,,,,", "keep");
    assert!(message.contains("inserted 1 users"), "{message}");
    assert_eq!(server.nas().login("user", "'-S3cretPass9"), "accept");
    assert!(export(&server).contains("x;'=1+1"));
    assert!(import(&server, export(&server), "delete").contains("updated 0 users, deleted 0"));
}

#[test]
fn a_form_with_too_many_parts_is_refused_and_not_cut_short() {
    let mut parts = vec![("csv", &b"ann,,,,,a-long-password"[..]); 16];
    parts.push(("dry_run", b"true"));
    server().upload("csv/localusers/", &parts).expect_bad_request("at most 16 parts");
}
