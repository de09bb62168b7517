//! How records and live state are laid out as the keys and values of a backend.
//!
//! A key is a kind byte and a big-endian 32-bit id.
//!
//! | Kind byte | Id | Value |
//! |---|---|---|
//! | 0 | 0 | In a cluster, the format version, big-endian |
//! | 0 | A kind of record | The last id given out for that kind, big-endian |
//! | 1 to 127 | The record's id | MessagePack with field names, encrypted under the master key |
//! | 128 and up | The owner's id | Live state as MessagePack, in clear since it holds no secrets |

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::backend::StorageKey;
use crate::crypto::MasterKey;
use crate::model::{
    LastLoginPage, Link, LoginState, Mergeable, RecordKind, SmsGateway, SmsSentCount, Token,
    TokenState, User,
};

/// The kind byte of the entries that hold the last id given out.
pub const LAST_ID_KIND: u8 = 0;
/// The key of the entry that holds a cluster's format version.
///
/// A running node never reads `postern_meta` again, so this is how it learns that a newer release
/// has upgraded the database. It then exits. A node of format 1 does so too, because to it this is
/// the last id of a kind of record that does not exist.
pub const FORMAT_VERSION_KEY: StorageKey = [LAST_ID_KIND, 0, 0, 0, 0];
/// The bit that is set in the kind byte of live state. The other bits are its owner's kind, or 0
/// for a page of last-login times.
pub const LIVE_STATE_BIT: u8 = 128;
/// The id under which the count of SMS messages is stored. There is one count for the whole store.
pub const SMS_SENT_COUNT_ID: u32 = 1;

/// The starting size of the buffer for an encoded record.
const TYPICAL_RECORD_BYTES: usize = 256;

/// A type of live state, which is stored apart from the record that owns it.
pub trait PersistentState: Mergeable + Serialize + DeserializeOwned + Send + 'static {
    /// The first byte of its storage key.
    const KIND: u8;
}

impl PersistentState for LastLoginPage {
    const KIND: u8 = LIVE_STATE_BIT;
}

impl PersistentState for LoginState {
    const KIND: u8 = LIVE_STATE_BIT | User::KIND;
}

impl PersistentState for TokenState {
    const KIND: u8 = LIVE_STATE_BIT | Token::KIND;
}

impl PersistentState for SmsSentCount {
    const KIND: u8 = LIVE_STATE_BIT | SmsGateway::KIND;
}

pub fn key(kind: u8, id: u32) -> StorageKey {
    let mut key = [kind, 0, 0, 0, 0];
    let [_, id_bytes @ ..] = &mut key;
    *id_bytes = id.to_be_bytes();
    key
}

/// Returns the kind and the id in `key`.
pub fn split_key(key: StorageKey) -> (u8, u32) {
    let [kind, id @ ..] = key;
    (kind, u32::from_be_bytes(id))
}

/// Returns the key of the last id given out for a kind of record.
pub fn last_id_key(record_kind: u8) -> StorageKey {
    key(LAST_ID_KIND, record_kind.into())
}

/// Returns the key of a record's live state. Only users and tokens have state of their own.
pub fn state_key(record: Link) -> Option<StorageKey> {
    let kind = LIVE_STATE_BIT | record.kind;
    matches!(kind, LoginState::KIND | TokenState::KIND).then(|| key(kind, record.id))
}

/// Returns whether `key` belongs to a record, whose value is therefore encrypted.
pub fn is_record(key: StorageKey) -> bool {
    let (kind, _) = split_key(key);
    kind != LAST_ID_KIND && kind < LIVE_STATE_BIT
}

/// Encodes a record in clear. The buffer is wiped when dropped, since records hold secrets.
pub fn encode_record(record: &impl Serialize) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(TYPICAL_RECORD_BYTES));
    rmp_serde::encode::write_named(&mut *bytes, record).map_err(io::Error::other)?;
    Ok(bytes)
}

/// Encrypts an encoded record. The result is bound to `key`, so it cannot pass for another record.
pub fn encrypt_record(
    master_key: &MasterKey,
    key: StorageKey,
    plaintext: &[u8],
) -> io::Result<Vec<u8>> {
    master_key.encrypt(&key, plaintext).ok_or_else(|| io::Error::other("sealing failed"))
}

/// Decodes live state, or a record that has been decrypted.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    rmp_serde::from_slice(bytes).ok()
}
