//! Changes to RADIUS sessions, usage limits and single sign-on.

pub mod sso;
