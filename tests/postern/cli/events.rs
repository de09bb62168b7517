//! Tests of `postern events`.

use std::fs::{self, File};
use std::path::Path;

use super::*;

/// Returns the user name in each complete line of `postern events --json`.
fn usernames(output: &str) -> Vec<String> {
    output
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'))
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .map(|event| event["username"].as_str().unwrap().into())
        .collect()
}

#[test]
fn the_latest_are_shown_in_order_and_filtered() {
    const EXIT_USAGE: i32 = 2;
    let server = TestServer::with_radius_client("");
    server.add_user("user1");
    for name in ["first", "User1", "last"] {
        server.nas().login(name, PASSWORD);
    }
    // Wait until all three are in the log.
    server.next_events(3);

    for (options, expected_usernames) in [
        ("-n 2", &["User1", "last"][..]),
        ("--user USER1", &["User1"]),
        ("--outcome reject,drop --client nas", &["first", "last"]),
        ("--since 1h --protocol radius", &["first", "User1", "last"]),
        ("--until 1h", &[]),
    ] {
        let output = postern(&server, &format!("events --json {options}")).expect_success();
        assert_eq!(usernames(&output), expected_usernames, "{options}");
    }

    // A row of the table starts with the year.
    let table = postern(&server, "events --reason unknown_user -n 1").expect_success();
    assert!(row(&table, "2").contains("radius reject unknown_user last nas 127.0.0.1 Check"));
    postern(&server, "events --reason mistyped").expect_exit_code(EXIT_USAGE);
}

/// The name holds an escape sequence, a C1 control, a right-to-left override and a newline.
#[test]
fn a_name_cannot_act_on_the_terminal() {
    let server = TestServer::with_radius_client("");
    let name = "a\u{1b}[2J\u{9b}\u{202e}\nb";
    server.nas().login(name, PASSWORD);
    server.next_events(1);

    let table = postern(&server, "events -n 1").expect_success();
    assert!(table.is_ascii(), "{table}");
    assert!(table.contains("a [2J   b"), "{table}");

    let json = postern(&server, "events -n 1 --json").expect_success();
    assert!(json.is_ascii(), "{json}");
    assert_eq!(usernames(&json), [name], "{json}");
}

/// Waits until a follower has printed enough events, and asserts whose they are.
#[track_caller]
fn expect_followed(stdout_file: &Path, expected_usernames: &[&str]) {
    let read_output = || fs::read_to_string(stdout_file).unwrap();
    wait_until("the follower", || usernames(&read_output()).len() >= expected_usernames.len());
    let output = read_output();
    assert_eq!(usernames(&output), expected_usernames, "{output}");
}

/// The follower's own API calls are logged too, and must not show in its output.
#[test]
fn following_goes_on_over_a_restart_and_does_not_follow_itself() {
    let server = TestServer::with_radius_client("");
    server.nas().login("before", PASSWORD);
    server.next_events(1);

    let stdout_file = server.site.path("out");
    let stderr_file = server.site.path("err");
    let mut command = postern_command(&server, "events --follow --json -n 1");
    command.stdout(File::create(&stdout_file).unwrap());
    command.stderr(File::create(&stderr_file).unwrap());
    let _follower = KillOnDrop(command.spawn().unwrap());
    expect_followed(&stdout_file, &["before"]);
    server.nas().login("during", PASSWORD);
    expect_followed(&stdout_file, &["before", "during"]);

    // Restart the server on the same port, once the follower has noticed that it is gone.
    let address = server.address("https");
    let site = server.terminate();
    wait_until("a warning", || fs::read_to_string(&stderr_file).unwrap().contains("trying again"));
    site.configure(&format!("listen.https = [\"{address}\"]"));
    let server = site.start();
    server.nas().login("after", PASSWORD);
    expect_followed(&stdout_file, &["before", "during", "after"]);
}
