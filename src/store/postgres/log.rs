//! Reads and writes the cluster's entries, and the ordered log of the batches that made them.
//!
//! A commit locks the only row of `postern_head` until it ends. So sequence numbers become visible
//! in order, and with no gaps.
//!
//! A failover can lose the last few commits, and their sequence numbers are then used again. So
//! each batch also has a random stamp, and names the stamp of the batch before it. That tells a
//! history which was rolled back and written anew from the history that a node knows.

use std::collections::BTreeMap;
use std::io;
use std::ops::ControlFlow;
use std::time::Duration;

use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row};

use super::connect::{STATEMENT_TIMEOUT, execute, query, with_timeout};
use crate::crypto::random;
use crate::store::WriteBatch;
use crate::store::backend::{ClusterUpdate, StorageKey};

/// How many entries one statement reads or writes, so that each stays within its timeout.
const ROWS_PER_STATEMENT: usize = 5000;
/// The largest batch that the log holds. After a larger one, the other nodes read every entry.
const MAX_LOGGED_BYTES: usize = 8 << 20;
/// The length that marks an entry in a logged batch as removed.
const REMOVED: u32 = u32::MAX;
/// Each attempt to lock the head waits two seconds, so these make two minutes.
const MAX_LOCK_ATTEMPTS: usize = 60;

const LOCK_HEAD_SQL: &str =
    "BEGIN; SET LOCAL lock_timeout = '2s'; SELECT FROM postern_head FOR UPDATE";

/// Ends the sessions of nodes that were cut off in the middle of a statement while they held a
/// lock. None of the server's timeouts covers that case, and the lock would stop every other node.
/// A statement that is older than [`STATEMENT_TIMEOUT`] has been given up by its node.
pub(super) const END_ABANDONED_SESSIONS_SQL: &str = "\
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity a \
    WHERE datname = current_database() AND usename = current_user AND wait_event_type = 'Client' \
    AND state = 'active' AND state_change < clock_timestamp() - interval '6 s' \
    AND EXISTS (SELECT FROM pg_locks l \
        WHERE l.pid = a.pid AND granted AND mode <> 'AccessShareLock' \
        AND relation IN ('postern_head'::regclass, 'postern_turn'::regclass))";

/// Reads the head, and the next batches after a sequence number. It is a single statement so that
/// both are from the same moment. If there are no such batches, one row has the head and nulls.
const READ_LOG_SQL: &str = "\
    SELECT h.sequence, h.stamp, l.stamp, l.previous, l.batch FROM postern_head h \
    LEFT JOIN LATERAL \
        (SELECT * FROM postern_log WHERE sequence > $1 ORDER BY sequence LIMIT 64) l ON true \
    ORDER BY l.sequence";

/// Sets the keys in `$1` to the values in `$2`, and deletes those whose value is null.
const WRITE_ENTRIES_SQL: &str = "\
    WITH given AS (SELECT * FROM unnest($1, $2) AS given (key, value)), \
    gone AS (DELETE FROM postern_entries \
        WHERE key = ANY (ARRAY (SELECT key FROM given WHERE value IS NULL))) \
    INSERT INTO postern_entries SELECT * FROM given WHERE value IS NOT NULL \
    ON CONFLICT (key) DO UPDATE SET value = excluded.value";

/// Moves the head, adds a batch to the log, and notifies the other nodes. The parameters are the
/// batch's sequence number, its stamp, the stamp before it, its bytes, and the notification's text.
const APPEND_SQL: &str = "\
    WITH head AS (UPDATE postern_head SET sequence = $1, stamp = $2), \
    log AS (INSERT INTO postern_log (sequence, stamp, previous, batch) VALUES ($1, $2, $3, $4)) \
    SELECT FROM pg_notify('postern', $5)";

/// Identifies one batch in the log, and with it the whole history up to that batch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct CommitLogPosition {
    sequence: i64,
    stamp: i64,
}

