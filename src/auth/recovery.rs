//! Checks the answer to a user's recovery question.

use zeroize::Zeroizing;

use super::Auth;
use super::scheduler::Claim;
use crate::model::{Account, LoginState, Reason, RecoveryQuestion, Timestamp};

/// An answer is easier to guess than a password, so this limit holds whatever the lockout policy
/// says. It stops only further answers, and the user can still log in.
const MAX_WRONG_ANSWERS: u8 = 5;
/// How long answers are refused after that many wrong ones.
const LOCK_SECONDS: u64 = 15 * 60;

impl Auth {
    /// Checks an answer, and counts a wrong one. The future must be run to its end, or a guess
    /// could be checked without being counted.
    pub async fn check_recovery_answer(
        &self,
        account: &Account,
        answer: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let user = &account.user;
        let hash = user.recovery.as_ref().ok_or(Reason::WrongAnswer)?.answer.clone();
        // Parallel guesses take turns, so each sees the count that the last one left.
        let turn = self.hasher.take_turn(Claim::trusted(), user.id).await?;
        if now < account.lock_state().recovery_locked_until {
            return Err(Reason::AnswersThrottled);
        }
        let answer = Zeroizing::new(RecoveryQuestion::normalize_answer(answer));
        let is_right = turn.run(move || hash.verify(&answer)).await?;
        let ticket = {
            let mut state = account.lock_state();
            if is_right {
                state.recovery_answer_failures = 0;
            } else {
                count_wrong_answer(&mut state, now);
            }
            self.store.save_state(user.id.number(), &user.state)
        };
        self.store.wait_for_sync(ticket).await?;
        if is_right { Ok(()) } else { Err(Reason::WrongAnswer) }
    }
}

fn count_wrong_answer(state: &mut LoginState, now: Timestamp) {
    state.recovery_answer_failures = state.recovery_answer_failures.saturating_add(1);
    if state.recovery_answer_failures >= MAX_WRONG_ANSWERS {
        state.recovery_answer_failures = 0;
        state.recovery_locked_until = now.plus_seconds(LOCK_SECONDS);
    }
}
