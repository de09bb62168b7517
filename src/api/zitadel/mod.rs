//! Zitadel's lockout policy, where an organisation is a realm: as JSON, gRPC and gRPC-Web.

mod messages;
pub mod transport;

use std::net::IpAddr;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use messages::{Answer, Details, Limits, Policy};
use transport::{Code, Fault, Transport};

use super::Api;
use super::http::{body, credentials, dispatch};
use super::reply::{ApiReply, ApiReplyBody};
use crate::model::{Id, PermissionArea, Permissions, Realm, Timestamp, normalize_username};
use crate::net::https::HttpResponse;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::realms::{self, LockoutChange, LockoutChangeError};

const SERVICE: &str = "zitadel.management.v1.ManagementService";
const MAX_BODY: usize = 4096;

#[derive(Clone, Copy)]
pub enum Route<'a> {
    Own,
    Default,
    Rpc(&'a str),
}

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Get,
    GetDefault,
    Add,
    Update,
    Reset,
}

impl<'a> Route<'a> {
    pub fn find(segments: &[&'a str]) -> Option<Self> {
        match *segments {
            ["management", "v1", "policies", "lockout"] => Some(Self::Own),
            ["management", "v1", "policies", "default", "lockout"] => Some(Self::Default),
            [SERVICE, name] => Some(Self::Rpc(name)),
            _ => None,
        }
    }

    fn operation(self, method: &Method) -> Option<Operation> {
        Some(match (self, method) {
            (Self::Own, &Method::GET) | (Self::Rpc("GetLockoutPolicy"), &Method::POST) => {
                Operation::Get
            }
            (Self::Default, &Method::GET)
            | (Self::Rpc("GetDefaultLockoutPolicy"), &Method::POST) => Operation::GetDefault,
            (Self::Own | Self::Rpc("AddCustomLockoutPolicy"), &Method::POST) => Operation::Add,
            (Self::Own, &Method::PUT) | (Self::Rpc("UpdateCustomLockoutPolicy"), &Method::POST) => {
                Operation::Update
            }
            (Self::Own, &Method::DELETE)
            | (Self::Rpc("ResetLockoutPolicyToDefault"), &Method::POST) => Operation::Reset,
            _ => return None,
        })
    }
}

pub async fn respond(
    api: &Arc<Api>,
    route: Route<'_>,
    head: &Parts,
    body: Incoming,
    peer: IpAddr,
) -> HttpResponse {
    let transport = Transport::of(head);
    let (answer, reply, caller) = match credentials::authenticate(api, head, peer) {
        Err(reply) => (
            Err(Fault::of_status(reply.status, "Send an API key as a bearer token.")),
            *reply,
            None,
        ),
        Ok(caller) => {
            let answer = serve(api, &caller, route, head, body, transport).await;
            let reply = match &answer {
                Ok(Answer::Changed(details)) => ApiReply::for_change(
                    StatusCode::OK,
                    ApiReplyBody::Empty,
                    format!("realm {}: lockout policy", details.resource_owner),
                ),
                Ok(_) => ApiReply::ok(ApiReplyBody::Empty),
                Err(fault) => ApiReply::new(fault.code.status(), ApiReplyBody::Empty),
            };
            (answer, reply, Some(caller))
        }
    };
    dispatch::record_audit_event(api, head, &reply, peer, caller.as_ref());
    transport.response(answer)
}

async fn serve(
    api: &Arc<Api>,
    caller: &AuthenticatedAdmin,
    route: Route<'_>,
    head: &Parts,
    body: Incoming,
    transport: Transport,
) -> Result<Answer, Fault> {
    let unknown =
        || Fault::new(Code::Unimplemented, "Only the lockout policy's methods are served.");
    let operation = route.operation(&head.method).ok_or_else(unknown)?;
    let reads = [Operation::Get, Operation::GetDefault].contains(&operation);
    credentials::require_permissions(
        caller,
        if reads {
            Permissions::view(PermissionArea::Lockout)
        } else {
            Permissions::change(PermissionArea::Lockout)
        },
    )?;
    // A browser resends Basic credentials on its own, even for another site's form.
    if dispatch::header(head, "authorization")
        .is_some_and(|given| !given.to_lowercase().starts_with("bearer"))
        && head.headers.contains_key("origin")
    {
        return Err(Fault::new(Code::PermissionDenied, "A page must send a bearer token."));
    }
    let bytes = body::read_limited(body, MAX_BODY).await?;
    let (view, named) =
        (api.store.snapshot(), dispatch::header(head, "x-zitadel-orgid").unwrap_or("").trim());
    let by_id = named
        .parse()
        .ok()
        .or(named.is_empty().then_some(1))
        .and_then(|id| view.get(Id::<Realm>::new(id)));
    let realm = by_id.or_else(|| view.table::<Realm>().find_by_key(&normalize_username(named)));
    let realm = realm.ok_or_else(|| Fault::new(Code::NotFound, "There is no such realm."))?;

    let Limits { max_password_attempts: passwords, max_otp_attempts: codes } = match operation {
        Operation::Add | Operation::Update => transport.limits(&bytes)?,
        _ => Limits::default(),
    };
    let change = match operation {
        Operation::Get => return Ok(Answer::Read(Policy::of(view.lockout_policy(), Some(realm)))),
        Operation::GetDefault => return Ok(Answer::Read(Policy::of(view.lockout_policy(), None))),
        Operation::Add => LockoutChange::Add(passwords, codes),
        Operation::Update => LockoutChange::Update(passwords, codes),
        Operation::Reset => LockoutChange::Reset,
    };
    let (id, now) = (realm.id, Timestamp::now());
    let changed = api
        .write_synced(move |transaction| Ok(realms::change_lockout(transaction, id, change, now)))
        .await?;
    changed.map(|realm| Answer::Changed(Details::of(&realm, now))).map_err(|refusal| {
        let code = match refusal {
            LockoutChangeError::AlreadyExists => Code::AlreadyExists,
            LockoutChangeError::NotFound => Code::NotFound,
            LockoutChangeError::Unchanged => Code::FailedPrecondition,
        };
        Fault::new(code, refusal)
    })
}
