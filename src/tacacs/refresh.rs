//! Asks the directory about a user before their groups decide anything.

use super::exchange::Peer;
use crate::auth::{Decision, Refresh, ResolvedUser};
use crate::store::Snapshot;

pub(super) fn due(peer: &Peer, view: &Snapshot, username: &str) -> Vec<Refresh> {
    let (mut due, mut realms) = (Vec::new(), Vec::new());
    let mut is_on_record = false;
    for policy in &peer.device.policies {
        match ResolvedUser::by_policy(view, &policy.access_rules, username, false) {
            // An outage must not shut out a local user, unless a directory is known to have the name.
            Ok(ResolvedUser { server: None, account: Some(account), .. })
                if policy.access_rules.allows_groups(&account.groups) =>
            {
                return if is_on_record { due } else { Vec::new() };
            }
            Ok(named) if named.server.is_some() && !realms.contains(&named.realm) => {
                is_on_record |= named.account.is_some();
                realms.push(named.realm);
                due.extend(Refresh::if_due(view, &named, peer.now));
            }
            _ => {}
        }
    }
    due
}

/// A directory that no longer has a user who is on record refuses them.
pub(super) async fn run(peer: &Peer, due: Vec<Refresh>) -> Result<(), Decision> {
    for refresh in due {
        let was_known = refresh.is_on_record();
        match peer.shared.auth.refresh(refresh, peer.now).await {
            Err(Decision::Reject(_)) if !was_known => {}
            other => other?,
        }
    }
    Ok(())
}
