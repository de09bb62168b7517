//! Works out which method a request stands for.

use hyper::Method;

use crate::http::HttpCall;

/// Lets a POST stand for another method. Some clients, such as Java's `HttpURLConnection`, cannot
/// send PATCH.
const OVERRIDE_HEADER: &str = "x-http-method-override";

/// Returns the method to route by. HEAD is served as GET, and hyper then leaves the body out.
pub fn effective_method(call: &HttpCall) -> Method {
    if call.method == Method::HEAD {
        return Method::GET;
    }
    if call.method == Method::POST
        && let Some(name) = call.header(OVERRIDE_HEADER)
        && let Ok(method) = name.to_uppercase().parse()
    {
        return method;
    }
    call.method.clone()
}
