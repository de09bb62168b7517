//! Route tables, in which a frontend lists the paths that it serves.

use std::pin::Pin;

use hyper::Method;

use super::error::HttpError;

/// What an asynchronous handler returns. It is boxed so that all of a table's handlers have one type.
pub type HandlerFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A list of routes, in which the first match wins.
///
/// The frontend chooses the type of its handlers, `H`, and of its flags, `F`. Flags say what the
/// frontend must do around the handler, such as checking a permission or counting a failure.
pub struct RouteTable<H: 'static, F: 'static = ()>(pub &'static [Route<H, F>]);

pub struct Route<H, F = ()> {
    pub path: PathPattern,
    pub methods: Methods,
    pub flags: F,
    pub handler: H,
}

#[derive(Clone, Copy)]
pub enum PathPattern {
    /// Matches this path and no other.
    Exact(&'static str),
    /// Matches every path that starts with this text.
    Prefix(&'static str),
    /// Matches a path with these segments, even if it has doubled or trailing slashes. A `*` stands
    /// for any one segment.
    Segments(&'static str),
}

#[derive(Clone, Copy)]
pub enum Methods {
    Any,
    Only(&'static [Method]),
}

impl<H, F> RouteTable<H, F> {
    /// Finds the route for a path, whatever its methods are.
    pub fn find(&self, path: &str) -> Option<&'static Route<H, F>> {
        self.0.iter().find(|route| route.path.matches(path))
    }

    /// Finds the route for a path among those that allow `method`.
    pub fn find_for_method(&self, method: &Method, path: &str) -> Option<&'static Route<H, F>> {
        self.0.iter().find(|route| route.methods.contains(method) && route.path.matches(path))
    }

    pub fn serves(&self, path: &str) -> bool {
        self.find(path).is_some()
    }
}

impl<H, F> Route<H, F> {
    pub const fn with_flags(path: PathPattern, methods: Methods, flags: F, handler: H) -> Self {
        Self { path, methods, flags, handler }
    }
}

impl<H> Route<H> {
    pub const fn new(path: PathPattern, methods: Methods, handler: H) -> Self {
        Self::with_flags(path, methods, (), handler)
    }
}

impl Methods {
    pub const GET: Self = Self::Only(&[Method::GET]);
    pub const POST: Self = Self::Only(&[Method::POST]);
    pub const PUT: Self = Self::Only(&[Method::PUT]);
    pub const DELETE: Self = Self::Only(&[Method::DELETE]);
    pub const GET_OR_POST: Self = Self::Only(&[Method::GET, Method::POST]);

    /// Refuses any other method with a 405, which lists the allowed ones.
    pub fn check(self, method: &Method) -> Result<(), HttpError> {
        match self {
            Self::Only(allowed) if !allowed.contains(method) => {
                Err(HttpError::method_not_allowed(allowed))
            }
            _ => Ok(()),
        }
    }

    fn contains(self, method: &Method) -> bool {
        match self {
            Self::Any => true,
            Self::Only(allowed) => allowed.contains(method),
        }
    }
}

impl PathPattern {
    fn matches(self, path: &str) -> bool {
        match self {
            Self::Exact(pattern) => path == pattern,
            Self::Prefix(prefix) => path.starts_with(prefix),
            Self::Segments(pattern) => segments_match(pattern, path),
        }
    }
}

/// Compares byte by byte. Every request is tried against dozens of patterns, and splitting each of
/// them into segments would cost several times as much.
fn segments_match(pattern: &str, path: &str) -> bool {
    let mut rest = path.bytes().peekable();
    for expected in pattern.bytes() {
        let Some(found) = rest.next() else { return false };
        if expected == b'*' {
            while rest.next_if(|byte| *byte != b'/').is_some() {}
        } else if found != expected {
            return false;
        } else if found == b'/' {
            while rest.next_if_eq(&b'/').is_some() {}
        }
    }
    rest.all(|byte| byte == b'/')
}

#[cfg(test)]
mod tests {
    use super::PathPattern::{Exact, Prefix, Segments};
    use super::*;

    #[test]
    fn segments_ignore_extra_slashes_and_nothing_else() {
        let pattern = Segments("/api/widget/*");
        for path in ["/api/widget/a", "/api/widget/abc/", "//api//widget//abc//"] {
            assert!(pattern.matches(path), "{path}");
        }
        for path in ["", "/api/widget", "/api/widget//", "/api/widgets/a", "/api/widget/a/b"] {
            assert!(!pattern.matches(path), "{path}");
        }
        assert!(!Segments("/metrics").matches("/metricsx"));
    }

    #[test]
    fn the_first_route_that_matches_wins() {
        static TABLE: RouteTable<&str> = RouteTable(&[
            Route::new(Exact("/pki/ca.pem"), Methods::GET, "certificate"),
            Route::new(Prefix("/pki/"), Methods::Any, "other"),
        ]);
        assert_eq!(TABLE.find("/pki/ca.pem").unwrap().handler, "certificate");
        assert_eq!(TABLE.find("/pki/ca.pem/").unwrap().handler, "other");
        assert_eq!(TABLE.find_for_method(&Method::POST, "/pki/ca.pem").unwrap().handler, "other");
        assert!(!TABLE.serves("/pki"));
    }

    #[test]
    fn a_refused_method_is_told_the_allowed_ones() {
        let error = Methods::GET_OR_POST.check(&Method::PUT).unwrap_err();
        assert_eq!(error.headers, [(hyper::header::ALLOW, "GET, POST".to_owned())]);
    }
}
