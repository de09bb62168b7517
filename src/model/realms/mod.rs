//! The records of realms and the remote servers behind them.

mod deleted_user;
mod ldap_server;
mod radius_server;
mod realm;
mod remote_server;

pub use deleted_user::*;
pub use ldap_server::*;
pub use radius_server::*;
pub use realm::*;
pub use remote_server::*;
