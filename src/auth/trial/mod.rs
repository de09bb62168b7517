//! One login, evaluated while its account's state is locked.

mod code;
mod dialogue;
mod key;
mod password;
mod push;
mod remote;
mod response;

use std::sync::Arc;

use parking_lot::MutexGuard;
pub(super) use password::{Computed, HashRequest};

use super::decision::{Hidden, Stage};
use super::{
    Auth, Channel, Decision, Grant, Keys, Login, Proof, RealmChoice, Refusal, ResolvedUser,
    admission,
};
use crate::crypto::chap::ChapResponse;
use crate::crypto::{Secret, SecretText};
use crate::model::{
    Account, FailureKind, Id, LastLoginPage, LoginState, PasswordPolicy, Realm, Reason,
    SecurityKey, SharedState, Timestamp, TokenState, User, normalize_username,
};
use crate::provision::users::passwords::PasswordUpdate;
use crate::remote::{OutboundMessage, RemoteAuthResult};
use crate::store::{Snapshot, SyncTicket};

/// In place of a permanent lock, with which a stranger could shut every administrator out.
const ADMIN_LOCK_SECONDS: u32 = 900;

pub(super) enum Evaluation {
    Done(Verdict),
    /// Nothing has been counted. Evaluate again with the result.
    NeedsHash(HashRequest),
    /// The same, with what the user's server says of this text.
    NeedsServer(SecretText<'static>),
}

/// A decision, and what has to happen before it is told.
pub(super) struct Verdict {
    pub decision: Decision,
    pub sync: Option<SyncTicket>,
    pub follow_up: FollowUp,
}

#[derive(Default)]
pub(super) struct FollowUp {
    pub rewrite: Option<Box<Rewriting>>,
    /// They carry a one-time code.
    pub messages: Vec<OutboundMessage>,
    pub claim: Option<Claim>,
    /// To be asked again when its push is answered.
    pub awaiting: Option<Box<Login<'static>>>,
    pub key: Option<KeyUse>,
}

impl FollowUp {
    /// Of anything that takes time.
    pub fn is_empty(&self) -> bool {
        self.rewrite.is_none() && self.messages.is_empty() && self.key.is_none()
    }
}

/// Something that works once and has been spent here, with its count of losses at the time. Once it
/// is synced, a higher count means that another node spent it first.
pub(super) enum Claim {
    Token(SharedState<TokenState>, u32),
    Own(SharedState<LoginState>, u32),
}

impl Claim {
    /// It is also lost if a restore has put other state in the place of the one that was changed.
    pub fn is_lost(&self) -> bool {
        match self {
            Self::Token(state, losses) => state.is_orphaned() || state.lock().lost_races != *losses,
            Self::Own(state, losses) => state.is_orphaned() || state.lock().lost_races != *losses,
        }
    }
}

/// A security key that has signed, with its new count.
pub(super) struct KeyUse {
    pub key: Id<SecurityKey>,
    pub counter: u32,
    pub asked: Timestamp,
}

pub(super) struct Rewriting {
    pub user: Arc<User>,
    pub rewrite: PasswordUpdate,
    /// What to answer if the password turns out to be in the user's history.
    pub if_reused: Decision,
}

impl Verdict {
    pub fn refusal(reason: Reason) -> Self {
        Self { decision: Decision::reject(reason), sync: None, follow_up: FollowUp::default() }
    }

    pub fn is_final(&self) -> bool {
        self.sync.is_none() && self.follow_up.is_empty()
    }
}

/// Whom a login is for.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub account: &'a Arc<Account>,
    pub realm: Id<Realm>,
}

impl<'a> Subject<'a> {
    /// `None` if a server has to be asked.
    pub fn of(view: &'a Snapshot, login: &Login<'_>) -> Result<Option<Self>, Reason> {
        if let Some(challenge) = login.challenge() {
            let is_allowed = login.asker.realm != RealmChoice::ByName
                || login.admission.all_realms().any(|realm| realm == challenge.realm);
            if !is_allowed || normalize_username(&login.username) != challenge.username {
                return Err(Reason::StaleChallenge);
            }
            if !matches!(challenge.stage, Stage::Upstream(_)) {
                let account = view.account_by_id(challenge.user).ok_or(Reason::StaleChallenge)?;
                return Ok(Some(Self { account, realm: challenge.realm }));
            }
        }
        let ResolvedUser { realm, server, account, .. } = ResolvedUser::of(view, login)?;
        match &login.proof {
            _ if server.is_none() => {}
            Proof::Parts { password: None, .. } | Proof::Push { .. } | Proof::Certificate(_) => {}
            Proof::Response(_) | Proof::HiddenAnswer(..) => return Err(Reason::PasswordNotLocal),
            _ if login.asker.realm == RealmChoice::Any
                || login.channel == Channel::PasswordChange =>
            {
                return Err(Reason::PasswordNotLocal);
            }
            _ => return Ok(None),
        }
        Ok(Some(Self { account: account.ok_or(Reason::UnknownUser)?, realm }))
    }
}

