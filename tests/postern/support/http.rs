//! A client of the REST API, on ureq. It verifies the server's certificate against `ca.pem`.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::{HeaderMap, Request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::Value;

#[derive(Clone)]
pub struct Api {
    agent: ureq::Agent,
    pub origin: String,
    name: String,
    pub key: String,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub bytes: Vec<u8>,
}

impl Response {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("{self:?}"))
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// A 400 whose body holds `text`.
    #[track_caller]
    pub fn expect_refusal(self, text: &str) {
        assert!(self.status == 400 && self.text.contains(text), "wanted {text}: {self:?}");
    }
}

impl Api {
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
        let made = self.call("POST", "localapiadmin", fields).expect(201).json();
        let [key, uri] =
            ["api_key", "resource_uri"].map(|field| made[field].as_str().unwrap().into());
        (Self { name: name.into(), key, ..self.clone() }, uri)
    }

    /// POSTs a multipart form.
    pub fn upload(&self, path: &str, parts: &[(&str, &[u8])]) -> Response {
        let mut body = Vec::new();
        for (name, bytes) in parts {
            let head =
                format!("--cut-here\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
            body.extend([head.as_bytes(), bytes, b"\r\n"].concat());
        }
        body.extend(b"--cut-here--\r\n");
        self.send(
            "POST",
            path,
            &[("Content-Type", "multipart/form-data; boundary=cut-here")],
            &body,
        )
    }

    /// `path` is below `/api/v1/` unless it starts with a slash. It goes as `admin` unless
    /// `headers` say otherwise.
    pub fn try_send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Response, ureq::Error> {
        let root = if path.starts_with('/') { "" } else { "/api/v1/" };
        let mut request =
            Request::builder().method(method).uri(format!("{}{root}{path}", self.origin));
        if headers.iter().all(|(name, _)| *name != "Authorization") {
            request = request.header("Authorization", Self::basic(&self.name, &self.key));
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
        Ok(Response { status: head.status.as_u16(), headers: head.headers, text, bytes })
    }

    pub fn basic(name: &str, key: &str) -> String {
        format!("Basic {}", data_encoding::BASE64.encode(format!("{name}:{key}").as_bytes()))
    }

    pub fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Response {
        self.try_send(method, path, headers, body).unwrap()
    }

    pub fn call(&self, method: &str, path: &str, body: Value) -> Response {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.send(method, path, &[("Content-Type", "application/json")], body.as_bytes())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.call("GET", path, Value::Null).expect(200).json()
    }

    /// One field of each object in a list.
    #[track_caller]
    pub fn column(&self, path: &str, field: &str) -> Value {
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
        self.call("POST", path, body).expect(201).json()["resource_uri"].as_str().unwrap().into()
    }

    #[track_caller]
    pub fn patch(&self, path: &str, body: Value) -> Value {
        self.call("PATCH", path, body).expect(202).json()
    }

    #[track_caller]
    pub fn delete(&self, path: &str) {
        self.call("DELETE", path, Value::Null).expect(204);
    }

    /// The status and text from `/auth/`.
    pub fn auth(&self, body: Value) -> String {
        let response = self.call("POST", "auth/", body);
        format!("{} {}", response.status, response.text).trim().into()
    }
}
