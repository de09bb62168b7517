//! `/localapiadmin/`, with `rotatekey/` and `setuplink/` below each.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::users::{self, Users};
use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Address, List, Name};
use crate::model::{Area, ExternalAddress, Id, User};
use crate::provision::{admins, self_service};
use crate::store::Snapshot;

pub fn declare() -> Users {
    let about = "Administrators. The reply to a POST holds api_key, which is never shown again.";
    let mut r = users::declare("localapiadmin", Area::Administrators, about);
    r.field(
        "profiles",
        List(Name::in_resource("adminprofiles"), 100),
        "By name or URI; your own if not given.",
    )
    .get(|user| user.admin.iter().flat_map(|admin| admin.profiles.clone()).collect())
    .set(|d, profiles| d.record.admin.get_or_insert_default().profiles = profiles);
    r.field("trusted_hosts", List(Address(128), 100), "Empty for anywhere; your own if not given.")
        .get(|user| user.admin.iter().flat_map(|admin| admin.trusted_hosts.clone()).collect())
        .set(|d, hosts| d.record.admin.get_or_insert_default().trusted_hosts = hosts);
    r.part = User::ADMIN;
    r.blank = |_, caller| {
        let mut user = User::default();
        user.admin.clone_from(&caller.user.admin);
        user
    };
    r.save = |w, draft| {
        let caller = w.caller;
        admins::save(&mut w.saving(), caller, draft.record, &draft.extra)
    };
    r.delete = |w, user| admins::delete(w.transaction, w.caller, user);
    r
}

pub fn rotate_key() -> Action<()> {
    let (path, about) =
        ("localapiadmin/{parent}/rotatekey", "Replaces an administrator's API key.");
    let statuses = &[(200, "The new key is in api_key. The old one no longer works.")];
    Action::new(path, Area::Administrators, about, statuses, |api, call, ()| {
        Box::pin(rotate(api, call))
    })
}

async fn rotate(api: Arc<Api>, call: Call) -> Result<Reply, Error> {
    api.change(move |transaction| {
        let user = named(transaction, &call)?;
        let body = json!({ "api_key": admins::rotate_key(transaction, &call.caller, &user)? });
        Ok(Reply::changed(
            StatusCode::OK,
            Body::Object(body),
            format!("administrator {}: api_key", user.name),
        ))
    })
    .await
}

pub fn setup_link() -> Action<()> {
    let path = "localapiadmin/{parent}/setuplink";
    let about = "Makes a one-time link at which an administrator sets a password and a token for the console.";
    Action::new(path, Area::Administrators, about, &[(200, "It is in url.")], |api, call, ()| {
        Box::pin(issue(api, call))
    })
}

async fn issue(api: Arc<Api>, call: Call) -> Result<Reply, Error> {
    api.change(move |transaction| {
        let user = named(transaction, &call)?;
        admins::check_may_act_as(transaction, &call.caller, &user)?;
        let origin = transaction.setting::<ExternalAddress>().origin().unwrap_or(call.origin);
        let url = origin + &self_service::issue_link(transaction, &user, call.now)?;
        let detail = format!("administrator {}: set-up link", user.name);
        Ok(Reply::changed(StatusCode::OK, Body::Object(json!({ "url": url })), detail))
    })
    .await
}

fn named(view: &Snapshot, call: &Call) -> Result<Arc<User>, Error> {
    let user = call.parent.and_then(|id| view.get(Id::<User>::new(id)));
    user.filter(|user| user.admin.is_some()).cloned().ok_or(Error::NotFound)
}
