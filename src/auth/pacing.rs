//! Keeps the kind and the time of a refusal from showing whether the name exists.
//!
//! Rejects normally all leave after the same delay. But an uncached password waits for Argon2 and an
//! unknown name does not, so in a long queue only the names that exist would be answered late, or
//! not at all. Two rules prevent that, and which of them applies never depends on the name.
//!
//! - Ordinarily, a refusal that needed no hash takes a *decoy* turn in the same queue. It then meets
//!   the same wait, and the same risk of being dropped, as one that did.
//! - At a client that is being sprayed, decoys would only lengthen the queue, and the silence would
//!   make the device give the server up for dead. There, a login from an unfamiliar source that
//!   cannot be checked in time is rejected unchecked and uncounted, at the usual moment.
//!
//! A reject delay of under a second is too short to hide a check in. With such a setting nothing is
//! rejected unchecked, and a decoy only keeps a refusal from overtaking the queue.

use std::time::Duration;

use tokio::time::Instant;

use super::scheduler::{Claim, Priority, SprayLimit};
use super::{Auth, LoginRequest};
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
        let familiarity = account.map_or(Familiarity::Unfamiliar, |account| {
            account.familiarity(origin.source, context.time)
        });
        let priority = self.recent_results.priority(origin, familiarity, context.time);
        let may_be_shed = priority != Priority::Familiar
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

    /// Waits in the queue for Argon2, and holds a CPU for as long as a check would. An error is what
    /// a real check would have failed with.
    pub(super) async fn take_decoy_turn(
        &self,
        request: &LoginRequest<'_>,
        arrived: Instant,
    ) -> Result<(), Reason> {
        let claim = self.claim_for(&self.store.view(), request, None, arrived);
        let _slot = self.hasher.wait_for_idle_turn(claim).await?;
        self.pass_time_of_check(request).await;
        Ok(())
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
