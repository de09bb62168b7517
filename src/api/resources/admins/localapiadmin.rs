//! Declares `/localapiadmin/`, which serves administrators, and the actions `rotatekey/` and
//! `setuplink/` below each of them.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, AddressRangeField, ListField, NameReference};
use crate::api::resources::users::user_fields::{self, UserResource};
use crate::http::HttpError;
use crate::model::{ExternalAddress, Id, PermissionArea, User, UserKind};
use crate::provision::admins::{self, AuthenticatedAdmin};
use crate::provision::users::password_links;
use crate::store::Snapshot;

pub fn declare() -> UserResource {
    let mut resource = user_fields::new_resource(
        UserKind::Admin,
        "GET POST",
        "Administrators. The reply to a POST holds api_key, which is never shown again.",
    );
    user_fields::add_local_account_fields(&mut resource);
    resource
        .field(
            "profiles",
            ListField(NameReference::in_resource("adminprofiles"), 100),
            "The profiles that grant this administrator's permissions, by name or URI. If you \
             give none, a new administrator gets yours.",
        )
        .getter(|user| user.admin.as_ref().map(|admin| admin.profiles.clone()).unwrap_or_default())
        .setter(|draft, profiles| draft.record.admin.get_or_insert_default().profiles = profiles);
    resource
        .field(
            "trusted_hosts",
            ListField(AddressRangeField(128), 100),
            "The addresses, subnets or ranges that this administrator may connect from. An empty \
             list allows every address. If you leave this out, a new administrator gets yours.",
        )
        .getter(|user| {
            user.admin.as_ref().map(|admin| admin.trusted_hosts.clone()).unwrap_or_default()
        })
        .setter(|draft, hosts| draft.record.admin.get_or_insert_default().trusted_hosts = hosts);

    resource.new_record = new_admin_like_caller;
    resource.save = |writer, draft| {
        let caller = writer.caller;
        admins::save_admin(&mut writer.change_writer(), caller, draft.record, &draft.extra)
    };
    resource.delete = |writer, user| admins::delete_admin(writer.transaction, writer.caller, user);
    resource
}

/// Starts a new administrator with the caller's profiles, trusted hosts and expiry. Saving it
/// generates an API key of its own.
fn new_admin_like_caller(_view: &Snapshot, caller: &AuthenticatedAdmin) -> User {
    let mut user = User::default();
    user.admin.clone_from(&caller.user.admin);
    user.expires_at = caller.user.expires_at;
    user
}

pub fn declare_rotate_key() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "localapiadmin/{parent}/rotatekey",
        PermissionArea::Administrators,
        "Replaces an administrator's API key.",
        &[(200, "The new key is in api_key. The old one no longer works.")],
        |api, call, ()| Box::pin(rotate_key(api, call)),
    )
}

async fn rotate_key(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.write_synced(move |transaction| {
        call.caller.check_rights_remain(transaction, call.now)?;
        let admin = find_admin_in_path(transaction, &call)?;
        let api_key = admins::rotate_api_key(transaction, &call.caller, &admin)?;
        let body = ApiReplyBody::Object(json!({ "api_key": api_key }));
        let detail = format!("administrator {}: api_key", admin.name);
        Ok(ApiReply::for_change(StatusCode::OK, body, detail))
    })
    .await
}

pub fn declare_setup_link() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "localapiadmin/{parent}/setuplink",
        PermissionArea::Administrators,
        "Makes a one-time link at which an administrator sets a password and a token for the \
         console.",
        &[(200, "The link is in url.")],
        |api, call, ()| Box::pin(issue_setup_link(api, call)),
    )
}

async fn issue_setup_link(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    let layout = api.https_layout;
    api.write_synced(move |transaction| {
        call.caller.check_rights_remain(transaction, call.now)?;
        let admin = find_admin_in_path(transaction, &call)?;
        admins::check_setup_link(transaction, &call.caller, &admin)?;
        let external_origin = transaction.singleton::<ExternalAddress>().console_origin(layout);
        let origin = external_origin.unwrap_or_else(|| call.origin.clone());
        let issuer = Some(call.caller.user.id);
        let path = password_links::issue_password_link(transaction, &admin, issuer, call.now)?;
        let body = ApiReplyBody::Object(json!({ "url": format!("{origin}{path}") }));
        let detail = format!("administrator {}: set-up link", admin.name);
        Ok(ApiReply::for_change(StatusCode::OK, body, detail))
    })
    .await
}

fn find_admin_in_path(view: &Snapshot, call: &ApiCall) -> Result<Arc<User>, HttpError> {
    if let Some(id) = call.parent_id
        && let Some(user) = view.get(Id::<User>::new(id))
        && user.kind() == UserKind::Admin
    {
        return Ok(user.clone());
    }
    Err(HttpError::not_found())
}
