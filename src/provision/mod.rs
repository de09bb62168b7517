//! Changes to records, with the rules that span more than one field. They are the same whichever
//! door asked.

pub mod attributes;
pub mod devices;
pub mod groups;
pub mod passwords;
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
