//! The cluster's tables, and the migrations that bring an older database up to date.
//!
//! | Table | Holds |
//! |---|---|
//! | `postern_meta` | The versions of the schema and the format, and the master key's fingerprint |
//! | `postern_entries` | The current value of every entry |
//! | `postern_log` | The batches of the last few minutes |
//! | `postern_head` | The position of the last batch. Its only row is locked to commit |
//! | `postern_nodes` | Each node's last heartbeat |
//! | `postern_leader` | The leader's lease |
//! | `postern_turn` | Nothing. Locking it takes the cluster-wide write lock |

use std::io;
use std::time::Duration;

use tokio_postgres::Client;

use super::connect::with_timeout;
use super::log;
use crate::crypto::MasterKey;
use crate::store::encoding::FORMAT_VERSION_KEY;
use crate::store::{FORMAT_VERSION, StoreOpenError};

/// The migrations, in order. A database at schema version N has had the first N. Never edit one
/// that has been released.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE postern_meta (schema_version integer NOT NULL, format_version integer NOT NULL, key_fingerprint text NOT NULL);
    CREATE TABLE postern_entries (key bytea PRIMARY KEY, value bytea NOT NULL);
    CREATE TABLE postern_head (sequence bigint NOT NULL, stamp bigint NOT NULL);
    CREATE TABLE postern_log (
        sequence bigint PRIMARY KEY, stamp bigint NOT NULL, previous bigint NOT NULL,
        time timestamptz NOT NULL DEFAULT clock_timestamp(), batch bytea
    );
    CREATE INDEX ON postern_log (time);
    CREATE TABLE postern_nodes (name text PRIMARY KEY, version text NOT NULL, seen timestamptz NOT NULL);
    CREATE TABLE postern_leader (process bigint NOT NULL, name text NOT NULL, until timestamptz NOT NULL);
    CREATE TABLE postern_turn ();
    INSERT INTO postern_head VALUES (0, 0);
    INSERT INTO postern_leader VALUES (0, '', '-infinity');
"];

/// How long each statement here may take, which includes waiting for another node's migration.
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(60);

/// The sender of a migration's notification. No node ignores it as its own.
const NO_PROCESS: i64 = 0;

/// The versions of the tables and of what they hold. Both are 0 in an empty database.
#[derive(Default)]
pub(super) struct DatabaseVersions {
    schema: usize,
    pub format: u32,
}

/// The only row of `postern_meta`.
struct DatabaseMetadata {
    schema_version: i32,
    format_version: u32,
    key_fingerprint: String,
}

/// Returns whether the database does not have Postern's tables yet.
pub(super) async fn is_empty(client: &Client) -> Result<bool, StoreOpenError> {
    let query = client.query_one("SELECT to_regclass('postern_meta') IS NULL", &[]);
    let row = with_timeout(MIGRATION_TIMEOUT, query).await.map_err(StoreOpenError::database)?;
    Ok(row.try_get(0).unwrap_or(false))
}

/// Brings the tables and the format version up to date, in one transaction. A database with another
/// master key, or from a newer release, is refused and left untouched.
pub(super) async fn migrate(client: &Client, master_key: &MasterKey) -> Result<(), StoreOpenError> {
    // Nodes may start together. The lock belongs to the session and not to a transaction, so that
    // the statements after it see the tables that its last holder made.
    execute_migration(client, "SELECT pg_advisory_lock(hashtext('postern schema'))").await?;

    let versions = check_versions(client, master_key).await?.unwrap_or_default();
    let missing_migrations = MIGRATIONS.get(versions.schema..).unwrap_or_default();
    if !missing_migrations.is_empty() || versions.format < FORMAT_VERSION {
        let migrations = missing_migrations.concat();
        let latest_version = MIGRATIONS.len();
        let fingerprint = master_key.fingerprint();
        let sql = format!(
            "BEGIN; {migrations} DELETE FROM postern_meta; \
            INSERT INTO postern_meta VALUES ({latest_version}, {FORMAT_VERSION}, '{fingerprint}')"
        );
        execute_migration(client, &sql).await?;
        announce_format_and_commit(client).await.map_err(StoreOpenError::database)?;
    }
    execute_migration(client, "SELECT pg_advisory_unlock_all()").await
}

/// Appends the format version to the log, which makes every running node of an older format exit.
/// Such a node cannot commit meanwhile, because it reads the log after it has locked the head.
///
/// Merely making its statements fail would not do. It would take that for an outage, and go on
/// serving logins from memory.
async fn announce_format_and_commit(client: &Client) -> io::Result<()> {
    let head = log::lock_and_read_head(client, MIGRATION_TIMEOUT).await?;
    let batch = vec![(FORMAT_VERSION_KEY, Some(FORMAT_VERSION.to_be_bytes().to_vec()))];
    log::append(client, head, &batch, NO_PROCESS).await?;
    Ok(())
}

async fn execute_migration(client: &Client, sql: &str) -> Result<(), StoreOpenError> {
    with_timeout(MIGRATION_TIMEOUT, client.batch_execute(sql))
        .await
        .map_err(StoreOpenError::database)
}

/// Returns the database's versions, or `None` if it is empty. A newer format, a newer schema or
/// another master key is an error.
pub(super) async fn check_versions(
    client: &Client,
    master_key: &MasterKey,
) -> Result<Option<DatabaseVersions>, StoreOpenError> {
    if is_empty(client).await? {
        return Ok(None);
    }
    let metadata = with_timeout(MIGRATION_TIMEOUT, read_metadata(client))
        .await
        .map_err(StoreOpenError::database)?;
    if metadata.format_version > FORMAT_VERSION {
        return Err(StoreOpenError::NewerFormat(metadata.format_version));
    }
    if metadata.key_fingerprint != master_key.fingerprint() {
        return Err(StoreOpenError::WrongKey);
    }
    let schema = metadata.schema_version as usize;
    let latest_version = MIGRATIONS.len();
    if schema > latest_version {
        return Err(StoreOpenError::Database(format!(
            "the database has schema version {schema}, and this Postern knows up to version \
            {latest_version}; run the release that wrote it, or a later one"
        )));
    }
    Ok(Some(DatabaseVersions { schema, format: metadata.format_version }))
}

async fn read_metadata(client: &Client) -> Result<DatabaseMetadata, tokio_postgres::Error> {
    let sql = "SELECT schema_version, format_version, key_fingerprint FROM postern_meta";
    let row = client.query_one(sql, &[]).await?;
    Ok(DatabaseMetadata {
        schema_version: row.try_get(0)?,
        format_version: row.try_get::<_, i32>(1)?.cast_unsigned(),
        key_fingerprint: row.try_get(2)?,
    })
}
