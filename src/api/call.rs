//! What an endpoint is given: a request that has been authenticated, routed and decoded.

use std::ops::Deref;
use std::sync::Arc;

use hyper::body::Bytes;
use serde_json::Value;

use crate::http::HttpCall;
use crate::provision::admins::AuthenticatedAdmin;
use crate::store::ValidationError;

/// An [`HttpCall`] with what only the REST API knows about it.
pub struct ApiCall {
    /// The router shares this, to write the response and the event when the endpoint is done. The
    /// endpoint therefore cannot change its note, and returns one with the reply.
    pub http: Arc<HttpCall>,
    pub caller: AuthenticatedAdmin,
    /// The id in the middle of a nested path, such as the 7 in `localusers/7/radiusattributes/`.
    pub parent_id: Option<u32>,
    pub target: PathTarget,
    pub query: QueryParams,
    /// The body's fields, whether they came as JSON, XML or a form. Null if there are none.
    pub body: Value,
    pub files: Vec<UploadedFile>,
}

impl Deref for ApiCall {
    type Target = HttpCall;

    fn deref(&self) -> &HttpCall {
        &self.http
    }
}

/// One part of a multipart form, or a whole body that is a file.
pub struct UploadedFile {
    /// The name of the form's field. It is empty if the file was the whole body.
    pub field_name: String,
    pub content: Bytes,
}

impl ApiCall {
    /// Returns the file for a field. It may be a form's part, the whole body, or a text field.
    pub fn file(&self, field_name: &'static str) -> Result<Bytes, ValidationError> {
        for file in &self.files {
            if file.field_name == field_name || file.field_name.is_empty() {
                return Ok(file.content.clone());
            }
        }
        match self.body.get(field_name).and_then(Value::as_str) {
            Some(text) => Ok(text.to_owned().into()),
            None => Err(ValidationError::for_field(field_name, "This field is required.")),
        }
    }
}

/// What the end of a path refers to, after the endpoint's own name.
pub enum PathTarget {
    /// The endpoint itself, as in `localusers/`.
    List,
    /// One record, as in `localusers/7/`.
    Detail(u32),
    /// Several records, as in `localusers/set/1;2/`. The ids are kept as they were written.
    Set(Vec<String>),
    /// Something that an action has named, such as the task in `csv/localusers/9f3c01ab/`.
    Named(String),
    /// The endpoint's description, as in `localusers/schema/`.
    Schema,
}

/// A decoded query string, in which a key may appear more than once.
#[derive(Default)]
pub struct QueryParams(Vec<(String, String)>);

impl QueryParams {
    pub fn parse(query: &str) -> Self {
        Self(form_urlencoded::parse(query.as_bytes()).into_owned().collect())
    }

    /// Returns every key and value, in the order that they were sent.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub fn get_all(&self, key: &str) -> impl Iterator<Item = &str> {
        self.pairs().filter(move |(found, _)| *found == key).map(|(_, value)| value)
    }

    /// Returns the last value that was sent for `key`.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.get_all(key).last()
    }

    /// Returns true if `key` was sent with a value that means yes.
    pub fn is_true(&self, key: &str) -> bool {
        self.get_bool(key) == Some(true)
    }

    /// Returns `None` if `key` is missing, or if its value means neither yes nor no.
    pub fn get_bool(&self, key: &str) -> Option<bool> {
        self.get(key).and_then(parse_bool)
    }
}

/// Parses the words that the API accepts for a boolean. Returns `None` for any other text.
pub fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "1" | "enable" => Some(true),
        "false" | "0" | "disable" => Some(false),
        _ => None,
    }
}
