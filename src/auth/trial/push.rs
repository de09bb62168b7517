//! Sends a push in place of asking for a code, and spends its approval.

use super::{Stop, Trial};
use crate::auth::Decision;
use crate::auth::decision::Stage;
use crate::crypto::{Secret, constant_time_eq};
use crate::model::{
    ExternalAddress, FailureKind, ProfileField, PushDetails, PushMethod, PushPrompt, PushSettings,
    PushStatus, Reason, TokenFormFactor,
};
use crate::remote::{OutboundMessage, Recipient};

impl Trial<'_> {
    pub(super) fn push_recipient(&self) -> Result<Recipient, Reason> {
        let (user, token) = (&self.account.user, self.account.token.as_ref());
        let token = token
            .filter(|token| token.form_factor == TokenFormFactor::Soft && !user.no_push)
            .ok_or(Reason::NoToken)?;
        if token.locked {
            return Err(Reason::TokenLocked);
        }
        let settings = self.view.singleton::<PushSettings>();
        let (mail, topic) = (user.profile_field(ProfileField::Email), user.push_topic.as_ref());
        let topic = topic.map(|topic| String::from_utf8_lossy(topic.expose()).into_owned());
        match settings.method {
            _ if self.view.singleton::<ExternalAddress>().value.is_empty() => Err(Reason::NoPush),
            PushMethod::Email if !mail.is_empty() => Ok(Recipient::Email(mail.into())),
            PushMethod::Webhook if topic.is_some() || !settings.url.contains("{topic}") => {
                Ok(Recipient::Webhook(topic.unwrap_or_default().into()))
            }
            _ => Err(Reason::NoPush),
        }
    }

    /// It voids the user's last one.
    pub(super) fn send_push(
        &mut self,
        change: Option<Secret>,
        reason: Reason,
        account: &str,
        agent: &str,
    ) -> Result<Decision, Stop> {
        let (to, user, key) =
            (self.push_recipient()?, &self.account.user, self.auth.store.master_key());
        let (asker, short) = (&self.login.asker, PushDetails::truncate);
        let details = PushDetails {
            client: short(&asker.client),
            origin: short(&asker.origin),
            account: short(account),
            agent: short(agent),
        };
        let seconds = self.view.singleton::<PushSettings>().timeout_seconds.into();
        let push = PushPrompt::issue(self.state.push.as_deref(), details, seconds, self.now)
            .ok_or(Reason::TooManyPushes)?;
        let origin = self.view.singleton::<ExternalAddress>().origin().unwrap_or_default();
        // Users of different servers may share a name.
        let realm = user
            .remote
            .as_ref()
            .map(|_| self.view.get(self.realm).map_or("remote", |realm| &realm.name));
        let username =
            realm.map_or_else(|| user.name.clone(), |realm| format!("{}@{realm}", user.name));
        // Nothing that the asker chose is in it, so it cannot carry another link.
        let text = format!(
            "Is {} logging in? Open this to approve or deny:\n{origin}{}{}",
            username,
            PushPrompt::PATH,
            push.approval_link_code(key, user.id)
        );
        let message =
            OutboundMessage { username, to, subject: "Approve a login", text: text.into() };
        let stage = Stage::Push {
            change,
            nonce: push.nonce,
            session: push.session_id(key, user.id),
            reason,
        };
        self.follow_up.messages = vec![message];
        self.follow_up.awaiting = (!asker.polls).then(|| Box::new(self.login.to_static()));
        self.state.replace_push(push);
        self.save();
        Ok(self.challenge(stage, "Approve the push, or enter your one-time code: ".into()))
    }

    /// `text` is the push's response, or else a code.
    pub(super) fn use_push(
        &mut self,
        nonce: [u8; 16],
        text: &str,
        reason: Reason,
        change: Option<Secret>,
    ) -> Result<Decision, Stop> {
        if text.len() <= 10 && !text.is_empty() {
            self.check_code(text)?;
            return self.proved(Reason::PasswordAndCode, change);
        }
        self.push_recipient()?;
        let is_ours = |push: &&mut Box<PushPrompt>| {
            push.nonce == nonce
                && constant_time_eq(
                    push.response_code(self.auth.store.master_key()).as_bytes(),
                    text.as_bytes(),
                )
        };
        let push = self.state.push.as_mut().filter(is_ours).ok_or(Reason::PushUnanswered)?;
        match push.status {
            PushStatus::Approved => push.mark_used(),
            PushStatus::Pending => return Err(Reason::PushUnanswered.into()),
            PushStatus::Used => return Err(Reason::CodeReused.into()),
            PushStatus::Denied => return Err(Reason::PushDenied.into()),
        }
        self.pass(FailureKind::Otp);
        self.claim_own();
        self.proved(reason, change)
    }
}
