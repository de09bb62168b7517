//! `/oauthclients/`, `/oauthtokens/`, `/oauthsettings/` and `/oauthkeys/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::policies;
use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{
    Action, Choice, EXACT, Flag, List, Number, Resource, SEARCH, Text, Time, at,
};
use crate::model::{
    Area, Authorization, ClientType, GrantType, Id, OauthClient, OauthSettings, SigningKey,
};
use crate::provision::devices::Audience;
use crate::provision::oauth;

const YEAR: u32 = 366 * 86_400;

pub fn clients() -> Resource<OauthClient, Audience> {
    let mut r = Resource::<OauthClient, Audience>::new(
        "oauthclients",
        Area::Oauth,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Applications that sign users in. The reply to a POST holds client_secret, which is never shown again.",
    );
    r.field("name", Text::max(255), "Unique, and shown to users.")
        .stored(at!(name))
        .key()
        .filter(EXACT);
    r.field("client_id", Text::max(40), "What the application sends.")
        .get(|client| client.client_id.clone())
        .filter(EXACT);
    let types =
        Choice::of(&[("confidential", ClientType::Confidential), ("public", ClientType::Public)]);
    r.field("client_type", types, "A public one has no secret, and must use PKCE.")
        .stored(at!(client_type))
        .filter(EXACT);
    r.field("grant_types", List(Choice::of(GrantType::NAMES), 3), "By default, all but password.")
        .stored(at!(grant_types));
    let uris = || List(Text::max(2048).checked(redirect_uri), 50);
    r.field("redirect_uris", uris(), "Matched exactly.").stored(at!(redirect_uris));
    r.field("post_logout_redirect_uris", uris(), "Matched exactly.").stored(at!(logout_uris));
    r.field("scopes", List(Text::max(64).checked(scope), 50), "What it may ask for.")
        .stored(at!(scopes));
    r.field("skip_consent", Flag, "Users are not asked to allow it.").stored(at!(skip_consent));
    r.field("groups_as_list", Flag, "The claim groups is a list, not text with commas.")
        .stored(at!(groups_as_list));
    r.field("access_token_seconds", Number(0, YEAR), "0 is for ever.").stored(at!(access_seconds));
    r.field("refresh_token_seconds", Number(0, YEAR), "From the first token on. 0 is for ever.")
        .stored(at!(refresh_seconds));
    policies::admission(&mut r, at!(admission));
    r.save = |w, draft| oauth::save_client(&mut w.saving(), draft.record, draft.extra);
    r
}

/// RFC 6749, 3.1.2, and RFC 8252, 7.
fn redirect_uri(text: &str) -> Result<(), &'static str> {
    if !text.bytes().all(|byte| byte.is_ascii_graphic()) || text.contains(['#', '*', '\\']) {
        return Err("This must be ASCII, with no space, fragment or wildcard.");
    }
    let uri = text.parse::<hyper::Uri>().ok();
    let is_scheme = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let is_allowed = match (text.split_once(':'), uri.as_ref().and_then(hyper::Uri::host)) {
        (Some(("https", rest)), Some(host)) => rest.starts_with("//") && !host.is_empty(),
        (Some(("http", _)), Some("localhost" | "127.0.0.1" | "[::1]")) => true,
        (Some((scheme, _)), _) => scheme.contains('.') && scheme.chars().all(is_scheme),
        _ => false,
    };
    is_allowed.then_some(()).ok_or(
        "This must use https, http to loopback, or an app's own scheme like com.example.app.",
    )
}

fn scope(text: &str) -> Result<(), &'static str> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
    is_plain.then_some(()).ok_or("This must be ASCII, with no space, quote or backslash.")
}

pub fn rotate_secret() -> Action<()> {
    let (path, about) = ("oauthclients/{parent}/rotatesecret", "Replaces a client's secret.");
    let statuses = &[(200, "The new one is in client_secret. The old one no longer works.")];
    Action::new(path, Area::Oauth, about, statuses, |api, call, ()| Box::pin(rotate(api, call)))
}

async fn rotate(api: Arc<Api>, call: Call) -> Result<Reply, Error> {
    api.change(move |transaction| {
        let client = call.parent.and_then(|id| transaction.get(Id::<OauthClient>::new(id)));
        let client = client.ok_or(Error::NotFound)?.clone();
        let body = json!({ "client_secret": oauth::rotate_secret(transaction, &client)? });
        let detail = format!("application {}: client_secret", client.name);
        Ok(Reply::changed(StatusCode::OK, Body::Object(body), detail))
    })
    .await
}

pub fn tokens() -> Resource<Authorization> {
    let about =
        "Logins that hold an OAuth code or tokens, or Fabric tokens. A DELETE revokes them.";
    let mut r =
        Resource::<Authorization>::new("oauthtokens", Area::Oauth, "GET", "GET DELETE", about);
    r.field("username", Text::max(253), "Whose they are.")
        .join(|scope, one| {
            scope.view.get(one.proved.user).map(|own| own.name.clone()).unwrap_or_default()
        })
        .filter(SEARCH);
    r.field("client", Text::max(255), "The application's name, or empty for Fabric.")
        .join(|scope, one| {
            one.client
                .and_then(|id| scope.view.get(id))
                .map(|own| own.name.clone())
                .unwrap_or_default()
        })
        .filter(EXACT);
    r.field("scopes", List(Text::max(64), 50), "What was granted.").get(|one| one.scopes.clone());
    r.field("signed_in_at", Time, "When the user logged in.").get(|one| one.proved.at);
    r
}

pub fn settings() -> Resource<OauthSettings> {
    let about = "What holds for all OAuth clients.";
    let mut r = Resource::<OauthSettings>::singleton("oauthsettings", Area::Oauth, about);
    r.field("sign_in_seconds", Number(60, YEAR), "How long a browser stays signed in.")
        .stored(at!(sign_in_seconds));
    r.field("key_rotation_days", Number(0, 3650), "How long a key signs. 0 is for ever.")
        .stored(at!(key_rotation_days));
    r
}

pub fn keys() -> Resource<SigningKey> {
    let about = "The keys of ID tokens. A POST makes a new one, which signs from then on.";
    let mut r =
        Resource::<SigningKey>::new("oauthkeys", Area::Oauth, "GET POST", "GET DELETE", about);
    r.field("kid", Text::max(43), "As in a token's header.").get(|key| key.pair.id());
    r.field("created", Time, "When it was made.").get(|key| key.created);
    r.save = |w, _| w.transaction.put(oauth::new_signing_key(w.context.now)?);
    r
}
