//! `/oauthclients/`, `/oauthtokens/`, `/oauthsettings/` and `/oauthkeys/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, EXACT, ListField, NumberField, Resource, SEARCH,
    TextRules, TimestampField, at,
};
use crate::api::resources::policies::policy_fields;
use crate::http::HttpError;
use crate::model::{
    ClientType, GrantType, Id, OauthAuthorization, OauthClient, OauthSettings, OidcSigningKey,
    PermissionArea,
};
use crate::provision::oauth;
use crate::provision::policies::devices::AccessRulesChange;

const YEAR: u32 = 366 * 86_400;

pub fn clients() -> Resource<OauthClient, AccessRulesChange> {
    let mut r = Resource::<OauthClient, AccessRulesChange>::new(
        "oauthclients",
        PermissionArea::Oauth,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Applications that sign users in. The reply to a POST holds client_secret, which is never shown again.",
    );
    r.field("name", TextRules::with_max_chars(255), "Unique, and shown to users.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("client_id", TextRules::with_max_chars(40), "What the application sends.")
        .getter(|client| client.client_id.clone())
        .filterable(EXACT);
    let types = ChoiceField::new(&[
        ("confidential", ClientType::Confidential),
        ("public", ClientType::Public),
    ]);
    r.field("client_type", types, "A public one has no secret, and must use PKCE.")
        .stored_at(at!(client_type))
        .filterable(EXACT);
    r.field(
        "grant_types",
        ListField(ChoiceField::new(GrantType::NAMES), 3),
        "By default, all but password.",
    )
    .stored_at(at!(grant_types));
    let uris = || ListField(TextRules::with_max_chars(2048).with_validator(redirect_uri), 50);
    r.field("redirect_uris", uris(), "Matched exactly.").stored_at(at!(redirect_uris));
    r.field("post_logout_redirect_uris", uris(), "Matched exactly.").stored_at(at!(logout_uris));
    r.field(
        "scopes",
        ListField(TextRules::with_max_chars(64).with_validator(scope), 50),
        "What it may ask for.",
    )
    .stored_at(at!(scopes));
    r.field("skip_consent", BoolField, "Users are not asked to allow it.")
        .stored_at(at!(skip_consent));
    r.field("groups_as_list", BoolField, "The claim groups is a list, not text with commas.")
        .stored_at(at!(groups_as_list));
    r.field("access_token_seconds", NumberField(0, YEAR), "0 is for ever.")
        .stored_at(at!(access_token_seconds));
    r.field(
        "refresh_token_seconds",
        NumberField(0, YEAR),
        "From the first token on. 0 is for ever.",
    )
    .stored_at(at!(refresh_token_seconds));
    policy_fields::admission(&mut r, at!(access_rules));
    r.save = |w, draft| oauth::save_client(&mut w.change_writer(), draft.record, draft.extra);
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

pub fn rotate_secret() -> ActionEndpoint<()> {
    let (path, about) = ("oauthclients/{parent}/rotatesecret", "Replaces a client's secret.");
    let statuses = &[(200, "The new one is in client_secret. The old one no longer works.")];
    ActionEndpoint::new(path, PermissionArea::Oauth, about, statuses, |api, call, ()| {
        Box::pin(rotate(api, call))
    })
}

async fn rotate(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.write_synced(move |transaction| {
        let client = call.parent_id.and_then(|id| transaction.get(Id::<OauthClient>::new(id)));
        let client = client.ok_or_else(HttpError::not_found)?.clone();
        let body = json!({ "client_secret": oauth::rotate_secret(transaction, &client)? });
        let detail = format!("application {}: client_secret", client.name);
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), detail))
    })
    .await
}

pub fn tokens() -> Resource<OauthAuthorization> {
    let about =
        "Logins that hold an OAuth code or tokens, or Fabric tokens. A DELETE revokes them.";
    let mut r = Resource::<OauthAuthorization>::new(
        "oauthtokens",
        PermissionArea::Oauth,
        "GET",
        "GET DELETE",
        about,
    );
    r.field("username", TextRules::with_max_chars(253), "Whose they are.")
        .getter_with_context(|scope, one| {
            scope.view.get(one.login.user).map(|own| own.name.clone()).unwrap_or_default()
        })
        .filterable(SEARCH);
    r.field(
        "client",
        TextRules::with_max_chars(255),
        "The application's name, or empty for Fabric.",
    )
    .getter_with_context(|scope, one| {
        one.client.and_then(|id| scope.view.get(id)).map(|own| own.name.clone()).unwrap_or_default()
    })
    .filterable(EXACT);
    r.field("scopes", ListField(TextRules::with_max_chars(64), 50), "What was granted.")
        .getter(|one| one.scopes.clone());
    r.field("signed_in_at", TimestampField, "When the user logged in.")
        .getter(|one| one.login.authenticated_at);
    r
}

pub fn settings() -> Resource<OauthSettings> {
    let about = "What holds for all OAuth clients.";
    let mut r = Resource::<OauthSettings>::singleton("oauthsettings", PermissionArea::Oauth, about);
    r.field("sign_in_seconds", NumberField(60, YEAR), "How long a browser stays signed in.")
        .stored_at(at!(sign_in_seconds));
    r.field("key_rotation_days", NumberField(0, 3650), "How long a key signs. 0 is for ever.")
        .stored_at(at!(key_rotation_days));
    r
}

pub fn keys() -> Resource<OidcSigningKey> {
    let about = "The keys of ID tokens. A POST makes a new one, which signs from then on.";
    let mut r = Resource::<OidcSigningKey>::new(
        "oauthkeys",
        PermissionArea::Oauth,
        "GET POST",
        "GET DELETE",
        about,
    );
    r.field("kid", TextRules::with_max_chars(43), "As in a token's header.")
        .getter(|key| key.pair.key_id());
    r.field("created", TimestampField, "When it was made.").getter(|key| key.created);
    r.save = |w, _| w.transaction.put(oauth::new_signing_key(w.context.now)?);
    r
}
