//! A client of the REST API.

mod failure;
mod settings;

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
pub use failure::Failure;
use serde_json::Value;
pub use settings::Options;
use ureq::http::Request;
use ureq::tls::{RootCerts, TlsConfig};
use zeroize::Zeroizing;

use super::output::{self, field};
use crate::crypto::{random, tls};

const ROOT: &str = "/api/v1/";
const CONNECT_TIME: Duration = Duration::from_secs(10);
const CALL_TIME: Duration = Duration::from_secs(300);
/// Room for an export of several million users.
const MAX_REPLY: u64 = 1 << 30;
/// The most that the server puts in a page.
pub const PAGE: usize = 1000;

pub struct Remote {
    agent: ureq::Agent,
    origin: String,
    authorization: Zeroizing<String>,
}

/// A resource whose records have names.
pub struct Named {
    pub path: &'static str,
    /// The filter that finds one by its name.
    pub key: &'static str,
    pub noun: &'static str,
    /// The command that lists them.
    pub list: &'static str,
}

impl Remote {
    pub fn new(options: Options) -> Result<Self> {
        let settings::Settings { origin, authorization, authorities } = options.resolve()?;
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&authorities))
            .unversioned_rustls_crypto_provider(tls::crypto_provider());
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .user_agent(concat!("postern/", env!("CARGO_PKG_VERSION")))
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIME))
            .timeout_global(Some(CALL_TIME));
        Ok(Self { agent: config.build().into(), origin, authorization })
    }

    /// Every `path` is either below the API's root, or a URI that the server gave.
    pub fn get(&self, path: &str) -> Result<Value> {
        self.decode(&self.download(path)?)
    }

    pub fn download(&self, path: &str) -> Result<Vec<u8>> {
        self.send("GET", path, &[], &[])
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value> {
        self.send_json("POST", path, body)
    }

    pub fn patch(&self, record: &Value, body: &Value) -> Result<Value> {
        self.send_json("PATCH", uri(record)?, body)
    }

    pub fn delete(&self, record: &Value) -> Result<()> {
        self.send("DELETE", uri(record)?, &[], &[]).map(drop)
    }

    /// Creates a record, and deletes it again unless `complete` succeeds.
    pub fn create_whole<T>(
        &self,
        path: &str,
        body: &Value,
        complete: impl FnOnce(&Value) -> Result<T>,
    ) -> Result<T> {
        let record = self.post(path, body)?;
        complete(&record).map_err(|error| match self.delete(&record) {
            Ok(()) => error,
            Err(second) => anyhow!(
                "{error:#}; the unfinished {} is left, so delete it ({second:#})",
                field(&record, "resource_uri")
            ),
        })
    }

    /// Posts a file and some fields as a multipart form.
    pub fn upload(
        &self,
        path: &str,
        (name, file): (&str, &[u8]),
        fields: &[(&str, &str)],
    ) -> Result<Value> {
        let (boundary, mut body) = (random::alphanumeric(32), Zeroizing::new(Vec::new()));
        let fields = fields.iter().map(|(name, value)| (*name, "", value.as_bytes()));
        for (name, more, value) in fields.chain([(name, "; filename=\"upload\"", file)]) {
            let head = format!(
                "--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"{more}\r\n\r\n"
            );
            [head.as_bytes(), value, b"\r\n"].iter().for_each(|part| body.extend_from_slice(part));
        }
        body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
        let media = format!("multipart/form-data; boundary={boundary}");
        // So that a refusal is heard, and not lost in a connection that closes under the body.
        let headers = [("Content-Type", media.as_str()), ("Expect", "100-continue")];
        self.decode(&self.send("POST", path, &headers, &body)?)
    }

    pub fn find(&self, kind: &Named, name: &str) -> Result<Option<Value>> {
        let page = self.get(&query(kind.path, &[(kind.key, name), ("return_members", "false")]))?;
        Ok(objects(&page).first().cloned())
    }

    pub fn named(&self, kind: &Named, name: &str) -> Result<Value> {
        let Named { noun, list, .. } = kind;
        let missing = || format!("there is no {noun} \"{name}\"; see `postern {list}`");
        self.find(kind, name)?.with_context(missing)
    }

    /// All of them or an error, so that a mistyped name stops a command before it changes anything.
    pub fn all_named(&self, kind: &Named, names: &[String]) -> Result<Vec<Value>> {
        let (mut records, mut seen) = (Vec::new(), std::collections::HashSet::new());
        for name in names {
            let record = self.named(kind, name)?;
            records.extend(seen.insert(field(&record, "id")).then_some(record));
        }
        Ok(records)
    }

    /// Visits the first `most` records of a list.
    pub fn each(
        &self,
        path: &str,
        filters: &[(&str, &str)],
        most: usize,
        mut visit: impl FnMut(&Value) -> Result<()>,
    ) -> Result<()> {
        let limit = most.min(PAGE).to_string();
        let mut next = Some(query(path, &[filters, &[("limit", &limit)]].concat()));
        let (mut left, mut bar) = (most, None);
        while let Some(path) = next.filter(|_| left > 0) {
            let page = self.get(&path)?;
            let mut visit_all = || objects(&page).iter().take(left).try_for_each(&mut visit);
            match &bar {
                Some(bar) => indicatif::ProgressBar::suspend(bar, visit_all)?,
                None => visit_all()?,
            }
            left = left.saturating_sub(objects(&page).len());
            next = meta(&page, "next").as_str().map(String::from);
            if next.is_some() && left > 0 {
                let is_exact = meta(&page, "truncated") != true;
                let total = meta(&page, "total_count").as_u64().filter(|_| is_exact);
                let total = total.map(|total| total.min(most as u64));
                bar.get_or_insert_with(|| output::progress("Reading", total))
                    .set_position((most - left) as u64);
            }
        }
        Ok(())
    }

    pub fn all(&self, path: &str, filters: &[(&str, &str)]) -> Result<Vec<Value>> {
        let mut records = Vec::new();
        self.each(path, filters, usize::MAX, |record| {
            records.push(record.clone());
            Ok(())
        })?;
        Ok(records)
    }

    fn send_json(&self, method: &str, path: &str, body: &Value) -> Result<Value> {
        let (headers, body) =
            ([("Content-Type", "application/json")], Zeroizing::new(body.to_string()));
        self.decode(&self.send(method, path, &headers, body.as_bytes())?)
    }

    fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Vec<u8>> {
        let url = format!("{}{ROOT}{}", self.origin, path.strip_prefix(ROOT).unwrap_or(path));
        let mut request = Request::builder()
            .method(method)
            .uri(url)
            .header("Authorization", &*self.authorization);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let unanswered = |error| Failure::unanswered(&self.origin, &error);
        let response = match body {
            [] => self.agent.run(request.body(())?),
            _ => self.agent.run(request.body(body)?),
        };
        let (head, body) = response.map_err(unanswered)?.into_parts();
        let bytes = body.into_with_config().limit(MAX_REPLY).read_to_vec().map_err(unanswered)?;
        match head.status.is_success() {
            true => Ok(bytes),
            false => Err(Failure::refused(head.status.as_u16(), &bytes).into()),
        }
    }

    fn decode(&self, bytes: &[u8]) -> Result<Value> {
        serde_json::from_slice(bytes)
            .with_context(|| format!("{} did not answer in JSON; check --url", self.origin))
    }
}

pub fn query(path: &str, pairs: &[(&str, &str)]) -> String {
    format!(
        "{path}?{}",
        form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
    )
}

pub fn uri(record: &Value) -> Result<&str> {
    let uri = record.get("resource_uri").and_then(Value::as_str);
    uri.context("the server's reply has no resource_uri; check --url")
}

pub fn objects(page: &Value) -> &[Value] {
    page.get("objects").and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

pub fn meta<'a>(page: &'a Value, name: &str) -> &'a Value {
    page.get("meta").and_then(|meta| meta.get(name)).unwrap_or(&Value::Null)
}

pub fn is_set(record: &Value, name: &str) -> bool {
    record.get(name) == Some(&Value::Bool(true))
}

/// `record` with one more field.
pub fn with(mut record: Value, name: &str, value: impl Into<Value>) -> Value {
    if let Some(fields) = record.as_object_mut() {
        fields.insert(name.into(), value.into());
    }
    record
}
