//! Keeps the kind and the time of a refusal from showing whether the name exists.
//!
//! Rejects normally all leave after the same delay. But an uncached password waits for Argon2 and an
//! unknown name does not, so in a long queue only the names that exist would be answered late, or
//! not at all. Two rules prevent that, and neither looks at the name.
//!
//! - Ordinarily, a refusal that needed no hash takes a *decoy* turn in the same queue. It then meets
//!   the same wait, and the same risk of being dropped, as one that did.
//! - At a client that is being sprayed, decoys would only lengthen the queue, and the silence would
//!   make the device give the server up for dead. There, a login from an unfamiliar or spraying
//!   source that cannot be checked in time is rejected unchecked and uncounted, at the usual moment.
//!
//! Familiar sources go first, so in a long queue someone at such a source can tell its users' names
//! from others. That is the price of serving those users at once.
//!
//! A reject delay of under a second is too short to hide a check in. With such a setting nothing is
//! rejected unchecked, and a decoy only keeps a refusal from overtaking the queue.

use std::time::Duration;

use tokio::time::Instant;

use super::attempt::Verdict;
use super::scheduler::{Claim, Priority, SprayLimit};
use super::{Auth, Decision, LoginRequest};
use crate::audit::{Event, Protocol};
use crate::model::{Account, Familiarity, Reason};
use crate::store::Snapshot;

/// The shortest reject delay within which a password can be queued and checked.
const MIN_HIDING_DELAY: Duration = Duration::from_secs(1);
/// A check that starts this long before the reject is due ends in time, even on a busy machine.
const CHECK_MARGIN: Duration = Duration::from_millis(300);

impl Auth {
    /// Makes a login's claim to a back end. `account` is `None` if the name has no record.
    pub(super) fn claim_for(
        &self,
        view: &Snapshot,
        request: &LoginRequest<'_>,
        account: Option<&Account>,
        arrived: Instant,
    ) -> Claim<'_> {
        let context = &request.context;
        let origin = context.origin(view);
        let is_spraying = self.recent_results.is_spraying(origin, context.time);
        // An attacker may share an address with the users. That costs an account its place at the
        // front only once it has itself been guessed at.
        let goes_first = account.is_some_and(|account| {
            account.familiarity(origin.source, context.time) == Familiarity::Familiar
                && !(is_spraying && account.lock_state().has_wrong_passwords_counted())
        });
        let priority = if goes_first {
            Priority::Familiar
        } else {
            self.recent_results.unfamiliar_priority(origin, context.time)
        };
        let may_be_shed = (is_spraying || !goes_first)
            && self.reject_delay >= MIN_HIDING_DELAY
            && context.requester.hides_unknown_names();
        let spray_limit = may_be_shed.then(|| SprayLimit {
            max_wait: self.reject_delay - CHECK_MARGIN,
            recent_results: &self.recent_results,
            time: context.time,
        });
        Claim { origin, priority, arrived, spray_limit }
    }

    /// Returns true if a refusal of this login that needed no hash must take a decoy turn.
    pub(super) fn needs_decoy(&self, view: &Snapshot, request: &LoginRequest<'_>) -> bool {
        let context = &request.context;
        if request.credentials.password_text().is_none() || !context.requester.hides_unknown_names()
        {
            return false;
        }
        if self.reject_delay < MIN_HIDING_DELAY {
            return self.hasher.has_backlog();
        }
        !self.recent_results.is_sprayed(context.origin(view).client, context.time)
    }

    /// Waits in the queue for Argon2, and holds a CPU for as long as a check would. If a real check
    /// would have been dropped, the refusal in `verdict` is dropped too.
    pub(super) async fn after_decoy_turn(
        &self,
        request: &LoginRequest<'_>,
        mut verdict: Verdict,
        arrived: Instant,
    ) -> Verdict {
        let claim = self.claim_for(&self.store.view(), request, None, arrived);
        match self.hasher.wait_for_idle_turn(claim).await {
            Ok(_slot) => self.pass_time_of_check(request).await,
            Err(Reason::Overloaded) => {
                self.record_if_counted(request, &verdict.result.decision);
                verdict.result.decision = Reason::Overloaded.into();
            }
            Err(_) => {}
        }
        verdict
    }

    /// Records a failure that was counted, since the event of its request will show only the overload.
    fn record_if_counted(&self, request: &LoginRequest<'_>, decision: &Decision) {
        let event = decision.event(request.context.time, Protocol::System);
        if !matches!(
            event.reason,
            Reason::WrongPassword | Reason::WrongCode | Reason::TokenOutOfSync
        ) && !event.caused_lockout
        {
            return;
        }
        let view = self.store.view();
        self.audit.record(&Event {
            username: &request.username,
            client: request.context.requester.name(&view),
            origin: &request.context.source,
            detail: "counted, and then dropped with the logins that wait for Argon2",
            ..event
        });
    }

    /// Lets the time of a password check go by, unless the login no longer needs a decoy. The caller
    /// must hold a CPU.
    pub(super) async fn pass_time_of_check(&self, request: &LoginRequest<'_>) {
        if self.reject_delay >= MIN_HIDING_DELAY
            && self.needs_decoy(&self.store.snapshot(), request)
        {
            tokio::time::sleep(self.hasher.typical_check_time()).await;
        }
    }
}
