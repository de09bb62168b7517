//! Records of sessions and commands (section 7).

use super::exchange::{Peer, Step};
use crate::accounting::Task;
use crate::audit::{Event, Outcome};
use crate::model::Reason;
use crate::wire::tacacs::{Argument, Query, RecordType, Reply};
use crate::wire::text;

/// A record is kept whoever it is about, since the device may have let them in by other means.
pub(super) fn record(peer: &Peer, kind: Option<RecordType>, query: &Query<'_>) -> Step {
    let username = text::from_c_string(query.subject.user).into_owned();
    let texts: Vec<_> = query.arguments.iter().copied().map(text::from_c_string).collect();
    let parsed: Vec<_> = Argument::parse_all(&texts).flatten().collect();
    let receipt = match kind {
        _ if peer.device.policies.is_empty() => Err((Outcome::Reject, Reason::ClientInNoPolicy)),
        None => Err((Outcome::Reject, Reason::Malformed)),
        Some(kind) => {
            let task = Task {
                time: peer.now,
                kind,
                username: &username,
                client: &peer.device.client.name,
                address: peer.address,
                port: &text::from_c_string(query.subject.port),
                origin: &text::from_c_string(query.subject.remote_address),
                privilege_level: query.subject.privilege_level,
                command: &Argument::command(&parsed),
                arguments: &texts.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
            };
            peer.shared.ledger.record_task(&task).ok_or((Outcome::Error, Reason::Overloaded))
        }
    };
    let peer = peer.clone();
    Step::Later(Box::pin(async move {
        let (outcome, reason) = match receipt {
            Err(refusal) => refusal,
            Ok(receipt) => match receipt.synced().await {
                true => (Outcome::Accept, Reason::Accounted),
                false => (Outcome::Error, Reason::StoreUnavailable),
            },
        };
        peer.record(Event { username: &username, ..peer.event(outcome, reason) });
        Reply::Accounting { recorded: outcome == Outcome::Accept }.into()
    }))
}
