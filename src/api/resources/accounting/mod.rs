//! The REST resources for RADIUS sessions, usage limits and single sign-on.

pub(super) mod radiussessions;
pub(super) mod sso;
pub(super) mod ssoauth;
pub(super) mod usageprofiles;
