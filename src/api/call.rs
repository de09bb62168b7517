//! A request, once it is authenticated, routed and decoded.

use hyper::Method;
use serde_json::Value;

use crate::model::Timestamp;

pub struct Call {
    pub method: Method,
    /// The id in the middle of a nested path.
    pub parent: Option<u32>,
    pub target: Target,
    pub query: Query,
    pub body: Value,
    pub now: Timestamp,
}

pub enum Target {
    List,
    Detail(u32),
    /// `set/1;2/`, with the ids as written.
    Set(Vec<String>),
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
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
