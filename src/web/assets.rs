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

/// The files that the portal and the OAuth pages load. A new file in `app/` must be added here, or
/// to [`CONSOLE_FILES`].
const PUBLIC_FILES: &[EmbeddedFile] = embed_files! {
    "account.js" "api.js" "base.css" "console.css" "dom.js" "fields.js" "form.js" "forms.css"
    "icon.svg" "oauth.js" "portal.js" "signin.js" "webauthn.js" "words.js"
};

/// The files that only the console loads.
const CONSOLE_FILES: &[EmbeddedFile] = embed_files! {
    "charts.js" "clients.js" "console.js" "dashboard.js" "events.js" "explain.js" "impact.js"
    "import.js" "lists.js" "policies.js" "reference.js" "resources.js" "schema.js" "snippets.js"
    "users.js"
};

pub fn file(name: &str) -> HttpResponse {
    file_among(PUBLIC_FILES.iter().chain(CONSOLE_FILES), name)
}

pub fn public_file(name: &str) -> HttpResponse {
    file_among(PUBLIC_FILES.iter(), name)
}

fn file_among(mut files: impl Iterator<Item = &'static EmbeddedFile>, name: &str) -> HttpResponse {
    match files.find(|file| file.name == name) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_public_script_imports_only_public_scripts() {
        let import = regex::Regex::new(r#"from "\./([^"]+)""#).unwrap();
        for file in PUBLIC_FILES {
            for captures in import.captures_iter(file.content) {
                let name = &captures[1];
                assert_eq!(public_file(name).status(), StatusCode::OK, "{}: {name}", file.name);
            }
        }
    }
}
