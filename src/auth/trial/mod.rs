//! One login, evaluated while its account's state is locked.

mod code;
mod dialogue;
mod password;
mod response;

use std::sync::Arc;

use parking_lot::MutexGuard;
pub(super) use password::{Computed, HashRequest};

use super::decision::Hidden;
use super::{Auth, Channel, Decision, Grant, Login, Proof, Refusal, admission};
use crate::crypto::Secret;
use crate::crypto::chap::Response;
use crate::model::{
    Account, Factor, LoginState, LoginTimes, PasswordPolicy, Reason, Timestamp, User,
};
use crate::provision::passwords::Rewrite;
use crate::remote::Message;
use crate::store::{Snapshot, Ticket};

pub(super) enum Evaluation {
    Done(Verdict),
    /// Nothing has been counted. Evaluate again with the result.
    NeedsHash(HashRequest),
}

/// A decision, and what has to happen before it is told.
pub(super) struct Verdict {
    pub decision: Decision,
    pub sync: Option<Ticket>,
    pub follow_up: FollowUp,
}

#[derive(Default)]
pub(super) struct FollowUp {
    pub rewrite: Option<Box<Rewriting>>,
    /// They carry a one-time code.
    pub messages: Vec<Message>,
}

pub(super) struct Rewriting {
    pub user: Arc<User>,
    pub rewrite: Rewrite,
    /// What to answer if the password turns out to be in the user's history.
    pub if_reused: Decision,
}

impl Verdict {
    pub fn is_final(&self) -> bool {
        self.sync.is_none()
            && self.follow_up.rewrite.is_none()
            && self.follow_up.messages.is_empty()
    }
}

pub(super) fn evaluate(
    auth: &Auth,
    view: &Snapshot,
    login: &Login<'_>,
    computed: Option<&Computed>,
    now: Timestamp,
) -> Evaluation {
    let Some(account) = view.account(&login.username) else {
        let decision = Decision::reject(Reason::UnknownUser);
        return Evaluation::Done(Verdict { decision, sync: None, follow_up: FollowUp::default() });
    };
    let (state, policy) = (account.state(), view.password_policy(&account.groups));
    let (sync, follow_up, hidden) = Default::default();
    let mut trial =
        Trial { auth, view, login, computed, now, account, policy, state, sync, follow_up, hidden };
    let (decision, follow_up) = match trial.run() {
        Ok(decision) => (decision, trial.follow_up),
        Err(Stop::Refuse(refusal)) => (Decision::Reject(refusal), FollowUp::default()),
        Err(Stop::NeedsHash(request)) => return Evaluation::NeedsHash(request),
    };
    Evaluation::Done(Verdict { decision, sync: trial.sync, follow_up })
}

struct Trial<'a> {
    auth: &'a Auth,
    view: &'a Snapshot,
    login: &'a Login<'a>,
    computed: Option<&'a Computed>,
    now: Timestamp,
    account: &'a Arc<Account>,
    policy: &'a PasswordPolicy,
    state: MutexGuard<'a, LoginState>,
    sync: Option<Ticket>,
    follow_up: FollowUp,
    hidden: Hidden,
}

enum Stop {
    Refuse(Refusal),
    NeedsHash(HashRequest),
}

impl From<Reason> for Stop {
    fn from(reason: Reason) -> Self {
        Self::Refuse(Refusal { reason, locked: false })
    }
}

