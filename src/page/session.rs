//! How the console and the portal present their session in a request.
//!
//! The browser sends the session's cookie. The page's script adds a CSRF token in a header, which
//! no other site can make the browser send.

use hyper::HeaderMap;

use crate::net::request;

const CSRF_HEADER: &str = "x-csrf-token";
const BACKGROUND_HEADER: &str = "x-postern-background";

/// One of the two browser applications. Each has its own cookie, and its own kind of user.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum WebApp {
    /// The application in which administrators manage the server.
    Console,
    /// The application in which users manage their own password and tokens.
    Portal,
}

/// What a request's headers say about its session. None of it has been checked yet.
pub struct SessionHeaders<'a> {
    pub app: WebApp,
    pub cookie: Option<&'a str>,
    pub csrf_token: Option<&'a [u8]>,
    /// See [`is_background`].
    pub is_background: bool,
}

impl WebApp {
    /// Returns the cookie's name. Its `__Host-` prefix stops other hosts in the domain from setting it.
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
            csrf_token: headers.get(CSRF_HEADER).map(|token| token.as_bytes()),
            is_background: is_background(headers),
        }
    }
}

/// Returns true if a page made the request by itself, to refresh what it shows. Such a request does
/// not count as activity, so an unattended session still expires.
pub fn is_background(headers: &HeaderMap) -> bool {
    headers.contains_key(BACKGROUND_HEADER)
}
