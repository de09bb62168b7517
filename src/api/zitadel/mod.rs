//! Serves the lockout policy of Zitadel's management API, as JSON, gRPC and gRPC-Web.
//!
//! Zitadel is another identity server. Its clients can read and set a realm's limits on failed
//! logins here, because what Zitadel calls an organisation is treated as a realm.

mod error;
mod messages;
pub mod transport;

use std::sync::Arc;

use error::{GrpcCode, ZitadelError};
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, ORIGIN};
use messages::{LockoutPolicyMessage, ObjectDetails, ZitadelResponse};
use transport::ZitadelTransport;

use super::context::ApiContext;
use super::http::{body, credentials, event, method};
use super::permissions::require_permissions;
use super::reply::{ApiReply, ApiReplyBody};
use crate::http::PathPattern::{self, Segments};
use crate::http::{HttpCall, HttpError, Methods, Route, RouteTable};
use crate::model::{Id, PermissionArea, Permissions, Realm, Timestamp, normalize_username};
use crate::net::https::HttpResponse;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::realms::{self, RealmLockoutChange};
use crate::store::Snapshot;

/// A request holds two numbers at most.
const MAX_BODY_BYTES: usize = 4096;

/// The header in which a client names the organisation, which for Postern is the realm.
const ORGANISATION_HEADER: &str = "x-zitadel-orgid";

#[derive(Clone, Copy)]
enum Operation {
    /// Reads the policy that applies to the realm: its own, or else the global one.
    Get,
    /// Reads the global policy.
    GetDefault,
    Add,
    Update,
    /// Removes the realm's own policy.
    Reset,
}

impl Operation {
    fn required_permissions(self) -> Permissions {
        match self {
            Self::Get | Self::GetDefault => Permissions::view(PermissionArea::Lockout),
            Self::Add | Self::Update | Self::Reset => Permissions::change(PermissionArea::Lockout),
        }
    }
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

/// Authenticates the caller, serves the request and records its event.
pub async fn respond(api: &Arc<ApiContext>, mut call: HttpCall) -> HttpResponse {
    let transport = ZitadelTransport::from_content_type(&call);
    let operation =
        ROUTES.find_for_method(&call.method, call.path()).and_then(|route| route.handler);
    // Routing goes by the real method. The event names the method as all the API's events do.
    call.method = method::effective_method(&call);
    let caller = match credentials::authenticate(api, &call).await {
        Ok(caller) => caller,
        Err(refusal) => {
            event::record(api, &call, &refusal, None);
            let code = GrpcCode::from_http_status(refusal.status);
            let error = ZitadelError::new(code, "Send an API key as a bearer token.");
            return transport.encode_response(Err(error));
        }
    };
    let result = serve(api, &caller, operation, &mut call, transport).await;
    event::record(api, &call, &reply_for_event(&result), Some(&caller));
    transport.encode_response(result)
}

/// Restates a result as a reply of the REST API, which is only used to record the event.
fn reply_for_event(result: &Result<ZitadelResponse, ZitadelError>) -> ApiReply {
    match result {
        Ok(ZitadelResponse::Changed(details)) => {
            let detail = format!("realm {}: lockout policy", details.resource_owner);
            ApiReply::for_change(StatusCode::OK, ApiReplyBody::Empty, detail)
        }
        Ok(ZitadelResponse::Policy(_)) => ApiReply::ok(ApiReplyBody::Empty),
        Err(error) => ApiReply::new(error.code.http_status(), ApiReplyBody::Empty),
    }
}

async fn serve(
    api: &Arc<ApiContext>,
    caller: &AuthenticatedAdmin,
    operation: Option<Operation>,
    call: &mut HttpCall,
    transport: ZitadelTransport,
) -> Result<ZitadelResponse, ZitadelError> {
    let Some(operation) = operation else {
        let message = "Only the lockout policy's methods are served.";
        return Err(ZitadelError::new(GrpcCode::Unimplemented, message));
    };
    require_permissions(caller, operation.required_permissions())?;
    refuse_basic_credentials_from_page(call)?;
    let body = call.read_body(body::limits(MAX_BODY_BYTES)).await.map_err(HttpError::from)?;
    let view = api.store.snapshot();
    let Some(realm) = find_realm(&view, call) else {
        return Err(ZitadelError::new(GrpcCode::NotFound, "There is no such realm."));
    };

    let change = match operation {
        Operation::Get => return Ok(read_policy(&view, Some(realm))),
        Operation::GetDefault => return Ok(read_policy(&view, None)),
        Operation::Add => RealmLockoutChange::Add(transport.decode_limits(&body)?.into()),
        Operation::Update => RealmLockoutChange::Update(transport.decode_limits(&body)?.into()),
        Operation::Reset => RealmLockoutChange::Reset,
    };
    change_policy(api, realm.id, change).await
}

/// Guards against cross-site request forgery. A browser resends Basic credentials by itself, even
/// for another site's form, so a request that has an `Origin` must use a bearer token.
fn refuse_basic_credentials_from_page(call: &HttpCall) -> Result<(), ZitadelError> {
    let has_basic_credentials =
        call.header(AUTHORIZATION).is_some_and(|text| !text.to_lowercase().starts_with("bearer"));
    if has_basic_credentials && call.headers.contains_key(ORIGIN) {
        let message = "A page must send a bearer token.";
        return Err(ZitadelError::new(GrpcCode::PermissionDenied, message));
    }
    Ok(())
}

/// Finds the realm that the request names, by id or else by name. The default is the first realm.
fn find_realm<'a>(view: &'a Snapshot, call: &HttpCall) -> Option<&'a Arc<Realm>> {
    let id_or_name = call.header(ORGANISATION_HEADER).unwrap_or("").trim();
    if id_or_name.is_empty() {
        return view.get(Id::FIRST);
    }
    if let Ok(number) = id_or_name.parse()
        && let Some(realm) = view.get(Id::new(number))
    {
        return Some(realm);
    }
    view.table::<Realm>().find_by_key(&normalize_username(id_or_name))
}

fn read_policy(view: &Snapshot, realm: Option<&Realm>) -> ZitadelResponse {
    ZitadelResponse::Policy(LockoutPolicyMessage::new(view.lockout_policy(), realm))
}

async fn change_policy(
    api: &Arc<ApiContext>,
    realm_id: Id<Realm>,
    change: RealmLockoutChange,
) -> Result<ZitadelResponse, ZitadelError> {
    let now = Timestamp::now();
    // The outer error comes from the store. The inner one is a refusal with its own gRPC code.
    let result = api
        .write_synced(move |transaction| {
            Ok(realms::change_realm_lockout(transaction, realm_id, change, now))
        })
        .await?;
    let realm = result?;
    Ok(ZitadelResponse::Changed(ObjectDetails::new(&realm, now)))
}
