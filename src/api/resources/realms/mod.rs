//! The REST resources for realms and the remote servers behind them.

pub(super) mod deletedusers;
pub(super) mod ldap_actions;
pub(super) mod ldapservers;
pub(super) mod radiusservers;
pub(super) mod realm;
pub(super) mod remoteusers;
