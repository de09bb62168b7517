//! Tests of time ranges on RADIUS policies, and of explain's `time`.

use super::{add_current_range, add_distant_range, add_policy, explain, log_in, start_server};
use crate::support::*;

/// Starts a server whose policy `inside` applies during one period, and `outside` at other times.
fn server_with_period(time_zone: &str, period: Value) -> TestServer {
    let server = start_server();
    server.add_user("ann");
    let range = json!({ "name": "shift", "time_zone": time_zone, "periods": [period] });
    let range = server.create("timeranges/", range);
    add_policy(&server, "inside", 1, json!({ "time_ranges": [range] }));
    add_policy(&server, "outside", 2, json!({}));
    server
}

/// Each row is a time, and the policy that should apply then.
#[track_caller]
fn expect_policies(server: &TestServer, rows: &[(&str, &str)]) {
    for (time, expected) in rows {
        assert_eq!(explain(server, &format!("ann&time={time}"))["policy"], *expected, "{time}");
    }
}

#[test]
#[ignore = "needs radclient"]
fn a_policy_applies_only_while_one_of_its_ranges_covers_now() {
    let server = start_server();
    server.add_user("ann");
    let current = add_current_range(&server);
    let distant = add_distant_range(&server);
    let policy = add_policy(&server, "inside", 1, json!({ "time_ranges": [distant] }));
    add_policy(&server, "outside", 2, json!({}));
    assert_eq!(log_in(&server, "ann", ""), "outside");
    let skipped = json!([{ "policy": "inside", "cause": "time_ranges" }]);
    assert_eq!(explain(&server, "ann")["skipped_policies"], skipped);

    server.patch(&policy, json!({ "time_ranges": [distant, current] }));
    assert_eq!(log_in(&server, "ann", ""), "inside");

    // A change to the range alone takes effect at once.
    server.patch(&current, json!({ "periods": server.get(&distant)["periods"] }));
    assert_eq!(log_in(&server, "ann", ""), "outside");
}

#[test]
fn a_period_past_midnight_belongs_to_the_day_on_which_it_starts() {
    let sunday_night = json!({ "days": ["sun"], "start": "22:00", "end": "06:00" });
    let server = server_with_period("UTC", sunday_night);
    // 5 January 2031 is a Sunday.
    let rows = [
        ("2031-01-05T03:00:00Z", "outside"),
        ("2031-01-05T21:59:59Z", "outside"),
        ("2031-01-05T22:00:00Z", "inside"),
        ("2031-01-06T00:00:00Z", "inside"),
        ("2031-01-06T05:59:59Z", "inside"),
        ("2031-01-06T06:00:00Z", "outside"),
        ("2031-01-06T23:00:00Z", "outside"),
    ];
    expect_policies(&server, &rows);
}

#[test]
fn a_period_follows_daylight_saving_and_keeps_its_zone_after_a_restart() {
    let early_sunday = json!({ "days": ["sun"], "start": "02:00", "end": "04:00" });
    let server = server_with_period("Europe/Berlin", early_sunday);
    let rows = [
        // In winter, Berlin is one hour ahead of UTC.
        ("2025-03-23T00:59:00Z", "outside"),
        ("2025-03-23T02:59:00Z", "inside"),
        // The clocks go from 02:00 to 03:00, so the period lasts one hour.
        ("2025-03-30T00:59:00Z", "outside"),
        ("2025-03-30T01:00:00Z", "inside"),
        ("2025-03-30T02:00:00Z", "outside"),
        // The clocks go from 03:00 back to 02:00, so the period lasts three hours.
        ("2025-10-25T23:59:00Z", "outside"),
        ("2025-10-26T00:00:00Z", "inside"),
        ("2025-10-26T01:30:00Z", "inside"),
        ("2025-10-26T02:59:00Z", "inside"),
        ("2025-10-26T03:00:00Z", "outside"),
    ];
    expect_policies(&server, &rows);
    expect_policies(&server.kill().start(), &rows);
}

#[test]
fn explain_refuses_a_time_that_it_cannot_read() {
    let server = start_server();
    let path = "explain/?client=nas&username=ann&time=tomorrow";
    server.send_json("GET", path, Value::Null).expect_bad_request("ISO 8601");
}
