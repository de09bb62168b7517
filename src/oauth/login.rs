//! Handles the forms of a sign-in: a password, the answer to a challenge, or consent.

use super::authorization_request::AuthorizationRequest;
use super::call::OauthCall;
use super::login_pages::LoginStep;
use super::params::OauthParams;
use super::{Oauth, OauthResult, SIGN_IN_COOKIE, errors, forms};
use crate::auth::oauth::ConsentStep;
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, Decision, Grant, LoginRequest,
    RequestContext, Requester,
};
use crate::http::HttpError;
use crate::model::{AuthMethod, Reason};

/// The page to show after a login was rejected.
struct RetryPage {
    step: LoginStep,
    error: &'static str,
}

impl Oauth {
    /// Takes a submitted form to the next page, or back to the client.
    pub(super) async fn submit_login_form(&self, call: &mut OauthCall) -> OauthResult {
        let (request_params, step) = self.read_login_form(call)?;
        // The request is checked again, since its client may have changed while the page was open.
        let request = self.read_authorization_request(call, request_params).await?;
        let scopes = match request.validate() {
            Ok(scopes) => scopes,
            Err(error) => return request.redirect_with_error(call, error),
        };

        let fields = call.params.clone();
        let decision = match &step {
            LoginStep::Password => {
                let username = fields.get("username").unwrap_or("").trim();
                let password = fields.get("password").unwrap_or("");
                let credentials = Credentials::Password(password.into());
                self.log_in(call, &request, username, credentials).await?
            }
            LoginStep::Challenge(challenge) => {
                // Another node may have sent the OTP, or received the approval of the push.
                self.store.catch_up_with_cluster().await;
                let Some(answer) = self.read_answer(&fields, challenge) else {
                    return self.show_login_step(
                        call,
                        &request,
                        &step,
                        Some("Fill this in first."),
                    );
                };
                let credentials = Credentials::Answer { challenge: challenge.clone(), answer };
                self.log_in(call, &request, challenge.username(), credentials).await?
            }
            LoginStep::Consent { session_digest, username } => {
                call.note_username(username);
                return self.submit_consent(call, &request, session_digest, scopes).await;
            }
        };

        match decision {
            Decision::Accept(grant) => self.complete_login(call, &request, &grant, scopes).await,
            Decision::Challenge(challenge) => {
                self.show_login_step(call, &request, &LoginStep::Challenge(challenge), None)
            }
            Decision::Reject(refusal) => {
                let retry = RetryPage::after(step, refusal.reason);
                self.show_login_step(call, &request, &retry.step, Some(retry.error))
            }
            Decision::Unavailable(reason) => Err(errors::unavailable(reason)),
        }
    }

    /// Reads the answer to a challenge from its form. An empty form counts as an answer only if a
    /// push is awaited.
    fn read_answer<'a>(
        &self,
        fields: &'a OauthParams,
        challenge: &Challenge,
    ) -> Option<ChallengeAnswer<'a>> {
        if fields.get("action") == Some("push") && challenge.offers_push() {
            return Some(ChallengeAnswer::RequestPush);
        }
        if let Some(assertion) = fields.get("assertion") {
            return Some(ChallengeAnswer::SecurityKey(assertion.into()));
        }
        if let Some(typed) = fields.get("answer") {
            return Some(challenge.typed_answer(typed.into()));
        }
        self.auth.push_response(challenge)
    }

    async fn log_in(
        &self,
        call: &mut OauthCall,
        request: &AuthorizationRequest,
        username: &str,
        credentials: Credentials<'_>,
    ) -> Result<Decision, HttpError> {
        call.note_username(username);
        let login_request = LoginRequest {
            context: RequestContext {
                time: call.now,
                requester: Requester::OauthBrowser(request.client.id),
                source: call.client_address.to_string().into(),
                method: AuthMethod::Pap,
            },
            username: username.into(),
            credentials,
            channel: Channel::Interactive,
        };
        let login = async { self.auth.login(&login_request).await.decision };
        self.run_throttled_login(call, None, login).await
    }

    /// Signs the browser in, and goes on to the consent page or straight to the code.
    async fn complete_login(
        &self,
        call: &mut OauthCall,
        request: &AuthorizationRequest,
        grant: &Grant,
        scopes: Vec<String>,
    ) -> OauthResult {
        if !self.is_expected_user(request, grant.account().user.id, call.now).await {
            let description = "The application asked for another user.";
            let error = errors::refusal("login_required", description, Reason::SignInNeeded);
            return request.redirect_with_error(call, error);
        }
        let previous = self.signed_in_browser(call).await;
        let (browser, cookie) = self.provider.sign_in(grant, previous.as_ref(), call.now).await?;
        call.set_cookie(SIGN_IN_COOKIE, &cookie);

        if self.needs_consent(request, &browser, &scopes) {
            return self.show_login_step(call, request, &LoginStep::consent(&browser), None);
        }
        self.send_code(call, request, &browser, scopes, ConsentStep::Skipped).await
    }

    /// Acts on the consent page, which was shown to the sign-in that has `session_digest`.
    async fn submit_consent(
        &self,
        call: &mut OauthCall,
        request: &AuthorizationRequest,
        session_digest: &str,
        scopes: Vec<String>,
    ) -> OauthResult {
        if call.params.get("action") != Some("allow") {
            let description = "The user did not allow it.";
            let error = errors::refusal("access_denied", description, Reason::ConsentDenied);
            return request.redirect_with_error(call, error);
        }
        let browser = self.signed_in_browser(call).await.ok_or_else(forms::stale_form)?;
        if browser.session_digest() != session_digest {
            return Err(forms::stale_form());
        }
        self.send_code(call, request, &browser, scopes, ConsentStep::JustGiven).await
    }
}

impl RetryPage {
    /// Chooses the page and the message that follow a rejection at `step`. Only someone who has
    /// given the right password is told why they were rejected.
    fn after(step: LoginStep, reason: Reason) -> Self {
        const START_AGAIN: &str = "That did not work. Start again.";

        let LoginStep::Challenge(challenge) = &step else {
            let error = "The username or password is wrong, or this account cannot sign in here.";
            return Self { step, error };
        };
        // An upstream server's rejection ends its conversation, so the login must start again.
        if challenge.is_upstream() {
            return Self::from_the_start(START_AGAIN);
        }
        let error = match reason {
            Reason::WrongCode => "That code is wrong.",
            Reason::WrongKey => "That key was not accepted.",
            Reason::CodeReused => "That code was already used. Wait for the next one.",
            Reason::TokenOutOfSync => "Your token is out of step. Enter its very next code.",
            Reason::PushUnanswered => "The request has not been approved.",
            Reason::TooManyPushes | Reason::PushRefused | Reason::DeliveryFailed => {
                "No request could be sent. Enter a code."
            }
            Reason::StaleChallenge => {
                return Self::from_the_start("That took too long. Start again.");
            }
            _ => return Self::from_the_start(START_AGAIN),
        };
        Self { step, error }
    }

    fn from_the_start(error: &'static str) -> Self {
        Self { step: LoginStep::Password, error }
    }
}
