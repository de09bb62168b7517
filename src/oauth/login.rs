//! The pages of a sign-in: the password, any further question, and consent.

use askama::Template;
use serde::{Deserialize, Serialize};

use super::authorize::Flow;
use super::browser::{self, SIGN_IN};
use super::call::{OauthCall, Params};
use super::{Oauth, errors};
use crate::auth::oauth::{SCOPES, SignedInBrowser};
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, Decision, Grant, LoginRequest,
    RequestContext, Requester,
};
use crate::http::HttpError;
use crate::model::{AuthMethod, Reason};
use crate::net::https::HttpResponse;

const FORM: &str = "login";

/// What a page asks. It travels sealed in the form, with the client's request.
#[derive(Serialize, Deserialize)]
pub enum Step {
    Password,
    Question(Box<Challenge>),
    Consent { sign_in: String, username: String },
}

impl Step {
    pub fn consent(signed_in: &SignedInBrowser) -> Self {
        Self::Consent {
            sign_in: signed_in.session_digest().into(),
            username: signed_in.user().name.clone(),
        }
    }
}

struct Form<'a> {
    client: &'a str,
    token: String,
    error: &'a str,
}

#[derive(Template)]
#[template(path = "oauth_login.html")]
struct PasswordPage<'a> {
    form: Form<'a>,
    username: &'a str,
}

#[derive(Template)]
#[template(path = "oauth_question.html")]
struct QuestionPage<'a> {
    form: Form<'a>,
    challenge: &'a Challenge,
    label: &'a str,
}

#[derive(Template)]
#[template(path = "oauth_consent.html")]
struct ConsentPage<'a> {
    form: Form<'a>,
    username: &'a str,
    wants: Vec<String>,
}

impl Oauth {
    pub(super) fn show(
        &self,
        call: &mut OauthCall,
        flow: &Flow,
        step: Step,
        error: &str,
    ) -> Result<HttpResponse, HttpError> {
        let token = self.seal_form(call, FORM, &(&flow.params, &step))?;
        let (form, target) =
            (Form { client: &flow.client.name, token, error }, Some(&*flow.redirect_uri));
        Ok(match &step {
            Step::Password => {
                let username = call.params.get("username").or(flow.params.get("login_hint"));
                browser::form_page(&PasswordPage { form, username: username.unwrap_or("") }, target)
            }
            Step::Question(challenge) => {
                let label = match challenge.push_session() {
                    Some(_) => "Or enter your one-time code",
                    None if challenge.offers_push() => "Enter your one-time code",
                    None => challenge.prompt().trim_end_matches([':', ' ']),
                };
                let mut page = browser::form_page(&QuestionPage { form, challenge, label }, target);
                if challenge.key_request().is_some() {
                    crate::page::allow_scripts(&mut page);
                }
                page
            }
            Step::Consent { username, .. } => {
                let mut scopes = flow.check()?;
                // The username goes with any token.
                scopes.retain(|scope| scope != "openid");
                let wants = ["openid".into()].into_iter().chain(scopes).map(|scope: String| {
                    let known = SCOPES.iter().find(|(name, ..)| *name == scope);
                    known
                        .map_or_else(|| format!("Access to {scope}"), |(_, text, _)| (*text).into())
                });
                browser::form_page(&ConsentPage { form, username, wants: wants.collect() }, target)
            }
        })
    }

