//! What the HTML pages that the server renders have in common: their layout, stylesheet and
//! security headers. `web` and `oauth` both use it.

pub mod session;

use std::fmt::Write;

use askama::Template;
use hyper::StatusCode;
use hyper::header::{CONTENT_SECURITY_POLICY, HeaderValue, REFERRER_POLICY};
use qrcodegen::{QrCode, QrCodeEcc};

use crate::net::https::{self, HttpResponse};

pub const STYLE_PATH: &str = "/static/page.css";

/// A page may load our stylesheet and submit forms to us, and nothing else. It cannot be framed.
const PAGE_POLICY: &str = "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// A page with only a heading and one paragraph.
#[derive(Template)]
#[template(path = "notice.html")]
pub struct NoticePage {
    pub title: &'static str,
    pub text: &'static str,
}

pub const UNAVAILABLE_PAGE: NoticePage =
    NoticePage { title: "That did not work", text: "Try the link again in a few minutes." };

/// Renders a template as a response, with the security headers that every page has.
pub fn render(status: StatusCode, page: &impl Template) -> HttpResponse {
    let Ok(html) = page.render() else {
        return https::response(StatusCode::INTERNAL_SERVER_ERROR, None, "");
    };
    let mut response = https::response(status, Some("text/html; charset=utf-8"), html);
    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_POLICY));
    // A page's address may hold a secret, such as the code of an activation link.
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    response
}

/// Widens a rendered page's content security policy, so that it may run Postern's own script files.
pub fn allow_scripts(page: &mut HttpResponse) {
    let Some(policy) = page.headers_mut().get_mut(CONTENT_SECURITY_POLICY) else { return };
    let widened = [policy.as_bytes(), b"; script-src 'self'"].concat();
    if let Ok(widened) = HeaderValue::from_bytes(&widened) {
        *policy = widened;
    }
}

pub fn stylesheet_response() -> HttpResponse {
    https::response(StatusCode::OK, Some("text/css; charset=utf-8"), include_str!("page.css"))
}

/// A QR code, drawn as an SVG path in which each of the code's squares is one unit wide.
pub struct QrSvg {
    /// The width and height of the picture, including the blank border.
    pub size: i32,
    pub path: String,
}

impl QrSvg {
    /// The width of the blank border that scanners need, which the standard calls the quiet zone.
    const BORDER: i32 = 4;

    /// Returns `None` if `text` is too long for a QR code.
    pub fn encode(text: &str) -> Option<Self> {
        let code = QrCode::encode_text(text, QrCodeEcc::Medium).ok()?;
        let mut path = String::new();
        for y in 0..code.size() {
            for x in 0..code.size() {
                let is_dark = code.get_module(x, y);
                if is_dark {
                    write!(path, "M{} {}h1v1h-1z", x + Self::BORDER, y + Self::BORDER).ok()?;
                }
            }
        }
        Some(Self { size: code.size() + 2 * Self::BORDER, path })
    }
}
