//! Tests of `/api/v1/events/`: filters, paging, cursors, and the limit on one request's work.

use std::fs;

use crate::support::*;

/// Builds the log line of an old event. Event `number` is about the user `u{number}`, and happened
/// `number` milliseconds into 2020.
fn event_line(number: usize, detail: &str) -> String {
    let event = json!({
        "time": format!("2020-01-01T00:00:{:02}.{:03}Z", number / 1000, number % 1000),
        "protocol": "radius",
        "outcome": "reject",
        "reason": "unknown_user",
        "username": format!("u{number}"),
        "client": "nas",
        "detail": detail,
    });
    format!("{event}\n")
}

/// Starts a server whose log files already have content. Each of `logs` is a file's name, without
/// `.jsonl`, and its text.
fn start_with_logs(settings: &str, logs: &[(&str, String)]) -> TestServer {
    // A first start creates the data directory.
    let site = TestSite::new(settings).start().terminate();
    for (name, text) in logs {
        fs::write(site.path(&format!("data/logs/{name}.jsonl")), text).unwrap();
    }
    site.start()
}

/// What a query returned, over all of its pages.
struct Listing {
    usernames: Vec<String>,
    page_count: usize,
}

/// Runs a query, and follows `meta.next` to the last page.
fn list_all(server: &TestServer, query: &str) -> Listing {
    let mut listing = Listing { usernames: Vec::new(), page_count: 0 };
    let mut next = json!(format!("events/?{query}"));
    while let Some(path) = next.as_str() {
        let mut page = server.get(path);
        for event in page["objects"].as_array().unwrap() {
            listing.usernames.push(event["username"].as_str().unwrap().into());
        }
        listing.page_count += 1;
        next = page["meta"]["next"].take();
    }
    listing
}

fn keys(object: &Value) -> Vec<&String> {
    object.as_object().unwrap().keys().collect()
}

#[test]
fn an_event_is_listed_as_soon_as_its_request_is_answered() {
    let server = TestSite::new("").start();
    for number in 0..20 {
        let username = format!("u{number}");
        server.post_auth(json!({ "username": username, "password": PASSWORD }));
        assert_eq!(server.list_field("events/?limit=1", "username"), json!([username]));
    }
    server.add_user("user1");
    let changes = server.get("events/?outcome=change");
    assert_eq!(changes["meta"]["total_count"], 1);
    assert_eq!(changes["objects"][0]["client"], "admin");

    // Events have XML, a schema and an OpenAPI entry like any other resource, but are read-only.
    let xml = server.send_json("GET", "events/?format=xml", Value::Null).expect_status(200).text;
    assert!(xml.contains("<reason>unknown_user</reason>"), "{xml}");
    assert!(xml.contains("<meta type=\"hash\">"), "{xml}");

    let schema = server.get("events/schema/");
    assert_eq!(schema["filtering"]["time"], json!(["gt", "gte", "lt", "lte"]));
    assert_eq!(schema["ordering"], json!(["time"]));
    assert_eq!(keys(&changes["objects"][0]), keys(&schema["fields"]));
    let openapi = server.get("openapi.json");
    assert!(openapi["paths"]["/api/v1/events/"].to_string().contains("time__gte"));

    server.send_json("POST", "events/", json!({})).expect_status(405);
    server.send_json("DELETE", "events/", Value::Null).expect_status(405);
}

