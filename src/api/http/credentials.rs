//! Finds the administrator behind a request.

use std::sync::Arc;
use std::time::Instant;

use data_encoding::BASE64;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use zeroize::Zeroizing;

use crate::api::context::ApiContext;
use crate::api::reply::ApiReply;
use crate::crypto::KeyDigest;
use crate::http::{HttpCall, HttpError};
use crate::model::{Reason, User};
use crate::page::session::WebApp;
use crate::provision::admins::AuthenticatedAdmin;
use crate::store::Snapshot;

/// Accepts a name and API key by Basic authentication, a key alone as a bearer token, or the
/// console's session. The error is the reply to send, whose note may name the administrator.
pub fn authenticate(
    api: &ApiContext,
    call: &HttpCall,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    match call.header(AUTHORIZATION) {
        Some(authorization) => authenticate_api_key(api, call, authorization),
        None => authenticate_session(api, call),
    }
}

fn authenticate_api_key(
    api: &ApiContext,
    call: &HttpCall,
    authorization: &str,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    let view = api.store.view();
    let user = find_key_holder(&view, authorization);
    let wait = api.bad_key_throttle.record_attempt(call.peer, user.is_some(), Instant::now());
    if let Some(wait) = wait {
        let error = HttpError::throttled("Too many wrong keys came from this address.");
        return Err(Box::new(error.with_retry_after(wait).into()));
    }
    let Some(user) = user else {
        return Err(ask_for_api_key(Reason::BadCredentials));
    };
    let reason = if !user.is_enabled(call.now) {
        Reason::Disabled
    } else if !user.admin.as_ref().is_some_and(|admin| admin.is_trusted_host(call.peer)) {
        Reason::UntrustedHost
    } else {
        return Ok(AuthenticatedAdmin::new(&view, user.clone()));
    };
    let mut refusal = ask_for_api_key(reason);
    refusal.audit_note.username.clone_from(&user.name);
    Err(refusal)
}

fn authenticate_session(
    api: &ApiContext,
    call: &HttpCall,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    let headers = WebApp::Console.session_headers(&call.headers);
    if headers.cookie.is_none() && headers.csrf_token.is_none() {
        // Many clients first try without credentials, so this is not counted as a failure.
        return Err(ask_for_api_key(Reason::BadCredentials));
    }
    match api.auth.resume_session(headers, call.peer, call.now) {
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

/// Finds the administrator whose API key is in an `Authorization` header.
fn find_key_holder<'a>(view: &'a Snapshot, authorization: &str) -> Option<&'a Arc<User>> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        let digest = digest_key(credentials);
        return view.admins().find(|user| has_key(user, &digest));
    }
    let decoded = Zeroizing::new(BASE64.decode(credentials.trim().as_bytes()).ok()?);
    let (name, key) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    // The key is hashed before the name is looked up, so that an unknown name takes as long.
    let digest = digest_key(key);
    let user = view.table::<User>().find_by_key(&User::admin_key(name))?;
    (scheme.eq_ignore_ascii_case("basic") && has_key(user, &digest)).then_some(user)
}

fn digest_key(key: &str) -> KeyDigest {
    // A key that was read from its file often has the line ending attached.
    KeyDigest::from_key(key.trim().as_bytes())
}

fn has_key(user: &User, digest: &KeyDigest) -> bool {
    user.admin.as_ref().is_some_and(|admin| admin.api_key_digest.matches(digest))
}
