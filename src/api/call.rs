//! A request, once it is authenticated, routed and decoded.

use std::net::IpAddr;

use hyper::Method;
use hyper::body::Bytes;
use serde_json::Value;

use crate::model::Timestamp;
use crate::provision::admins::Caller;
use crate::store::Invalid;

pub struct Call {
    pub method: Method,
    /// The id in the middle of a nested path.
    pub parent: Option<u32>,
    pub target: Target,
    pub query: Query,
    pub body: Value,
    pub files: Files,
    pub caller: Caller,
    pub peer: IpAddr,
    /// The scheme and host that the request came to.
    pub origin: String,
    pub now: Timestamp,
}

/// The parts of a form, by name. A body that is one file has no name.
#[derive(Default)]
pub struct Files(pub Vec<(String, Bytes)>);

impl Call {
    /// From a form, the whole body, or a text field.
    pub fn file(&self, name: &'static str) -> Result<Bytes, Invalid> {
        let part = self.files.0.iter().find(|(found, _)| found == name || found.is_empty());
        let text = || Some(self.body.get(name)?.as_str()?.to_owned().into());
        let file = part.map(|(_, bytes)| bytes.clone()).or_else(text);
        file.ok_or_else(|| Invalid::field(name, "This field is required."))
    }
}

pub enum Target {
    List,
    Detail(u32),
    /// `set/1;2/`, with the ids as written.
    Set(Vec<String>),
    /// Below an action.
    Named(String),
    Schema,
}

#[derive(Default)]
pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn parse(text: &str) -> Self {
        Self(form_urlencoded::parse(text.as_bytes()).into_owned().collect())
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub fn all(&self, key: &str) -> impl Iterator<Item = &str> {
        self.pairs().filter(move |(found, _)| *found == key).map(|(_, value)| value)
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.all(key).last()
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        self.get(key).and_then(parse_flag)
    }
}

pub fn parse_flag(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "1" | "enable" => Some(true),
        "false" | "0" | "disable" => Some(false),
        _ => None,
    }
}
