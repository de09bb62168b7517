//! The index at `/api/v1/`, and each endpoint's `/schema/`, laid out as django-tastypie does.

use hyper::Method;
use serde_json::{Map, Value, json};

use super::endpoint::{Endpoint, EndpointKind};
use super::field_spec::{FieldShape, FieldSpec};
use super::paths::API_ROOT;
use super::resource::DEFAULT_PAGE_SIZE;

/// Lists the endpoints that are not nested under a record.
pub fn index(endpoints: &[Box<dyn Endpoint>]) -> Value {
    let mut index = Map::new();
    for endpoint in endpoints {
        let spec = endpoint.spec();
        if !spec.is_nested() && !spec.list_methods.is_empty() {
            let uri = spec.list_uri(None);
            let entry = json!({ "list_endpoint": uri, "schema": format!("{uri}schema/") });
            index.insert(spec.path.into(), entry);
        }
    }
    index.into()
}

/// Returns an endpoint's `/schema/` document.
pub fn describe_endpoint(endpoint: &dyn Endpoint) -> Value {
    let spec = endpoint.spec();
    let fields = endpoint.fields();
    let field_descriptions: Value =
        fields.iter().map(|field| (field.name, describe_field(field))).collect();

    let mut schema = Map::new();
    schema.insert("allowed_list_http_methods".into(), method_names(&spec.list_methods));
    schema.insert("allowed_detail_http_methods".into(), method_names(&spec.detail_methods));
    schema.insert("default_format".into(), "application/json".into());
    schema.insert("default_limit".into(), DEFAULT_PAGE_SIZE.into());
    schema.insert("fields".into(), field_descriptions);
    if spec.kind == EndpointKind::Collection {
        let sortable = fields.iter().filter(|field| endpoint.can_order_by(field));
        schema.insert("filtering".into(), describe_filters(&fields));
        schema.insert("ordering".into(), sortable.map(|field| field.name).collect());
    }
    schema.into()
}

fn method_names(methods: &[Method]) -> Value {
    methods.iter().map(|method| method.as_str().to_lowercase()).collect()
}

/// Lists the operators of each field that can be filtered by.
fn describe_filters(fields: &[&FieldSpec]) -> Value {
    let mut filters = Map::new();
    for field in fields {
        if !field.filter_operators.is_empty() {
            let operators = field.filter_operators.iter().map(|operator| operator.name());
            filters.insert(field.name.into(), operators.collect());
        }
    }
    filters.into()
}

fn describe_field(field: &FieldSpec) -> Value {
    let mut description = describe_type(field.shape.without_nullable());
    let default = field.default.clone().unwrap_or_else(|| "No default provided.".into());
    description.insert("default".into(), default);
    description.insert("nullable".into(), matches!(field.shape, FieldShape::Nullable(_)).into());
    description.insert("blank".into(), (!field.required).into());
    description.insert("readonly".into(), (!field.writable).into());
    description.insert("unique".into(), field.unique.into());
    description.insert("primary_key".into(), (field.name == "id").into());
    description.insert("help_text".into(), field.help.into());
    description.insert("verbose_name".into(), field.name.replace('_', " ").into());
    description.into()
}

fn describe_type(shape: &FieldShape) -> Map<String, Value> {
    let type_name = match shape {
        FieldShape::Uri(resource) => return describe_relation(resource, "to_one"),
        FieldShape::List { item, .. } => match **item {
            FieldShape::Uri(resource) => return describe_relation(resource, "to_many"),
            _ => "list",
        },
        FieldShape::Boolean => "boolean",
        FieldShape::Number { .. } => "integer",
        FieldShape::Time => "datetime",
        FieldShape::Object(_) => "dict",
        FieldShape::Text { .. } | FieldShape::Choice(_) | FieldShape::Nullable(_) => "string",
    };
    Map::from_iter([("type".into(), type_name.into())])
}

/// Describes the type of a field that refers to records of another resource.
fn describe_relation(resource: &str, cardinality: &str) -> Map<String, Value> {
    Map::from_iter([
        ("related_type".into(), cardinality.into()),
        ("related_schema".into(), format!("{API_ROOT}{resource}/schema/").into()),
        ("type".into(), "related".into()),
    ])
}
