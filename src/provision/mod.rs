//! Changes to records, with the rules that span more than one field. They are the same whichever
//! door asked.

pub mod attributes;
pub mod devices;
pub mod groups;
pub mod passwords;
pub mod rules;
pub mod setup;
pub mod tokens;
pub mod users;

use crate::crypto::WarmKey;
use crate::model::Timestamp;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub now: Timestamp,
    pub warm: &'a WarmKey,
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