/// What was found out, with no lock held, since the last evaluation.
pub(super) enum Outside {
    Hash(Computed),
    /// With the length of the text that was sent.
    Server(RemoteAuthResult, usize),
}

pub(super) fn evaluate(
    auth: &Auth,
    view: &Snapshot,
    login: &Login<'_>,
    Subject { account, realm }: Subject<'_>,
    outside: Option<&Outside>,
    now: Timestamp,
) -> Evaluation {
    let (state, policy) = (account.lock_state(), view.password_policy(&account.groups));
    let (sync, follow_up, hidden) = Default::default();
    let mut trial = Trial {
        auth,
        view,
        login,
        outside,
        now,
        account,
        realm,
        policy,
        state,
        sync,
        follow_up,
        hidden,
    };
    let (decision, follow_up) = match trial.run() {
        Ok(decision) => (decision, trial.follow_up),
        Err(Stop::Refuse(Refusal { reason: reason @ Reason::StoreUnavailable, .. })) => {
            (Decision::Unavailable(reason), FollowUp::default())
        }
        Err(Stop::Refuse(refusal)) => (Decision::Reject(refusal), FollowUp::default()),
        Err(Stop::NeedsHash(request)) => return Evaluation::NeedsHash(request),
        Err(Stop::NeedsServer(text)) => return Evaluation::NeedsServer(text),
    };
    Evaluation::Done(Verdict { decision, sync: trial.sync, follow_up })
}

struct Trial<'a> {
    auth: &'a Auth,
    view: &'a Snapshot,
    login: &'a Login<'a>,
    outside: Option<&'a Outside>,
    realm: Id<Realm>,
    now: Timestamp,
    account: &'a Arc<Account>,
    policy: &'a PasswordPolicy,
    state: MutexGuard<'a, LoginState>,
    sync: Option<SyncTicket>,
    follow_up: FollowUp,
    hidden: Hidden,
}

enum Stop {
    Refuse(Refusal),
    NeedsHash(HashRequest),
    NeedsServer(SecretText<'static>),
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
        admission::check_imported(self.view, self.realm, &self.account.user)?;
        admission::check(&self.login.admission, self.account)
            .or_else(|reason| self.key_excuses(reason).then_some(()).ok_or(reason))?;
        match &self.login.proof {
            Proof::Typed(text) => self.typed(text.expose()),
            Proof::Parts { password, code } => self.parts(
                password.as_ref().map(|text| text.expose()),
                code.as_ref().map(|text| text.expose()),
            ),
            Proof::Response(response) => self.response(response),
            Proof::Answer(challenge, text) => self.answer(challenge, text.expose()),
            Proof::HiddenAnswer(challenge, response) => self.hidden_answer(challenge, response),
            Proof::Certificate(holder) if holder.0.is_some_and(|id| id != self.account.user.id) => {
                Err(Reason::UnknownUser.into())
            }
            Proof::Certificate(_) if self.is_code_asked() => Err(Reason::CodeMissing.into()),
            Proof::Certificate(_) => self.accept(Reason::Certificate),
            Proof::Push { account, agent } => self.send_push(None, Reason::Push, account, agent),
        }
    }

