//! Records of sessions and commands (section 7).

use super::exchange::{Peer, Step};
use crate::accounting::TacacsAccountingRecord;
use crate::audit::{Event, EventOutcome};
use crate::model::Reason;
use crate::wire::tacacs::{AccountingRecordType, Argument, AuthorizationRequestBody, ReplyBody};
use crate::wire::text;

/// A record is kept whoever it is about, since the device may have let them in by other means.
pub(super) fn record(
    peer: &Peer,
    kind: Option<AccountingRecordType>,
    query: &AuthorizationRequestBody<'_>,
) -> Step {
    let username = text::decode_c_string(query.user_fields.user).into_owned();
    let texts: Vec<_> = query.arguments.iter().copied().map(text::decode_c_string).collect();
    let parsed: Vec<_> = Argument::parse_all(&texts).flatten().collect();
    let receipt = match kind {
        _ if peer.device.policies.is_empty() => {
            Err((EventOutcome::Reject, Reason::ClientInNoPolicy))
        }
        None => Err((EventOutcome::Reject, Reason::Malformed)),
        Some(kind) => {
            let task = TacacsAccountingRecord {
                time: peer.now,
                kind,
                username: &username,
                client: &peer.device.client.name,
                address: peer.address,
                port: &text::decode_c_string(query.user_fields.port),
                remote_address: &text::decode_c_string(query.user_fields.remote_address),
                privilege_level: query.user_fields.privilege_level,
                command: &Argument::command_line(&parsed),
                arguments: &texts.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
            };
            peer.shared
                .ledger
                .append_tacacs_record(&task)
                .ok_or((EventOutcome::Error, Reason::Overloaded))
        }
    };
    let peer = peer.clone();
    Step::Later(Box::pin(async move {
        let (outcome, reason) = match receipt {
            Err(refusal) => refusal,
            Ok(receipt) => match receipt.wait_for_sync().await {
                true => (EventOutcome::Accept, Reason::Accounted),
                false => (EventOutcome::Error, Reason::StoreUnavailable),
            },
        };
        peer.record(Event { username: &username, ..peer.event(outcome, reason) });
        ReplyBody::Accounting { recorded: outcome == EventOutcome::Accept }.into()
    }))
}
