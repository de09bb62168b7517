//! Tests of `postern report`.

use super::*;

fn start_server() -> TestServer {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_tacacs_rule("admins", &[&ann], json!({ "privilege_level": 15 }));
    server
}

#[test]
fn the_table_has_a_line_for_each_way_in_and_says_what_it_cannot_know() {
    let output = postern(&start_server(), "report --username ann").expect_exit_code(0);
    let lines: Vec<_> = output.stdout.lines().skip(1).collect();
    let words: Vec<_> =
        lines.iter().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let expected = [
        "ann nas radius Default password - - - -",
        "ann switch tacacs Default password - - - admins (privilege level 15)",
    ];
    assert_eq!(words, expected);
    assert!(output.stderr.contains("imported or have logged in"), "{output:?}");
}

#[test]
fn the_report_comes_as_csv_or_as_json() {
    let server = start_server();
    let csv = postern(&server, "report --client switch --csv").expect_exit_code(0).stdout;
    assert!(csv.lines().nth(1).unwrap().starts_with("local_user,ann,,ann,tacacs,switch,"), "{csv}");

    let json = postern(&server, "report --client switch --json").expect_exit_code(0).stdout;
    let rows: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(rows[0]["privilege_level"], 15);

    postern(&server, "report --client switch --csv --json").expect_error("either --csv or --json");
    postern(&server, "report --client nowhere").expect_error("no such client");
}
