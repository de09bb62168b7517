//! Changes to records, with the rules that span more than one field. They are the same whichever
//! door asked.

pub mod accounting;
pub mod admins;
pub mod mfa;
pub mod oauth;
pub mod policies;
pub mod realms;
pub mod system;
pub mod users;
mod write_context;

pub use write_context::{SideEffects, WriteContext};

use crate::crypto::PasswordCache;
use crate::model::Timestamp;

#[derive(Clone, Copy)]
pub struct ProvisionContext<'a> {
    pub now: Timestamp,
    /// With none, slow hashes are left out, for a trial that only looks for faults.
    pub password_cache: Option<&'a PasswordCache>,
}

/// Updates a flag that means "all" and the list that stands in for it, each with what a request
/// said of it. A list with anything in it wins, and an empty one alone means none.
fn all_or_some<T>(all: (&mut bool, Option<bool>), some: (&mut Vec<T>, Option<Vec<T>>)) {
    *all.0 = all.1.unwrap_or(*all.0 && some.1.is_none());
    match some.1 {
        Some(given) => *some.0 = given,
        None if *all.0 => some.0.clear(),
        None => {}
    }
    *all.0 &= some.0.is_empty();
}
