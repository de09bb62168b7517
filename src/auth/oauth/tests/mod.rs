//! Tests of codes, tokens and claims, against a store in memory and on a simulated clock.

mod claims;
mod codes;
mod refresh;
mod token_validity;

use std::sync::Arc;

use super::*;
use crate::auth::test_site::{PASSWORD, TestSite, at, context_of};
use crate::auth::{Channel, Credentials, Decision, Grant, LoginRequest, Requester};
use crate::model::{CodeBinding, User};

/// The user whom these tests log in. They have a password and no second factor.
const USERNAME: &str = "plain";
const REDIRECT_URI: &str = "https://wiki.example/back";

/// A [`TestSite`] with a provider and two clients. Its methods take times in seconds after the
/// site's start, and every login happens at second 0.
struct TestProvider {
    site: TestSite,
    provider: OauthProvider,
    client_id: Id<OauthClient>,
    other_client: Arc<OauthClient>,
}

impl TestProvider {
    fn new() -> Self {
        let site = TestSite::new();
        let client_id = site.put(client_named("wiki"));
        let other_client_id = site.put(client_named("blog"));
        let other_client = site.view().get(other_client_id).unwrap().clone();
        let provider = OauthProvider::new(site.auth.clone());
        Self { site, provider, client_id, other_client }
    }

    fn client(&self) -> Arc<OauthClient> {
        self.site.view().get(self.client_id).unwrap().clone()
    }

    fn audience(&self) -> TokenAudience {
        TokenAudience::Client(self.client())
    }

    fn edit_client(&self, edit: impl FnOnce(&mut OauthClient)) {
        self.site.edit(self.client_id, edit);
    }

    fn edit_user(&self, edit: impl FnOnce(&mut User)) {
        self.site.edit_user(USERNAME, edit);
    }

    async fn log_in(&self) -> Grant {
        let request = LoginRequest {
            context: context_of(Requester::OauthBrowser(self.client_id)),
            username: USERNAME.into(),
            credentials: Credentials::Password(PASSWORD.into()),
            channel: Channel::Interactive,
        };
        match self.site.auth.login(&request).await.decision {
            Decision::Accept(grant) => grant,
            other => panic!("no grant, but {:?}", other.reason()),
        }
    }

    /// Signs a browser in, and issues a code for [`REDIRECT_URI`] with the nonce `nonce`.
    async fn issue_code(&self, pkce_challenge: Option<&str>) -> String {
        let grant = self.log_in().await;
        let (browser, _cookie) = self.provider.sign_in(&grant, None, at(0)).await.unwrap();
        let request = CodeRequest {
            client: self.client(),
            scopes: vec![OPENID_SCOPE.into()],
            consent: ConsentStep::Skipped,
            binding: CodeBinding {
                redirect_uri: REDIRECT_URI.into(),
                pkce_challenge: pkce_challenge.map(String::from),
                nonce: Some("nonce".into()),
            },
        };
        self.provider.issue_code(&browser, request, at(0)).await.unwrap()
    }

    /// Logs in and issues tokens with these scopes, as the password grant does.
    async fn issue_tokens(&self, scopes: &[&str]) -> IssuedTokens {
        let grant = self.log_in().await;
        let scopes = scopes.iter().map(|scope| scope.to_string()).collect();
        self.provider.issue_tokens(&grant, self.audience(), scopes, None, at(0)).await.unwrap()
    }

    /// Presents the refresh token of `tokens` as the client that it was issued to.
    async fn refresh(&self, tokens: &IssuedTokens, seconds: u64) -> Result<IssuedTokens, Reason> {
        let audience = tokens.holder.audience.clone();
        let refresh_token = tokens.refresh_token.as_ref().unwrap();
        let result = self.provider.refresh(audience, refresh_token, at(seconds)).await;
        result.map_err(|refusal| refusal.0)
    }

    /// Presents the access token of `tokens`, as a client does to `userinfo`.
    async fn verify(&self, tokens: &IssuedTokens, seconds: u64) -> Result<TokenHolder, Reason> {
        let resource = ProtectedResource::UserInfo;
        let result = self.provider.verify_access_token(&tokens.access_token, resource, at(seconds));
        result.await.map_err(|refusal| refusal.0)
    }
}

fn client_named(name: &str) -> OauthClient {
    OauthClient {
        name: name.into(),
        client_id: name.into(),
        redirect_uris: vec![REDIRECT_URI.into()],
        ..OauthClient::default()
    }
}

/// Returns a code or a token with its last character changed, as a wrong guess would have it.
fn mistyped(token: &str) -> String {
    let mut text = token.to_owned();
    let replacement = if text.pop() == Some('a') { 'b' } else { 'a' };
    text.push(replacement);
    text
}
