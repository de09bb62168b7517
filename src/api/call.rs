//! A request, once it is authenticated, routed and decoded.

use std::net::IpAddr;

use hyper::Method;
use hyper::body::Bytes;
use serde_json::Value;

use crate::model::Timestamp;
use crate::provision::admins::AuthenticatedAdmin;
use crate::store::ValidationError;

pub struct ApiCall {
    pub method: Method,
    /// The id in the middle of a nested path.
    pub parent_id: Option<u32>,
    pub target: PathTarget,
    pub query: QueryParams,
    pub body: Value,
    pub files: UploadedFiles,
    pub caller: AuthenticatedAdmin,
    pub peer: IpAddr,
    /// The scheme and host that the request came to.
    pub origin: String,
    pub now: Timestamp,
}

/// The parts of a form, by name. A body that is one file has no name.
#[derive(Default)]
pub struct UploadedFiles(pub Vec<(String, Bytes)>);

impl ApiCall {
    /// From a form, the whole body, or a text field.
    pub fn file(&self, name: &'static str) -> Result<Bytes, ValidationError> {
        let part = self.files.0.iter().find(|(found, _)| found == name || found.is_empty());
        let text = || Some(self.body.get(name)?.as_str()?.to_owned().into());
        let file = part.map(|(_, bytes)| bytes.clone()).or_else(text);
        file.ok_or_else(|| ValidationError::for_field(name, "This field is required."))
    }
}

pub enum PathTarget {
    List,
    Detail(u32),
    /// `set/1;2/`, with the ids as written.
    Set(Vec<String>),
    /// Below an action.
    Named(String),
    Schema,
}

#[derive(Default)]
pub struct QueryParams(Vec<(String, String)>);

impl QueryParams {
    pub fn parse(text: &str) -> Self {
        Self(form_urlencoded::parse(text.as_bytes()).into_owned().collect())
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub fn get_all(&self, key: &str) -> impl Iterator<Item = &str> {
        self.pairs().filter(move |(found, _)| *found == key).map(|(_, value)| value)
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.get_all(key).last()
    }

    pub fn get_bool(&self, key: &str) -> Option<bool> {
        self.get(key).and_then(parse_bool)
    }
}

pub fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "1" | "enable" => Some(true),
        "false" | "0" | "disable" => Some(false),
        _ => None,
    }
}
