//! `/websettings/`, `/securitykeys/`, `/statistics/`, `/lockedusers/` and `setuplink/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::{Value, json};

use crate::api::call::Call;
use crate::api::endpoint::methods;
use crate::api::http::credentials;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Flag, Nullable, Number, Resource, SEARCH, Text, Time, at};
use crate::api::{Api, ROOT};
use crate::model::{
    Area, Disabled, ExternalAddress, Id, Permissions, Record, SecurityKey, Standing, User,
    WebSession, WebSettings,
};
use crate::provision::{admins, oauth, self_service};
use crate::store::Invalid;

const MAX_LOCKED_LISTED: usize = 100;

pub fn settings() -> Resource<WebSettings> {
    let about = "How the console and the self-service portal behave.";
    let mut r = Resource::<WebSettings>::singleton("websettings", Area::System, about);
    r.field("idle_minutes", Number(1, 720), "A session that is unused for this long ends.")
        .stored(at!(idle_minutes));
    r.field("portal", Flag, "Users may sign in to the portal.").stored(at!(portal));
    r.field("password_recovery", Flag, "Users may ask for a link that sets a new password.")
        .stored(at!(password_recovery));
    r.field("first_token", Flag, "A password alone is enough to enrol a first token or key.")
        .stored(at!(first_token));
    r
}

pub fn keys() -> Resource<SecurityKey> {
    let about = "WebAuthn keys, which users register in the portal.";
    let mut r =
        Resource::<SecurityKey>::new("securitykeys", Area::Users, "GET", "GET DELETE", about);
    r.field("username", Text::max(253), "Whose it is.")
        .join(|scope, key| scope.view.get(key.user).map(|own| own.name.clone()).unwrap_or_default())
        .filter(SEARCH);
    r.field("name", Text::max(64), "As its user calls it.").get(|key| key.name.clone());
    r.field("origin", Text::max(300), "Where it works.").get(|key| key.credential.origin.clone());
    r.field("created_at", Time, "When it was registered.").get(|key| key.created);
    r.field("last_used_at", Nullable(Time), "Its last login.").get(|key| key.last_used);
    r.delete = |w, key| {
        let user = w.transaction.get(key.user).cloned().unwrap_or_default();
        if !w.caller.permissions.covers(Permissions::change(user_resource(&user).0)) {
            return Err(Invalid::forbidden("This needs permission to change the key's user."));
        }
        admins::check_may_act_as(w.transaction, w.caller, &user)?;
        // Whoever has the key may be signed in with it.
        oauth::delete_own::<WebSession>(w.transaction, user.id, |_| true)?;
        oauth::end_own(w.transaction, user.id)?;
        w.transaction.delete(key.id)
    };
    r
}

pub fn statistics() -> Action<()> {
    let about =
        "This node's totals of accepts, rejects and answer times, every 10 seconds for 15 minutes.";
    let mut action =
        Action::new("statistics", Area::Status, about, &[(200, "Done.")], |api, call, ()| {
            let readings = api.audit.history.readings(&api.audit.metrics, call.now);
            let body = json!({ "ready": api.readiness().is_ok(), "readings": readings });
            Box::pin(std::future::ready(Ok(Reply::ok(Body::Object(body)))))
        });
    action.spec.list = methods("GET");
    action
}

pub fn locked_users() -> Action<()> {
    let about = "How many users are locked, by failures or by an administrator, and 100 of them.";
    let mut action =
        Action::new("lockedusers", Area::Users, about, &[(200, "Done.")], |api, call, ()| {
            Box::pin(async move { api.work(move |api| Ok(list_locked(api, &call))).await })
        });
    action.spec.list = methods("GET");
    action
}

fn list_locked(api: &Api, call: &Call) -> Reply {
    let view = api.store.snapshot();
    let mut locked = view.accounts().filter_map(|account| {
        let (reason, until) = match account.standing_with_any_password(&account.peek(), call.now) {
            Standing::LockedUntil(until) => ("locked", Some(until)),
            Standing::Held => ("locked_by_admin", None),
            Standing::Disabled(Disabled::FailedAttempts) => ("locked_permanently", None),
            _ => return None,
        };
        let (area, uri) = user_resource(&account.user);
        may_view(call, area).is_ok().then_some((&account.user.name, uri, reason, until))
    });
    let listed = locked.by_ref().take(MAX_LOCKED_LISTED).map(|(name, uri, reason, until)| {
        let until = until.map(|until| until.to_string());
        json!({ "username": name, "resource_uri": uri, "reason": reason, "locked_until": until })
    });
    let objects: Vec<Value> = listed.collect();
    let total = objects.len() + locked.count();
    Reply::ok(Body::Document(json!({ "meta": { "total_count": total }, "objects": objects })))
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
        let user = call.parent.and_then(|id| transaction.get(Id::<User>::new(id)));
        let user = user.filter(|user| user.admin.is_some()).ok_or(Error::NotFound)?.clone();
        admins::check_may_act_as(transaction, &call.caller, &user)?;
        let origin = transaction.setting::<ExternalAddress>().origin().unwrap_or(call.origin);
        let url = origin + &self_service::issue_link(transaction, &user, call.now)?;
        let detail = format!("administrator {}: set-up link", user.name);
        Ok(Reply::changed(StatusCode::OK, Body::Object(json!({ "url": url })), detail))
    })
    .await
}

pub fn may_view(call: &Call, area: Area) -> Result<(), Error> {
    credentials::require(&call.caller, Permissions::view(area))
}

/// The area that covers a user, and their URI.
pub fn user_resource(user: &User) -> (Area, String) {
    let (area, path) = match user.part() {
        User::ADMIN => (Area::Administrators, "localapiadmin"),
        User::LDAP => (Area::LdapUsers, "ldapusers"),
        User::RADIUS => (Area::RadiusUsers, "radiususers"),
        _ => (Area::Users, "localusers"),
    };
    (area, format!("{ROOT}{path}/{}/", user.id))
}
