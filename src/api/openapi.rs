//! Builds the OpenAPI 3.1 document from the endpoints' declarations.
//!
//! The console builds its forms from this document. The keys that start with `x-` are there for it.

use hyper::Method;
use serde_json::{Map, Value, json};

use super::endpoint::{Endpoint, EndpointKind, EndpointSpec};
use super::field_spec::{FieldShape, FieldSpec, FilterOperator};
use super::paths::API_ROOT;

/// The errors that any operation can end in, by status.
const COMMON_ERRORS: [(u16, &str); 5] = [
    (400, "The request or one of its fields is invalid."),
    (401, "The administrator's name or API key is wrong."),
    (403, "The administrator lacks the permission."),
    (404, "There is no such record."),
    (503, "The server cannot do this now."),
];

pub fn document(endpoints: &[Box<dyn Endpoint>]) -> Value {
    let mut paths = Map::new();
    let mut schemas = Map::new();
    for endpoint in endpoints {
        let spec = endpoint.spec();
        schemas.insert(schema_name(spec), object_schema(endpoint.fields(), RequiredFields::None));
        if !spec.list_methods.is_empty() {
            let item = path_item(endpoint.as_ref(), PathLevel::List, &spec.list_methods);
            paths.insert(format!("{API_ROOT}{}/", spec.path), item);
        }
        if !spec.detail_methods.is_empty() {
            let item = path_item(endpoint.as_ref(), PathLevel::Detail, &spec.detail_methods);
            paths.insert(format!("{API_ROOT}{}/{{id}}/", spec.path), item);
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Postern", "version": env!("CARGO_PKG_VERSION") },
        "security": [{ "basic": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": { "basic": { "type": "http", "scheme": "basic" } },
            "schemas": schemas,
        },
    })
}

/// Turns an endpoint's path into an identifier, such as `localusers_radiusattributes`.
fn schema_name(spec: &EndpointSpec) -> String {
    spec.path.replace("/{parent}", "").replace(['/', '-'], "_")
}

fn path_item(endpoint: &dyn Endpoint, level: PathLevel, methods: &[Method]) -> Value {
    let mut item = Map::new();
    for method in methods {
        let operation = ApiOperation { endpoint, spec: endpoint.spec(), level, method };
        item.insert(method.as_str().to_lowercase(), operation.describe());
    }
    item.into()
}

#[derive(Clone, Copy, PartialEq)]
enum PathLevel {
    /// The endpoint's own path.
    List,
    /// The path of one record, which ends in `{id}/`.
    Detail,
}

/// One method on one path.
struct ApiOperation<'a> {
    endpoint: &'a dyn Endpoint,
    spec: &'a EndpointSpec,
    level: PathLevel,
    method: &'a Method,
}

impl ApiOperation<'_> {
    fn describe(&self) -> Value {
        let spec = self.spec;
        let form = match spec.kind {
            EndpointKind::Collection => "collection",
            EndpointKind::Singleton => "singleton",
            EndpointKind::Action(_) => "action",
        };
        let mut operation = Map::new();
        operation.insert("operationId".into(), self.id().into());
        operation.insert("tags".into(), json!([spec.path.split('/').next()]));
        operation.insert("description".into(), spec.description.into());
        match spec.required_permissions(self.method) {
            Some(_) if spec.is_for_any_admin => None,
            Some(needed) => {
                operation.insert("x-permission".into(), Vec::from(needed).concat().into())
            }
            None => operation.insert("security".into(), json!([])),
        };
        operation.insert("x-form".into(), form.into());
        operation.insert("x-upload".into(), spec.upload_limit.is_some().into());
        operation.insert("parameters".into(), self.parameters().into());
        operation.insert("responses".into(), self.responses().into());
        if !matches!(*self.method, Method::GET | Method::DELETE) {
            operation.insert("requestBody".into(), self.request_body());
        }
        operation.into()
    }

    fn id(&self) -> String {
        let suffix = if self.level == PathLevel::Detail { "_by_id" } else { "" };
        format!("{}_{}{suffix}", self.method.as_str().to_lowercase(), schema_name(self.spec))
    }

    /// Returns true if the operation reads, replaces or deletes a collection as a whole.
    fn is_on_whole_list(&self) -> bool {
        self.level == PathLevel::List
            && self.spec.kind == EndpointKind::Collection
            && self.method != Method::POST
    }

    fn is_action(&self) -> bool {
        matches!(self.spec.kind, EndpointKind::Action(_))
    }

    fn request_body(&self) -> Value {
        let writable_fields = self.endpoint.fields().into_iter().filter(|field| field.writable);
        let required = match *self.method {
            Method::PATCH => RequiredFields::None,
            _ => RequiredFields::AsDeclared,
        };
        let record = object_schema(writable_fields, required);
        json!({ "required": true, "content": self.content(record) })
    }

    /// Describes a body that holds one record, or a list of them if the operation is on the list.
    fn content(&self, record: Value) -> Value {
        let schema = if self.is_on_whole_list() {
            let objects = json!({ "type": "array", "items": record });
            json!({ "type": "object", "required": ["objects"], "properties": { "objects": objects } })
        } else {
            record
        };
        json!({ "application/json": { "schema": schema } })
    }

    fn responses(&self) -> Map<String, Value> {
        let mut responses = Map::new();
        if let EndpointKind::Action(statuses) = self.spec.kind {
            for (status, meaning) in statuses {
                responses.insert(status.to_string(), json!({ "description": meaning }));
            }
        } else {
            let (status, response) = match *self.method {
                Method::GET => ("200", self.response_with_records()),
                Method::POST => ("201", self.response_with_records()),
                Method::PATCH => ("202", self.response_with_records()),
                _ => ("204", json!({ "description": "Done." })),
            };
            responses.insert(status.into(), response);
        }
        for (status, meaning) in COMMON_ERRORS {
            responses.entry(status.to_string()).or_insert(json!({ "description": meaning }));
        }
        responses
    }

    fn response_with_records(&self) -> Value {
        let record = json!({ "$ref": format!("#/components/schemas/{}", schema_name(self.spec)) });
        json!({ "description": "Done.", "content": self.content(record) })
    }

    fn parameters(&self) -> Vec<Value> {
        let mut parameters = Vec::new();
        if self.spec.is_nested() {
            parameters.push(path_parameter("parent", "integer"));
        }
        if self.level == PathLevel::Detail {
            let id_type = if self.is_action() { "string" } else { "integer" };
            parameters.push(path_parameter("id", id_type));
        }
        let is_get = self.method == Method::GET;
        if is_get {
            for flag in &self.spec.query_parameters {
                parameters.push(query_parameter(
                    flag.name,
                    flag.help,
                    json!({ "type": "boolean" }),
                ));
            }
        }
        if is_get && self.is_on_whole_list() {
            parameters.extend(paging_parameters());
        }
        // An action that is read with GET takes its inputs in the form of filters.
        let is_query_action = is_get && self.is_action() && self.level == PathLevel::List;
        if self.is_on_whole_list() || is_query_action {
            for field in self.endpoint.fields() {
                for operator in field.filter_operators {
                    parameters.push(filter_parameter(field, *operator));
                }
            }
        }
        parameters
    }
}

