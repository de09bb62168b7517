//! Tests of the impact of a proposed change, as `config/preview` reports it.

mod preview;
mod replay;

use crate::support::*;

const DEFAULT_POLICY: &str = "radiuspolicies/1/";

fn send_preview(api: &ApiClient, method: &str, path: &str, body: Value) -> ApiResponse {
    api.send_json(
        "POST",
        "config/preview/",
        json!({ "method": method, "path": path, "body": body }),
    )
}

/// Previews a write, and returns its completed impact.
#[track_caller]
fn preview(api: &ApiClient, method: &str, path: &str, body: Value) -> Value {
    completed(api, send_preview(api, method, path, body))
}

#[track_caller]
fn completed(api: &ApiClient, response: ApiResponse) -> Value {
    let mut impact = response.expect_status(200).json();
    while impact["status"] == "running" {
        impact = api.get(impact["resource_uri"].as_str().unwrap());
    }
    assert_eq!(impact["status"], "completed", "{impact}");
    impact
}

/// Lists the replayed requests that would change, each as `change: name kind subject xCOUNT`.
fn changes(impact: &Value) -> Vec<String> {
    let describe = |group: &Value| {
        let text = |name: &str| group[name].as_str().unwrap();
        let request = format!("{} {} {}", text("username"), text("kind"), text("subject"));
        format!("{}: {} x{}", text("change"), request.trim_end(), group["count"])
    };
    impact["recent"]["changes"].as_array().unwrap().iter().map(describe).collect()
}
