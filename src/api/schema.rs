//! The index and `/schema/` documents, in django-tastypie's shape.

use hyper::Method;
use serde_json::{Map, Value, json};

use super::API_ROOT;
use super::endpoint::{Endpoint, EndpointKind};
use super::resource::{DEFAULT_PAGE_SIZE, FieldShape, FieldSpec};
use super::resources::ENDPOINTS;

pub fn index() -> Value {
    let specs = ENDPOINTS.iter().map(|endpoint| endpoint.spec()).filter(|spec| !spec.is_nested());
    let entries = specs.map(|spec| {
        let uri = spec.list_uri(None);
        (spec.path, json!({ "list_endpoint": uri, "schema": format!("{uri}schema/") }))
    });
    entries.collect()
}

pub fn schema(endpoint: &dyn Endpoint) -> Value {
    let (spec, fields) = (endpoint.spec(), endpoint.fields());
    let names = |methods: &[Method]| -> Value {
        methods.iter().map(|m| m.as_str().to_lowercase()).collect()
    };
    let mut schema = json!({
        "allowed_list_http_methods": names(&spec.list_methods),
        "allowed_detail_http_methods": names(&spec.detail_methods),
        "default_format": "application/json",
        "default_limit": DEFAULT_PAGE_SIZE,
        "fields": fields.iter().map(|field| (field.name, describe(field))).collect::<Value>(),
    });
    if let (EndpointKind::Collection, Some(schema)) = (spec.kind, schema.as_object_mut()) {
        let filtered = fields.iter().filter(|field| !field.filter_operators.is_empty());
        let lookups = |field: &FieldSpec| -> Value {
            field.filter_operators.iter().map(|lookup| lookup.name()).collect()
        };
        let ordered =
            fields.iter().filter(|field| endpoint.can_order_by(field)).map(|field| field.name);
        schema.insert(
            "filtering".into(),
            filtered.map(|field| (field.name, lookups(field))).collect(),
        );
        schema.insert("ordering".into(), ordered.collect());
    }
    schema
}

fn describe(field: &FieldSpec) -> Value {
    let mut entry = Map::new();
    let mut put = |key: &str, value: Value| drop(entry.insert(key.into(), value));
    let mut related = |resource: &str, how_many: &str| {
        put("related_type", how_many.into());
        put("related_schema", format!("{API_ROOT}{resource}/schema/").into());
        "related"
    };
    let kind = match field.shape.without_nullable() {
        FieldShape::Boolean => "boolean",
        FieldShape::Number { .. } => "integer",
        FieldShape::Time => "datetime",
        FieldShape::Uri(resource) => related(resource, "to_one"),
        FieldShape::List { item, .. } => match **item {
            FieldShape::Uri(resource) => related(resource, "to_many"),
            _ => "list",
        },
        FieldShape::Object(_) => "dict",
        FieldShape::Text { .. } | FieldShape::Choice(_) | FieldShape::Nullable(_) => "string",
    };
    put("type", kind.into());
    put("default", field.default.clone().unwrap_or_else(|| "No default provided.".into()));
    put("nullable", matches!(field.shape, FieldShape::Nullable(_)).into());
    put("blank", (!field.required).into());
    put("readonly", (!field.writable).into());
    put("unique", field.unique.into());
    put("primary_key", (field.name == "id").into());
    put("help_text", field.help.into());
    put("verbose_name", field.name.replace('_', " ").into());
    entry.into()
}
