//! The REST resources for the installation itself: messaging, logs, backups, monitoring and the
//! licence.

pub(super) mod config;
pub(super) mod events;
pub(super) mod externaladdress;
pub(super) mod ftpservers;
pub(super) mod harden;
pub(super) mod impact;
pub(super) mod logsettings;
pub(super) mod recovery;
pub(super) mod schedules;
pub(super) mod smsgateway;
pub(super) mod smtpservers;
pub(super) mod snmp;
pub(super) mod systeminfo;
pub(super) mod trace;
pub(super) mod vendor;