impl CommitLogPosition {
    /// Reads the head from the first two columns of a row.
    fn from_row(row: &Row) -> io::Result<Self> {
        Ok(Self {
            sequence: row.try_get(0).map_err(io::Error::other)?,
            stamp: row.try_get(1).map_err(io::Error::other)?,
        })
    }
}

/// The batches that a node had not seen.
pub(super) struct MissedBatches {
    pub updates: Vec<ClusterUpdate>,
    /// The head of the log, which is the node's position once it has applied them.
    pub end: CommitLogPosition,
}

struct LoggedBatch {
    stamp: i64,
    previous_stamp: i64,
    batch: WriteBatch,
}

impl LoggedBatch {
    /// Reads a row of [`READ_LOG_SQL`]. Returns `None` if the row has no batch, or if its batch was
    /// too large to log.
    fn from_row(row: &Row) -> Option<Self> {
        Some(Self {
            stamp: row.try_get(2).ok()?,
            previous_stamp: row.try_get(3).ok()?,
            batch: decode_batch(row.try_get(4).ok()?)?,
        })
    }
}

/// Begins a transaction during which no other node can commit.
///
/// Another node's large commit may hold the lock for a long time. The wait is therefore made of
/// short attempts that the server itself ends, so that silence still means an unreachable server.
pub(super) async fn lock_head(client: &Client) -> io::Result<()> {
    for _ in 0..MAX_LOCK_ATTEMPTS {
        let has_lock = with_timeout(STATEMENT_TIMEOUT, try_lock_head(client)).await?;
        if has_lock {
            return Ok(());
        }
    }
    Err(io::Error::other("another node has been committing for two minutes"))
}

/// Locks the head within a transaction that has already begun, and returns it.
pub(super) async fn lock_and_read_head(
    client: &Client,
    timeout: Duration,
) -> io::Result<CommitLogPosition> {
    let sql = "SELECT sequence, stamp FROM postern_head FOR UPDATE";
    let row = with_timeout(timeout, client.query_one(sql, &[])).await?;
    CommitLogPosition::from_row(&row)
}

