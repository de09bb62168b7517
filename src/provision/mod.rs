//! Creates, changes and deletes records, and enforces the rules that span several fields or records.
//!
//! The REST API, the console and the command line all call these functions, so a rule holds
//! whichever of them asked. Most functions edit a [`Transaction`](crate::store::Transaction). When
//! one returns an error, the transaction may be half edited, and the caller must discard it.

pub mod accounting;
pub mod admins;
pub mod logins;
pub mod mfa;
pub mod oauth;
pub mod policies;
pub mod realms;
pub mod system;
#[cfg(test)]
pub(crate) mod test_support;
pub mod users;
mod write_context;

pub use write_context::{SideEffects, WriteContext};

use crate::crypto::PasswordCache;
use crate::model::Timestamp;

/// The time of a change, and the cache that learns the passwords which it sets.
#[derive(Clone, Copy)]
pub struct ProvisionContext<'a> {
    pub now: Timestamp,
    /// `None` marks a validation pass, such as the preview of a CSV import, whose transaction is
    /// thrown away. Such a pass skips the slow password hashing, and so also the check against the
    /// password history. The dry run that precedes a real write does have the cache, and hashes.
    pub password_cache: Option<&'a PasswordCache>,
    /// True if a replaced password is kept so that it can be recognised, as smart lockout needs.
    pub keeps_previous_password: bool,
}
