//! Finds an OAuth client by its `client_id`, and checks its secret (RFC 6749, 2.3).

use std::sync::Arc;

use super::OauthProvider;
use crate::crypto::KeyDigest;
use crate::model::{OauthClient, Reason};

/// Why a client could not be authenticated.
pub enum ClientAuthError {
    UnknownClient,
    /// The secret is wrong or missing. The client is given so that the event can name it.
    WrongSecret(Arc<OauthClient>),
}

impl ClientAuthError {
    pub fn reason(&self) -> Reason {
        match self {
            Self::UnknownClient => Reason::UnknownApplication,
            Self::WrongSecret(_) => Reason::WrongClientSecret,
        }
    }
}

impl OauthProvider {
    /// Finds a client without authenticating it, as the endpoints that a browser calls must.
    pub async fn find_client(&self, client_id: &str) -> Option<Arc<OauthClient>> {
        self.find_in_cluster(|view| {
            view.table::<OauthClient>().iter().find(|client| client.client_id == client_id).cloned()
        })
        .await
    }

    /// Finds a client and checks its secret. A public client has no secret, so its id is enough.
    pub async fn authenticate_client(
        &self,
        client_id: &str,
        secret: Option<&str>,
    ) -> Result<Arc<OauthClient>, ClientAuthError> {
        let presented_digest = KeyDigest::from_key(secret.unwrap_or("").as_bytes());
        let client = self.find_client(client_id).await.ok_or(ClientAuthError::UnknownClient)?;
        if let Some(stored_digest) = &client.secret
            && !stored_digest.matches(&presented_digest)
        {
            return Err(ClientAuthError::WrongSecret(client));
        }
        Ok(client)
    }
}