/// Makes one attempt at the lock, and returns whether it succeeded.
async fn try_lock_head(client: &Client) -> Result<bool, tokio_postgres::Error> {
    match client.batch_execute(LOCK_HEAD_SQL).await {
        Ok(()) => Ok(true),
        Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
            client.batch_execute(&format!("ROLLBACK; {END_ABANDONED_SESSIONS_SQL}")).await?;
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

/// Reads every batch after `start`.
///
/// Returns `None` if the log does not lead from `start` to its head. That happens when batches have
/// been cleaned up, were too large to log, or were lost in a failover.
pub(super) async fn read_after(
    client: &Client,
    start: CommitLogPosition,
) -> io::Result<Option<MissedBatches>> {
    let mut updates = Vec::new();
    let mut position = start;
    loop {
        let page_start = position;
        let rows = query(client, READ_LOG_SQL, &[(&page_start.sequence, Type::INT8)]).await?;
        let head = rows.first().map(CommitLogPosition::from_row).transpose()?;
        for row in &rows {
            let Some(logged) = LoggedBatch::from_row(row) else { break };
            if logged.previous_stamp != position.stamp {
                break;
            }
            updates.push(ClusterUpdate::Batch(logged.batch));
            position = CommitLogPosition { sequence: position.sequence + 1, stamp: logged.stamp };
        }
        if head == Some(position) {
            return Ok(Some(MissedBatches { updates, end: position }));
        }
        // The head is elsewhere, yet no batch on this page follows on from `position`.
        if position == page_start {
            return Ok(None);
        }
    }
}

/// Visits every entry as of one moment, in key order, and returns the head of the log at that
/// moment. This begins a transaction, so the connection must not be in one.
pub(super) async fn read_all_entries(
    client: &Client,
    mut visit: impl FnMut(StorageKey, &[u8]) -> ControlFlow<()>,
) -> io::Result<CommitLogPosition> {
    execute(client, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
    let head_rows = query(client, "SELECT sequence, stamp FROM postern_head", &[]).await?;
    let head_row = head_rows.first().ok_or_else(|| io::Error::other("postern_head is empty"))?;

    let page_sql = format!(
        "SELECT key, value FROM postern_entries WHERE key > $1 \
        ORDER BY key LIMIT {ROWS_PER_STATEMENT}"
    );
    let mut last_key = Vec::new();
    'pages: loop {
        let rows = query(client, &page_sql, &[(&last_key, Type::BYTEA)]).await?;
        for row in &rows {
            let (key, value) =
                entry_from_row(row).ok_or_else(|| io::Error::other("an entry is malformed"))?;
            last_key = key.to_vec();
            if visit(key, value).is_break() {
                break 'pages;
            }
        }
        if rows.len() < ROWS_PER_STATEMENT {
            break;
        }
    }
    execute(client, "COMMIT").await?;
    CommitLogPosition::from_row(head_row)
}

fn entry_from_row(row: &Row) -> Option<(StorageKey, &[u8])> {
    let key: &[u8] = row.try_get(0).ok()?;
    let value = row.try_get(1).ok()?;
    Some((key.try_into().ok()?, value))
}

/// Writes `batch` after `head`, commits the transaction that [`lock_head`] began, and returns the
/// new head. The notification carries `process_id`, so that this node can ignore its own.
pub(super) async fn append(
    client: &Client,
    head: CommitLogPosition,
    batch: &WriteBatch,
    process_id: i64,
) -> io::Result<CommitLogPosition> {
    write_entries(client, batch).await?;
    let new_head = CommitLogPosition {
        sequence: head.sequence + 1,
        stamp: i64::from_le_bytes(random::bytes()),
    };
    let encoded_batch = encode_batch(batch);
    let notification = process_id.to_string();
    query(
        client,
        APPEND_SQL,
        &[
            (&new_head.sequence, Type::INT8),
            (&new_head.stamp, Type::INT8),
            (&head.stamp, Type::INT8),
            (&encoded_batch, Type::BYTEA),
            (&notification, Type::TEXT),
        ],
    )
    .await?;
    execute(client, "COMMIT").await?;
    Ok(new_head)
}

async fn write_entries(client: &Client, batch: &WriteBatch) -> io::Result<()> {
    // One statement cannot change a row twice, so only the last value of each key is kept.
    let last_values: BTreeMap<_, _> =
        batch.iter().map(|(key, value)| (key.as_slice(), value.as_deref())).collect();
    let (keys, values): (Vec<_>, Vec<_>) = last_values.into_iter().unzip();
    for (keys, values) in keys.chunks(ROWS_PER_STATEMENT).zip(values.chunks(ROWS_PER_STATEMENT)) {
        query(
            client,
            WRITE_ENTRIES_SQL,
            &[(&keys, Type::BYTEA_ARRAY), (&values, Type::BYTEA_ARRAY)],
        )
        .await?;
    }
    Ok(())
}

/// Encodes each entry as its key, a big-endian 32-bit length or [`REMOVED`], and its value. Returns
/// `None` if the batch is too large to log.
fn encode_batch(batch: &WriteBatch) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for (key, value) in batch {
        bytes.extend_from_slice(key);
        match value {
            Some(value) => {
                bytes.extend((value.len() as u32).to_be_bytes());
                bytes.extend_from_slice(value);
            }
            None => bytes.extend(REMOVED.to_be_bytes()),
        }
        if bytes.len() > MAX_LOGGED_BYTES {
            return None;
        }
    }
    Some(bytes)
}

fn decode_batch(bytes: &[u8]) -> Option<WriteBatch> {
    let mut batch = WriteBatch::new();
    let mut remaining = bytes;
    while !remaining.is_empty() {
        let (key, rest) = remaining.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let length = u32::from_be_bytes(*length);
        if length == REMOVED {
            batch.push((*key, None));
            remaining = rest;
        } else {
            let (value, rest) = rest.split_at_checked(length as usize)?;
            batch.push((*key, Some(value.to_vec())));
            remaining = rest;
        }
    }
    Some(batch)
}
