//! A client of the REST API, built on ureq. It verifies the server's certificate against `ca.pem`.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::aws_lc_rs;
use ureq::http::{HeaderMap, Request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::Value;

/// This replaces ureq's own limit, which a backup or an export can exceed.
const MAX_RESPONSE_BYTES: u64 = 1 << 30;

/// Calls the API as one administrator.
///
/// A `path` argument is relative to `/api/v1/` unless it starts with a slash. A record's
/// `resource_uri` therefore works as a path.
#[derive(Clone)]
pub struct ApiClient {
    agent: ureq::Agent,
    /// The server's URL without a path, such as `https://127.0.0.1:40002`.
    pub origin: String,
    username: String,
    /// The administrator's API key.
    pub key: String,
}

#[derive(Debug)]
pub struct ApiResponse {
    pub status: u16,
    pub headers: HeaderMap,
    /// The body as text, with invalid UTF-8 replaced.
    pub text: String,
    /// The body exactly as it was received.
    pub bytes: Vec<u8>,
}

impl ApiResponse {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("{self:?}"))
    }

    #[track_caller]
    pub fn expect_status(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Asserts that the status is 400 and that the body contains `text`.
    #[track_caller]
    pub fn expect_bad_request(self, text: &str) {
        assert_eq!(self.status, 400, "wanted {text}: {self:?}");
        assert!(self.text.contains(text), "wanted {text}: {self:?}");
    }
}

impl ApiClient {
    /// Creates a client for the built-in administrator, with the CA and the key in `data_dir`.
    pub fn new(address: SocketAddr, data_dir: &Path) -> Self {
        let ca = Certificate::from_pem(&fs::read(data_dir.join("ca.pem")).unwrap()).unwrap();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&[ca]))
            .unversioned_rustls_crypto_provider(Arc::new(aws_lc_rs::default_provider()))
            .build();
        let config = ureq::Agent::config_builder()
            .tls_config(tls)
            .proxy(None)
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(Some(Duration::from_secs(60)))
            .build();
        Self {
            agent: config.into(),
            origin: format!("https://{address}"),
            username: "admin".into(),
            key: fs::read_to_string(data_dir.join("admin.key")).unwrap().trim().into(),
        }
    }

    /// Creates an administrator. Returns a client that acts as them, and their URI.
    #[track_caller]
    pub fn add_admin(&self, name: &str, mut fields: Value) -> (Self, String) {
        fields["username"] = name.into();
        let admin = self.send_json("POST", "localapiadmin", fields).expect_status(201).json();
        let key = admin["api_key"].as_str().unwrap().into();
        let uri = admin["resource_uri"].as_str().unwrap().into();
        (Self { username: name.into(), key, ..self.clone() }, uri)
    }

    /// Returns the value of an `Authorization` header for HTTP Basic authentication.
    pub fn basic_auth_header(name: &str, key: &str) -> String {
        format!("Basic {}", data_encoding::BASE64.encode(format!("{name}:{key}").as_bytes()))
    }

    /// Sends a request. Returns an error only if no response arrives.
    ///
    /// The client's credentials are added unless `headers` has an `Authorization`. A header with an
    /// empty value is not sent, so `("Authorization", "")` makes the request anonymous.
    pub fn try_send_raw(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<ApiResponse, ureq::Error> {
        let prefix = if path.starts_with('/') { "" } else { "/api/v1/" };
        let url = format!("{}{prefix}{path}", self.origin);
        let mut request = Request::builder().method(method).uri(url);
        if !headers.iter().any(|(name, _)| *name == "Authorization") {
            let credentials = Self::basic_auth_header(&self.username, &self.key);
            request = request.header("Authorization", credentials);
        }
        for (name, value) in headers {
            if !value.is_empty() {
                request = request.header(*name, *value);
            }
        }

        let response = if matches!(method, "GET" | "DELETE") && body.is_empty() {
            self.agent.run(request.body(())?)?
        } else {
            self.agent.run(request.body(body)?)?
        };
        let (head, mut response_body) = response.into_parts();
        let bytes = response_body.with_config().limit(MAX_RESPONSE_BYTES).read_to_vec()?;
        let text = String::from_utf8_lossy(&bytes).into();
        Ok(ApiResponse { status: head.status.as_u16(), headers: head.headers, text, bytes })
    }

    /// Sends a request as [`Self::try_send_raw`] does, and panics if no response arrives.
    pub fn send_raw(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> ApiResponse {
        self.try_send_raw(method, path, headers, body).unwrap()
    }

    /// Sends a request with a JSON body, or with no body if `body` is null.
    pub fn send_json(&self, method: &str, path: &str, body: Value) -> ApiResponse {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.send_raw(method, path, &[("Content-Type", "application/json")], body.as_bytes())
    }

    /// POSTs a multipart form. Each part is a field's name and its content.
    pub fn upload(&self, path: &str, parts: &[(&str, &[u8])]) -> ApiResponse {
        const BOUNDARY: &str = "cut-here";
        let mut body = Vec::new();
        for (name, content) in parts {
            body.extend(format!("--{BOUNDARY}\r\n").bytes());
            body.extend(format!("Content-Disposition: form-data; name=\"{name}\"\r\n\r\n").bytes());
            body.extend(*content);
            body.extend(b"\r\n");
        }
        body.extend(format!("--{BOUNDARY}--\r\n").bytes());
        let content_type = format!("multipart/form-data; boundary={BOUNDARY}");
        self.send_raw("POST", path, &[("Content-Type", &content_type)], &body)
    }

    /// GETs a record or a list, and expects status 200.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send_json("GET", path, Value::Null).expect_status(200).json()
    }

    /// GETs a list, and returns an array that holds one field of each object.
    #[track_caller]
    pub fn list_field(&self, path: &str, field: &str) -> Value {
        let page = self.get(path);
        let objects = page["objects"].as_array().unwrap();
        objects.iter().map(|object| object[field].clone()).collect()
    }

    /// POSTs a new record, expects status 201, and returns the record's URI.
    #[track_caller]
    pub fn create(&self, path: &str, body: Value) -> String {
        let record = self.send_json("POST", path, body).expect_status(201).json();
        record["resource_uri"].as_str().unwrap().into()
    }

    /// PATCHes a record, expects status 202, and returns the updated record.
    #[track_caller]
    pub fn patch(&self, path: &str, body: Value) -> Value {
        self.send_json("PATCH", path, body).expect_status(202).json()
    }

    /// DELETEs a record or a list, and expects status 204.
    #[track_caller]
    pub fn delete(&self, path: &str) {
        self.send_json("DELETE", path, Value::Null).expect_status(204);
    }

    /// POSTs to `/auth/`, and returns the status and the body as one string, such as `200` or
    /// `401 User authentication failed`.
    pub fn post_auth(&self, body: Value) -> String {
        let response = self.send_json("POST", "auth/", body);
        format!("{} {}", response.status, response.text).trim().into()
    }
}
