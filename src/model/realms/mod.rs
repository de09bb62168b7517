//! The records of realms and the remote servers behind them.

mod realm;
mod remote_server;

pub use realm::{Realm, RealmLockout, UsernameFormat};
pub use remote_server::{
    GroupMapping, LdapPreset, LdapServer, MissingUserAction, RadiusServer, RemoteIdentity,
    RemoteServer, normalize_dn,
};
