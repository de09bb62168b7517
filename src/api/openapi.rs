//! The OpenAPI 3.1 document, made from the declarations.

use hyper::Method;
use serde_json::{Map, Value, json};

use super::API_ROOT;
use super::endpoint::{Endpoint, EndpointKind, EndpointSpec};
use super::resource::{FieldShape, FieldSpec, FilterOperator};
use super::resources::ENDPOINTS;
use crate::model::Permissions;

pub fn document() -> Value {
    let (mut paths, mut schemas) = (Map::new(), Map::new());
    for endpoint in ENDPOINTS.iter() {
        let spec = endpoint.spec();
        schemas.insert(identifier(spec), object(endpoint.fields(), false));
        for (methods, detail) in [(&spec.list_methods, false), (&spec.detail_methods, true)] {
            let operations = methods.iter().map(|method| {
                (method.as_str().to_lowercase(), operation(endpoint.as_ref(), method, detail))
            });
            if !methods.is_empty() {
                let path = format!("{API_ROOT}{}/{}", spec.path, if detail { "{id}/" } else { "" });
                paths.insert(path, operations.collect());
            }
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

fn identifier(spec: &EndpointSpec) -> String {
    spec.path.replace("/{parent}", "").replace(['/', '-'], "_")
}

fn operation(endpoint: &dyn Endpoint, method: &Method, detail: bool) -> Value {
    let spec = endpoint.spec();
    let record = json!({ "$ref": format!("#/components/schemas/{}", identifier(spec)) });
    let whole_list = !detail && spec.kind == EndpointKind::Collection && method != Method::POST;
    let list_of = |items: &Value| {
        let objects = json!({ "type": "array", "items": items });
        json!({ "type": "object", "required": ["objects"], "properties": { "objects": objects } })
    };
    let content = |schema: Value| json!({ "application/json": { "schema": schema } });
    let data = |status: u16, schema| {
        vec![(status, json!({ "description": "Done.", "content": content(schema) }))]
    };

    let mut responses = match (spec.kind, method.as_str()) {
        (EndpointKind::Action(statuses), _) => statuses
            .iter()
            .map(|(status, text)| (*status, json!({ "description": text })))
            .collect(),
        (_, "GET") if whole_list => data(200, list_of(&record)),
        (_, "GET") => data(200, record),
        (_, "POST") => data(201, record),
        (_, "PATCH") => data(202, record),
        _ => vec![(204, json!({ "description": "Done." }))],
    };
    for (status, text) in REFUSALS {
        if responses.iter().all(|(known, _)| *known != status) {
            responses.push((status, json!({ "description": text })));
        }
    }
    let mut operation = json!({
        "operationId": format!("{}_{}{}", method.as_str().to_lowercase(), identifier(spec), if detail { "_by_id" } else { "" }),
        "tags": [spec.path.split('/').next()],
        "description": spec.description,
        "x-permission": Vec::from(if method == Method::GET { Permissions::view(spec.area) } else { Permissions::change(spec.area) }).concat(),
        "x-form": match spec.kind { EndpointKind::Collection => "collection", EndpointKind::Singleton => "singleton", EndpointKind::Action(_) => "action" },
            "x-upload": spec.upload_limit.is_some(),
            "parameters": parameters(endpoint, method, detail, whole_list),
        "responses": responses.into_iter().map(|(status, response)| (status.to_string(), response)).collect::<Value>(),
    });
    if let Some(operation) = operation.as_object_mut().filter(|_| spec.is_public) {
        operation.remove("x-permission");
        operation.insert("security".into(), json!([]));
    }
    if let (false, Some(operation)) =
        ([Method::GET, Method::DELETE].contains(method), operation.as_object_mut())
    {
        let writable = endpoint.fields().into_iter().filter(|field| field.writable);
        let input = object(writable, method != Method::PATCH);
        let input = if whole_list { list_of(&input) } else { input };
        operation
            .insert("requestBody".into(), json!({ "required": true, "content": content(input) }));
    }
    operation
}

const REFUSALS: [(u16, &str); 5] = [
    (400, "The request or one of its fields is invalid."),
    (401, "The administrator's name or API key is wrong."),
    (403, "The administrator lacks the permission."),
    (404, "There is no such record."),
    (503, "The server cannot do this now."),
];

fn parameters(
    endpoint: &dyn Endpoint,
    method: &Method,
    detail: bool,
    whole_list: bool,
) -> Vec<Value> {
    let spec = endpoint.spec();
    let is_named = matches!(spec.kind, EndpointKind::Action(_));
    let ids = [("parent", spec.is_nested()), ("id", detail)].into_iter().filter(|(_, used)| *used);
    let mut all: Vec<_> = ids
        .map(|(name, _)| json!({ "name": name, "in": "path", "required": true, "schema": { "type": if is_named && name == "id" { "string" } else { "integer" } } }))
        .collect();
    let mut query = |name: &str, help: &str, schema: Value| {
        all.push(json!({ "name": name, "in": "query", "description": help, "schema": schema }));
    };
    if method == Method::GET {
        spec.query_parameters
            .iter()
            .for_each(|(name, help)| query(name, help, json!({ "type": "boolean" })));
    }
    if whole_list && method == Method::GET {
        let count = json!({ "type": "integer", "minimum": 0 });
        query("limit", "Records in a page: 20 by default, 1000 at most.", count.clone());
        query("offset", "Records to skip.", count);
        query("order_by", "A field; with a leading - it descends.", json!({ "type": "string" }));
    }
    let takes_filters = whole_list || is_named && !detail && method == Method::GET;
    for field in endpoint.fields().into_iter().filter(|_| takes_filters) {
        for lookup in field.filter_operators {
            match lookup {
                FilterOperator::Exact => {
                    query(field.name, field.help, shape(field.shape.without_nullable()))
                }
                _ => query(
                    &format!("{}__{}", field.name, lookup.name()),
                    field.help,
                    json!({ "type": "string" }),
                ),
            }
        }
    }
    all
}

fn object<'a>(fields: impl IntoIterator<Item = &'a FieldSpec>, with_required: bool) -> Value {
    let (mut properties, mut required) = (Map::new(), Vec::new());
    for field in fields {
        let mut property = shape(&field.shape);
        if let Some(property) = property.as_object_mut() {
            property.insert("description".into(), field.help.into());
            // JSON objects keep no order, and forms need the declaration's.
            property.insert("x-order".into(), properties.len().into());
            property.extend(field.create_only.then(|| ("x-create-only".into(), true.into())));
            property.extend(field.default.clone().map(|value| ("default".into(), value)));
            property.extend((!field.writable).then(|| ("readOnly".into(), true.into())));
            property.extend((!field.readable).then(|| ("writeOnly".into(), true.into())));
        }
        properties.insert(field.name.into(), property);
        required.extend((with_required && field.required).then_some(field.name));
    }
    json!({ "type": "object", "properties": properties, "required": required })
}

fn shape(of: &FieldShape) -> Value {
    match of {
        FieldShape::Text { max } => json!({ "type": "string", "maxLength": max }),
        FieldShape::Boolean => json!({ "type": "boolean" }),
        FieldShape::Number { min, max } => {
            json!({ "type": "integer", "minimum": min, "maximum": max })
        }
        FieldShape::Choice(names) => json!({ "type": "string", "enum": names }),
        FieldShape::Time => json!({ "type": "string", "format": "date-time" }),
        FieldShape::Uri(resource) => {
            json!({ "type": "string", "examples": [format!("{API_ROOT}{resource}/1/")], "x-resource": resource })
        }
        FieldShape::List { item, max } => {
            json!({ "type": "array", "items": shape(item), "maxItems": max })
        }
        FieldShape::Object(fields) => object(fields, true),
        FieldShape::Nullable(inner) => json!({ "anyOf": [shape(inner), { "type": "null" }] }),
    }
}
