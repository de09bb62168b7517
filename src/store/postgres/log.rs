//! The entries, and the ordered log of the batches that made them.
//!
//! A commit locks the one row of `postern_head` until it ends, so sequence numbers become visible
//! in order and with no gaps. Each has a random stamp, which tells a history that was rolled back
//! and written anew from the one that a node knows.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Error, Row};

use super::connect::within;
use crate::crypto::random;
use crate::store::WriteBatch;
use crate::store::backend::{ClusterUpdate, StorageKey};

/// For one statement, which never moves more than a few megabytes.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);
const ROWS_AT_ONCE: usize = 5000;
/// For a larger batch, the other nodes read everything again.
const MAX_LOGGED: usize = 8 << 20;

/// No timeout of the server's covers a node that is cut off in the middle of a statement. One that
/// is older than [`PATIENCE`] has been given up, and its locks would stop every other node.
pub(super) const END_ABANDONED: &str = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity a \
    WHERE datname = current_database() AND usename = current_user AND wait_event_type = 'Client' \
    AND state = 'active' AND state_change < clock_timestamp() - interval '6 s' \
    AND EXISTS (SELECT FROM pg_locks l WHERE l.pid = a.pid AND granted AND mode <> 'AccessShareLock' \
    AND relation IN ('postern_head'::regclass, 'postern_turn'::regclass))";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct CommitLogPosition {
    pub sequence: i64,
    stamp: i64,
}

/// In one round trip.
pub(super) async fn query(
    client: &Client,
    sql: &str,
    values: &[(&(dyn ToSql + Sync), Type)],
) -> io::Result<Vec<Row>> {
    within(PATIENCE, client.query_typed(sql, values)).await
}

pub(super) async fn run(client: &Client, sql: &str) -> io::Result<()> {
    within(PATIENCE, client.batch_execute(sql)).await
}

fn position(row: &Row) -> Result<CommitLogPosition, Error> {
    Ok(CommitLogPosition { sequence: row.try_get(0)?, stamp: row.try_get(1)? })
}

/// Begins a transaction in which nobody else can commit. Another node's large commit may take a
/// while, so the server ends each wait, and silence still means that it is away.
pub(super) async fn hold(client: &Client) -> io::Result<()> {
    for _ in 0..60 {
        let lock = async {
            match client
                .batch_execute(
                    "BEGIN; SET LOCAL lock_timeout = '2s'; SELECT FROM postern_head FOR UPDATE",
                )
                .await
            {
                Err(error)
                    if error.code()
                        == Some(&tokio_postgres::error::SqlState::LOCK_NOT_AVAILABLE) =>
                {
                    client
                        .batch_execute(&format!("ROLLBACK; {END_ABANDONED}"))
                        .await
                        .map(|()| false)
                }
                other => other.map(|()| true),
            }
        };
        if within(PATIENCE, lock).await? {
            return Ok(());
        }
    }
    Err(io::Error::other("another node has been committing for two minutes"))
}

/// The batches after `from`, which it moves on. `None` if the log no longer leads from there.
pub(super) async fn read(
    client: &Client,
    from: &mut CommitLogPosition,
) -> io::Result<Option<Vec<ClusterUpdate>>> {
    // One statement, so that the head and the log are of one moment.
    const SQL: &str = "SELECT h.sequence, h.stamp, l.stamp, l.previous, l.batch FROM postern_head h LEFT JOIN LATERAL \
        (SELECT * FROM postern_log WHERE sequence > $1 ORDER BY sequence LIMIT 64) l ON true ORDER BY l.sequence";
    let (mut news, mut at) = (Vec::new(), *from);
    loop {
        let (rows, before) = (query(client, SQL, &[(&at.sequence, Type::INT8)]).await?, at);
        let head = rows.first().map(position).transpose().map_err(io::Error::other)?;
        for row in &rows {
            let logged = || {
                Some((
                    row.try_get(2).ok()?,
                    row.try_get::<_, i64>(3).ok()?,
                    decode(row.try_get(4).ok()?)?,
                ))
            };
            let Some((stamp, _, batch)) = logged().filter(|(_, previous, _)| *previous == at.stamp)
            else {
                break;
            };
            news.push(ClusterUpdate::Batch(batch));
            at = CommitLogPosition { sequence: at.sequence + 1, stamp };
        }
        if head == Some(at) {
            *from = at;
            return Ok(Some(news));
        } else if at == before {
            return Ok(None);
        }
    }
}