#[test]
fn both_logs_are_merged_filtered_and_paged() {
    // Eight events are spread over two logs and their rotated files, one of which is damaged.
    let lines = |numbers: &[usize]| -> String {
        numbers.iter().map(|number| event_line(*number, "")).collect()
    };
    let logs = [
        ("events.2", lines(&[1, 2])),
        ("events.1", format!("{}\0\0not JSON\n\n{}", lines(&[4]), lines(&[6]))),
        ("events", lines(&[8])),
        ("changes.1", lines(&[3, 5])),
        ("changes", lines(&[7])),
    ];
    let server = start_with_logs("", &logs);

    for (query, expected_usernames) in [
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
        assert_eq!(list_all(&server, query).usernames.join(" "), expected_usernames, "{query}");
    }
    let invalid_queries =
        ["time=2020-01-01", "time__gt=soon", "detail=x", "cursor__gt=x", "order_by=client"];
    for query in invalid_queries {
        server.send_json("GET", &format!("events/?{query}"), Value::Null).expect_status(400);
    }

    // An event's cursor selects what comes after it or up to it. This is the cursor of `u6`.
    let page = server.get("events/?limit=4&time__lt=2021-01-01");
    let cursor = page["objects"][2]["cursor"].as_str().unwrap();
    let after = list_all(&server, &format!("protocol=radius&cursor__gt={cursor}"));
    assert_eq!(after.usernames, ["u7", "u8"]);
    let up_to = list_all(&server, &format!("cursor__lte={cursor}"));
    assert_eq!(up_to.usernames[0], "u6");

    // An event that arrives between two requests does not shift the pages.
    let first_page = server.get("events/?limit=2");
    server.add_user("shifts-no-page");
    let second_page = server.get(first_page["meta"]["next"].as_str().unwrap());
    assert_eq!(server.get(second_page["meta"]["previous"].as_str().unwrap()), first_page);
}

/// One request reads at most 16 MiB and counts at most 10,000 events. These logs exceed both.
#[test]
fn one_request_reads_only_so_much() {
    let long_detail = "x".repeat(4000);
    let older: String = (0..4500).map(|number| event_line(number, &long_detail)).collect();
    let newer: String = (4500..15_000).map(|number| event_line(number, "")).collect();
    let server = start_with_logs("", &[("events.1", older), ("events", newer)]);

    let meta = &server.get("events/")["meta"];
    assert_eq!(meta["total_count"], 10_000);
    assert_eq!(meta["truncated"], true);

    // Reaching the oldest event takes a second request.
    let oldest = list_all(&server, "username=u0");
    assert_eq!(oldest.usernames, ["u0"]);
    assert_eq!(oldest.page_count, 2);

    // An offset carries over from a truncated request to the next, in either order.
    assert_eq!(list_all(&server, "username__in=u0,u1,u14999&offset=2").usernames, ["u0"]);
    let ascending =
        list_all(&server, "order_by=time&offset=3500&limit=1000&time__lt=2020-01-01T00:00:05");
    let expected: Vec<_> = (3500..5000).map(|number| format!("u{number}")).collect();
    assert_eq!(ascending.usernames, expected);
}

#[test]
fn a_cursor_outlasts_rotation_and_tells_when_its_file_is_gone() {
    let nearly_full = event_line(0, &"x".repeat(1000)).repeat(900);
    let server = start_with_logs("logs.file_mib = 1\nlogs.files = 2", &[("events", nearly_full)]);
    let first_cursor = server.get("events/")["meta"]["cursor"].as_str().unwrap().to_owned();

    // Logins with long names make the log rotate, while a follower polls after every seventh.
    let usernames: Vec<_> = (0..120).map(|number| format!("{number}{}", "u".repeat(200))).collect();
    let mut cursor = first_cursor.clone();
    let mut followed = Vec::new();
    for (index, username) in usernames.iter().enumerate() {
        server.post_auth(json!({ "username": username, "password": PASSWORD }));
        if index % 7 == 0 {
            let page = server.get(&format!("events/?cursor__gt={cursor}"));
            assert_eq!(page["meta"]["missed"], false);
            for event in page["objects"].as_array().unwrap() {
                followed.push(event["username"].clone());
            }
            cursor = page["meta"]["cursor"].as_str().unwrap().into();
        }
    }
    assert_eq!(followed, usernames);
    // The eighteen polls are logged as one event, plus one for every ten seconds that they took.
    assert!(list_all(&server, "reason=events_followed").usernames.len() < 9);

    fs::remove_file(server.site.path("data/logs/events.1.jsonl")).unwrap();
    let page = server.get(&format!("events/?cursor__gt={first_cursor}"));
    assert_eq!(page["meta"]["missed"], true);
}
