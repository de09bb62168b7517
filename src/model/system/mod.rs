//! The records of the installation itself: messaging, logs, backups, monitoring and the licence.

mod licence;
mod logs;
mod messaging;
mod migration;
mod snmp;
mod upload;

pub use licence::*;
pub use logs::*;
pub use messaging::*;
pub use migration::*;
pub use snmp::*;
pub use upload::*;
