//! Collects what the API's index and `/schema/` documents tell a django-tastypie client.

use super::record::Facts;
use super::{elements, json_type, members, plain_text};
use crate::support::ApiClient;

pub fn collect(api: &ApiClient) -> Facts {
    let mut facts = Facts::default();
    for (resource, links) in members(&api.get("/api/v1/")) {
        let schema_uri = plain_text(&links["schema"]);
        let schema = api.get(&schema_uri);
        facts.add(format!("index {resource} {} {schema_uri}", plain_text(&links["list_endpoint"])));

        for (key, value) in members(&schema) {
            facts.add(format!("document {key} {}", json_type(value)));
        }
        for (name, field) in members(&schema["fields"]) {
            facts.add(format!("field {resource} {name} {}", plain_text(&field["type"])));
            for (key, _) in members(field) {
                facts.add(format!("document fields.*.{key}"));
            }
        }
        for (name, lookups) in members(&schema["filtering"]) {
            for lookup in elements(lookups) {
                facts.add(format!("filter {resource} {name} {}", plain_text(lookup)));
            }
        }
        for name in elements(&schema["ordering"]) {
            facts.add(format!("ordering {resource} {}", plain_text(name)));
        }
    }
    facts
}
