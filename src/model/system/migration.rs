//! Remembers how far the records have been brought up to date.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Record};

/// Counts the record migrations that have been applied. It is a record, so it is committed together
/// with them, and a backup carries it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MigrationProgress {
    pub id: Id<Self>,
    pub applied: usize,
}

impl Record for MigrationProgress {
    const NOUN: &'static str = "record of migrations";
}
