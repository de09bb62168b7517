//! Finds the administrator behind a request.

use std::time::Instant;

use data_encoding::BASE64;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use zeroize::Zeroizing;

use crate::api::context::ApiContext;
use crate::api::reply::ApiReply;
use crate::auth::{ApiKey, ApiKeyRefusal};
use crate::http::{HttpCall, HttpError};
use crate::model::Reason;
use crate::page::session::WebApp;
use crate::provision::admins::AuthenticatedAdmin;

/// Accepts a name and API key by Basic authentication, a key alone as a bearer token, or the
/// console's session. The error is the reply to send, whose note may name the administrator.
pub async fn authenticate(
    api: &ApiContext,
    call: &HttpCall,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    match call.header(AUTHORIZATION) {
        Some(authorization) => authenticate_api_key(api, call, authorization),
        None => authenticate_session(api, call).await,
    }
}

fn authenticate_api_key(
    api: &ApiContext,
    call: &HttpCall,
    authorization: &str,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    let view = api.store.view();
    let result = with_api_key(authorization, |key| key.authenticate(&view, call.peer, call.now));
    let result = result.unwrap_or(Err(ApiKeyRefusal::UnknownKey));
    let is_known_key = !matches!(result, Err(ApiKeyRefusal::UnknownKey));
    if let Some(wait) = api.bad_key_throttle.record_attempt(call.peer, is_known_key, Instant::now())
    {
        let error = HttpError::throttled("Too many wrong keys came from this address.");
        return Err(Box::new(error.with_retry_after(wait).into()));
    }
    match result {
        Ok(user) => Ok(AuthenticatedAdmin::new(&view, user.clone())),
        Err(ApiKeyRefusal::UnknownKey) => Err(ask_for_api_key(Reason::BadCredentials)),
        Err(ApiKeyRefusal::NotAllowed { username, reason }) => {
            let mut refusal = ask_for_api_key(reason);
            refusal.audit_note.username = username;
            Err(refusal)
        }
    }
}

async fn authenticate_session(
    api: &ApiContext,
    call: &HttpCall,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    let headers = WebApp::Console.session_headers(&call.headers);
    if headers.cookie.is_none() && headers.csrf_token.is_none() {
        // Many clients first try without credentials, so this is not counted as a failure.
        return Err(ask_for_api_key(Reason::BadCredentials));
    }
    match api.auth.resume_session(headers, call.peer, call.now).await {
        Ok(session) => Ok(AuthenticatedAdmin::new(&api.store.view(), session.account.user.clone())),
        // This has no `WWW-Authenticate`, which would make the browser prompt for a key.
        Err(reason) => Err(Box::new(unauthorized(reason).into())),
    }
}

fn unauthorized(reason: Reason) -> HttpError {
    HttpError::from_status(StatusCode::UNAUTHORIZED).with_reason(reason)
}

fn ask_for_api_key(reason: Reason) -> Box<ApiReply> {
    Box::new(unauthorized(reason).with_header(WWW_AUTHENTICATE, "Basic realm=\"Postern\"").into())
}

/// Passes the API key in an `Authorization` header to `check`. Returns `None` if there is none.
fn with_api_key<T>(authorization: &str, check: impl FnOnce(ApiKey<'_>) -> T) -> Option<T> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(check(ApiKey { username: None, key: credentials }));
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let decoded = Zeroizing::new(BASE64.decode(credentials.trim().as_bytes()).ok()?);
    let (username, key) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    Some(check(ApiKey { username: Some(username), key }))
}
