//! Serves the scripts, styles and page of the console and the portal, which are built into the
//! binary from `app/`.

use hyper::StatusCode;
use hyper::header::{self, HeaderValue};

use crate::net::https::{self, HttpResponse};
use crate::page::session::WebApp;

/// The path under which the files are served.
pub const PATH: &str = "/static/app/";

/// Allows nothing from another site, and no inline script. The last two directives turn on Trusted
/// Types, with which the browser itself refuses to turn a string into markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; form-action 'none'; base-uri 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

struct EmbeddedFile {
    name: &'static str,
    content: &'static str,
}

/// Makes an [`EmbeddedFile`] of each named file in `app/`.
macro_rules! embed_files {
    ($($name:literal)*) => {
        &[$(EmbeddedFile { name: $name, content: include_str!(concat!("app/", $name)) },)*]
    };
}

/// Every file that is served. A new file in `app/` must be added here.
const FILES: &[EmbeddedFile] = embed_files! {
    "account.js" "api.js" "base.css" "charts.js" "clients.js" "console.css" "console.js"
    "dashboard.js" "dom.js" "events.js" "explain.js" "fields.js" "form.js" "forms.css" "icon.svg" "import.js"
    "lists.js" "oauth.js" "policies.js" "portal.js" "reference.js" "resources.js" "schema.js" "signin.js"
    "snippets.js" "users.js" "webauthn.js" "words.js"
};

pub fn file(name: &str) -> HttpResponse {
    match FILES.iter().find(|file| file.name == name) {
        Some(file) => https::response(StatusCode::OK, Some(media_type(name)), file.content),
        None => https::response(StatusCode::NOT_FOUND, None, ""),
    }
}

fn media_type(file_name: &str) -> &'static str {
    match file_name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    }
}

/// Returns the one HTML page of an application. Its script builds everything that the user sees.
pub fn page(app: WebApp) -> HttpResponse {
    let script = match app {
        WebApp::Console => "console.js",
        WebApp::Portal => "portal.js",
    };
    let html = include_str!("app/index.html").replace("{script}", script);
    let mut response = https::response(StatusCode::OK, Some("text/html; charset=utf-8"), html);
    let policy = HeaderValue::from_static(CONTENT_SECURITY_POLICY);
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, policy);
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    response
}

pub fn redirect(location: &'static str) -> HttpResponse {
    let mut response = https::response(StatusCode::FOUND, None, "");
    response.headers_mut().insert(header::LOCATION, HeaderValue::from_static(location));
    response
}
