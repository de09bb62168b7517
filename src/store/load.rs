//! Reads a back end into the first snapshot.

use super::backend::StorageKey;
use super::encoding::{LAST_ID, LIVE, decode, is_record};
use super::{Backend, PersistentState, Snapshot, StoreOpenError, views};
use crate::crypto::MasterKey;
use crate::model::{
    Id, LastLoginPage, LoginState, SharedState, SmsSentCount, Token, TokenState, User,
};

pub(super) fn snapshot(
    backend: &mut dyn Backend,
    master: &MasterKey,
) -> Result<Snapshot, StoreOpenError> {
    let mut snapshot = Snapshot::empty();
    let mut opened_any = false;
    backend.load(&mut |key, value| {
        if !is_record(key) {
            return add(&mut snapshot, key, value);
        }
        let clear = match master.decrypt(&key, value) {
            Some(clear) => clear,
            None if opened_any => return Err(damaged(key)),
            None => return Err(StoreOpenError::WrongKey),
        };
        opened_any = true;
        add(&mut snapshot, key, &clear)
    })?;
    views::build(&mut snapshot);
    Ok(snapshot)
}

/// Takes one entry, with any seal removed.
pub(super) fn add(
    snapshot: &mut Snapshot,
    key: StorageKey,
    value: &[u8],
) -> Result<(), StoreOpenError> {
    let [kind, id @ ..] = key;
    let id = u32::from_be_bytes(id);
    let loaded = match kind {
        LAST_ID => reserve_ids(snapshot, id, value),
        LIVE.. => restore_live(snapshot, kind, id, value),
        _ => snapshot.any_table_mut(kind).and_then(|table| table.load(value)),
    };
    loaded.ok_or_else(|| damaged(key))
}

pub(super) fn damaged([kind, id @ ..]: StorageKey) -> StoreOpenError {
    StoreOpenError::Damaged(format!(
        "entry {} of kind {kind} is unreadable",
        u32::from_be_bytes(id)
    ))
}

fn reserve_ids(snapshot: &mut Snapshot, kind: u32, value: &[u8]) -> Option<()> {
    let last = u32::from_be_bytes(value.try_into().ok()?);
    snapshot.any_table_mut(kind.try_into().ok()?).map(|table| table.reserve_ids(last))
}

/// The owners are already there.
fn restore_live(snapshot: &mut Snapshot, kind: u8, id: u32, value: &[u8]) -> Option<()> {
    fn restore<T: PersistentState>(cell: Option<&SharedState<T>>, value: &[u8]) -> Option<()> {
        // A login that was under way when its user was deleted can leave state with no owner.
        if let Some(cell) = cell {
            let (mut own, theirs) = (cell.lock(), decode(value)?);
            own.merge(theirs, cell.is_queued());
        }
        Some(())
    }
    match kind {
        LastLoginPage::KIND => {
            restore(Some(&*snapshot.views.login_times.entry(id).or_default()), value)
        }
        LoginState::KIND => {
            restore(snapshot.get::<User>(Id::new(id)).map(|user| &user.state), value)
        }
        TokenState::KIND => {
            restore(snapshot.get::<Token>(Id::new(id)).map(|token| &token.state), value)
        }
        SmsSentCount::KIND => restore(Some(snapshot.sms_sent_count()), value),
        _ => None,
    }
}
