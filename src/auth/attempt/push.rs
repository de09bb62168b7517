//! Sends a push in place of asking for an OTP, and uses up its approval.

use super::{Interruption, LoginAttempt};
use crate::auth::Decision;
use crate::auth::challenge::Question;
use crate::auth::factors::Factor;
use crate::crypto::{Secret, constant_time_eq};
use crate::model::{
    ExternalAddress, ProfileField, PushDetails, PushMethod, PushPrompt, PushSettings, PushStatus,
    Reason, TokenFormFactor,
};
use crate::remote::{OutboundMessage, Recipient};

impl LoginAttempt<'_> {
    /// Finds where this user's pushes go, or says why they cannot have one.
    pub(super) fn push_recipient(&self) -> Result<Recipient, Reason> {
        let user = &self.account.user;
        let token = self.account.token.as_ref().ok_or(Reason::NoToken)?;
        if token.form_factor != TokenFormFactor::Soft || user.no_push {
            return Err(Reason::NoToken);
        }
        if token.locked {
            return Err(Reason::TokenLocked);
        }
        // A push is a link to the approval page, which needs an address that the user can reach.
        if self.view.singleton::<ExternalAddress>().value.is_empty() {
            return Err(Reason::NoPush);
        }
        let settings = self.view.singleton::<PushSettings>();
        match settings.method {
            PushMethod::Email => match user.profile_field(ProfileField::Email) {
                "" => Err(Reason::NoPush),
                address => Ok(Recipient::Email(address.into())),
            },
            PushMethod::Webhook => match &user.push_topic {
                Some(topic) => {
                    let topic = String::from_utf8_lossy(topic.expose()).into_owned();
                    Ok(Recipient::Webhook(topic.into()))
                }
                None if settings.url.contains("{topic}") => Err(Reason::NoPush),
                None => Ok(Recipient::Webhook(String::new().into())),
            },
            PushMethod::Off => Err(Reason::NoPush),
        }
    }

    /// Issues a push, which voids the user's last one, and returns the challenge that waits for it.
    ///
    /// `account` and `user_agent` are what an application wants shown on the approval page. Both
    /// are empty for a push that follows a password.
    pub(super) fn send_push(
        &mut self,
        password_to_replace: Option<Secret>,
        account: &str,
        user_agent: &str,
    ) -> Result<Decision, Interruption> {
        let recipient = self.push_recipient()?;
        let context = &self.request.context;
        let details = PushDetails {
            client: PushDetails::truncate(context.requester.name(self.view)),
            origin: PushDetails::truncate(&context.source),
            account: PushDetails::truncate(account),
            agent: PushDetails::truncate(user_agent),
        };
        let timeout_seconds = self.view.singleton::<PushSettings>().timeout_seconds.into();
        let push =
            PushPrompt::issue(self.state.push.as_deref(), details, timeout_seconds, self.now);
        let push = push.ok_or(Reason::TooManyPushes)?;

        let session = push.session_id(self.auth.store.master_key(), self.account.user.id);
        let question = Question::PushApproval { password_to_replace, nonce: push.nonce, session };
        self.follow_up.messages = vec![self.push_message(&push, recipient)];
        self.state.replace_push(push);
        self.save_state_before_answering();
        Ok(self.challenge(question, "Approve the push, or enter your one-time code: ".into()))
    }

    /// Writes the message that carries the approval link. Nothing that the requester chose is in
    /// it, so it cannot carry another link.
    fn push_message(&self, push: &PushPrompt, recipient: Recipient) -> OutboundMessage {
        let user = &self.account.user;
        let mut username = user.name.clone();
        // Users of different servers may share a name, so a remote user's has their realm.
        if user.remote.is_some() {
            let realm = self.view.get(self.check.realm).map_or("remote", |realm| &realm.name);
            username = format!("{username}@{realm}");
        }
        let origin = self.view.singleton::<ExternalAddress>().origin().unwrap_or_default();
        let path = PushPrompt::PATH;
        let code = push.approval_link_code(self.auth.store.master_key(), user.id);
        let text = format!(
            "Is {username} logging in? Open this to approve or deny:\n{origin}{path}{code}"
        );
        OutboundMessage { username, to: recipient, subject: "Approve a login", text: text.into() }
    }

    /// Uses up the approval of the push with this nonce. A push that was not approved is no guess,
    /// so nothing is counted.
    pub(super) fn use_push_approval(
        &mut self,
        nonce: [u8; 16],
        response: &str,
    ) -> Result<(), Reason> {
        // The token may have been locked, or push turned off, since the push was sent.
        self.push_recipient()?;
        let push = self.state.push.as_mut().ok_or(Reason::PushUnanswered)?;
        let expected = push.response_code(self.auth.store.master_key());
        if push.nonce != nonce || !constant_time_eq(expected.as_bytes(), response.as_bytes()) {
            return Err(Reason::PushUnanswered);
        }
        match push.status {
            PushStatus::Approved => push.mark_used(),
            PushStatus::Pending => return Err(Reason::PushUnanswered),
            PushStatus::Used => return Err(Reason::CodeReused),
            PushStatus::Denied => return Err(Reason::PushDenied),
        }
        self.prove(Factor::Push);
        self.save_used_code();
        Ok(())
    }
}
