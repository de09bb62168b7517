//! Handles an Accounting-Request (RFC 2866).
//!
//! A record is acknowledged only once it is on disk. A request that cannot be recorded gets no
//! reply, so the client sends it again or tries another server.

use super::deferred::DeferredWork;
use super::exchange::{Arrival, Exchange, ReplyAction, RequestProgress};
use crate::accounting::RadiusAccountingRecord;
use crate::audit::{Event, EventOutcome};
use crate::model::Reason;
use crate::store::Snapshot;
use crate::wire::radius::PacketCode;

impl Exchange<'_> {
    /// Queues the request's record for the disk, and defers the reply until it is synced.
    pub fn handle_accounting_request(&self, view: &Snapshot) -> RequestProgress {
        let leave_unanswered = |outcome, reason, detail| {
            self.record(Event { detail, ..self.event(outcome, reason) });
            RequestProgress::Done(ReplyAction::NoReply)
        };
        if self.nas.policies.is_empty() {
            return leave_unanswered(EventOutcome::Drop, Reason::ClientInNoPolicy, "accounting");
        }
        let Arrival { peer, time, .. } = self.arrival;
        let Some(record) =
            RadiusAccountingRecord::from_packet(&self.request, &self.nas.client, peer, time)
        else {
            return leave_unanswered(EventOutcome::Drop, Reason::Malformed, "no Acct-Status-Type");
        };
        let status_type = record.status.name();
        if let Some(slot) = self.try_reserve_slot()
            && let Some(receipt) = self.shared.sessions.record(view, record)
        {
            let work = DeferredWork::Accounting { receipt, status_type };
            return RequestProgress::Deferred { work, slot };
        }
        leave_unanswered(EventOutcome::Error, Reason::Overloaded, status_type)
    }

    /// Writes the Accounting-Response for a record that has been synced.
    pub fn acknowledge_record(&self, status_type: &str, reply: &mut Vec<u8>) -> ReplyAction {
        let event = self.event(EventOutcome::Accept, Reason::Accounted);
        self.record(Event { detail: status_type, ..event });
        self.write_empty_reply(PacketCode::ACCOUNTING_RESPONSE, reply)
    }

    /// Records that a record did not reach the disk.
    pub fn report_unsynced_record(&self, status_type: &str) -> ReplyAction {
        let event = self.event(EventOutcome::Error, Reason::StoreUnavailable);
        self.record(Event { detail: status_type, ..event });
        ReplyAction::NoReply
    }
}