    pub(super) async fn submit(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        let (params, step): (Params, Step) = self.open_form(call, FORM)?;
        // Again, since the client may have been changed meanwhile.
        let flow = self.flow(call, params).await?;
        let scopes = match flow.check() {
            Ok(scopes) => scopes,
            Err(error) => return flow.refuse(call, error),
        };
        let given = call.params.clone();
        let (field, action) = (|name| given.get(name).unwrap_or(""), given.get("action"));
        let (username, proof) = match &step {
            Step::Consent { sign_in, username } => {
                call.note_username(username);
                if action != Some("allow") {
                    let text = "The user did not allow it.";
                    return flow.refuse(
                        call,
                        errors::refusal("access_denied", text, Reason::ConsentDenied),
                    );
                }
                let signed_in =
                    self.signed_in(call).await.filter(|now| now.session_digest() == sign_in);
                let signed_in = signed_in.ok_or_else(browser::stale_form)?;
                return self.finish(call, &flow, &signed_in, (scopes, true)).await;
            }
            Step::Password => {
                (field("username").trim(), Credentials::Password(field("password").into()))
            }
            Step::Question(challenge) => {
                // Another node may have sent the code, or taken the approval.
                self.store.catch_up_with_cluster().await;
                let answer = if action == Some("push") && challenge.offers_push() {
                    Some(ChallengeAnswer::RequestPush)
                } else if let Some(assertion) = given.get("assertion") {
                    Some(ChallengeAnswer::SecurityKey(assertion.into()))
                } else if let Some(typed) = given.get("answer") {
                    Some(challenge.typed_answer(typed.into()))
                } else {
                    self.auth.push_response(challenge)
                };
                let Some(answer) = answer else {
                    return self.show(call, &flow, step, "Fill this in first.");
                };
                (challenge.username(), Credentials::Answer { challenge: challenge.clone(), answer })
            }
        };
        call.note_username(username);
        let context = RequestContext {
            time: call.now,
            requester: Requester::OauthBrowser(flow.client.id),
            source: call.client_address.to_string().into(),
            method: AuthMethod::Pap,
        };
        let request = LoginRequest {
            context,
            username: username.into(),
            credentials: proof,
            channel: Channel::Interactive,
        };
        let login = async { self.auth.login(&request).await.decision };
        match self.guess(call, None, login).await? {
            Decision::Accept(grant) => self.admit(call, &flow, &grant, scopes).await,
            Decision::Challenge(challenge) => self.show(call, &flow, Step::Question(challenge), ""),
            Decision::Reject(refusal) => {
                let (step, error) = after_refusal(step, refusal.reason);
                self.show(call, &flow, step, error)
            }
            Decision::Unavailable(reason) => Err(errors::unavailable(reason)),
        }
    }

    /// Signs the browser in, and goes on to consent or to the code.
    pub(super) async fn admit(
        &self,
        call: &mut OauthCall,
        flow: &Flow,
        grant: &Grant,
        scopes: Vec<String>,
    ) -> Result<HttpResponse, HttpError> {
        if let Some(token) = flow.params.get("id_token_hint")
            && self
                .provider
                .verify_id_token_hint(token, call.now)
                .await
                .is_none_or(|hint| hint.user != grant.account().user.id)
        {
            let text = "The application asked for another user.";
            return flow
                .refuse(call, errors::refusal("login_required", text, Reason::SignInNeeded));
        }
        let earlier = self.signed_in(call).await;
        let (signed_in, cookie) = self.provider.sign_in(grant, earlier.as_ref(), call.now).await?;
        call.set_cookie(SIGN_IN, &cookie);
        match self.needs_consent(flow, &signed_in, &scopes) {
            true => self.show(call, flow, Step::consent(&signed_in), ""),
            false => self.finish(call, flow, &signed_in, (scopes, false)).await,
        }
    }
}

/// Only someone who has given the right password is told more than that it failed.
fn after_refusal(step: Step, reason: Reason) -> (Step, &'static str) {
    let Step::Question(challenge) = &step else {
        return (step, "The username or password is wrong, or this account cannot sign in here.");
    };
    let error = match reason {
        _ if challenge.is_upstream() => return (Step::Password, "That did not work. Start again."),
        Reason::WrongCode => "That code is wrong.",
        Reason::WrongKey => "That key was not accepted.",
        Reason::CodeReused => "That code was already used. Wait for the next one.",
        Reason::TokenOutOfSync => "Your token is out of step. Enter its very next code.",
        Reason::PushUnanswered => "The request has not been approved.",
        Reason::TooManyPushes | Reason::PushRefused | Reason::DeliveryFailed => {
            "No request could be sent. Enter a code."
        }
        Reason::StaleChallenge => return (Step::Password, "That took too long. Start again."),
        _ => return (Step::Password, "That did not work. Start again."),
    };
    (step, error)
}
