//! The records of Postern's OAuth and OpenID Connect provider: `/oauthclients/`, `/oauthtokens/`,
//! `/oauthsettings/` and `/oauthkeys/`. The protocol itself is served by [`crate::oauth`].

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::client_formats::{check_redirect_uri, check_scope};
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, EXACT, ListField, NumberField, Resource, SEARCH,
    TextRules, TimestampField, at,
};
use crate::api::resources::policies::policy_fields::add_access_rule_fields;
use crate::http::HttpError;
use crate::model::{
    ClientType, GrantType, Id, OauthAuthorization, OauthClient, OauthSettings, OidcSigningKey,
    PermissionArea,
};
use crate::provision::oauth;
use crate::provision::policies::access::AccessRulesChange;

/// A token or a browser's sign-in that expires at all does so within a leap year.
const MAX_LIFETIME_SECONDS: u32 = 366 * 86_400;

const REDIRECT_URI: TextRules = TextRules::with_max_chars(2048).with_format(check_redirect_uri);

const CLIENT_TYPES: ChoiceField<ClientType> =
    ChoiceField::new(&[("confidential", ClientType::Confidential), ("public", ClientType::Public)]);

pub fn clients() -> Resource<OauthClient, AccessRulesChange> {
    let mut resource = Resource::<OauthClient, AccessRulesChange>::new(
        "oauthclients",
        PermissionArea::Oauth,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Applications that sign users in through Postern. The reply to a POST holds \
        client_secret, which is never shown again.",
    );
    resource
        .field(
            "name",
            TextRules::with_max_chars(255),
            "Users see this name when they sign in. It must be unique.",
        )
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "client_id",
            TextRules::with_max_chars(40),
            "The id that the application sends to identify itself.",
        )
        .getter(|client| client.client_id.clone())
        .filterable(EXACT);
    resource
        .field(
            "client_type",
            CLIENT_TYPES,
            "A confidential client has a secret. A public client has none, and must use PKCE.",
        )
        .stored_at(at!(client_type))
        .filterable(EXACT);
    resource
        .field(
            "grant_types",
            ListField(ChoiceField::new(GrantType::NAMES), 3),
            "The OAuth grants to allow. By default, all are allowed except password.",
        )
        .stored_at(at!(grant_types));
    resource
        .field(
            "redirect_uris",
            ListField(REDIRECT_URI, 50),
            "The URIs to which a browser may return after signing in. They must match exactly.",
        )
        .stored_at(at!(redirect_uris));
    resource
        .field(
            "post_logout_redirect_uris",
            ListField(REDIRECT_URI, 50),
            "The URIs to which a browser may return after signing out. They must match exactly.",
        )
        .stored_at(at!(logout_uris));
    resource
        .field(
            "scopes",
            ListField(TextRules::with_max_chars(64).with_format(check_scope), 50),
            "The scopes that the application may ask for.",
        )
        .stored_at(at!(scopes));
    resource
        .field("skip_consent", BoolField, "Do not ask users for their consent to this application.")
        .stored_at(at!(skip_consent));
    resource
        .field(
            "groups_as_list",
            BoolField,
            "Send the groups claim as a list. Otherwise it is one string, with commas between the \
            names.",
        )
        .stored_at(at!(groups_as_list));
    resource
        .field(
            "access_token_seconds",
            NumberField(0, MAX_LIFETIME_SECONDS),
            "How long an access token lasts. If this is 0, it never expires.",
        )
        .stored_at(at!(access_token_seconds));
    resource
        .field(
            "refresh_token_seconds",
            NumberField(0, MAX_LIFETIME_SECONDS),
            "How long a login can be refreshed, counted from its first token. If this is 0, there \
            is no limit.",
        )
        .stored_at(at!(refresh_token_seconds));
    add_access_rule_fields(&mut resource, at!(access_rules));
    resource.save =
        |writer, draft| oauth::save_client(&mut writer.change_writer(), draft.record, draft.extra);
    resource
}

pub fn rotate_secret() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "oauthclients/{parent}/rotatesecret",
        PermissionArea::Oauth,
        "Replaces a client's secret.",
        &[(200, "The new secret is in client_secret. The old one no longer works.")],
        |api, call, ()| Box::pin(replace_client_secret(api, call)),
    )
}

async fn replace_client_secret(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.write_synced(move |transaction| {
        let id = Id::<OauthClient>::new(call.parent_id.ok_or_else(HttpError::not_found)?);
        let client = transaction.get(id).cloned().ok_or_else(HttpError::not_found)?;
        let new_secret = oauth::rotate_secret(transaction, &client)?;
        let body = json!({ "client_secret": new_secret });
        let detail = format!("application {}: client_secret", client.name);
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), detail))
    })
    .await
}

pub fn tokens() -> Resource<OauthAuthorization> {
    let mut resource = Resource::<OauthAuthorization>::new(
        "oauthtokens",
        PermissionArea::Oauth,
        "GET",
        "GET DELETE",
        "Logins that hold an OAuth authorization code, OAuth tokens or Fabric tokens. DELETE \
        revokes them.",
    );
    resource
        .field("username", TextRules::with_max_chars(253), "The user who logged in.")
        .getter_with_context(|context, authorization| {
            let user = context.view.get(authorization.login.user);
            user.map(|user| user.name.clone()).unwrap_or_default()
        })
        .filterable(SEARCH);
    resource
        .field(
            "client",
            TextRules::with_max_chars(255),
            "The name of the application. It is empty for Fabric tokens.",
        )
        .getter_with_context(|context, authorization| {
            let client = authorization.client.and_then(|id| context.view.get(id));
            client.map(|client| client.name.clone()).unwrap_or_default()
        })
        .filterable(EXACT);
    resource
        .field(
            "scopes",
            ListField(TextRules::with_max_chars(64), 50),
            "The scopes that were granted.",
        )
        .getter(|authorization| authorization.scopes.clone());
    resource
        .field("signed_in_at", TimestampField, "When the user logged in.")
        .getter(|authorization| authorization.login.authenticated_at);
    resource
}

pub fn settings() -> Resource<OauthSettings> {
    let mut resource = Resource::<OauthSettings>::singleton(
        "oauthsettings",
        PermissionArea::Oauth,
        "Settings that apply to all OAuth clients.",
    );
    resource
        .field(
            "sign_in_seconds",
            NumberField(60, MAX_LIFETIME_SECONDS),
            "How long a browser stays signed in.",
        )
        .stored_at(at!(sign_in_seconds));
    resource
        .field(
            "key_rotation_days",
            NumberField(0, 3650),
            "Make a new signing key after this many days. If this is 0, keys are not rotated \
            automatically.",
        )
        .stored_at(at!(key_rotation_days));
    resource
}

pub fn keys() -> Resource<OidcSigningKey> {
    let mut resource = Resource::<OidcSigningKey>::new(
        "oauthkeys",
        PermissionArea::Oauth,
        "GET POST",
        "GET DELETE",
        "The keys that sign ID tokens. POST makes a new key, which signs from then on.",
    );
    resource
        .field(
            "kid",
            TextRules::with_max_chars(43),
            "The key's id, as it appears in the header of an ID token.",
        )
        .getter(|key| key.pair.key_id());
    resource.field("created", TimestampField, "When the key was made.").getter(|key| key.created);
    resource.save = |writer, _| writer.transaction.put(oauth::new_signing_key(writer.context.now)?);
    resource
}
