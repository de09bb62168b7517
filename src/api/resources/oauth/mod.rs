//! The REST resources for OAuth, OpenID Connect and IAM accounts.

pub(super) mod iam;
pub(super) mod provider;
