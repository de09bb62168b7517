//! Hands messages for users to the server that takes them, and keeps the connections to the rest.

use std::sync::Arc;

use tokio::sync::Semaphore;
use zeroize::Zeroizing;

use super::ldap::LdapClient;
use super::upstream::UpstreamRadiusClient;
use super::{PATIENCE, mail, sms, webhook};
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{Id, LdapServer, ProfileField, Reason, SmsGateway, Timestamp, User};
use crate::store::{Snapshot, Store};

/// Of each kind, so that one server that hangs does not hold up the other's.
const MAX_SENDING: usize = 32;

#[derive(PartialEq)]
pub struct OutboundMessage {
    pub username: String,
    pub to: Recipient,
    pub subject: &'static str,
    pub text: Zeroizing<String>,
}

#[derive(PartialEq)]
pub enum Recipient {
    Email(String),
    Sms(String),
    /// With the user's topic.
    Webhook(Zeroizing<String>),
    /// The text is the new password of the entry with this DN.
    LdapPasswordChange(Id<LdapServer>, String),
}

impl OutboundMessage {
    /// `by` is the user's e-mail address or their mobile number.
    pub fn new(user: &User, by: ProfileField, subject: &'static str, text: String) -> Self {
        let to = if by == ProfileField::Mobile { Recipient::Sms } else { Recipient::Email };
        Self {
            username: user.name.clone(),
            to: to(user.profile_field(by).into()),
            subject,
            text: text.into(),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    /// Trying again will not help.
    #[error("{0}")]
    NotConfigured(&'static str),
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Refused(String),
}

pub struct OutboundClients {
    store: Arc<Store>,
    audit: Arc<Audit>,
    mailing: Semaphore,
    texting: Semaphore,
    pushing: Semaphore,
    pub ldap: LdapClient,
    pub upstream_radius: UpstreamRadiusClient,
}

impl OutboundClients {
    pub fn new(store: Arc<Store>, audit: Arc<Audit>) -> Self {
        let [mailing, texting, pushing] = [MAX_SENDING; 3].map(Semaphore::new);
        let (directories, upstreams) = Default::default();
        Self {
            store,
            audit,
            mailing,
            texting,
            pushing,
            ldap: directories,
            upstream_radius: upstreams,
        }
    }

    /// For a server that many requests depend on, so repeats are summed.
    pub fn record_outage(&self, reason: Reason, server: &str, fault: &str) {
        let event = Event::new(Timestamp::now(), Protocol::System, EventOutcome::Error, reason);
        self.audit.record_aggregated(&Event { client: server, detail: fault, ..event });
    }

    /// Returns once the server has taken it. A failure is also an event.
    pub async fn deliver(&self, message: &OutboundMessage) -> Result<(), DeliveryError> {
        self.attempt(&self.store.snapshot(), message).await.inspect_err(|fault| {
            let event = Event::new(
                Timestamp::now(),
                Protocol::System,
                EventOutcome::Error,
                Reason::DeliveryFailed,
            );
            self.audit.record(&Event {
                username: &message.username,
                detail: &fault.to_string(),
                ..event
            });
        })
    }

    async fn attempt(
        &self,
        view: &Snapshot,
        message: &OutboundMessage,
    ) -> Result<(), DeliveryError> {
        let sending = match message.to {
            Recipient::Sms(_) => &self.texting,
            Recipient::Webhook(_) => &self.pushing,
            _ => &self.mailing,
        };
        let busy = |_| DeliveryError::Failed("Too many messages are being sent.".into());
        let _place = tokio::time::timeout(PATIENCE, sending.acquire()).await.map_err(busy)?;
        match &message.to {
            Recipient::Email(to) => {
                let missing = DeliveryError::NotConfigured(
                    "No mail can be sent: add a server to smtpservers.",
                );
                let server = view.default_smtp_server().ok_or(missing)?;
                mail::send(view, server, to, message).await.map_err(|fault| {
                    DeliveryError::Failed(format!(
                        "The SMTP server \"{}\" did not take the mail: {fault}",
                        server.name
                    ))
                })
            }
            Recipient::Sms(to) => self.text(view, to, &message.text).await,
            Recipient::Webhook(topic) => webhook::send(view, topic, message).await,
            Recipient::LdapPasswordChange(server, dn) => {
                let server =
                    view.get(*server).ok_or(DeliveryError::NotConfigured("The server is gone."))?;
                self.ldap.set_password(view, server, dn, &message.text).await
            }
        }
    }

    async fn text(&self, view: &Snapshot, to: &str, text: &str) -> Result<(), DeliveryError> {
        let (gateway, sent) = (view.singleton::<SmsGateway>(), view.sms_sent_count());
        if gateway.url.is_empty() {
            return Err(DeliveryError::NotConfigured("No SMS can be sent: set up smsgateway."));
        }
        {
            // Counted first, so that messages sent at once cannot pass the quota together.
            let mut count = sent.lock();
            if count.0 >= gateway.quota.unwrap_or(SmsGateway::UNLIMITED) {
                return Err(DeliveryError::NotConfigured("The quota in smsgateway is used up."));
            }
            count.0 += 1;
        }
        let result = sms::send(view, &gateway, to, text).await;
        sent.lock().0 -= u32::from(result.is_err());
        self.store.save_state_deferred(gateway.id.number(), sent);
        result.map_err(|fault| {
            DeliveryError::Failed(format!("The SMS gateway did not take the message: {fault}"))
        })
    }
}
