//! The console's and the portal's files, which are built into the binary.

use hyper::StatusCode;
use hyper::header::{self, HeaderValue};

use crate::net::https::{self, HttpResponse};
use crate::page::session::WebApp;

pub const PATH: &str = "/static/app/";

/// With Trusted Types, the browser itself refuses to turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("app/", $name))),)*] };
}

const FILES: &[(&str, &str)] = files! {
    "account.js" "api.js" "base.css" "charts.js" "clients.js" "console.css" "console.js"
    "dashboard.js" "dom.js" "events.js" "explain.js" "fields.js" "form.js" "forms.css" "icon.svg" "import.js"
    "lists.js" "oauth.js" "policies.js" "portal.js" "reference.js" "resources.js" "schema.js" "signin.js"
    "snippets.js" "users.js" "webauthn.js" "words.js"
};

pub fn file(name: &str) -> HttpResponse {
    let media = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    match FILES.iter().find(|(known, _)| *known == name) {
        Some((_, text)) => https::response(StatusCode::OK, Some(media), *text),
        None => https::response(StatusCode::NOT_FOUND, None, ""),
    }
}

pub fn page(side: WebApp) -> HttpResponse {
    let script = if side == WebApp::Console { "console.js" } else { "portal.js" };
    let html = include_str!("app/index.html").replace("{script}", script);
    let mut response = https::response(StatusCode::OK, Some("text/html; charset=utf-8"), html);
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    response
}

pub fn redirect(to: &'static str) -> HttpResponse {
    let mut response = https::response(StatusCode::FOUND, None, "");
    response.headers_mut().insert(header::LOCATION, HeaderValue::from_static(to));
    response
}
