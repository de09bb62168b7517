//! Tests of `postern trace` and `/trace/`.

use std::fs::{self, File};

use super::*;

fn start_trace(server: &TestServer, filter: Value) {
    server.send_json("POST", "trace/", filter).expect_status(200);
}

/// Returns `username at client` for each decision in the trace.
fn traced_decisions(server: &TestServer) -> Vec<String> {
    let trace = server.get("trace/");
    let decisions =
        trace["lines"].as_array().unwrap().iter().filter(|line| line["message"] == "decision");
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    decisions
        .map(|line| format!("{} at {}", text(&line["username"]), text(&line["client"])))
        .collect()
}

#[test]
fn the_command_prints_each_step_until_the_trace_is_stopped() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let output_file = server.site.path("out");
    let mut command = postern_command(&server, "trace --user ann");
    command.stdout(File::create(&output_file).unwrap()).stderr(Stdio::null());
    let mut follower = KillOnDrop(command.spawn().unwrap());
    wait_until("the trace", || server.get("trace/")["running"] == true);

    assert_eq!(server.nas().login("ann", password_with_hotp(0)), "accept");
    assert_eq!(server.nas().login("ann", "mistyped-secret"), "reject");
    postern(&server, "trace --stop").expect_success();
    assert!(follower.0.wait().unwrap().success());

    let output = fs::read_to_string(output_file).unwrap();
    for expected in [
        "#1 ann at nas: step 1: policy selected policy=Default",
        "#1 ann at nas: step 2: name resolved realm=local account=ann",
        "#1 ann at nas: step 3:",
        "#1 ann at nas: step 4: factor proved factor=Otp",
        "#1 ann at nas: step 5: access granted",
        "#1 ann at nas: decision outcome=accept reason=password_and_code",
        "#2 ann at nas: decision outcome=reject reason=wrong_password",
    ] {
        assert!(output.contains(expected), "no {expected} in {output}");
    }
    for secret in [PASSWORD, HOTP_CODES[0], "mistyped-secret", SECRET] {
        assert!(!output.contains(secret), "{output}");
    }
}

#[test]
fn only_the_chosen_user_or_client_is_traced_and_only_while_it_is_on() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    server.add_user("bob");
    let log_everyone_in = || {
        for name in ["ann", "bob"] {
            server.nas().login(name, PASSWORD);
            server.tacacs_client().pap_login(name, PASSWORD);
        }
    };
    log_everyone_in();
    assert_eq!(server.get("trace/")["lines"], json!([]));

    start_trace(&server, json!({ "username": "ANN" }));
    log_everyone_in();
    assert_eq!(traced_decisions(&server), ["ann at nas", "ann at switch"]);

    start_trace(&server, json!({ "client": "switch" }));
    log_everyone_in();
    assert_eq!(traced_decisions(&server), ["ann at switch", "bob at switch"]);

    server.send_json("DELETE", "trace/", Value::Null).expect_status(200);
    log_everyone_in();
    assert_eq!(traced_decisions(&server), ["ann at switch", "bob at switch"]);
}

#[test]
fn a_trace_needs_a_filter_a_bounded_time_and_permission_to_change_the_logs() {
    let server = TestServer::with_radius_client("");
    server.send_json("POST", "trace/", json!({})).expect_bad_request("a username, a client");
    let mistyped = json!({ "client": "NAS" });
    server.send_json("POST", "trace/", mistyped).expect_bad_request("no such client");
    let too_long = json!({ "username": "ann", "seconds": 86_401 });
    server.send_json("POST", "trace/", too_long).expect_bad_request("seconds");

    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    reader.send_json("POST", "trace/", json!({ "username": "ann" })).expect_status(403);
    assert_eq!(reader.get("trace/")["running"], false);
}
