//! What devices report that users have done, and what follows from it.

mod dynamic;
mod fold;
mod ledger;
mod report;
mod sessions;
mod sieve;
pub mod sso;

pub use dynamic::{CoaError, CoaRequest};
pub use ledger::{AccountingLog, TacacsAccountingRecord};
pub use report::RadiusAccountingRecord;
pub use sessions::{AccountingReceipt, SessionTracker};
