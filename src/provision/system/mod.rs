//! Changes to the installation itself: messaging, logs, backups, monitoring and the licence.

pub mod licence;
pub mod messaging;
pub mod setup;
pub mod uploads;
pub mod usage;
pub mod vendor;
pub mod warnings;
