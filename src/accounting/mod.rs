//! RADIUS and TACACS+ accounting: what devices report that users have done, and what follows.
//!
//! Every record is appended to the [`AccountingLog`]. The [`SessionTracker`] also applies RADIUS
//! records to the table of sessions, disables users who reach a usage limit, and asks devices to
//! disconnect them. [`sso`] works the other way round, and sends accounting to firewalls.

mod coa;
mod log;
mod radius_record;
mod session_expiry;
mod session_updates;
pub mod sso;
#[cfg(test)]
mod tests;
mod tracker;

pub use self::log::{AccountingLog, TacacsAccountingRecord};
pub use coa::{CoaError, CoaRequest};
pub use radius_record::RadiusAccountingRecord;
pub use tracker::{AccountingReceipt, SessionTracker};
