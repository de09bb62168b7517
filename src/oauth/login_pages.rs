//! Shows the pages of a sign-in: the password, any further challenge, and consent. `login.rs`
//! handles what their forms submit.

use askama::Template;
use serde::{Deserialize, Serialize};

use super::authorization_request::AuthorizationRequest;
use super::call::OauthCall;
use super::forms::{FormKind, render_form_page};
use super::params::OauthParams;
use super::{Oauth, OauthResult};
use crate::auth::Challenge;
use crate::auth::oauth::{OPENID_SCOPE, STANDARD_SCOPES, SignedInBrowser};
use crate::http::HttpError;
use crate::page;

/// What a page of the sign-in asks for. It travels encrypted in the page's form.
#[derive(Serialize, Deserialize)]
pub enum LoginStep {
    Password,
    #[serde(rename = "Question")]
    Challenge(Box<Challenge>),
    Consent {
        /// Identifies the sign-in that is being asked, in case the browser has another by the time
        /// that the user answers.
        #[serde(rename = "sign_in")]
        session_digest: String,
        username: String,
    },
}

impl LoginStep {
    pub fn consent(browser: &SignedInBrowser) -> Self {
        Self::Consent {
            session_digest: browser.session_digest().into(),
            username: browser.user().name.clone(),
        }
    }
}

/// The part that all three pages share, in `oauth_form.html`.
struct LoginForm<'a> {
    client_name: &'a str,
    csrf_token: String,
    /// What was wrong with the previous submission.
    error: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "oauth_login.html")]
struct PasswordPage<'a> {
    form: LoginForm<'a>,
    username: &'a str,
}

#[derive(Template)]
#[template(path = "oauth_challenge.html")]
struct ChallengePage<'a> {
    form: LoginForm<'a>,
    challenge: &'a Challenge,
    label: &'a str,
}

#[derive(Template)]
#[template(path = "oauth_consent.html")]
struct ConsentPage<'a> {
    form: LoginForm<'a>,
    username: &'a str,
    scope_descriptions: Vec<String>,
}

impl Oauth {
    /// Shows the page for `step`, with `error` above its form.
    pub(super) fn show_login_step(
        &self,
        call: &mut OauthCall,
        request: &AuthorizationRequest,
        step: &LoginStep,
        error: Option<&str>,
    ) -> OauthResult {
        let csrf_token =
            self.encrypt_form_state(call, FormKind::Login, &(&request.params, step))?;
        let form = LoginForm { client_name: &request.client.name, csrf_token, error };
        let redirect_uri = Some(request.redirect_uri.as_str());
        match step {
            LoginStep::Password => {
                let typed_username = call.params.get("username");
                let username = typed_username.or(request.params.get("login_hint")).unwrap_or("");
                Ok(render_form_page(&PasswordPage { form, username }, redirect_uri))
            }
            LoginStep::Challenge(challenge) => {
                let template = ChallengePage { form, challenge, label: answer_label(challenge) };
                let mut response = render_form_page(&template, redirect_uri);
                // Only a script can reach a security key. The other pages need none.
                if challenge.key_request().is_some() {
                    page::allow_scripts(&mut response);
                }
                Ok(response)
            }
            LoginStep::Consent { username, .. } => {
                let scope_descriptions = describe_scopes(&request.validate()?);
                let template = ConsentPage { form, username, scope_descriptions };
                Ok(render_form_page(&template, redirect_uri))
            }
        }
    }

    /// Returns what [`Self::show_login_step`] put into the submitted form: the parameters of the
    /// authorization request, and the step that the page was for.
    pub(super) fn read_login_form(
        &self,
        call: &OauthCall,
    ) -> Result<(OauthParams, LoginStep), HttpError> {
        self.decrypt_form_state(call, FormKind::Login)
    }
}

/// Returns the label of the box in which the user types the answer to a challenge.
fn answer_label(challenge: &Challenge) -> &str {
    if challenge.push_session().is_some() {
        "Or enter your one-time code"
    } else if challenge.offers_push() {
        // The challenge's own prompt tells how to ask for a push. This page has a button for that.
        "Enter your one-time code"
    } else {
        challenge.prompt().trim_end_matches([':', ' '])
    }
}

/// Lists what the consent page says that the client asks for.
fn describe_scopes(scopes: &[String]) -> Vec<String> {
    // Any token reveals the username, so that comes first even without the scope `openid`.
    let mut descriptions = vec![describe_scope(OPENID_SCOPE)];
    for scope in scopes {
        if scope != OPENID_SCOPE {
            descriptions.push(describe_scope(scope));
        }
    }
    descriptions
}

fn describe_scope(name: &str) -> String {
    match STANDARD_SCOPES.iter().find(|scope| scope.name == name) {
        Some(scope) => scope.description.into(),
        None => format!("Access to {name}"),
    }
}
