//! `postern events`.

use std::fs::{self, File};

use super::*;

fn names(lines: &str) -> Vec<String> {
    let whole = lines.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    let events = whole.map(|line| serde_json::from_str::<Value>(line).unwrap());
    events.map(|event| event["username"].as_str().unwrap().into()).collect()
}

#[test]
fn the_latest_are_shown_in_order_and_filtered() {
    let server = TestServer::with_radius_client("");
    server.add_user("user1");
    for name in ["first", "User1", "last"] {
        server.nas().login(name, PASSWORD);
    }
    server.next_events(3);
    for (options, expected) in [
        ("-n 2", &["User1", "last"][..]),
        ("--user USER1", &["User1"]),
        ("--outcome reject,drop --client nas", &["first", "last"]),
        ("--since 1h --protocol radius", &["first", "User1", "last"]),
        ("--until 1h", &[]),
    ] {
        assert_eq!(names(&postern(&server, &format!("events --json {options}")).ok()), expected);
    }
    let table = postern(&server, "events --reason unknown_user -n 1").ok();
    assert!(row(&table, "2").contains("radius reject unknown_user last nas 127.0.0.1 Check"));
    postern(&server, "events --reason mistyped").expect(2);
}

#[test]
fn a_name_cannot_act_on_the_terminal() {
    let server = TestServer::with_radius_client("");
    let name = "a\u{1b}[2J\u{9b}\u{202e}\nb";
    server.nas().login(name, PASSWORD);
    server.next_events(1);
    let [table, json] =
        ["events -n 1", "events -n 1 --json"].map(|line| postern(&server, line).ok());
    assert!(table.is_ascii() && table.contains("a [2J   b"), "{table}");
    assert!(json.is_ascii() && names(&json) == [name], "{json}");
}

#[test]
fn following_goes_on_over_a_restart_and_does_not_follow_itself() {
    let server = TestServer::with_radius_client("");
    server.nas().login("before", PASSWORD);
    server.next_events(1);
    let [out, err] = ["out", "err"].map(|name| server.site.path(name));
    let mut follow = command(&server, "events --follow --json -n 1");
    follow.stdout(File::create(&out).unwrap()).stderr(File::create(&err).unwrap());
    let _follower = KillOnDrop(follow.spawn().unwrap());
    let expect = |expected: &[&str]| {
        let seen = || names(&fs::read_to_string(&out).unwrap());
        eventually("the follower", || (seen().len() >= expected.len()).then_some(()));
        assert_eq!(seen(), expected, "{:?}", fs::read_to_string(&out));
    };
    expect(&["before"]);
    server.nas().login("during", PASSWORD);
    expect(&["before", "during"]);

    let address = server.address("https");
    let site = server.terminate();
    eventually("a warning", || fs::read_to_string(&err).unwrap().find("trying again"));
    site.configure(&format!("listen.https = [\"{address}\"]"));
    let server = site.start();
    server.nas().login("after", PASSWORD);
    expect(&["before", "during", "after"]);
}
