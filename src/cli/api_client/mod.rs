//! A blocking client of Postern's REST API.
//!
//! This file makes single HTTP calls. [`lists`] pages through lists and finds records by name,
//! and [`connection`] works out which server to call.

mod connection;
mod error;
mod lists;

use std::time::Duration;

use anyhow::{Context, Result, bail};
pub use connection::ConnectionArgs;
pub use error::{ApiClientError, error_body, has_status};
pub use lists::{MAX_PAGE_SIZE, NamedResource};
use serde_json::Value;
use ureq::http::{Method, Request};
use ureq::tls::{RootCerts, TlsConfig};
use zeroize::Zeroizing;

use super::json::{field_text, resource_uri};
use crate::crypto::{random, tls};

const API_ROOT: &str = "/api/v1/";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const CALL_TIMEOUT: Duration = Duration::from_secs(300);
/// The largest response that is read. One GiB holds an export of several million users.
const MAX_RESPONSE_BYTES: u64 = 1 << 30;
const MULTIPART_BOUNDARY_LEN: usize = 32;

/// The names and values of a query string.
pub type QueryPairs<'a> = [(&'a str, &'a str)];

/// A connection to one server, as one administrator.
///
/// A `path` argument is either relative to the API's root, like `localusers/`, or is a URI that
/// the server gave, like `/api/v1/localusers/3/`.
pub struct ApiClient {
    agent: ureq::Agent,
    /// The server, as `https://HOST:PORT`.
    origin: String,
    authorization_header: Zeroizing<String>,
}

impl ApiClient {
    /// Reads the API key and the CA certificates. No request is made yet.
    pub fn new(args: &ConnectionArgs) -> Result<Self> {
        let settings = args.resolve()?;
        let tls_config = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&settings.trusted_cas))
            .unversioned_rustls_crypto_provider(tls::crypto_provider())
            .build();
        let agent_config = ureq::Agent::config_builder()
            .tls_config(tls_config)
            .user_agent(concat!("postern/", env!("CARGO_PKG_VERSION")))
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(CALL_TIMEOUT))
            .build();
        Ok(Self {
            agent: agent_config.into(),
            origin: settings.origin,
            authorization_header: settings.authorization_header,
        })
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        self.parse_json(&self.get_bytes(path)?)
    }

    pub fn get_bytes(&self, path: &str) -> Result<Vec<u8>> {
        self.send(Method::GET, path, &[], &[])
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value> {
        self.send_json(Method::POST, path, body)
    }

    /// Changes some fields of a record that the server returned, and returns the new record.
    pub fn patch(&self, record: &Value, changes: &Value) -> Result<Value> {
        self.send_json(Method::PATCH, resource_uri(record)?, changes)
    }

    /// Deletes a record that the server returned.
    pub fn delete(&self, record: &Value) -> Result<()> {
        self.send(Method::DELETE, resource_uri(record)?, &[], &[])?;
        Ok(())
    }

    /// Sends a DELETE to a path that is not a record's, and returns the reply.
    pub fn delete_path(&self, path: &str) -> Result<Value> {
        self.parse_json(&self.send(Method::DELETE, path, &[], &[])?)
    }

    /// Creates a record, calls `finish` to complete it, and returns the record as it was created.
    /// If `finish` fails, the record is deleted again.
    pub fn create_or_roll_back(
        &self,
        path: &str,
        body: &Value,
        finish: impl FnOnce(&Value) -> Result<()>,
    ) -> Result<Value> {
        let record = self.post(path, body)?;
        let Err(error) = finish(&record) else { return Ok(record) };
        if let Err(delete_error) = self.delete(&record) {
            let uri = field_text(&record, "resource_uri");
            bail!("{error:#}; the unfinished {uri} is left, so delete it ({delete_error:#})");
        }
        Err(error)
    }

    /// Posts a multipart form of `text_fields`, followed by `file` in the field `file_field`.
    pub fn upload(
        &self,
        path: &str,
        file_field: &str,
        file: &[u8],
        text_fields: &[(&str, &str)],
    ) -> Result<Value> {
        let boundary = random::alphanumeric(MULTIPART_BOUNDARY_LEN);
        let mut body = Zeroizing::new(Vec::new());
        let mut add_part = |parameters: String, content: &[u8]| {
            let head =
                format!("--{boundary}\r\nContent-Disposition: form-data; {parameters}\r\n\r\n");
            body.extend_from_slice(head.as_bytes());
            body.extend_from_slice(content);
            body.extend_from_slice(b"\r\n");
        };
        for (name, value) in text_fields {
            add_part(format!("name=\"{name}\""), value.as_bytes());
        }
        add_part(format!("name=\"{file_field}\"; filename=\"upload\""), file);
        body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());

        let content_type = format!("multipart/form-data; boundary={boundary}");
        // `Expect` lets the server refuse before the body is sent. Otherwise it would close the
        // connection in the middle of the body, and its explanation would be lost.
        let headers = [("Content-Type", content_type.as_str()), ("Expect", "100-continue")];
        self.parse_json(&self.send(Method::POST, path, &headers, &body)?)
    }

    fn send_json(&self, method: Method, path: &str, body: &Value) -> Result<Value> {
        let headers = [("Content-Type", "application/json")];
        let body = Zeroizing::new(body.to_string());
        self.parse_json(&self.send(method, path, &headers, body.as_bytes())?)
    }

    /// Makes one call, and returns the body of a successful response.
    fn send(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Vec<u8>> {
        let relative_path = path.strip_prefix(API_ROOT).unwrap_or(path);
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}{API_ROOT}{relative_path}", self.origin))
            .header("Authorization", &*self.authorization_header);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let response = if body.is_empty() {
            self.agent.run(request.body(())?)
        } else {
            self.agent.run(request.body(body)?)
        };

        let transport_error = |error| ApiClientError::from_transport(&self.origin, &error);
        let response = response.map_err(transport_error)?;
        let status = response.status();
        let limited_body = response.into_body().into_with_config().limit(MAX_RESPONSE_BYTES);
        let bytes = limited_body.read_to_vec().map_err(transport_error)?;
        if !status.is_success() {
            return Err(ApiClientError::from_response(status, &bytes).into());
        }
        Ok(bytes)
    }

    fn parse_json(&self, bytes: &[u8]) -> Result<Value> {
        serde_json::from_slice(bytes)
            .with_context(|| format!("{} did not answer in JSON; check --url", self.origin))
    }
}

/// Appends a URL-encoded query string to a path.
pub fn with_query(path: &str, pairs: &QueryPairs<'_>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    format!("{path}?{query}")
}
