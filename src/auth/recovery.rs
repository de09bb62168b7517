//! Checks the answer to a user's recovery question.

use super::Auth;
use crate::model::{Account, Reason, RecoveryQuestion, Timestamp};

/// An answer is easier to guess than a password, so this holds whatever the lockout policy says.
/// It stops further answers only: the user can still log in.
const MAX_FAILURES: u8 = 5;
const PAUSE_SECONDS: u64 = 15 * 60;

impl Auth {
    /// Like [`Auth::finish`], this must run to its end.
    pub async fn check_recovery_answer(
        &self,
        account: &Account,
        answer: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let user = &account.user;
        let hash = user.recovery.as_ref().ok_or(Reason::WrongAnswer)?.answer.clone();
        let turn = self.hasher.turn(user.id).await.ok_or(Reason::Overloaded)?;
        if now < account.lock_state().recovery_locked_until {
            return Err(Reason::AnswersThrottled);
        }
        let answer = zeroize::Zeroizing::new(RecoveryQuestion::normalize_answer(answer));
        let right = turn.run(move || hash.verify(&answer)).await.ok_or(Reason::Overloaded)?;
        let ticket = {
            let mut state = account.lock_state();
            state.recovery_answer_failures =
                if right { 0 } else { state.recovery_answer_failures.saturating_add(1) };
            if state.recovery_answer_failures >= MAX_FAILURES {
                state.recovery_answer_failures = 0;
                state.recovery_locked_until = now.plus_seconds(PAUSE_SECONDS);
            }
            self.store.save_state(user.id.number(), &user.state)
        };
        self.store.wait_for_sync(ticket).await.map_err(|_| Reason::StoreUnavailable)?;
        right.then_some(()).ok_or(Reason::WrongAnswer)
    }
}
