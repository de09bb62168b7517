//! `/events/`: filters, paging, the bound on work, and cursors.

use std::fs;

use crate::support::*;

/// Event `n` of a log that was written earlier, `n` milliseconds into 2020.
fn line(n: usize, detail: &str) -> String {
    let time = format!("2020-01-01T00:00:{:02}.{:03}Z", n / 1000, n % 1000);
    let event = json!({
        "time": time, "protocol": "radius", "outcome": "reject", "reason": "unknown_user",
        "username": format!("u{n}"), "client": "nas", "detail": detail,
    });
    format!("{event}\n")
}

fn with_logs(settings: &str, logs: &[(&str, String)]) -> TestServer {
    let site = TestSite::new(settings).start().terminate();
    for (name, text) in logs {
        fs::write(site.path(&format!("data/logs/{name}.jsonl")), text).unwrap();
    }
    site.start()
}

/// The usernames on every page, and how many pages there were.
fn walk(server: &TestServer, query: &str) -> (Vec<String>, usize) {
    let (mut next, mut names, mut pages) = (json!(format!("events/?{query}")), Vec::new(), 0);
    while let Some(path) = next.as_str() {
        let mut page = server.get(path);
        let events = page["objects"].as_array().unwrap();
        names.extend(events.iter().map(|event| event["username"].as_str().unwrap().to_owned()));
        (next, pages) = (page["meta"]["next"].take(), pages + 1);
    }
    (names, pages)
}

#[test]
fn an_event_is_listed_as_soon_as_its_request_is_answered() {
    let server = TestSite::new("").start();
    for n in 0..20 {
        server.post_auth(json!({ "username": format!("u{n}"), "password": PASSWORD }));
        assert_eq!(server.list_field("events/?limit=1", "username"), json!([format!("u{n}")]));
    }
    server.add_user("user1");
    let page = server.get("events/?outcome=change");
    assert_eq!(
        (&page["meta"]["total_count"], &page["objects"][0]["client"]),
        (&json!(1), &json!("admin"))
    );
    let xml = server.send_json("GET", "events/?format=xml", Value::Null).expect_status(200).text;
    assert!(xml.contains("<reason>unknown_user</reason>") && xml.contains("<meta type=\"hash\">"));

    let schema = server.get("events/schema/");
    assert_eq!(schema["filtering"]["time"], json!(["gt", "gte", "lt", "lte"]));
    assert_eq!(schema["ordering"], json!(["time"]));
    let keys = |object: &Value| object.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    assert_eq!(keys(&page["objects"][0]), keys(&schema["fields"]));
    assert!(
        server.get("openapi.json")["paths"]["/api/v1/events/"].to_string().contains("time__gte")
    );
    server.send_json("POST", "events/", json!({})).expect_status(405);
    server.send_json("DELETE", "events/", Value::Null).expect_status(405);
}

#[test]
fn both_logs_are_merged_filtered_and_paged() {
    let lines = |numbers: &[usize]| numbers.iter().map(|n| line(*n, "")).collect::<String>();
    let damaged = format!("{}\0\0not JSON\n\n{}", lines(&[4]), lines(&[6]));
    let logs = [
        ("events.2", lines(&[1, 2])),
        ("events.1", damaged),
        ("events", lines(&[8])),
        ("changes.1", lines(&[3, 5])),
        ("changes", lines(&[7])),
    ];
    let server = with_logs("", &logs);
    for (query, expected) in [
        ("limit=3", "u8 u7 u6 u5 u4 u3 u2 u1"),
        ("limit=3&order_by=time&offset=2", "u3 u4 u5 u6 u7 u8"),
        ("offset=18446744073709551615", ""),
        ("username=u4&unknown=1", "u4"),
        ("username__iexact=U4", "u4"),
        ("username__in=u1,u7&username__in=u2&client=nas", "u7 u2 u1"),
        ("protocol=tacacs", ""),
        ("outcome=reject&reason=unknown_user&time__gt=2020-01-01T00:00:00.006Z", "u8 u7"),
        ("time__gte=2020-01-01T01:00:00.002%2B01:00&time__lt=2020-01-01T00:00:00.004", "u3 u2"),
        ("time__lte=2020-01-01T00:00:00.0025Z", "u2 u1"),
    ] {
        assert_eq!(walk(&server, query).0.join(" "), expected, "{query}");
    }
    for query in ["time=2020-01-01", "time__gt=soon", "detail=x", "cursor__gt=x", "order_by=client"]
    {
        server.send_json("GET", &format!("events/?{query}"), Value::Null).expect_status(400);
    }

    let first = server.get("events/?limit=4&time__lt=2021-01-01");
    let cursor = first["objects"][2]["cursor"].as_str().unwrap();
    assert_eq!(walk(&server, &format!("protocol=radius&cursor__gt={cursor}")).0, ["u7", "u8"]);
    assert_eq!(walk(&server, &format!("cursor__lte={cursor}")).0[0], "u6");

    let first = server.get("events/?limit=2");
    server.add_user("shifts-no-page");
    let second = server.get(first["meta"]["next"].as_str().unwrap());
    assert_eq!(server.get(second["meta"]["previous"].as_str().unwrap()), first);
}

#[test]
fn one_request_reads_only_so_much() {
    let (long, short) = ("x".repeat(4000), "");
    let old: String = (0..4500).map(|n| line(n, &long)).collect();
    let new: String = (4500..15_000).map(|n| line(n, short)).collect();
    let server = with_logs("", &[("events.1", old), ("events", new)]);
    let meta = &server.get("events/")["meta"];
    assert_eq!((&meta["total_count"], &meta["truncated"]), (&json!(10_000), &json!(true)));
    assert_eq!(walk(&server, "username=u0"), (vec!["u0".into()], 2));
    assert_eq!(walk(&server, "username__in=u0,u1,u14999&offset=2").0, ["u0"]);
    let (names, _) =
        walk(&server, "order_by=time&offset=3500&limit=1000&time__lt=2020-01-01T00:00:05");
    assert!(names.into_iter().eq((3500..5000).map(|n| format!("u{n}"))));
}

#[test]
fn a_cursor_outlasts_rotation_and_tells_when_its_file_is_gone() {
    let nearly_full = line(0, &"x".repeat(1000)).repeat(900);
    let server = with_logs("logs.file_mib = 1\nlogs.files = 2", &[("events", nearly_full)]);
    let start = server.get("events/")["meta"]["cursor"].as_str().unwrap().to_owned();
    let (mut cursor, mut seen) = (start.clone(), Vec::new());
    let name = |n: usize| format!("{n}{}", "u".repeat(200));
    for n in 0..120 {
        server.post_auth(json!({ "username": name(n), "password": PASSWORD }));
        if n % 7 == 0 {
            let page = server.get(&format!("events/?cursor__gt={cursor}"));
            assert_eq!(page["meta"]["missed"], false);
            seen.extend(page["objects"].as_array().unwrap().iter().map(|e| e["username"].clone()));
            cursor = page["meta"]["cursor"].as_str().unwrap().into();
        }
    }
    assert_eq!(seen, (0..120).map(name).collect::<Vec<_>>());
    // Eighteen polls are one event, and one more for every ten seconds.
    assert!(walk(&server, "reason=events_followed").0.len() < 9);

    fs::remove_file(server.site.path("data/logs/events.1.jsonl")).unwrap();
    assert_eq!(server.get(&format!("events/?cursor__gt={start}"))["meta"]["missed"], true);
}
