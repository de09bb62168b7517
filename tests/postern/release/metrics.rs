//! Collects the names, types and labels of the metrics from `/metrics`.

use super::record::Facts;
use crate::support::{ApiClient, Value};

/// The values of these labels are fixed names, which a dashboard selects as it does a metric's.
const NAMING_LABELS: [&str; 2] = ["kind", "queue"];

pub fn collect(api: &ApiClient) -> Facts {
    let response = api.send_json("GET", "/metrics", Value::Null).expect_status(200);
    let mut facts = Facts::default();
    for line in response.text.lines() {
        if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
            facts.add(format!("metric {name_and_type}"));
        } else if !line.is_empty() && !line.starts_with('#') {
            add_sample(&mut facts, line);
        }
    }
    facts
}

/// Adds the name and labels of a line such as `postern_records{kind="users"} 3`.
fn add_sample(facts: &mut Facts, line: &str) {
    let (series, _value) = line.rsplit_once(' ').unwrap();
    let (name, labels) = series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
    facts.add(format!("sample {name}"));
    for (label, value) in labels.split(',').filter_map(|pair| pair.split_once('=')) {
        facts.add(format!("label {name} {label}"));
        if NAMING_LABELS.contains(&label) {
            facts.add(format!("label {name} {label} value {value}"));
        }
    }
}
