//! Mails a link to a user who has forgotten their password. `password_links.rs` handles the link.

use std::sync::Arc;

use super::Web;
use super::call::{CallReply, CallResult, WebCall};
use crate::audit::{Audit, Event, EventOutcome};
use crate::http::HttpError;
use crate::model::{ExternalAddress, ProfileField, Reason, Timestamp, User, WebSettings};
use crate::page::session::WebApp;
use crate::provision::users::password_links::{self, RECOVERY_LINK_MINUTES};
use crate::remote::{OutboundClients, OutboundMessage};
use crate::store::{Snapshot, Store, StoreUnavailable};

/// The work of issuing and mailing one link, which goes on after the call has been answered.
struct RecoveryMailJob {
    store: Arc<Store>,
    outbound: Arc<OutboundClients>,
    audit: Arc<Audit>,
    user: Arc<User>,
    link_origin: String,
    now: Timestamp,
    /// The event to record if the link is sent.
    sent_event: Event<'static>,
    /// The event to record if no link can be issued.
    refused_event: Event<'static>,
}

/// Returns the origin that a mailed link points to, or `None` if recovery is off or not set up.
///
/// This never comes from the request's `Host` header. Otherwise whoever asks for the mail could
/// have the link point to their own server, and so steal it.
pub(super) fn link_origin(view: &Snapshot) -> Option<String> {
    let can_send_mail = view.default_smtp_server().is_some();
    if !can_send_mail || !view.singleton::<WebSettings>().password_recovery {
        return None;
    }
    view.singleton::<ExternalAddress>().origin()
}

impl Web {
    /// Starts to mail a recovery link to the named user. The reply is immediate and always the
    /// same, so it does not tell which names exist.
    pub(super) fn request_recovery(&self, call: &WebCall) -> CallResult {
        let view = self.store.view();
        let (WebApp::Portal, Some(link_origin)) = (call.app, link_origin(&view)) else {
            return Err(HttpError::forbidden("Ask your administrator for a new password."));
        };
        let username = &call.input.username;
        let refused_event = call.event(EventOutcome::Reject, Reason::NoRecovery);

        if let Some(account) = view.local_account_by_name(username)
            && password_links::can_recover_password(&account.user, call.now)
            && let Ok(permit) = self.recovery_mail_permits.clone().try_acquire_owned()
        {
            let job = RecoveryMailJob {
                store: self.store.clone(),
                outbound: self.outbound.clone(),
                audit: self.audit.clone(),
                user: account.user.clone(),
                link_origin,
                now: call.now,
                sent_event: call.event(EventOutcome::Read, Reason::LinkSent),
                refused_event,
            };
            tokio::spawn(async move {
                let _permit = permit;
                job.run().await;
            });
        } else {
            self.audit.record(&Event { username, ..refused_event });
        }
        Ok(CallReply::empty())
    }
}

impl RecoveryMailJob {
    async fn run(self) {
        let username = &self.user.name;
        let Ok(Some(path)) = self.issue_link().await else {
            self.audit.record(&Event { username, ..self.refused_event });
            return;
        };
        let origin = &self.link_origin;
        let text = format!(
            "Someone asked to reset the password of {username}. If it was not you, ignore this.\n\
             This link works once, within {RECOVERY_LINK_MINUTES} minutes:\n\n{origin}{path}\n"
        );
        let message =
            OutboundMessage::new(&self.user, ProfileField::Email, "Reset your password", text);
        if self.outbound.deliver(&message).await.is_ok() {
            self.audit.record(&Event { username, ..self.sent_event });
        }
    }

    /// Stores a new link and returns its path, or `None` if the user may not have one now.
    async fn issue_link(&self) -> Result<Option<String>, StoreUnavailable> {
        let user = self.user.clone();
        let now = self.now;
        let write = self.store.write_async(move |transaction| {
            Ok(password_links::issue_recovery_link(transaction, &user, now))
        });
        write.await
    }
}