impl Trial<'_> {
    fn run(&mut self) -> Result<Decision, Stop> {
        // Both come before any proof is looked at, so a right and a wrong one fare the same.
        self.check_standing()?;
        admission::check(&self.login.admission, self.account)?;
        match &self.login.proof {
            Proof::Typed(text) => self.typed(text.expose()),
            Proof::Parts { password, code } => self.parts(
                password.as_ref().map(|text| text.expose()),
                code.as_ref().map(|text| text.expose()),
            ),
            Proof::Response(response) => self.response(response),
            Proof::Answer(challenge, text) => self.answer(challenge, text.expose()),
            Proof::HiddenAnswer(challenge, response) => self.hidden_answer(challenge, response),
        }
    }

    fn check_standing(&mut self) -> Result<(), Reason> {
        let user = &self.account.user;
        if self.account.retire(&mut self.state, self.view.lockout(), self.now) {
            self.sync = Some(self.auth.store.save(user.id.number(), &user.state));
        }
        let refusal =
            match self.login.proof {
                // It tells the user that their password has expired, so only after a right one.
                Proof::Response(Response::MsChapV2(_)) => admission::refusal(
                    self.account.standing_with_any_password(&self.state, self.now),
                )
                .map(|reason| {
                    if reason == Reason::PasswordExpired { Reason::Disabled } else { reason }
                }),
                Proof::HiddenAnswer(..) if self.policy.has_expired(user, self.now) => {
                    Some(Reason::Disabled)
                }
                _ => admission::refusal(self.account.standing(&self.state, self.policy, self.now)),
            };
        let Some(reason) = refusal else { return Ok(()) };
        // A lock that another login has just set is not told before it is on disk.
        self.sync = self.auth.store.unsynced(&user.state);
        Err(reason)
    }

    fn typed(&mut self, text: &str) -> Result<Decision, Stop> {
        if self.account.user.password.is_none() {
            return self.code_alone(text);
        }
        let joined = self.split_joined(text);
        let password = self.check_password(joined.map(|(password, _)| password), text)?;
        let code = joined.filter(|_| password.len() < text.len()).map(|(_, code)| code);
        self.after_password(password, code)
    }

    fn code_alone(&mut self, code: &str) -> Result<Decision, Stop> {
        if matches!(self.login.channel, Channel::Validation | Channel::PasswordChange) {
            return Err(Reason::NoPassword.into());
        }
        self.check_code(code)?;
        self.accept(Reason::Code)
    }

    /// `code` is what came appended to the right password.
    fn after_password(&mut self, password: &str, code: Option<&str>) -> Result<Decision, Stop> {
        if self.hidden.was_used && self.policy.has_expired(&self.account.user, self.now) {
            return Err(Reason::PasswordExpired.into());
        }
        let channel = self.login.channel;
        let must_change = self.account.user.change_password && channel != Channel::Validation;
        let change =
            (must_change || channel == Channel::PasswordChange).then(|| Secret::new(password));
        if let Some(code) = code {
            self.check_code(code)?;
            return self.proved(Reason::PasswordAndCode, change);
        }
        if self.needs_code() {
            self.ask_for_code(change)
        } else {
            self.proved(Reason::Password, change)
        }
    }

    fn parts(&mut self, password: Option<&str>, code: Option<&str>) -> Result<Decision, Stop> {
        let reason = match (self.login.channel, password, code) {
            (Channel::Validation, Some(_), Some(_)) => Reason::PasswordAndCode,
            (Channel::Validation, Some(_), None) => Reason::Password,
            (Channel::Validation, None, Some(_)) => Reason::Code,
            _ => return Err(Reason::UnsupportedMethod.into()),
        };
        if let Some(password) = password {
            self.check_password(None, password)?;
        }
        if let Some(code) = code {
            self.check_code(code)?;
        }
        self.accept(reason)
    }

    fn rewrite(&mut self, rewrite: Rewrite, if_reused: Decision) {
        let user = self.account.user.clone();
        self.follow_up.rewrite = Some(Box::new(Rewriting { user, rewrite, if_reused }));
    }

    fn pass(&mut self, factor: Factor) {
        if self.state.pass(factor) {
            self.auth.store.save_soon(self.account.user.id.number(), &self.account.user.state);
        }
    }

    fn fail(&mut self, factor: Factor, reason: Reason) -> Stop {
        Stop::Refuse(Refusal { reason, locked: self.count(factor) })
    }

    /// Returns whether this failure locked the account.
    fn count(&mut self, factor: Factor) -> bool {
        let user = &self.account.user;
        let burst = self.login.asker.burst;
        if burst.is_some_and(|method| self.state.continues_burst(factor, method, self.now)) {
            return false;
        }
        let counted = self.state.fail(factor, &self.view.failure_rule(), self.now);
        match counted {
            Some(true) => self.sync = Some(self.auth.store.save(user.id.number(), &user.state)),
            Some(false) => self.auth.store.save_soon(user.id.number(), &user.state),
            None => {}
        }
        counted == Some(true)
    }

    fn accept(&self, reason: Reason) -> Result<Decision, Stop> {
        let seconds_left = match self.login.asker.metered {
            true => admission::check_usage(self.view, self.account, &self.login.asker.origin)?,
            false => None,
        };
        let (user, times) = (self.account.user.id, &self.account.login_times);
        if times.lock().set(user, self.now) {
            self.auth.store.save_soon(LoginTimes::page(user), times);
        }
        let (account, ms_chap) = (self.account.clone(), self.hidden.ms_chap.clone());
        Ok(Decision::Accept(Grant { account, reason, ms_chap, seconds_left }))
    }
}
