//! The records of the installation itself: messaging, logs, backups, monitoring and the licence.

mod licence;
mod logs;
mod messaging;
mod snmp;
mod upload;

pub use licence::*;
pub use logs::{LogSettings, SyslogServer};
pub use messaging::{ExternalAddress, SmsEncoding, SmsGateway, SmsSentCount, SmtpServer};
pub use snmp::{SnmpAlarm, SnmpCommunity, SnmpHost, SnmpSettings};
pub use upload::{BackupSettings, FtpServer, HasUploadSchedule, UploadFrequency, UploadSchedule};
