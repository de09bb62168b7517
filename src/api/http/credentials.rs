//! Finds the administrator behind a request.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use data_encoding::BASE64;
use hyper::StatusCode;
use hyper::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use zeroize::Zeroizing;

use super::dispatch::header;
use crate::api::Api;
use crate::api::reply::{ApiError, ApiReply, ApiReplyBody};
use crate::crypto::KeyDigest;
use crate::model::{Permissions, Reason, Timestamp, User};
use crate::page::session::{SessionHeaders, WebApp};
use crate::provision::admins::AuthenticatedAdmin;
use crate::store::Snapshot;

/// Takes a name and key by Basic authentication, a key alone as a bearer token, or the console's
/// session.
pub fn authenticate(
    api: &Api,
    head: &Parts,
    peer: IpAddr,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    let refuse = |reason| {
        let reply =
            ApiReply::new(StatusCode::UNAUTHORIZED, ApiReplyBody::Empty).with_reason(reason);
        Box::new(reply.with_header(WWW_AUTHENTICATE, "Basic realm=\"Postern\""))
    };
    let Some(given) = header(head, "authorization") else {
        return match WebApp::Console.session_headers(&head.headers) {
            // Many clients first ask with none, so that is not counted as a failure.
            SessionHeaders { cookie: None, csrf_token: None, .. } => {
                Err(refuse(Reason::BadCredentials))
            }
            shown => by_session(api, shown, peer),
        };
    };
    let view = api.store.view();
    let user = holder(&view, given);
    if let Some(wait) = api.bad_key_throttle.record_attempt(peer, user.is_some(), Instant::now()) {
        let message = "Too many wrong keys came from this address.".into();
        let reply = ApiError::Status(StatusCode::TOO_MANY_REQUESTS, message).into_reply("");
        return Err(reply
            .with_reason(Reason::Throttled)
            .with_header(RETRY_AFTER, wait.as_secs() + 1)
            .into());
    }
    let user = user.ok_or_else(|| refuse(Reason::BadCredentials))?;
    let mut reply = match &user.admin {
        _ if !user.is_enabled(Timestamp::now()) => refuse(Reason::Disabled),
        Some(admin) if admin.is_trusted_host(peer) => {
            return Ok(AuthenticatedAdmin::new(&view, user.clone()));
        }
        _ => refuse(Reason::UntrustedHost),
    };
    reply.audit_note.username.clone_from(&user.name);
    Err(reply)
}

/// With no `WWW-Authenticate`, which would make the browser ask for a key.
fn by_session(
    api: &Api,
    shown: SessionHeaders<'_>,
    peer: IpAddr,
) -> Result<AuthenticatedAdmin, Box<ApiReply>> {
    match api.auth.resume_session(shown, peer, Timestamp::now()) {
        Ok(found) => Ok(AuthenticatedAdmin::new(&api.store.view(), found.account.user.clone())),
        Err(reason) => Err(ApiReply::new(StatusCode::UNAUTHORIZED, ApiReplyBody::Empty)
            .with_reason(reason)
            .into()),
    }
}

fn holder<'a>(view: &'a Snapshot, authorization: &str) -> Option<&'a Arc<User>> {
    // A key read from its file often brings the line end along.
    let digest = |key: &str| KeyDigest::from_key(key.trim().as_bytes());
    let has = |user: &User, key: &KeyDigest| {
        user.admin.as_ref().is_some_and(|admin| admin.api_key_digest.matches(key))
    };
    let (scheme, rest) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        let key = digest(rest);
        return view.admins().find(|user| has(user, &key));
    }
    let decoded = Zeroizing::new(BASE64.decode(rest.trim().as_bytes()).ok()?);
    let (name, key) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    let (key, user) = (digest(key), view.table::<User>().find_by_key(&User::admin_key(name))?);
    (scheme.eq_ignore_ascii_case("basic") && has(user, &key)).then_some(user)
}

pub fn require_permissions(
    caller: &AuthenticatedAdmin,
    wanted: Permissions,
) -> Result<(), ApiError> {
    let message = || format!("This needs the permission {}.", Vec::from(wanted).join(" and "));
    caller
        .permissions
        .contains(wanted)
        .then_some(())
        .ok_or_else(|| ApiError::Status(StatusCode::FORBIDDEN, message()))
}
