//! Signs ID tokens (OpenID Connect Core, 2), and verifies one that a client hands back as an
//! `id_token_hint`.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{IssuedTokens, OPENID_SCOPE, OauthProvider, TokenHolder};
use crate::crypto::jwt;
use crate::model::{Id, OauthClient, OauthSession, OidcSigningKey, Timestamp, User};

const ID_TOKEN_LIFETIME_SECONDS: u64 = 3600;

/// The content of an `id_token_hint` that one of Postern's keys has signed.
#[derive(Clone)]
pub struct IdTokenHint {
    pub user: Id<User>,
    pub client: Arc<OauthClient>,
    /// An expired ID token still identifies a user, so each endpoint decides whether it will do.
    pub has_expired: bool,
    /// The sign-in that the ID token came of. The password grant has none.
    pub(super) session: Option<Id<OauthSession>>,
    /// The `iat` claim, in Unix seconds. It is less precise than a [`Timestamp`].
    pub(super) issued_at_seconds: u64,
}

impl OauthProvider {
    /// Returns the ID token that goes with new tokens, or `None` if they lack the scope `openid`.
    pub fn id_token(
        &self,
        issued: &IssuedTokens,
        key: &OidcSigningKey,
        issuer: &str,
        now: Timestamp,
    ) -> Option<String> {
        let holder = &issued.holder;
        let client = holder.audience.client()?;
        if !holder.has_scope(OPENID_SCOPE) {
            return None;
        }
        let authenticated_at = holder.authorization.login.authenticated_at;

        let mut claims = self.claims(holder, now);
        claims.insert("iss".into(), json!(issuer));
        claims.insert("aud".into(), json!(client.client_id));
        claims.insert("iat".into(), json!(now.seconds()));
        claims.insert("exp".into(), json!(now.seconds() + ID_TOKEN_LIFETIME_SECONDS));
        claims.insert("auth_time".into(), json!(authenticated_at.seconds()));
        claims.insert("amr".into(), json!(authentication_methods(holder)));
        claims.insert("at_hash".into(), json!(jwt::at_hash(&issued.access_token)));
        if let Some(nonce) = &issued.nonce {
            claims.insert("nonce".into(), json!(nonce));
        }
        if let Some(session_id) = holder.authorization.session {
            claims.insert("sid".into(), json!(session_id.to_string()));
        }
        key.pair.sign(&claims.into())
    }

    /// Reads an ID token, if one of the published keys signed it and its client still exists.
    pub async fn verify_id_token_hint(&self, token: &str, now: Timestamp) -> Option<IdTokenHint> {
        let verification = self.find_in_cluster(|view| {
            view.table::<OidcSigningKey>().iter().find_map(|key| key.pair.verify(token))
        });
        let claims = verification.await?;
        Some(IdTokenHint {
            user: read_record_id(&claims, "sub")?,
            session: read_record_id(&claims, "sid"),
            issued_at_seconds: claims.get("iat")?.as_u64()?,
            has_expired: now.seconds() >= claims.get("exp")?.as_u64()?,
            client: self.find_client(claims.get("aud")?.as_str()?).await?,
        })
    }
}

/// Returns the `amr` claim, which tells how the user logged in (RFC 8176).
fn authentication_methods(holder: &TokenHolder) -> &'static [&'static str] {
    if !holder.account.user.has_password() {
        &["otp"]
    } else if holder.authorization.login.used_second_factor {
        &["pwd", "mfa"]
    } else {
        &["pwd"]
    }
}

/// Reads a claim that holds a record's id as text.
fn read_record_id<R>(claims: &Value, name: &str) -> Option<Id<R>> {
    let number = claims.get(name)?.as_str()?.parse().ok()?;
    Some(Id::new(number))
}
