//! The authorization code grant (RFC 6749, 4.1) with PKCE (RFC 7636): issues a code to a browser
//! that is signed in, and lets the client exchange it for tokens once.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::token_format::{self, GeneratedToken};
use super::tokens::{issue_and_store_tokens, store_authorization};
use super::{IssuedTokens, OauthProvider, OauthRefusal, SignedInBrowser, TokenAudience, consent};
use crate::auth::directory::Freshness;
use crate::crypto::{constant_time_eq, jwt};
use crate::model::{CodeBinding, OauthAuthorization, OauthClient, Reason, Timestamp};

/// A client redeems its code at once, and RFC 6749, 4.1.2 asks for a short lifetime.
const CODE_LIFETIME_SECONDS: u64 = 60;
/// The lengths that RFC 7636, 4.1 allows for a code verifier.
const VERIFIER_LENGTHS: RangeInclusive<usize> = 43..=128;

/// What a code is to be issued for.
pub struct CodeRequest {
    pub client: Arc<OauthClient>,
    pub scopes: Vec<String>,
    pub consent: ConsentStep,
    pub binding: CodeBinding,
}

/// Says whether the user went through the consent page on the way to a code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ConsentStep {
    /// The user has just allowed the scopes, which is remembered for next time.
    JustGiven,
    /// The user allowed the scopes earlier, or the client needs no consent.
    Skipped,
}

/// What a client presents to redeem a code (RFC 6749, 4.1.3).
pub struct CodeRedemption {
    pub code: String,
    pub redirect_uri: Option<String>,
    pub code_verifier: Option<String>,
}

impl OauthProvider {
    /// Issues an authorization code, if the client admits the user who is signed in.
    pub async fn issue_code(
        &self,
        browser: &SignedInBrowser,
        request: CodeRequest,
        now: Timestamp,
    ) -> Result<String, OauthRefusal> {
        let session_id = browser.session.id;
        let login = browser.session.login;
        self.auth.recheck_directory_user(login.user, Freshness::Recent, now).await?;

        let write = self.store.write_async(move |transaction| {
            // The browser may have signed out since its cookie was checked.
            if transaction.get(session_id).is_none() {
                return Err(Reason::InvalidToken.into());
            }
            TokenAudience::Client(request.client.clone()).admit(transaction, &login, now)?;
            if request.consent == ConsentStep::JustGiven {
                consent::remember(transaction, login.user, &request.client, &request.scopes)?;
            }
            let handle = token_format::new_handle();
            let code = GeneratedToken::new(&handle, Some(now.plus_seconds(CODE_LIFETIME_SECONDS)));
            let authorization = OauthAuthorization {
                handle,
                login,
                client: Some(request.client.id),
                session: Some(session_id),
                scopes: request.scopes,
                code: Some(code.hashed),
                code_binding: Some(Box::new(request.binding)),
                ..OauthAuthorization::default()
            };
            store_authorization(transaction, authorization)?;
            Ok(code.text)
        });
        write.await
    }

    /// Exchanges a code for tokens. Redeeming it a second time revokes those tokens.
    pub async fn redeem_code(
        &self,
        client: Arc<OauthClient>,
        redemption: CodeRedemption,
        now: Timestamp,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let audience = TokenAudience::Client(client.clone());
        let found = self
            .find_authorization(&audience, &redemption.code, token_format::is_code_of)
            .await
            .ok_or(Reason::InvalidGrant)?;

        self.exchange_once(found.id, move |transaction, mut authorization| {
            // The binding is checked before reuse is. Otherwise anyone who found the code in a
            // browser's history could revoke its tokens.
            let binding = authorization.code_binding.as_mut().ok_or(Reason::InvalidGrant)?;
            if !redemption.passes_pkce(binding) || !redemption.has_redirect_uri(binding, &client) {
                return Err(Reason::InvalidGrant.into());
            }
            // Only the first ID token carries the nonce, so it need not be stored any longer.
            let nonce = binding.nonce.take();

            let is_already_redeemed = authorization.access_token.is_some();
            if is_already_redeemed {
                return Err(Reason::GrantReused.into());
            }
            if authorization.has_expired(now) {
                return Err(Reason::InvalidGrant.into());
            }
            let issued = issue_and_store_tokens(transaction, audience, authorization, None, now)?;
            Ok(IssuedTokens { nonce, ..issued })
        })
        .await
    }
}

impl CodeRedemption {
    /// Returns true if the code verifier matches the code challenge (RFC 7636, 4.6), or if neither
    /// was sent.
    fn passes_pkce(&self, binding: &CodeBinding) -> bool {
        match (&binding.pkce_challenge, &self.code_verifier) {
            (Some(challenge), Some(verifier)) => {
                if !VERIFIER_LENGTHS.contains(&verifier.len()) {
                    return false;
                }
                constant_time_eq(jwt::sha256_base64url(verifier).as_bytes(), challenge.as_bytes())
            }
            (Some(_), None) => false,
            // The challenge was stripped from the request: a PKCE downgrade (RFC 9700, 4.8).
            (None, Some(_)) => false,
            (None, None) => true,
        }
    }

    /// Returns true if the redirect URI is the one that the code was sent to. A client may leave it
    /// out if the code cannot have been meant for another one.
    fn has_redirect_uri(&self, binding: &CodeBinding, client: &OauthClient) -> bool {
        match &self.redirect_uri {
            Some(uri) => *uri == binding.redirect_uri,
            None => binding.pkce_challenge.is_some() || client.redirect_uris.len() == 1,
        }
    }
}
