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
use crate::api::reply::{Body, Error, Reply};
use crate::crypto::KeyDigest;
use crate::model::{Permissions, Reason, Timestamp, User};
use crate::page::session::{Shown, Side};
use crate::provision::admins::Caller;
use crate::store::Snapshot;

/// Takes a name and key by Basic authentication, a key alone as a bearer token, or the console's
/// session.
pub fn identify(api: &Api, head: &Parts, peer: IpAddr) -> Result<Caller, Box<Reply>> {
    let refuse = |reason| {
        let reply = Reply::new(StatusCode::UNAUTHORIZED, Body::Empty).because(reason);
        Box::new(reply.with_header(WWW_AUTHENTICATE, "Basic realm=\"Postern\""))
    };
    let Some(given) = header(head, "authorization") else {
        return match Side::Console.shown(&head.headers) {
            // Many clients first ask with none, so that is not counted as a failure.
            Shown { cookie: None, csrf: None, .. } => Err(refuse(Reason::BadCredentials)),
            shown => by_session(api, shown, peer),
        };
    };
    let view = api.store.view();
    let user = holder(&view, given);
    if let Some(wait) = api.bad_keys.attempt(peer, user.is_some(), Instant::now()) {
        let message = "Too many wrong keys came from this address.".into();
        let reply = Error::Status(StatusCode::TOO_MANY_REQUESTS, message).into_reply("");
        return Err(reply
            .because(Reason::Throttled)
            .with_header(RETRY_AFTER, wait.as_secs() + 1)
            .into());
    }
    let user = user.ok_or_else(|| refuse(Reason::BadCredentials))?;
    let mut reply = match &user.admin {
        _ if !user.is_enabled(Timestamp::now()) => refuse(Reason::Disabled),
        Some(admin) if admin.trusts(peer) => return Ok(Caller::new(&view, user.clone())),
        _ => refuse(Reason::UntrustedHost),
    };
    reply.note.username.clone_from(&user.name);
    Err(reply)
}

/// With no `WWW-Authenticate`, which would make the browser ask for a key.
fn by_session(api: &Api, shown: Shown<'_>, peer: IpAddr) -> Result<Caller, Box<Reply>> {
    match api.auth.resume_session(shown, peer, Timestamp::now()) {
        Ok(found) => Ok(Caller::new(&api.store.view(), found.account.user.clone())),
        Err(reason) => {
            Err(Reply::new(StatusCode::UNAUTHORIZED, Body::Empty).because(reason).into())
        }
    }
}

fn holder<'a>(view: &'a Snapshot, authorization: &str) -> Option<&'a Arc<User>> {
    // A key read from its file often brings the line end along.
    let digest = |key: &str| KeyDigest::of(key.trim().as_bytes());
    let has =
        |user: &User, key: &KeyDigest| user.admin.as_ref().is_some_and(|admin| admin.key.is(key));
    let (scheme, rest) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        let key = digest(rest);
        return view.admins().find(|user| has(user, &key));
    }
    let decoded = Zeroizing::new(BASE64.decode(rest.trim().as_bytes()).ok()?);
    let (name, key) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    let (key, user) = (digest(key), view.table::<User>().find(&User::admin_key(name))?);
    (scheme.eq_ignore_ascii_case("basic") && has(user, &key)).then_some(user)
}

pub fn require(caller: &Caller, wanted: Permissions) -> Result<(), Error> {
    let message = || format!("This needs the permission {}.", Vec::from(wanted).join(" and "));
    caller
        .permissions
        .covers(wanted)
        .then_some(())
        .ok_or_else(|| Error::Status(StatusCode::FORBIDDEN, message()))
}
