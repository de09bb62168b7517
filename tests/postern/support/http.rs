//! A client of the REST API, on ureq. It verifies the server's certificate against `ca.pem`.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::{HeaderMap, Request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::Value;

#[derive(Clone)]
pub struct ApiClient {
    agent: ureq::Agent,
    pub origin: String,
    name: String,
    pub key: String,
}

#[derive(Debug)]
pub struct ApiResponse {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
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

    /// A 400 whose body holds `text`.
    #[track_caller]
    pub fn expect_bad_request(self, text: &str) {
        assert!(self.status == 400 && self.text.contains(text), "wanted {text}: {self:?}");
    }
}

impl ApiClient {
    pub fn new(address: SocketAddr, data_dir: &Path) -> Self {
        let authority =
            Certificate::from_pem(&std::fs::read(data_dir.join("ca.pem")).unwrap()).unwrap();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&[authority]))
            .unversioned_rustls_crypto_provider(Arc::new(
                rustls::crypto::aws_lc_rs::default_provider(),
            ));
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(Some(Duration::from_secs(60)));
        let key = std::fs::read_to_string(data_dir.join("admin.key")).unwrap().trim().into();
        Self {
            agent: config.build().into(),
            origin: format!("https://{address}"),
            name: "admin".into(),
            key,
        }
    }

    /// Creates an administrator, and returns a client that is them, and their URI.
    #[track_caller]
    pub fn add_admin(&self, name: &str, mut fields: Value) -> (Self, String) {
        fields["username"] = name.into();
        let made = self.send_json("POST", "localapiadmin", fields).expect_status(201).json();
        let [key, uri] =
            ["api_key", "resource_uri"].map(|field| made[field].as_str().unwrap().into());
        (Self { name: name.into(), key, ..self.clone() }, uri)
    }

    /// POSTs a multipart form.
    pub fn upload(&self, path: &str, parts: &[(&str, &[u8])]) -> ApiResponse {
        let mut body = Vec::new();
        for (name, bytes) in parts {
            let head =
                format!("--cut-here\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
            body.extend([head.as_bytes(), bytes, b"\r\n"].concat());
        }
        body.extend(b"--cut-here--\r\n");
        self.send_raw(
            "POST",
            path,
            &[("Content-Type", "multipart/form-data; boundary=cut-here")],
            &body,
        )
    }

    /// `path` is below `/api/v1/` unless it starts with a slash. It goes as `admin` unless
    /// `headers` say otherwise.
    pub fn try_send_raw(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<ApiResponse, ureq::Error> {
        let root = if path.starts_with('/') { "" } else { "/api/v1/" };
        let mut request =
            Request::builder().method(method).uri(format!("{}{root}{path}", self.origin));
        if headers.iter().all(|(name, _)| *name != "Authorization") {
            request =
                request.header("Authorization", Self::basic_auth_header(&self.name, &self.key));
        }
        for (name, value) in headers.iter().filter(|(_, value)| !value.is_empty()) {
            request = request.header(*name, *value);
        }
        let (head, mut body) = match method {
            "GET" | "DELETE" if body.is_empty() => self.agent.run(request.body(())?),
            _ => self.agent.run(request.body(body)?),
        }?
        .into_parts();
        let bytes = body.with_config().limit(1 << 30).read_to_vec()?;
        let text = String::from_utf8_lossy(&bytes).into();
        Ok(ApiResponse { status: head.status.as_u16(), headers: head.headers, text, bytes })
    }

    pub fn basic_auth_header(name: &str, key: &str) -> String {
        format!("Basic {}", data_encoding::BASE64.encode(format!("{name}:{key}").as_bytes()))
    }

    pub fn send_raw(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> ApiResponse {
        self.try_send_raw(method, path, headers, body).unwrap()
    }

    pub fn send_json(&self, method: &str, path: &str, body: Value) -> ApiResponse {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.send_raw(method, path, &[("Content-Type", "application/json")], body.as_bytes())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send_json("GET", path, Value::Null).expect_status(200).json()
    }

    /// One field of each object in a list.
    #[track_caller]
    pub fn list_field(&self, path: &str, field: &str) -> Value {
        self.get(path)["objects"]
            .as_array()
            .unwrap()
            .iter()
            .map(|object| object[field].clone())
            .collect()
    }

    /// Returns the new record's URI.
    #[track_caller]
    pub fn create(&self, path: &str, body: Value) -> String {
        self.send_json("POST", path, body).expect_status(201).json()["resource_uri"]
            .as_str()
            .unwrap()
            .into()
    }

    #[track_caller]
    pub fn patch(&self, path: &str, body: Value) -> Value {
        self.send_json("PATCH", path, body).expect_status(202).json()
    }

    #[track_caller]
    pub fn delete(&self, path: &str) {
        self.send_json("DELETE", path, Value::Null).expect_status(204);
    }

    /// The status and text from `/auth/`.
    pub fn post_auth(&self, body: Value) -> String {
        let response = self.send_json("POST", "auth/", body);
        format!("{} {}", response.status, response.text).trim().into()
    }
}
