//! Collects the operations and fields of the REST API from its OpenAPI document.
//!
//! `field` lines describe what a client can read, once for each named schema. `input` lines
//! describe what it can write, once for each resource.

use super::record::Facts;
use super::{elements, members, plain_text};
use crate::support::{ApiClient, Value};

const SCHEMA_REFERENCE: &str = "#/components/schemas/";

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Response,
}

pub fn collect(api: &ApiClient) -> Facts {
    let document = api.get("openapi.json");
    let mut facts = Facts::default();
    for (name, schema) in members(&document["components"]["schemas"]) {
        add_properties(&mut facts, &format!("field {name} "), schema, Direction::Response);
    }
    for (path, operations) in members(&document["paths"]) {
        for (method, operation) in members(operations) {
            let method = method.to_uppercase();
            add_operation(&mut facts, &format!("{method} {path}"), operation);
            add_request_body(&mut facts, &method, path, operation);
        }
    }
    facts
}

fn add_operation(facts: &mut Facts, route: &str, operation: &Value) {
    let permission = operation["x-permission"].as_str().unwrap_or("none");
    facts.add(format!("operation {route} permission {permission}"));

    for parameter in elements(&operation["parameters"]) {
        let location = plain_text(&parameter["in"]);
        let name = plain_text(&parameter["name"]);
        let subject = format!("parameter {route} {location} {name}");
        add_value(facts, &subject, &parameter["schema"], Direction::Request);
    }
    for (status, response) in members(&operation["responses"]) {
        // The same refusals are listed for every operation, whether or not it can give them.
        if !status.starts_with('2') {
            continue;
        }
        let subject = format!("response {route} {status}");
        if let Some(body) = json_body(response) {
            add_value(facts, &format!("{subject} body"), body, Direction::Response);
        }
        facts.add(subject);
    }
}

fn add_request_body(facts: &mut Facts, method: &str, path: &str, operation: &Value) {
    let Some(body) = json_body(&operation["requestBody"]) else {
        return;
    };
    let resource = path.trim_end_matches("{id}/");
    let prefix = format!("input {resource} ");
    add_properties(facts, &prefix, body, Direction::Request);

    // A required field may become optional, so the record says which fields are optional. In a
    // PATCH they all are.
    if method == "PATCH" {
        return;
    }
    for (name, _) in members(&body["properties"]) {
        if !elements(&body["required"]).any(|required| required == name) {
            facts.add(format!("{prefix}{name} optional"));
        }
    }
}

fn json_body(request_or_response: &Value) -> Option<&Value> {
    request_or_response["content"]["application/json"].get("schema")
}

fn add_properties(facts: &mut Facts, prefix: &str, object: &Value, direction: Direction) {
    for (name, property) in members(&object["properties"]) {
        if direction == Direction::Response && property["writeOnly"] == true {
            continue;
        }
        add_value(facts, &format!("{prefix}{name}"), property, direction);
    }
}

/// Adds the type, default and enum values of one value, and of everything nested in it.
fn add_value(facts: &mut Facts, subject: &str, schema: &Value, direction: Direction) {
    facts.add(format!("{subject} {}", type_name(schema)));
    if direction == Direction::Request
        && let Some(default) = schema.get("default")
    {
        facts.add(format!("{subject} default {default}"));
    }
    for alternative in alternatives(schema) {
        for value in elements(&alternative["enum"]) {
            facts.add(format!("{subject} value {value}"));
        }
        if let Some(items) = alternative.get("items") {
            add_value(facts, &format!("{subject}[]"), items, direction);
        }
        add_properties(facts, &format!("{subject}."), alternative, direction);
    }
}

/// Returns the members of an `anyOf`, or else the schema itself.
fn alternatives(schema: &Value) -> &[Value] {
    match schema["anyOf"].as_array() {
        Some(alternatives) => alternatives,
        None => std::slice::from_ref(schema),
    }
}

/// Names a type in one word, such as `integer` or `string(date-time)|null`.
fn type_name(schema: &Value) -> String {
    let mut names = Vec::new();
    for alternative in alternatives(schema) {
        let name = if let Some(reference) = alternative["$ref"].as_str() {
            format!("schema({})", reference.trim_start_matches(SCHEMA_REFERENCE))
        } else if alternative["format"] == "date-time" {
            "string(date-time)".to_owned()
        } else if let Some(resource) = alternative["x-resource"].as_str() {
            format!("uri({resource})")
        } else {
            plain_text(&alternative["type"])
        };
        names.push(name);
    }
    names.join("|")
}
