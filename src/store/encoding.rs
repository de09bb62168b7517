//! How records and live state are laid out in a back end.
//!
//! | first key byte | id | value |
//! |---|---|---|
//! | 0 | a kind | the last id given out for that kind, big-endian |
//! | 1 to 127 | a record's | MessagePack with field names, sealed under the master key |
//! | 128 and up | its owner's | MessagePack; live state holds no secrets |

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

pub const LAST_ID: u8 = 0;
pub const LIVE: u8 = 128;
/// The id under which the count of SMS messages is stored. There is one count for the whole store.
pub const SMS_SENT_COUNT_ID: u32 = 1;

/// State that is stored apart from the record that owns it.
pub trait PersistentState: Mergeable + Serialize + DeserializeOwned + Send + 'static {
    const KIND: u8;
}

impl PersistentState for LastLoginPage {
    const KIND: u8 = LIVE;
}

impl PersistentState for LoginState {
    const KIND: u8 = LIVE | User::KIND;
}

impl PersistentState for TokenState {
    const KIND: u8 = LIVE | Token::KIND;
}

impl PersistentState for SmsSentCount {
    const KIND: u8 = LIVE | SmsGateway::KIND;
}

pub fn key(kind: u8, id: u32) -> StorageKey {
    let [a, b, c, d] = id.to_be_bytes();
    [kind, a, b, c, d]
}

/// Where the live state of `record` is, if its kind has any.
pub fn live_key(record: Link) -> Option<StorageKey> {
    let kind = LIVE | record.kind;
    [LoginState::KIND, TokenState::KIND].contains(&kind).then(|| key(kind, record.id))
}

pub fn encode(value: &impl Serialize) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(256));
    rmp_serde::encode::write_named(&mut *bytes, value).map_err(io::Error::other)?;
    Ok(bytes)
}

pub fn seal(master: &MasterKey, key: StorageKey, clear: &[u8]) -> io::Result<Vec<u8>> {
    master.encrypt(&key, clear).ok_or_else(|| io::Error::other("sealing failed"))
}

pub fn is_record([kind, ..]: StorageKey) -> bool {
    kind != LAST_ID && kind < LIVE
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    rmp_serde::from_slice(bytes).ok()
}
