//! Checks that the binary still offers everything that each release offered.
//!
//! Each test collects one kind of fact from the real binary, and compares it with the file of that
//! kind in every folder of `tests/releases`. The README there explains how to record a release.

mod commands;
mod configuration;
mod events;
mod metrics;
mod openapi;
mod record;
mod routes;
mod schemas;

use crate::support::postgres::Postgres;
use crate::support::{TestSite, Value};

#[test]
fn released_api_operations_and_fields_remain() {
    let server = TestSite::new("").start();
    record::check("api.txt", &openapi::collect(&server));
}

#[test]
fn released_schema_documents_remain() {
    let server = TestSite::new("").start();
    record::check("schemas.txt", &schemas::collect(&server));
}

#[test]
fn released_routes_outside_openapi_remain() {
    record::check("routes.txt", &routes::collect());
}

#[test]
fn released_commands_and_flags_remain() {
    record::check("commands.txt", &commands::collect());
}

#[test]
fn released_configuration_keys_remain() {
    record::check("configuration.txt", &configuration::collect());
}

#[test]
fn released_metrics_remain() {
    let server = TestSite::new("").start();
    record::check("metrics.txt", &metrics::collect(&server));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn released_cluster_metrics_remain() {
    let mut database = Postgres::new();
    database.start(&[]);
    let server = TestSite::new(&format!("postgres = \"{}\"", database.url())).start();
    record::check("cluster-metrics.txt", &metrics::collect(&server));
}

#[test]
fn released_event_fields_remain() {
    record::check("events.txt", &events::collect());
}

#[test]
fn released_reason_codes_remain() {
    record::check("reasons.txt", &commands::collect_reason_codes());
}

/// Iterates over a JSON array. Any other value has no elements.
fn elements(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

/// Iterates over the names and values of a JSON object. Any other value has no members.
fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// Returns a JSON string without its quotes, and any other value as JSON.
fn plain_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Names the type of a value as JSON Schema does.
fn json_type(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}
