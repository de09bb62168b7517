//! The REST resources for OAuth, OpenID Connect and IAM accounts.

mod client_formats;
pub(super) mod iam;
pub(super) mod provider;