/// Call it outside a transaction. It visits the entries of one moment, in key order.
pub(super) async fn read_all(
    client: &Client,
    mut visit: impl FnMut(StorageKey, &[u8]) -> bool,
) -> io::Result<CommitLogPosition> {
    run(client, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
    let head = query(client, "SELECT sequence, stamp FROM postern_head", &[]).await?;
    let head = position(head.first().ok_or_else(|| io::Error::other("postern_head is empty"))?);
    let (sql, mut last) = (
        format!(
            "SELECT key, value FROM postern_entries WHERE key > $1 ORDER BY key LIMIT {ROWS_AT_ONCE}"
        ),
        Vec::new(),
    );
    'pages: loop {
        let rows = query(client, &sql, &[(&last, Type::BYTEA)]).await?;
        for row in &rows {
            let entry =
                || Some((row.try_get::<_, &[u8]>(0).ok()?.try_into().ok()?, row.try_get(1).ok()?));
            let (key, value): (StorageKey, _) =
                entry().ok_or_else(|| io::Error::other("an entry is malformed"))?;
            last = key.into();
            if !visit(key, value) {
                break 'pages;
            }
        }
        if rows.len() < ROWS_AT_ONCE {
            break;
        }
    }
    run(client, "COMMIT").await.and(head.map_err(io::Error::other))
}

/// Ends the transaction that [`hold`] began. `process` is told apart in the notification.
pub(super) async fn append(
    client: &Client,
    after: CommitLogPosition,
    batch: &WriteBatch,
    process: i64,
) -> io::Result<CommitLogPosition> {
    const ENTRIES: &str = "WITH given AS (SELECT * FROM unnest($1, $2) AS given (key, value)), \
        gone AS (DELETE FROM postern_entries WHERE key = ANY (ARRAY (SELECT key FROM given WHERE value IS NULL))) \
        INSERT INTO postern_entries SELECT * FROM given WHERE value IS NOT NULL \
        ON CONFLICT (key) DO UPDATE SET value = excluded.value";
    const LOG: &str = "WITH head AS (UPDATE postern_head SET sequence = $1, stamp = $2), \
        log AS (INSERT INTO postern_log (sequence, stamp, previous, batch) VALUES ($1, $2, $3, $4)) \
        SELECT FROM pg_notify('postern', $5)";
    let latest: BTreeMap<_, _> =
        batch.iter().map(|(key, value)| (&key[..], value.as_deref())).collect();
    let (keys, values): (Vec<_>, Vec<_>) = latest.into_iter().unzip();
    for (keys, values) in keys.chunks(ROWS_AT_ONCE).zip(values.chunks(ROWS_AT_ONCE)) {
        query(client, ENTRIES, &[(&keys, Type::BYTEA_ARRAY), (&values, Type::BYTEA_ARRAY)]).await?;
    }
    let next = CommitLogPosition {
        sequence: after.sequence + 1,
        stamp: i64::from_le_bytes(random::bytes()),
    };
    let (logged, process) = (encode(batch), process.to_string());
    let values: [(&(dyn ToSql + Sync), _); _] = [
        (&next.sequence, Type::INT8),
        (&next.stamp, Type::INT8),
        (&after.stamp, Type::INT8),
        (&logged, Type::BYTEA),
        (&process, Type::TEXT),
    ];
    query(client, LOG, &values).await?;
    run(client, "COMMIT").await.map(|()| next)
}

/// Each entry is its key, a big-endian length and its value. A length of all ones removes it.
fn encode(batch: &WriteBatch) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for (key, value) in batch {
        bytes.extend(
            key.iter()
                .copied()
                .chain(value.as_ref().map_or(u32::MAX, |value| value.len() as u32).to_be_bytes()),
        );
        bytes.extend_from_slice(value.as_deref().unwrap_or_default());
        (bytes.len() <= MAX_LOGGED).then_some(())?;
    }
    Some(bytes)
}

fn decode(mut bytes: &[u8]) -> Option<WriteBatch> {
    let mut batch = WriteBatch::new();
    while !bytes.is_empty() {
        let (key, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let length = Some(u32::from_be_bytes(*length)).filter(|length| *length != u32::MAX);
        let value;
        (value, bytes) = rest.split_at_checked(length.unwrap_or(0) as usize)?;
        batch.push((*key, length.map(|_| value.to_vec())));
    }
    Some(batch)
}
