//! Signs a user in to the console or the portal: first a password, and then the answer to each
//! challenge that the access decision makes.

use serde_json::json;

use super::Web;
use super::call::{CallInput, CallReply, CallResult, WebCall, temporary_failure};
use crate::audit::{Event, Protocol};
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, Decision, Grant, LoginRequest,
    RequestContext, Requester,
};
use crate::http::HttpError;
use crate::model::{AuthMethod, Reason, User};
use crate::page::session::WebApp;

/// A longer name is rejected without a look-up. This is the most that RADIUS can carry.
const MAX_USERNAME_BYTES: usize = 253;

impl Web {
    /// Starts a sign-in with a username and a password.
    pub(super) async fn sign_in(&self, call: &WebCall) -> CallResult {
        let input = &call.input;
        let credentials = Credentials::Password(input.password.as_str().into());
        let decision = self.log_in(call, &input.username, credentials, Channel::Interactive).await;
        self.reply_to_login(call, decision).await
    }

    /// Carries on a sign-in with the answer to the challenge that the call's ticket is for.
    pub(super) async fn answer_challenge(&self, call: &WebCall) -> CallResult {
        let input = &call.input;
        let decision = match self.pending_challenges.take(call.app, &input.ticket) {
            Some(challenge) => {
                let answer = read_answer(input, &challenge);
                let credentials = Credentials::Answer { challenge, answer };
                self.log_in(call, &input.username, credentials, Channel::Interactive).await
            }
            None => self.reject_login(call, &input.username, Reason::StaleChallenge),
        };
        self.reply_to_login(call, decision).await
    }

    /// Resynchronizes a token that has drifted, given the password and two consecutive OTPs. This
    /// needs no session, since the token's holder cannot open one.
    pub(super) async fn resync_token(&self, call: &WebCall) -> CallResult {
        // The first OTP is expected to be out of sync. Any other rejection of it is final.
        let first_decision = self.check_password_and_otp(call, &call.input.current_code).await;
        if let Decision::Reject(refusal) = &first_decision
            && refusal.reason != Reason::TokenOutOfSync
        {
            return Err(self.login_error(call, &first_decision).await);
        }
        match self.check_password_and_otp(call, &call.input.code).await {
            Decision::Accept(_) => Ok(CallReply::empty()),
            decision => Err(self.login_error(call, &decision).await),
        }
    }

    async fn check_password_and_otp(&self, call: &WebCall, otp: &str) -> Decision {
        let credentials = Credentials::PasswordAndOtp {
            password: Some(call.input.password.as_str().into()),
            otp: Some(otp.into()),
        };
        self.log_in(call, &call.input.username, credentials, Channel::Validation).await
    }

    /// Hands a login to the access decision, and records its event.
    pub(super) async fn log_in(
        &self,
        call: &WebCall,
        username: &str,
        credentials: Credentials<'_>,
        channel: Channel,
    ) -> Decision {
        if username.len() > MAX_USERNAME_BYTES {
            return self.reject_login(call, username, Reason::UnknownUser);
        }
        let requester = match call.app {
            WebApp::Console => Requester::Console { peer: call.client_address },
            WebApp::Portal => Requester::Portal,
        };
        let request = LoginRequest {
            context: request_context(call, requester),
            username: username.into(),
            credentials,
            channel,
        };
        let decision = self.auth.login(&request).await.decision;
        self.record_login(call, username, &decision);
        decision
    }

    /// Checks one factor of a user who is signed in, and returns true if it is right. A wrong one
    /// counts towards the lockout, as in any login.
    pub(super) async fn reauthenticate(
        &self,
        call: &WebCall,
        user: &User,
        credentials: Credentials<'_>,
    ) -> bool {
        let requester = Requester::SignedInPage { app: call.app, user: user.id };
        let request = LoginRequest {
            context: request_context(call, requester),
            username: user.name.as_str().into(),
            credentials,
            channel: Channel::Validation,
        };
        let decision = self.auth.login(&request).await.decision;
        self.record_login(call, &user.name, &decision);
        matches!(decision, Decision::Accept(_))
    }

    /// Rejects a login that never reached the access decision, and records its event.
    fn reject_login(&self, call: &WebCall, username: &str, reason: Reason) -> Decision {
        let decision = Decision::reject(reason);
        self.record_login(call, username, &decision);
        decision
    }

    fn record_login(&self, call: &WebCall, username: &str, decision: &Decision) {
        let event = call.attribute(decision.event(call.now, Protocol::Web));
        self.audit.record(&Event { username, ..event });
    }

    /// Turns a decision into a new session, a further question, or an error.
    pub(super) async fn reply_to_login(&self, call: &WebCall, decision: Decision) -> CallResult {
        match decision {
            Decision::Accept(grant) => self.reply_with_session(call, &grant).await,
            Decision::Challenge(challenge) => self.reply_with_challenge(call, challenge),
            Decision::Reject(_) | Decision::Unavailable(_) => {
                Err(self.login_error(call, &decision).await)
            }
        }
    }

    async fn reply_with_session(&self, call: &WebCall, grant: &Grant) -> CallResult {
        let opened = self.auth.open_session(grant, call.now).await;
        let cookie = opened.map_err(|_| temporary_failure())?;
        Ok(CallReply { body: self.describe_session(call, Some(&cookie)), cookie: Some(cookie) })
    }

    fn reply_with_challenge(&self, call: &WebCall, challenge: Box<Challenge>) -> CallResult {
        // A prompt is written for a network device: a leading `+` tells it that a push is on offer,
        // and the prompt ends in a colon. A page's label has neither.
        let label = challenge.prompt().trim_start_matches('+').trim_end_matches([':', ' ']);
        let question = json!({
            "prompt": label,
            "new_password": challenge.asks_for_new_password(),
            "push": challenge.offers_push(),
            "key": challenge.key_request(),
        });
        let ticket = self
            .pending_challenges
            .insert(call.app, challenge, call.now)
            .ok_or_else(temporary_failure)?;
        Ok(json!({ "question": question, "ticket": ticket }).into())
    }

    /// Makes the error for a login that was not accepted. As on the other protocols, a rejection
    /// has the same words and the same delay whatever its reason.
    async fn login_error(&self, call: &WebCall, decision: &Decision) -> HttpError {
        // Only an account that exists has a queue of logins that can fill up. Reporting an overload
        // would reveal the account, so it is answered like any rejection.
        if let Decision::Unavailable(reason) = decision
            && *reason != Reason::Overloaded
        {
            return temporary_failure();
        }
        call.wait_for_reject_delay(self.reject_delay).await;
        HttpError::forbidden(
            "That was not accepted. Check what you typed. \
             After several tries, an account is locked for a while.",
        )
    }
}

fn request_context(call: &WebCall, requester: Requester<'static>) -> RequestContext<'static> {
    let source = call.client_address.to_string().into();
    RequestContext { time: call.now, requester, source, method: AuthMethod::Pap }
}

fn read_answer<'a>(input: &'a CallInput, challenge: &Challenge) -> ChallengeAnswer<'a> {
    if !input.assertion.is_empty() {
        return ChallengeAnswer::SecurityKey(input.assertion.clone());
    }
    // The pages of release 0.1.0 send a key's assertion in `answer`.
    if challenge.key_request().is_some() && input.answer.starts_with('{') {
        return ChallengeAnswer::SecurityKey(input.answer.clone());
    }
    challenge.typed_answer(input.answer.as_str().into())
}
