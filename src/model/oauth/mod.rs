//! The records of OAuth, OpenID Connect and IAM accounts.

mod iam;
mod provider;

pub use iam::{IamAccount, IamUser};
pub use provider::{
    ClientType, CodeBinding, GrantType, HashedToken, OauthAuthorization, OauthClient, OauthConsent,
    OauthSession, OauthSettings, OidcSigningKey, VerifiedLogin,
};
