//! Accounting requests, which report a user's sessions and commands (section 7).
//!
//! A record is kept whoever it is about, because the device may have let them in by other means. It
//! is acknowledged only once it is on disk.

use super::client::ConnectedClient;
use super::reply::ReplyProgress;
use crate::accounting::TacacsAccountingRecord;
use crate::audit::{Event, EventOutcome, JournalReceipt};
use crate::model::Reason;
use crate::wire::tacacs::{AccountingRecordType, Argument, AuthorizationRequestBody, ReplyBody};
use crate::wire::text;

/// Queues a request's record for the disk, and replies when it has been synced. `record_type` is
/// `None` if the request's flags are not a valid combination.
pub(super) fn handle_request(
    client: &ConnectedClient,
    record_type: Option<AccountingRecordType>,
    body: &AuthorizationRequestBody<'_>,
) -> ReplyProgress {
    let username = text::decode_c_string(body.user_fields.user).into_owned();
    let queued = queue_record(client, record_type, &username, body);
    let client = client.clone();
    ReplyProgress::Pending(Box::pin(async move {
        let reason = match queued {
            Ok(receipt) => {
                let is_synced = receipt.wait_for_sync().await;
                if is_synced { Reason::Accounted } else { Reason::StoreUnavailable }
            }
            Err(reason) => reason,
        };
        let recorded = reason == Reason::Accounted;
        let outcome = if recorded {
            EventOutcome::Accept
        } else if reason.is_outage() {
            EventOutcome::Error
        } else {
            EventOutcome::Reject
        };
        client.record(Event { username: &username, ..client.event(outcome, reason) });
        ReplyBody::Accounting { recorded }.into()
    }))
}

fn queue_record(
    client: &ConnectedClient,
    record_type: Option<AccountingRecordType>,
    username: &str,
    body: &AuthorizationRequestBody<'_>,
) -> Result<JournalReceipt, Reason> {
    if client.device.policies.is_empty() {
        return Err(Reason::ClientInNoPolicy);
    }
    let record_type = record_type.ok_or(Reason::Malformed)?;
    let argument_texts: Vec<_> =
        body.arguments.iter().copied().map(text::decode_c_string).collect();
    // A malformed argument is logged with the others, but is no part of the command.
    let well_formed: Vec<_> = Argument::parse_all(&argument_texts).flatten().collect();
    let record = TacacsAccountingRecord {
        time: client.packet_time,
        kind: record_type,
        username,
        client: &client.device.client.name,
        address: client.address,
        port: &text::decode_c_string(body.user_fields.port),
        remote_address: &text::decode_c_string(body.user_fields.remote_address),
        privilege_level: body.user_fields.privilege_level,
        command: &Argument::command_line(&well_formed),
        arguments: &argument_texts.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
    };
    client.shared.accounting_log.append_tacacs_record(&record).ok_or(Reason::Overloaded)
}
