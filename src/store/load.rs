//! Turns stored entries into a snapshot.

use super::backend::StorageKey;
use super::encoding::{self, FORMAT_VERSION_KEY, LAST_ID_KIND, LIVE_STATE_BIT};
use super::{Backend, FORMAT_VERSION, PersistentState, Snapshot, StoreOpenError, views};
use crate::crypto::MasterKey;
use crate::model::{
    Id, LastLoginPage, LoginState, SharedState, SmsSentCount, Token, TokenState, User,
};

/// Reads everything in `backend`.
pub(super) fn load_snapshot(
    backend: &mut dyn Backend,
    master_key: &MasterKey,
) -> Result<Snapshot, StoreOpenError> {
    let mut snapshot = Snapshot::empty();
    snapshot.views.source_digest_key = master_key.source_digest_key();
    let mut has_decrypted_any = false;
    backend.load(&mut |key, value| {
        if !encoding::is_record(key) {
            return add_entry(&mut snapshot, key, value);
        }
        let Some(plaintext) = master_key.decrypt(&key, value) else {
            // A key that has decrypted another record is the right one, so this entry is damaged.
            if has_decrypted_any {
                return Err(StoreOpenError::unreadable_entry(key));
            }
            return Err(StoreOpenError::WrongKey);
        };
        has_decrypted_any = true;
        add_entry(&mut snapshot, key, &plaintext)
    })?;
    views::build(&mut snapshot);
    Ok(snapshot)
}

/// Adds one entry to `snapshot`. A record must be decrypted first, and added before its live state.
pub(super) fn add_entry(
    snapshot: &mut Snapshot,
    key: StorageKey,
    value: &[u8],
) -> Result<(), StoreOpenError> {
    if key == FORMAT_VERSION_KEY {
        return check_format_version(value);
    }
    let (kind, id) = encoding::split_key(key);
    let added = match kind {
        LAST_ID_KIND => add_last_id(snapshot, id, value),
        LIVE_STATE_BIT.. => add_live_state(snapshot, kind, id, value),
        _ => snapshot.any_table_mut(kind).and_then(|table| table.insert_encoded(value)),
    };
    added.ok_or_else(|| StoreOpenError::unreadable_entry(key))
}

fn check_format_version(value: &[u8]) -> Result<(), StoreOpenError> {
    let bytes =
        value.try_into().map_err(|_| StoreOpenError::unreadable_entry(FORMAT_VERSION_KEY))?;
    let version = u32::from_be_bytes(bytes);
    if version > FORMAT_VERSION {
        return Err(StoreOpenError::NewerFormat(version));
    }
    Ok(())
}

/// Notes the last id given out for `record_kind`. Returns `None` if the entry is unreadable.
fn add_last_id(snapshot: &mut Snapshot, record_kind: u32, value: &[u8]) -> Option<()> {
    let last_id = u32::from_be_bytes(value.try_into().ok()?);
    let record_kind = u8::try_from(record_kind).ok()?;
    snapshot.any_table_mut(record_kind)?.reserve_ids(last_id);
    Some(())
}

/// Merges stored live state into its owner's. Returns `None` if the entry is unreadable.
///
/// State with no owner is ignored. A login that was under way when its user was deleted can leave
/// such state behind.
fn add_live_state(snapshot: &mut Snapshot, kind: u8, id: u32, value: &[u8]) -> Option<()> {
    match kind {
        LastLoginPage::KIND => {
            merge_state(snapshot.views.last_login_pages.entry(id).or_default(), value)
        }
        LoginState::KIND => match snapshot.get::<User>(Id::new(id)) {
            Some(user) => merge_state(&user.state, value),
            None => Some(()),
        },
        TokenState::KIND => match snapshot.get::<Token>(Id::new(id)) {
            Some(token) => merge_state(&token.state, value),
            None => Some(()),
        },
        SmsSentCount::KIND => merge_state(snapshot.sms_sent_count(), value),
        _ => None,
    }
}

fn merge_state<T: PersistentState>(state: &SharedState<T>, value: &[u8]) -> Option<()> {
    let mut current = state.lock();
    let stored = encoding::decode(value)?;
    current.merge(stored, state.local_changes());
    Some(())
}
