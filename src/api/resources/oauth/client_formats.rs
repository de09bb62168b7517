//! Checks the redirect URIs and the scopes that an OAuth client registers.

use hyper::Uri;

use crate::model::contact::TextError;

/// Checks a URI to which a browser may be sent (RFC 6749 section 3.1.2, RFC 8252 section 7).
pub fn check_redirect_uri(text: &str) -> Result<(), TextError> {
    if !is_visible_ascii(text) || text.contains(['#', '*', '\\']) {
        return Err(TextError::InvalidFormat(
            "This must be ASCII, with no space, fragment or wildcard.",
        ));
    }
    if !has_allowed_scheme(text) {
        return Err(TextError::InvalidFormat(
            "This must use https, http to loopback, or an app's own scheme like com.example.app.",
        ));
    }
    Ok(())
}

fn has_allowed_scheme(text: &str) -> bool {
    let Some((scheme, after_scheme)) = text.split_once(':') else {
        return false;
    };
    let uri = text.parse::<Uri>().ok();
    let host = uri.as_ref().and_then(Uri::host).unwrap_or("");
    match scheme {
        "https" => after_scheme.starts_with("//") && !host.is_empty(),
        "http" => matches!(host, "localhost" | "127.0.0.1" | "[::1]"),
        _ => is_private_use_scheme(scheme),
    }
}

/// Returns true for a native app's scheme, which is a domain name in reverse (RFC 8252 section
/// 7.1). Requiring a dot keeps out schemes such as `javascript` and `data`.
fn is_private_use_scheme(scheme: &str) -> bool {
    scheme.contains('.')
        && scheme
            .chars()
            .all(|character| character.is_ascii_alphanumeric() || "+-.".contains(character))
}

/// Checks the name of one scope (RFC 6749 section 3.3).
pub fn check_scope(text: &str) -> Result<(), TextError> {
    if !is_visible_ascii(text) || text.contains(['"', '\\']) {
        return Err(TextError::InvalidFormat(
            "This must be ASCII, with no space, quote or backslash.",
        ));
    }
    Ok(())
}

fn is_visible_ascii(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn https_loopback_and_app_schemes_are_accepted() {
        let uris = [
            "https://app.example.com/callback?from=postern",
            "http://localhost:8080/callback",
            "http://127.0.0.1/callback",
            "http://[::1]/callback",
            "com.example.app:/callback",
        ];
        for uri in uris {
            assert_eq!(check_redirect_uri(uri), Ok(()), "{uri}");
        }
    }

    #[test]
    fn other_redirect_uris_are_refused() {
        let uris = [
            "http://app.example.com/callback",
            "http://localhost.example.com/callback",
            "https:443",
            "https://*.example.com/callback",
            "https://app.example.com/callback#fragment",
            "https://app.example.com/call back",
            "mailto:someone@example.com",
            "/callback",
        ];
        for uri in uris {
            assert!(check_redirect_uri(uri).is_err(), "{uri}");
        }
    }
}
