//! Signing in: a password, then whatever `auth` asks for.

use std::collections::HashMap;

use parking_lot::Mutex;
use serde_json::json;

use super::Web;
use super::call::{CallReply, CallResult, WebCall, temporary_failure};
use crate::audit::{Event, Protocol};
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, Decision, LoginRequest, RequestContext,
    Requester,
};
use crate::crypto::{constant_time_eq, random};
use crate::http::HttpError;
use crate::model::{AuthMethod, Reason, User};
use crate::page::session::WebApp;

/// In the portal. Administrators are few, and users cannot crowd them out.
const MAX_OPEN: usize = 10_000;
const MAX_NAME: usize = 253;

/// Questions that wait for an answer, with their tickets. A person has one at a time, however they
/// spell their name.
#[derive(Default)]
pub struct Dialogues(Mutex<HashMap<(WebApp, String), Open>>);

type Open = (String, Box<Challenge>);

impl Dialogues {
    fn keep(&self, call: &WebCall, challenge: Box<Challenge>) -> Option<String> {
        let person = challenge.user_key();
        let (mut open, ticket) = (self.0.lock(), format!("{person}.{}", random::alphanumeric(32)));
        if open.len() >= open.capacity().min(MAX_OPEN) {
            open.retain(|_, (_, challenge)| !challenge.has_expired(call.now));
        }
        (open.len() < MAX_OPEN || call.app == WebApp::Console).then_some(())?;
        open.insert((call.app, person), (ticket.clone(), challenge));
        Some(ticket)
    }

    fn take(&self, call: &WebCall) -> Option<Box<Challenge>> {
        let (mut open, ticket) = (self.0.lock(), &call.input.ticket);
        let key = (call.app, ticket.rsplit_once('.')?.0.into());
        constant_time_eq(open.get(&key)?.0.as_bytes(), ticket.as_bytes()).then_some(())?;
        open.remove(&key).map(|(_, challenge)| challenge)
    }
}

impl Web {
    pub(super) async fn sign_in(&self, call: &WebCall) -> CallResult {
        let (name, proof) =
            (&call.input.username, Credentials::Password(call.input.password.as_str().into()));
        self.conclude(call, self.log_in(call, name, proof, Channel::Interactive).await).await
    }

    pub(super) async fn answer(&self, call: &WebCall) -> CallResult {
        let name = &call.input.username;
        let decision = match self.dialogues.take(call) {
            Some(asked) => {
                let answer = read_answer(call, &asked);
                let proof = Credentials::Answer { challenge: asked, answer };
                self.log_in(call, name, proof, Channel::Interactive).await
            }
            None => self.noted(call, name, Decision::reject(Reason::StaleChallenge)),
        };
        self.conclude(call, decision).await
    }

    /// It needs no session, since a token that is out of step cannot open one.
    pub(super) async fn resync(&self, call: &WebCall) -> CallResult {
        let check = async |code: &str| {
            let (password, code) = (call.input.password.as_str().into(), code.to_owned().into());
            let proof = Credentials::PasswordAndOtp { password: Some(password), otp: Some(code) };
            self.log_in(call, &call.input.username, proof, Channel::Validation).await
        };
        let decision = match check(&call.input.current_code).await {
            Decision::Reject(first) if first.reason != Reason::TokenOutOfSync => {
                Decision::Reject(first)
            }
            _ => check(&call.input.code).await,
        };
        match decision {
            Decision::Accept(_) => Ok(json!({}).into()),
            other => Err(self.refusal(call, &other).await),
        }
    }

    pub(super) async fn log_in(
        &self,
        call: &WebCall,
        username: &str,
        proof: Credentials<'_>,
        channel: Channel,
    ) -> Decision {
        if username.len() > MAX_NAME {
            return self.noted(call, username, Decision::reject(Reason::UnknownUser));
        }
        let requester = match call.app {
            WebApp::Console => Requester::Console { peer: call.client_address },
            WebApp::Portal => Requester::Portal,
        };
        let request = LoginRequest {
            context: context(call, requester),
            username: username.into(),
            credentials: proof,
            channel,
        };
        self.noted(call, username, self.auth.login(&request).await.decision)
    }

    /// Checks one factor of someone who is signed in. A wrong one counts as in any login.
    pub(super) async fn confirm(
        &self,
        call: &WebCall,
        user: &User,
        proof: Credentials<'_>,
    ) -> bool {
        let request = LoginRequest {
            context: context(call, Requester::SignedInPage { app: call.app, user: user.id }),
            username: user.name.as_str().into(),
            credentials: proof,
            channel: Channel::Validation,
        };
        let decision = self.auth.login(&request).await.decision;
        matches!(self.noted(call, &user.name, decision), Decision::Accept(_))
    }

    fn noted(&self, call: &WebCall, username: &str, decision: Decision) -> Decision {
        self.audit
            .record(&Event { username, ..call.attribute(decision.event(call.now, Protocol::Web)) });
        decision
    }

    pub(super) async fn conclude(&self, call: &WebCall, decision: Decision) -> CallResult {
        match decision {
            Decision::Accept(grant) => {
                let cookie = self.auth.open_session(&grant, call.now).await;
                let cookie = cookie.map_err(|_| temporary_failure())?;
                Ok(CallReply { body: self.describe(call, Some(&cookie)), cookie: Some(cookie) })
            }
            Decision::Challenge(challenge) => {
                let question = json!({
                    "prompt": challenge.prompt().trim_start_matches('+').trim_end_matches([':', ' ']),
                    "new_password": challenge.asks_for_new_password(),
                    "push": challenge.offers_push(),
                    "key": challenge.key_request(),
                });
                let ticket = self.dialogues.keep(call, challenge).ok_or_else(temporary_failure)?;
                Ok(json!({ "question": question, "ticket": ticket }).into())
            }
            other => Err(self.refusal(call, &other).await),
        }
    }

    /// The same words at the same time whatever the reason, as on the other protocols.
    async fn refusal(&self, call: &WebCall, decision: &Decision) -> HttpError {
        // Only a name that exists has a queue to fill.
        if matches!(decision, Decision::Unavailable(reason) if *reason != Reason::Overloaded) {
            return temporary_failure();
        }
        call.wait_for_reject_delay(self.reject_delay).await;
        let message = "That was not accepted. Check what you typed. After several tries, an account is locked for a while.";
        HttpError::forbidden(message)
    }
}

fn context(call: &WebCall, requester: Requester<'static>) -> RequestContext<'static> {
    let source = call.client_address.to_string().into();
    RequestContext { time: call.now, requester, source, method: AuthMethod::Pap }
}

fn read_answer<'a>(call: &'a WebCall, challenge: &Challenge) -> ChallengeAnswer<'a> {
    let input = &call.input;
    if !input.assertion.is_empty() {
        return ChallengeAnswer::SecurityKey(input.assertion.clone());
    }
    // The pages of release 0.1.0 send a key's assertion in `answer`.
    if challenge.key_request().is_some() && input.answer.starts_with('{') {
        return ChallengeAnswer::SecurityKey(input.answer.clone());
    }
    challenge.typed_answer(input.answer.as_str().into())
}
