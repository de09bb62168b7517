//! Zitadel's lockout policy, where an organisation is a realm: as JSON, gRPC and gRPC-Web.

mod messages;
pub mod transport;

use std::sync::Arc;

use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, ORIGIN};
use messages::{Answer, Details, Limits, Policy};
use transport::{Code, Fault, Transport};

use super::context::ApiContext;
use super::http::{body, credentials, event, method};
use super::permissions::require_permissions;
use super::reply::{ApiReply, ApiReplyBody};
use crate::http::PathPattern::{self, Segments};
use crate::http::{HttpCall, HttpError, Methods, Route, RouteTable};
use crate::model::{Id, PermissionArea, Permissions, Realm, Timestamp, normalize_username};
use crate::net::https::HttpResponse;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::realms::{self, LockoutChange, LockoutChangeError};

const MAX_BODY_BYTES: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Get,
    GetDefault,
    Add,
    Update,
    Reset,
}

/// Makes the path of a gRPC method of Zitadel's management service.
macro_rules! grpc_path {
    ($method:literal) => {
        Segments(concat!("/zitadel.management.v1.ManagementService/", $method))
    };
}

const POLICY_PATH: PathPattern = Segments("/management/v1/policies/lockout");
const DEFAULT_POLICY_PATH: PathPattern = Segments("/management/v1/policies/default/lockout");

/// Each operation has a REST route and a gRPC route. The last route takes the service's other
/// methods, so that they are refused in gRPC's own way.
static ROUTES: RouteTable<Option<Operation>> = RouteTable(&[
    Route::new(POLICY_PATH, Methods::GET, Some(Operation::Get)),
    Route::new(POLICY_PATH, Methods::POST, Some(Operation::Add)),
    Route::new(POLICY_PATH, Methods::PUT, Some(Operation::Update)),
    Route::new(POLICY_PATH, Methods::DELETE, Some(Operation::Reset)),
    Route::new(DEFAULT_POLICY_PATH, Methods::GET, Some(Operation::GetDefault)),
    Route::new(grpc_path!("GetLockoutPolicy"), Methods::POST, Some(Operation::Get)),
    Route::new(grpc_path!("AddCustomLockoutPolicy"), Methods::POST, Some(Operation::Add)),
    Route::new(grpc_path!("UpdateCustomLockoutPolicy"), Methods::POST, Some(Operation::Update)),
    Route::new(grpc_path!("ResetLockoutPolicyToDefault"), Methods::POST, Some(Operation::Reset)),
    Route::new(grpc_path!("GetDefaultLockoutPolicy"), Methods::POST, Some(Operation::GetDefault)),
    Route::new(grpc_path!("*"), Methods::Any, None),
]);

pub fn serves(path: &str) -> bool {
    ROUTES.serves(path)
}

pub async fn respond(api: &Arc<ApiContext>, mut call: HttpCall) -> HttpResponse {
    let transport = Transport::of(&call);
    let operation =
        ROUTES.find_for_method(&call.method, call.path()).and_then(|route| route.handler);
    // Routing goes by the real method. The event names the method as all the API's events do.
    call.method = method::effective_method(&call);
    let caller = match credentials::authenticate(api, &call).await {
        Ok(caller) => caller,
        Err(refusal) => {
            event::record(api, &call, &refusal, None);
            let error = Fault::of_status(refusal.status, "Send an API key as a bearer token.");
            return transport.response(Err(error));
        }
    };
    let result = serve(api, &caller, operation, &mut call, transport).await;
    event::record(api, &call, &reply_for_event(&result), Some(&caller));
    transport.response(result)
}

/// Restates a result as a reply of the REST API, which is only used to record the event.
fn reply_for_event(result: &Result<Answer, Fault>) -> ApiReply {
    match result {
        Ok(Answer::Changed(details)) => {
            let detail = format!("realm {}: lockout policy", details.resource_owner);
            ApiReply::for_change(StatusCode::OK, ApiReplyBody::Empty, detail)
        }
        Ok(Answer::Read(_)) => ApiReply::ok(ApiReplyBody::Empty),
        Err(error) => ApiReply::new(error.code.status(), ApiReplyBody::Empty),
    }
}

async fn serve(
    api: &Arc<ApiContext>,
    caller: &AuthenticatedAdmin,
    operation: Option<Operation>,
    call: &mut HttpCall,
    transport: Transport,
) -> Result<Answer, Fault> {
    let Some(operation) = operation else {
        return Err(Fault::new(
            Code::Unimplemented,
            "Only the lockout policy's methods are served.",
        ));
    };
    let required = match operation {
        Operation::Get | Operation::GetDefault => Permissions::view(PermissionArea::Lockout),
        _ => Permissions::change(PermissionArea::Lockout),
    };
    require_permissions(caller, required)?;
    // A browser resends Basic credentials by itself, even for another site's form.
    let has_basic_credentials =
        call.header(AUTHORIZATION).is_some_and(|text| !text.to_lowercase().starts_with("bearer"));
    if has_basic_credentials && call.headers.contains_key(ORIGIN) {
        return Err(Fault::new(Code::PermissionDenied, "A page must send a bearer token."));
    }
    let bytes = call.read_body(body::limits(MAX_BODY_BYTES)).await.map_err(HttpError::from)?;
    let view = api.store.snapshot();
    let named = call.header("x-zitadel-orgid").unwrap_or("").trim();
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
