//! Brings the records that an older release stored up to date.
//!
//! The same migrations serve a data directory, a cluster's database and a restored backup. They run
//! in one transaction, before any request sees the records.

use crate::model::MigrationProgress;
use crate::store::{Snapshot, Transaction, ValidationError};

type Migration = fn(&mut Transaction) -> Result<(), ValidationError>;

/// The migrations, oldest first. Add a new one at the end, and never remove one or change its place.
///
/// A new field with a default needs none, and that is all that format 2 has added to the records of
/// format 1. A new installation runs them too, on its default records.
const MIGRATIONS: &[Migration] = &[];

/// Returns true if the records lack a migration, and so must not be served.
pub fn are_pending(view: &Snapshot) -> bool {
    MIGRATIONS.get(view.singleton::<MigrationProgress>().applied).is_some()
}

/// Applies the migrations that the records have not had yet.
pub fn migrate_records(transaction: &mut Transaction) -> Result<(), ValidationError> {
    apply_missing(transaction, MIGRATIONS)
}

fn apply_missing(
    transaction: &mut Transaction,
    migrations: &[Migration],
) -> Result<(), ValidationError> {
    let progress = transaction.singleton::<MigrationProgress>();
    if progress.applied >= migrations.len() {
        return Ok(());
    }
    for migrate in migrations.iter().skip(progress.applied) {
        transaction.refresh_views();
        migrate(transaction)?;
    }
    transaction.put(MigrationProgress { id: progress.id, applied: migrations.len() })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Group;
    use crate::provision::test_support::run_case;

    /// Fails if it runs twice with one name, because a group's name is unique.
    fn add_group(transaction: &mut Transaction, name: &str) -> Result<(), ValidationError> {
        transaction.put(Group { name: name.into(), ..Group::default() })?;
        Ok(())
    }

    #[test]
    fn each_migration_runs_once() {
        let first: Migration = |transaction| add_group(transaction, "first");
        let second: Migration = |transaction| add_group(transaction, "second");
        run_case("two releases", |installation| {
            apply_missing(installation.transaction, &[first]).unwrap();
            apply_missing(installation.transaction, &[first, second]).unwrap();
            apply_missing(installation.transaction, &[first, second]).unwrap();
            assert_eq!(installation.transaction.table::<Group>().len(), 2);
        });
    }
}
