//! The parameters of an OAuth request, which come as a query, a form or a JSON object.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::errors;
use crate::http::HttpError;
use crate::wire::json::JsonLimits;

const MAX_PARAMS: usize = 256;
/// Extensions to OAuth send nested values, which are accepted and then ignored.
const JSON_LIMITS: JsonLimits =
    JsonLimits { max_values: 4096, max_containers: 256, max_fields: 1024, max_depth: 32 };

/// A request's parameters by name. A sign-in form carries them along, so they can be serialized.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OauthParams(BTreeMap<String, String>);

impl OauthParams {
    /// Parses a query or a form. No parameter may be given twice (RFC 6749, 3.1).
    pub fn from_form(bytes: &[u8]) -> Result<Self, HttpError> {
        let mut params = BTreeMap::new();
        for (name, value) in form_urlencoded::parse(bytes).into_owned() {
            if params.insert(name, value).is_some() {
                return Err(errors::malformed("A parameter is given twice."));
            }
            if params.len() > MAX_PARAMS {
                let message = format!("A request may have at most {MAX_PARAMS} parameters.");
                return Err(errors::malformed(message));
            }
        }
        Ok(Self(params))
    }

    /// Parses a JSON object. Its numbers are read as text, and other values that are not text are
    /// ignored.
    pub fn from_json(bytes: &[u8]) -> Result<Self, HttpError> {
        JSON_LIMITS.check(bytes).map_err(|error| errors::malformed(error.to_string()))?;
        let object: BTreeMap<String, Value> = serde_json::from_slice(bytes)
            .map_err(|_| errors::malformed("The JSON is not valid."))?;
        let mut params = BTreeMap::new();
        for (name, value) in object {
            let text = match value {
                Value::String(text) => text,
                Value::Number(number) => number.to_string(),
                _ => continue,
            };
            params.insert(name, text);
        }
        Ok(Self(params))
    }

    /// Returns a parameter's value. One that is empty counts as left out (RFC 6749, 3.1).
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Returns a parameter's value, or an `invalid_request` error that names the parameter.
    pub fn require(&self, name: &str) -> Result<&str, HttpError> {
        self.get(name).ok_or_else(|| errors::malformed(format!("{name} is required.")))
    }

    pub fn to_query(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }
}
