//! How a page shows its session: a cookie, and headers that no other site can send.

use hyper::HeaderMap;

use crate::net::request;

const CSRF: &str = "x-csrf-token";
const BACKGROUND: &str = "x-postern-background";

/// Each has its own cookie, and its own kind of user.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum WebApp {
    Console,
    Portal,
}

pub struct SessionHeaders<'a> {
    pub app: WebApp,
    pub cookie: Option<&'a str>,
    pub csrf_token: Option<&'a [u8]>,
    pub is_background: bool,
}

impl WebApp {
    pub fn cookie_name(self) -> &'static str {
        match self {
            Self::Console => "__Host-console",
            Self::Portal => "__Host-portal",
        }
    }

    pub fn session_headers(self, headers: &HeaderMap) -> SessionHeaders<'_> {
        SessionHeaders {
            app: self,
            cookie: request::cookie(headers, self.cookie_name()),
            csrf_token: headers.get(CSRF).map(|token| token.as_bytes()),
            is_background: is_background(headers),
        }
    }
}

/// Whether a page made the request by itself, which does not put off idle expiry.
pub fn is_background(headers: &HeaderMap) -> bool {
    headers.contains_key(BACKGROUND)
}