    fn check_standing(&mut self) -> Result<(), Reason> {
        let user = &self.account.user;
        if self.account.disable_if_inactive(&mut self.state, self.view.lockout_policy(), self.now) {
            self.save();
        }
        let refusal = match self.login.proof {
            // It tells the user that their password has expired, so only after a right one.
            Proof::Response(ChapResponse::MsChapV2(_)) => admission::refusal(
                self.account.status_ignoring_password_expiry(&self.state, self.now),
            )
            .map(|reason| {
                if reason == Reason::PasswordExpired { Reason::Disabled } else { reason }
            }),
            Proof::HiddenAnswer(..) if self.policy.has_expired(user, self.now) => {
                Some(Reason::Disabled)
            }
            _ => admission::refusal(self.account.status(&self.state, self.policy, self.now)),
        };
        let Some(reason) = refusal else { return Ok(()) };
        // A lock that another login has just set is not told before it is on disk.
        self.sync = self.auth.store.pending_sync_ticket(&user.state);
        Err(reason)
    }

    fn typed(&mut self, text: &str) -> Result<Decision, Stop> {
        if self.account.user.remote.is_some() {
            return self.typed_for_server(text);
        }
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
        if self.needs_code() || self.has_key() {
            self.ask_for_code(change)
        } else {
            self.proved(Reason::Password, change)
        }
    }

    fn parts(&mut self, password: Option<&str>, code: Option<&str>) -> Result<Decision, Stop> {
        let reason = match (self.login.channel, password, code) {
            (Channel::Validation, Some(_), Some(_)) => Reason::PasswordAndCode,
            (Channel::Validation, Some(_), None)
                if self.account.user.fido && self.login.asker.keys == Keys::Unusable =>
            {
                return Err(Reason::FidoOnly.into());
            }
            (Channel::Validation, Some(_), None) => Reason::Password,
            (Channel::Validation, None, Some(_)) => Reason::Code,
            _ => return Err(Reason::UnsupportedMethod.into()),
        };
        if let Some(password) = password {
            match self.account.user.remote {
                None => self.check_password(None, password).map(drop)?,
                Some(_) => self
                    .ask_server(password, false)?
                    .map_or(Ok(()), |_| Err(Reason::CodeMissing))?,
            }
        }
        if let Some(code) = code {
            self.check_code(code)?;
        }
        self.accept(reason)
    }

    fn rewrite(&mut self, rewrite: PasswordUpdate, if_reused: Decision) {
        let user = self.account.user.clone();
        self.follow_up.rewrite = Some(Box::new(Rewriting { user, rewrite, if_reused }));
    }

    fn pass(&mut self, factor: FailureKind) {
        if self.state.clear_failures(factor) {
            self.save_soon();
        }
    }

    /// The answer waits for it. A user with no record has their state in memory only.
    fn save(&mut self) {
        let user = &self.account.user;
        if !user.id.is_new() {
            self.sync = Some(self.auth.store.save_state(user.id.number(), &user.state));
        }
    }

    fn claim_own(&mut self) {
        self.follow_up.claim =
            Some(Claim::Own(self.account.user.state.clone(), self.state.lost_races));
        self.save();
    }

    fn save_soon(&self) {
        let user = &self.account.user;
        if !user.id.is_new() {
            self.auth.store.save_state_deferred(user.id.number(), &user.state);
        }
    }

    fn fail(&mut self, factor: FailureKind, reason: Reason) -> Stop {
        Stop::Refuse(Refusal { reason, locked: self.count(factor) })
    }

    /// Returns whether this failure locked the account.
    fn count(&mut self, factor: FailureKind) -> bool {
        let burst = self.login.asker.burst;
        if burst.is_some_and(|method| self.state.continues_failure_burst(factor, method, self.now))
        {
            return false;
        }
        let mut rule = self.view.failure_rule(self.realm);
        if self.account.user.admin.is_some() {
            rule.lockout_seconds.get_or_insert(ADMIN_LOCK_SECONDS);
        }
        let counted = self.state.record_failure(factor, &rule, self.now);
        match counted {
            Some(true) => self.save(),
            Some(false) => self.save_soon(),
            None => {}
        }
        counted == Some(true)
    }

    fn accept(&self, reason: Reason) -> Result<Decision, Stop> {
        let seconds_left = match self.login.asker.metered {
            true => admission::check_usage(self.view, self.account, &self.login.asker.origin)?,
            false => None,
        };
        let (user, times) = (self.account.user.id, &self.account.last_login_page);
        if times.lock().set(user, self.now) {
            self.auth.store.save_state_deferred(LastLoginPage::page_number(user), times);
        }
        let (account, ms_chap) = (self.account.clone(), self.hidden.ms_chap.clone());
        Ok(Decision::Accept(Grant { account, reason, ms_chap, seconds_left }))
    }
}
