//! `/localapiadmin/`, with `rotatekey/` and `setuplink/` below each.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, AddressRangeField, ListField, NameReference};
use crate::api::resources::users::user_fields::{self, Users};
use crate::http::HttpError;
use crate::model::{ExternalAddress, Id, PermissionArea, User, UserKind};
use crate::provision::admins;
use crate::provision::users::self_service;
use crate::store::Snapshot;

pub fn declare() -> Users {
    let about = "Administrators. The reply to a POST holds api_key, which is never shown again.";
    let mut r = user_fields::declare("localapiadmin", PermissionArea::Administrators, about);
    r.field(
        "profiles",
        ListField(NameReference::in_resource("adminprofiles"), 100),
        "By name or URI; your own if not given.",
    )
    .getter(|user| user.admin.iter().flat_map(|admin| admin.profiles.clone()).collect())
    .setter(|d, profiles| d.record.admin.get_or_insert_default().profiles = profiles);
    r.field(
        "trusted_hosts",
        ListField(AddressRangeField(128), 100),
        "Empty for anywhere; your own if not given.",
    )
    .getter(|user| user.admin.iter().flat_map(|admin| admin.trusted_hosts.clone()).collect())
    .setter(|d, hosts| d.record.admin.get_or_insert_default().trusted_hosts = hosts);
    r.partition = UserKind::Admin.partition();
    r.new_record = |_, caller| {
        let mut user = User::default();
        user.admin.clone_from(&caller.user.admin);
        user
    };
    r.save = |w, draft| {
        let caller = w.caller;
        admins::save_admin(&mut w.change_writer(), caller, draft.record, &draft.extra)
    };
    r.delete = |w, user| admins::delete_admin(w.transaction, w.caller, user);
    r
}

pub fn rotate_key() -> ActionEndpoint<()> {
    let (path, about) =
        ("localapiadmin/{parent}/rotatekey", "Replaces an administrator's API key.");
    let statuses = &[(200, "The new key is in api_key. The old one no longer works.")];
    ActionEndpoint::new(path, PermissionArea::Administrators, about, statuses, |api, call, ()| {
        Box::pin(rotate(api, call))
    })
}

async fn rotate(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.write_synced(move |transaction| {
        let user = named(transaction, &call)?;
        let body = json!({ "api_key": admins::rotate_api_key(transaction, &call.caller, &user)? });
        Ok(ApiReply::for_change(
            StatusCode::OK,
            ApiReplyBody::Object(body),
            format!("administrator {}: api_key", user.name),
        ))
    })
    .await
}

pub fn setup_link() -> ActionEndpoint<()> {
    let path = "localapiadmin/{parent}/setuplink";
    let about = "Makes a one-time link at which an administrator sets a password and a token for the console.";
    ActionEndpoint::new(
        path,
        PermissionArea::Administrators,
        about,
        &[(200, "It is in url.")],
        |api, call, ()| Box::pin(issue(api, call)),
    )
}

async fn issue(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.write_synced(move |transaction| {
        let user = named(transaction, &call)?;
        admins::check_may_act_as(transaction, &call.caller, &user)?;
        let origin = transaction
            .singleton::<ExternalAddress>()
            .origin()
            .unwrap_or_else(|| call.origin.clone());
        let url = origin + &self_service::issue_password_link(transaction, &user, call.now)?;
        let detail = format!("administrator {}: set-up link", user.name);
        Ok(ApiReply::for_change(
            StatusCode::OK,
            ApiReplyBody::Object(json!({ "url": url })),
            detail,
        ))
    })
    .await
}

fn named(view: &Snapshot, call: &ApiCall) -> Result<Arc<User>, HttpError> {
    let user = call.parent_id.and_then(|id| view.get(Id::<User>::new(id)));
    user.filter(|user| user.admin.is_some()).cloned().ok_or_else(HttpError::not_found)
}
