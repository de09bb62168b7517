//! Changes to the records behind single sign-on, which reaches firewalls as RADIUS accounting.

pub mod sso;
