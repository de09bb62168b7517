//! The records of realms and the remote servers behind them.

mod ldap_server;
mod radius_server;
mod realm;
mod remote_server;

pub use ldap_server::*;
pub use radius_server::*;
pub use realm::*;
pub use remote_server::*;
