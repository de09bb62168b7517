//! Reads a back end into the first snapshot.

use super::encoding::{LAST_ID, LIVE, decode};
use super::{Backend, LiveState, OpenError, Snapshot, views};
use crate::crypto::MasterKey;
use crate::model::{Id, Live, LoginState, LoginTimes, SmsSent, Token, TokenState, User};

pub(super) fn snapshot(
    backend: &mut dyn Backend,
    master: &MasterKey,
) -> Result<Snapshot, OpenError> {
    let mut snapshot = Snapshot::empty();
    let mut opened_any = false;
    backend.load(&mut |key, value| {
        let [kind, id @ ..] = key;
        let id = u32::from_be_bytes(id);
        let loaded = match kind {
            LAST_ID => reserve_ids(&mut snapshot, id, value),
            LIVE.. => restore_live(&mut snapshot, kind, id, value),
            _ => match master.open(&key, value) {
                Some(clear) => {
                    opened_any = true;
                    snapshot.any_table_mut(kind).and_then(|table| table.load(&clear))
                }
                None if opened_any => None,
                None => return Err(OpenError::WrongKey),
            },
        };
        loaded.ok_or_else(|| OpenError::Damaged(format!("entry {id} of kind {kind} is unreadable")))
    })?;
    views::build(&mut snapshot);
    Ok(snapshot)
}

fn reserve_ids(snapshot: &mut Snapshot, kind: u32, value: &[u8]) -> Option<()> {
    let last = u32::from_be_bytes(value.try_into().ok()?);
    snapshot.any_table_mut(kind.try_into().ok()?).map(|table| table.reserve_ids(last))
}

/// Keys are in order, so the owners are already there.
fn restore_live(snapshot: &mut Snapshot, kind: u8, id: u32, value: &[u8]) -> Option<()> {
    fn restore<T: LiveState>(cell: Option<&Live<T>>, value: &[u8]) -> Option<()> {
        // A login that was under way when its user was deleted can leave state with no owner.
        if let Some(cell) = cell {
            *cell.lock() = decode(value)?;
        }
        Some(())
    }
    match kind {
        LoginTimes::KIND => {
            restore(Some(&*snapshot.views.login_times.entry(id).or_default()), value)
        }
        LoginState::KIND => {
            restore(snapshot.get::<User>(Id::new(id)).map(|user| &user.state), value)
        }
        TokenState::KIND => {
            restore(snapshot.get::<Token>(Id::new(id)).map(|token| &token.state), value)
        }
        SmsSent::KIND => restore(Some(snapshot.sms_sent()), value),
        _ => None,
    }
}
