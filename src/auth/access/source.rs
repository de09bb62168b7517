//! Refuses guesses from a source that is blocked for spraying.

use smol_str::ToSmolStr;

use crate::auth::RequestContext;
use crate::model::{Account, BlockedSource, Familiarity, Reason};
use crate::store::Snapshot;

/// Checks the source of a login that offers a password or a code. `account` is `None` if the name
/// has no record.
///
/// A block never applies to a user who has logged in from that source before.
pub fn check_source(
    view: &Snapshot,
    context: &RequestContext<'_>,
    account: Option<&Account>,
) -> Result<(), Reason> {
    if view.login_protection().source_max_failures == 0 {
        return Ok(());
    }
    let blocks = view.table::<BlockedSource>();
    if blocks.len() == 0 {
        return Ok(());
    }
    let Some(source) = context.parsed_source() else {
        return Ok(());
    };
    let digest = Some(view.source_digest(source));
    let familiarity = account.map(|account| account.familiarity(digest, context.time));
    if familiarity == Some(Familiarity::Familiar) {
        return Ok(());
    }
    match blocks.find_by_key(&source.to_smolstr()) {
        Some(block) if block.is_in_force(context.time) => Err(Reason::SourceBlocked),
        _ => Ok(()),
    }
}
