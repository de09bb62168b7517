//! What every page shares.

pub mod session;

use std::fmt::Write;

use askama::Template;
use hyper::StatusCode;
use hyper::header::{self, HeaderValue};
use qrcodegen::{QrCode, QrCodeEcc};

use crate::net::https::{self, HttpResponse};

pub const STYLE_PATH: &str = "/static/page.css";

const POLICY: &str = "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

#[derive(Template)]
#[template(path = "notice.html")]
pub struct NoticePage {
    pub title: &'static str,
    pub text: &'static str,
}

pub const UNAVAILABLE_PAGE: NoticePage =
    NoticePage { title: "That did not work", text: "Try the link again in a few minutes." };

pub fn render(status: StatusCode, page: &impl Template) -> HttpResponse {
    let Ok(html) = page.render() else {
        return https::response(StatusCode::INTERNAL_SERVER_ERROR, None, "");
    };
    let mut response = https::response(status, Some("text/html; charset=utf-8"), html);
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    response
}

/// Postern's own files only.
pub fn allow_scripts(page: &mut HttpResponse) {
    let policy = page.headers().get(header::CONTENT_SECURITY_POLICY);
    let wider = policy.map(|policy| [policy.as_bytes(), b"; script-src 'self'"].concat());
    if let Some(wider) = wider.and_then(|bytes| HeaderValue::from_bytes(&bytes).ok()) {
        page.headers_mut().insert(header::CONTENT_SECURITY_POLICY, wider);
    }
}

pub fn stylesheet_response() -> HttpResponse {
    https::response(StatusCode::OK, Some("text/css; charset=utf-8"), include_str!("page.css"))
}

/// A QR code as an SVG path, with its quiet zone.
pub struct QrSvg {
    pub size: i32,
    pub path: String,
}

impl QrSvg {
    const MARGIN: i32 = 4;

    pub fn encode(text: &str) -> Option<Self> {
        let (code, mut path) = (QrCode::encode_text(text, QrCodeEcc::Medium).ok()?, String::new());
        let modules = (0..code.size()).flat_map(|y| (0..code.size()).map(move |x| (x, y)));
        for (x, y) in modules.filter(|(x, y)| code.get_module(*x, *y)) {
            write!(path, "M{} {}h1v1h-1z", x + Self::MARGIN, y + Self::MARGIN).ok()?;
        }
        Some(Self { size: code.size() + 2 * Self::MARGIN, path })
    }
}
