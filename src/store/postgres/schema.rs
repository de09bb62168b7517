//! The tables, and the steps that bring an older database up to date.

use std::time::Duration;

use tokio_postgres::Client;

use super::connect::within;
use crate::crypto::MasterKey;
use crate::store::{FORMAT_VERSION, StoreOpenError};

/// Schema version N is the first N of these. Never edit one that has been released.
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

const PATIENCE: Duration = Duration::from_secs(60);

fn failed(error: std::io::Error) -> StoreOpenError {
    StoreOpenError::Database(error.to_string())
}

pub(super) async fn is_empty(client: &Client) -> Result<bool, StoreOpenError> {
    let row =
        within(PATIENCE, client.query_one("SELECT to_regclass('postern_meta') IS NULL", &[])).await;
    Ok(row.map_err(failed)?.try_get(0).unwrap_or(false))
}

/// Another key or a newer database is refused untouched.
pub(super) async fn prepare(client: &Client, key: &MasterKey) -> Result<(), StoreOpenError> {
    let run = async |sql: &str| within(PATIENCE, client.batch_execute(sql)).await.map_err(failed);
    // A session's lock, so that the transaction after it sees the tables that its last holder made.
    run("SELECT pg_advisory_lock(hashtext('postern schema'))").await?;
    let done = if is_empty(client).await? { 0 } else { check(client, key).await? };
    let steps = MIGRATIONS.get(done..).ok_or_else(|| {
        StoreOpenError::Database(format!(
            "the database has schema version {done}, and this Postern knows up to version {}; run the release that wrote it, or a later one",
            MIGRATIONS.len()
        ))
    })?;
    if !steps.is_empty() {
        let meta = format!("({}, {FORMAT_VERSION}, '{}')", MIGRATIONS.len(), key.fingerprint());
        run(&format!(
            "BEGIN; {} DELETE FROM postern_meta; INSERT INTO postern_meta VALUES {meta}; COMMIT",
            steps.concat()
        ))
        .await?;
    }
    run("SELECT pg_advisory_unlock_all()").await
}

/// Returns the schema's version.
async fn check(client: &Client, key: &MasterKey) -> Result<usize, StoreOpenError> {
    let read = async {
        let row = client
            .query_one(
                "SELECT schema_version, format_version, key_fingerprint FROM postern_meta",
                &[],
            )
            .await?;
        Ok((
            row.try_get::<_, i32>(0)?,
            row.try_get::<_, i32>(1)?.cast_unsigned(),
            row.try_get::<_, String>(2)?,
        ))
    };
    match within(PATIENCE, read).await.map_err(failed)? {
        (_, format, _) if format > FORMAT_VERSION => Err(StoreOpenError::NewerFormat(format)),
        (.., fingerprint) if fingerprint != key.fingerprint() => Err(StoreOpenError::WrongKey),
        (version, ..) => Ok(version as usize),
    }
}
