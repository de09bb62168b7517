//! Reads the credentials with which a client authenticates at the token and revocation endpoints
//! (RFC 6749, 2.3.1).

use std::sync::Arc;

use data_encoding::BASE64;
use percent_encoding::percent_decode_str;

use super::call::OauthCall;
use super::params::OauthParams;
use super::{Oauth, errors};
use crate::auth::oauth::{ClientAuthError, OauthProvider};
use crate::http::HttpError;
use crate::model::OauthClient;

struct ClientCredentials {
    client_id: String,
    secret: Option<String>,
}

impl Oauth {
    /// Returns the client that sent the request, or an `invalid_client` error.
    pub(super) async fn require_client(
        &self,
        call: &mut OauthCall,
    ) -> Result<Arc<OauthClient>, HttpError> {
        match authenticate(&self.provider, call.authorization("basic"), &call.params).await {
            Ok(client) => {
                call.note_client(&client);
                Ok(client)
            }
            Err(error) => {
                if let ClientAuthError::WrongSecret(client) = &error {
                    call.note_client(client);
                }
                let description = "Client authentication failed.";
                Err(errors::refusal("invalid_client", description, error.reason()))
            }
        }
    }
}

/// Authenticates a client by `client_secret_basic` or `client_secret_post`, or a public client by
/// its id alone. `basic` is what follows the scheme in an `Authorization: Basic` header.
pub async fn authenticate(
    provider: &OauthProvider,
    basic: Option<&str>,
    params: &OauthParams,
) -> Result<Arc<OauthClient>, ClientAuthError> {
    let credentials =
        ClientCredentials::read(basic, params).ok_or(ClientAuthError::UnknownClient)?;
    provider.authenticate_client(&credentials.client_id, credentials.secret.as_deref()).await
}

impl ClientCredentials {
    /// Takes the credentials from the header if there is one, and otherwise from the parameters.
    /// Returns `None` if they are missing or unreadable, or if the two name different clients.
    fn read(basic: Option<&str>, params: &OauthParams) -> Option<Self> {
        let posted_id = params.get("client_id");
        let Some(basic) = basic else {
            let secret = params.get("client_secret").map(String::from);
            return Some(Self { client_id: posted_id?.into(), secret });
        };
        let credentials = Self::from_basic(basic)?;
        if posted_id.is_some_and(|posted_id| posted_id != credentials.client_id) {
            return None;
        }
        Some(credentials)
    }

    /// Decodes `id:secret` from Base64. OAuth also percent-encodes each of the two parts.
    fn from_basic(base64: &str) -> Option<Self> {
        let decoded = String::from_utf8(BASE64.decode(base64.as_bytes()).ok()?).ok()?;
        let (client_id, secret) = decoded.split_once(':')?;
        Some(Self { client_id: percent_decode(client_id), secret: Some(percent_decode(secret)) })
    }
}

fn percent_decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
