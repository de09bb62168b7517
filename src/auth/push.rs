//! Takes a user's answer to a push, and resumes the login that waits for it.
//!
//! A push has three values, each derived from its nonce. The link code goes to the user, and lets
//! them approve. The session goes to the requester, and lets it ask how the push stands. The
//! response answers the login's challenge once the push is approved.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};

use super::challenge::Question;
use super::{
    Auth, Challenge, ChallengeAnswer, Channel, Credentials, Decision, LoginRequest, LoginResult,
    PolicyId, RequestContext, Requester,
};
use crate::crypto::constant_time_eq;
use crate::model::{Account, AuthMethod, PushDetails, PushPrompt, PushStatus, Reason, Timestamp};

/// The answer may arrive at another node, so a waiting login polls for it.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A user's latest push, found by its link code or its session.
pub struct FoundPush {
    pub account: Arc<Account>,
    pub push: PushPrompt,
    /// True if it was found by the link code, which only the user has.
    pub may_approve: bool,
}

impl Auth {
    /// Finds the push that `code` is the link code or the session of.
    pub fn find_push(&self, code: &str) -> Option<FoundPush> {
        let user = PushPrompt::user_id_from_code(code)?;
        let account = self.store.view().account_by_id(user)?.clone();
        let push = *account.copy_state().push?;
        let key = self.store.master_key();
        let is_link =
            constant_time_eq(push.approval_link_code(key, user).as_bytes(), code.as_bytes());
        let is_session = constant_time_eq(push.session_id(key, user).as_bytes(), code.as_bytes());
        if !is_link && !is_session {
            return None;
        }
        Some(FoundPush { account, push, may_approve: is_link })
    }

    /// Records the answer that the user gave on the approval page.
    pub async fn answer_push(
        &self,
        found: &FoundPush,
        is_approved: bool,
        now: Timestamp,
    ) -> Result<(), Reason> {
        if !found.may_approve {
            return Err(Reason::StaleLink);
        }
        let status = if is_approved { PushStatus::Approved } else { PushStatus::Denied };
        self.set_push_status(found, status, now).await
    }

    /// Approves a push with an OTP from the user's token, which is checked and counted as in any
    /// login.
    pub async fn approve_by_code(
        &self,
        found: &FoundPush,
        otp: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        if !found.push.is_pending(now) {
            return Err(Reason::StaleLink);
        }
        let user = &found.account.user;
        let realm =
            self.store.view().realm_for_server(user.remote_server(), None).map(|realm| realm.id);
        // The OTP is checked as for an application, but one that has no name. It counts for the source
        // of the login that it approves, so that a stranger's lock elsewhere does not stop it.
        let request = LoginRequest {
            context: RequestContext {
                time: now,
                requester: Requester::Application { name: "".into(), realm, peer: None },
                source: found.push.details.origin.as_str().into(),
                method: AuthMethod::Pap,
            },
            username: user.name.as_str().into(),
            credentials: Credentials::PasswordAndOtp { password: None, otp: Some(otp.into()) },
            channel: Channel::Validation,
        };
        match self.login(&request).await.decision {
            Decision::Accept(grant) if grant.account().user.id == user.id => {
                self.set_push_status(found, PushStatus::Approved, now).await
            }
            Decision::Accept(_) | Decision::Challenge(_) => Err(Reason::WrongCode),
            Decision::Reject(refusal) => Err(refusal.reason),
            Decision::Unavailable(reason) => Err(reason),
        }
    }

    /// Denies a push for an app that holds the token's seed. `mac` is the HMAC-SHA-256 of `message`
    /// under that seed, in hexadecimal.
    pub async fn deny_by_seed(
        &self,
        found: &FoundPush,
        message: &str,
        mac: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let token = found.account.token.as_ref().ok_or(Reason::NoToken)?;
        let hmac = Hmac::<sha2::Sha256>::new_from_slice(token.seed.expose());
        let hmac = hmac.map_err(|_| Reason::NoToken)?;
        let given = data_encoding::HEXLOWER_PERMISSIVE.decode(mac.as_bytes()).unwrap_or_default();
        hmac.chain_update(message).verify_slice(&given).map_err(|_| Reason::BadCredentials)?;
        self.set_push_status(found, PushStatus::Denied, now).await
    }

    /// Returns the answer to a challenge that waits for a push. It passes only once the push is
    /// approved, and must not be shown to the user.
    pub fn push_response(&self, challenge: &Challenge) -> Option<ChallengeAnswer<'static>> {
        let found = self.find_push(challenge.push_session()?)?;
        let response = found.push.response_code(self.store.master_key());
        Some(ChallengeAnswer::PushResponse(response.into()))
    }

    /// Turns a challenge for a second factor into the wait for the push with this session, which
    /// the OAuth client of this name had sent in an earlier request.
    pub(super) fn rejoin_push(
        &self,
        mut challenge: Box<Challenge>,
        client_name: &str,
        session: &str,
        now: Timestamp,
    ) -> Option<Box<Challenge>> {
        let Question::SecondFactor { password_to_replace, offers_push: true, .. } =
            challenge.question
        else {
            return None;
        };
        let FoundPush { account, push, .. } = self.find_push(session)?;
        let is_this_logins = account.user.id == challenge.user
            && push.details.client == PushDetails::truncate(client_name);
        if !is_this_logins || now >= push.expires.plus_seconds(Challenge::LIFETIME_SECONDS) {
            return None;
        }
        challenge.question = Question::PushApproval {
            password_to_replace,
            nonce: push.nonce,
            session: session.into(),
        };
        Some(challenge)
    }

    /// Holds a login until its push is answered or expires. The login is then evaluated afresh,
    /// because the account may have been locked in the meantime.
    ///
    /// The future is boxed because it calls [`Self::login`], which is what calls it.
    pub(super) fn wait_for_push<'a>(
        &'a self,
        request: &'a LoginRequest<'_>,
        policy: Option<PolicyId>,
        challenge: Box<Challenge>,
    ) -> Pin<Box<dyn Future<Output = LoginResult> + Send + 'a>> {
        Box::pin(async move {
            tracing::debug!("waiting for the user to answer the push");
            while self.is_push_pending(&challenge) {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
            let Some(answer) = self.push_response(&challenge) else {
                return LoginResult { policy, decision: Decision::reject(Reason::PushUnanswered) };
            };
            let answered = LoginRequest {
                context: RequestContext { time: Timestamp::now(), ..request.context.to_static() },
                username: request.username.as_ref().into(),
                credentials: Credentials::Answer { challenge, answer },
                channel: request.channel,
            };
            self.login(&answered).await
        })
    }

    fn is_push_pending(&self, challenge: &Challenge) -> bool {
        let found = challenge.push_session().and_then(|session| self.find_push(session));
        found.is_some_and(|found| found.push.is_pending(Timestamp::now()))
    }

    /// Answers a push that is still pending, and waits until the answer is synced.
    async fn set_push_status(
        &self,
        found: &FoundPush,
        status: PushStatus,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let user = &found.account.user;
        let ticket = {
            let mut state = found.account.lock_state();
            let push = state.push.as_mut().ok_or(Reason::StaleLink)?;
            if push.nonce != found.push.nonce || !push.is_pending(now) {
                return Err(Reason::StaleLink);
            }
            push.status = status;
            self.store.save_state(user.id.number(), &user.state)
        };
        Ok(self.store.wait_for_sync(ticket).await?)
    }
}