fn path_parameter(name: &str, type_name: &str) -> Value {
    json!({ "name": name, "in": "path", "required": true, "schema": { "type": type_name } })
}

fn query_parameter(name: &str, help: &str, schema: Value) -> Value {
    json!({ "name": name, "in": "query", "description": help, "schema": schema })
}

fn paging_parameters() -> [Value; 3] {
    let count = json!({ "type": "integer", "minimum": 0 });
    let text = json!({ "type": "string" });
    [
        query_parameter("limit", "Records in a page: 20 by default, 1000 at most.", count.clone()),
        query_parameter("offset", "Records to skip.", count),
        query_parameter("order_by", "A field; with a leading - it descends.", text),
    ]
}

fn filter_parameter(field: &FieldSpec, operator: FilterOperator) -> Value {
    if operator == FilterOperator::Exact {
        return query_parameter(
            field.name,
            field.help,
            value_schema(field.shape.without_nullable()),
        );
    }
    let name = format!("{}__{}", field.name, operator.name());
    query_parameter(&name, field.help, json!({ "type": "string" }))
}

/// Which fields an object's schema lists as required.
#[derive(Clone, Copy, PartialEq)]
enum RequiredFields {
    AsDeclared,
    None,
}

fn object_schema<'a>(
    fields: impl IntoIterator<Item = &'a FieldSpec>,
    required_fields: RequiredFields,
) -> Value {
    let mut properties = Map::new();
    let mut required = Vec::new();
    for field in fields {
        properties.insert(field.name.into(), property_schema(field, properties.len()));
        if field.required && required_fields == RequiredFields::AsDeclared {
            required.push(field.name);
        }
    }
    json!({ "type": "object", "properties": properties, "required": required })
}

fn property_schema(field: &FieldSpec, position: usize) -> Value {
    let mut schema = value_schema(&field.shape);
    let Some(keywords) = schema.as_object_mut() else { return schema };
    keywords.insert("description".into(), field.help.into());
    // JSON objects have no order, and the console's forms need the order of the declaration.
    keywords.insert("x-order".into(), position.into());
    if field.create_only {
        keywords.insert("x-create-only".into(), true.into());
    }
    if let Some(default) = &field.default {
        keywords.insert("default".into(), default.clone());
    }
    if !field.writable {
        keywords.insert("readOnly".into(), true.into());
    }
    if !field.readable {
        keywords.insert("writeOnly".into(), true.into());
    }
    schema
}

fn value_schema(shape: &FieldShape) -> Value {
    match shape {
        FieldShape::Text { max } => json!({ "type": "string", "maxLength": max }),
        FieldShape::Boolean => json!({ "type": "boolean" }),
        FieldShape::Number { min, max } => {
            json!({ "type": "integer", "minimum": min, "maximum": max })
        }
        FieldShape::Choice(names) => json!({ "type": "string", "enum": names }),
        FieldShape::Time => json!({ "type": "string", "format": "date-time" }),
        FieldShape::Uri(resource) => {
            let example = format!("{API_ROOT}{resource}/1/");
            json!({ "type": "string", "examples": [example], "x-resource": resource })
        }
        FieldShape::List { item, max } => {
            json!({ "type": "array", "items": value_schema(item), "maxItems": max })
        }
        FieldShape::Object(fields) => object_schema(fields, RequiredFields::AsDeclared),
        FieldShape::Nullable(inner) => {
            json!({ "anyOf": [value_schema(inner), { "type": "null" }] })
        }
    }
}
