//! The one set of outbound clients that the whole server shares.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::ldap::LdapClient;
use super::notices::NoticeQueue;
use super::upstream::UpstreamRadiusClient;
use super::{DeliveryError, EXCHANGE_TIMEOUT, OutboundMessage, Recipient, mail, sms, webhook};
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{Reason, SmsGateway, Timestamp, User};
use crate::store::{Snapshot, Store};

/// The most messages of one kind that are sent at once. Each kind has its own limit, so that a mail
/// server that hangs does not hold up SMS or pushes.
const MAX_CONCURRENT_SENDS: usize = 32;

/// Delivers messages to users, and holds the clients for directories and upstream RADIUS servers.
pub struct OutboundClients {
    store: Arc<Store>,
    audit: Arc<Audit>,
    /// LDAP password changes share this limit with mail.
    mail_permits: Semaphore,
    sms_permits: Semaphore,
    push_permits: Semaphore,
    pub notices: NoticeQueue,
    pub ldap: LdapClient,
    pub upstream_radius: UpstreamRadiusClient,
}

impl OutboundClients {
    pub fn new(store: Arc<Store>, audit: Arc<Audit>) -> Self {
        Self {
            notices: NoticeQueue::new(store.clone(), audit.clone()),
            store,
            audit,
            mail_permits: Semaphore::new(MAX_CONCURRENT_SENDS),
            sms_permits: Semaphore::new(MAX_CONCURRENT_SENDS),
            push_permits: Semaphore::new(MAX_CONCURRENT_SENDS),
            ldap: LdapClient::default(),
            upstream_radius: UpstreamRadiusClient::default(),
        }
    }

    /// Records that a server has failed. Many requests may depend on that server, so repeats are
    /// summed into one event. They are summed by `reason` alone, whichever server they name.
    pub fn record_outage(&self, reason: Reason, server: &str, detail: &str) {
        self.audit.record_aggregated(&Event { client: server, detail, ..error_event(reason) });
    }

    /// Queues a mail that tells `user` about their account, and returns at once. Any thread may
    /// call this. It does nothing if there is no mail server, or if the user has no address. A
    /// failure is recorded as an event.
    pub fn send_notice(&self, user: &User, subject: &'static str, text: String) {
        self.notices.push(user, subject, text, Duration::ZERO);
    }

    /// Sends a message, and returns once the server has taken it. A failure is also recorded as an
    /// event.
    pub async fn deliver(&self, message: &OutboundMessage) -> Result<(), DeliveryError> {
        let result = self.send(&self.store.snapshot(), message).await;
        if let Err(error) = &result {
            self.audit.record(&Event {
                username: &message.username,
                detail: &error.to_string(),
                ..error_event(Reason::DeliveryFailed)
            });
        }
        if let Err(DeliveryError::NotConfigured(problem)) = &result {
            tracing::debug!(problem, "Message not sent");
        }
        result
    }

    async fn send(
        &self,
        snapshot: &Snapshot,
        message: &OutboundMessage,
    ) -> Result<(), DeliveryError> {
        let permits = match message.to {
            Recipient::Sms(_) => &self.sms_permits,
            Recipient::Webhook(_) => &self.push_permits,
            Recipient::Email(_) | Recipient::LdapPasswordChange { .. } => &self.mail_permits,
        };
        let Ok(_permit) = tokio::time::timeout(EXCHANGE_TIMEOUT, permits.acquire()).await else {
            tracing::debug!(problem = "Too many messages are being sent.", "Message not sent");
            return Err(DeliveryError::Failed("Too many messages are being sent.".into()));
        };
        match &message.to {
            Recipient::Email(address) => mail::send(snapshot, address, message).await,
            Recipient::Sms(number) => self.send_sms(snapshot, number, &message.text).await,
            Recipient::Webhook(topic) => webhook::send(snapshot, topic, message).await,
            Recipient::LdapPasswordChange { server, dn } => {
                let Some(server) = snapshot.get(*server) else {
                    return Err(DeliveryError::NotConfigured("The server is gone."));
                };
                self.ldap.set_password(snapshot, server, dn, &message.text).await
            }
        }
    }

    /// Sends an SMS, and counts it against the gateway's quota.
    async fn send_sms(
        &self,
        snapshot: &Snapshot,
        number: &str,
        text: &str,
    ) -> Result<(), DeliveryError> {
        let gateway = snapshot.singleton::<SmsGateway>();
        if gateway.url.is_empty() {
            return Err(DeliveryError::NotConfigured("No SMS can be sent: set up smsgateway."));
        }

        // The message is counted before it is sent, so that several which are sent at once cannot
        // pass the quota together. One that fails is taken off again.
        let sent_count = snapshot.sms_sent_count();
        {
            let mut count = sent_count.lock();
            if count.0 >= gateway.quota.unwrap_or(SmsGateway::UNLIMITED) {
                return Err(DeliveryError::NotConfigured("The quota in smsgateway is used up."));
            }
            count.0 += 1;
        }
        let result = sms::send(snapshot, &gateway, number, text).await;
        if result.is_err() {
            sent_count.lock().0 -= 1;
        }
        self.store.save_state_deferred(gateway.id.number(), sent_count);

        result.map_err(|error| {
            DeliveryError::Failed(format!("The SMS gateway did not take the message: {error}"))
        })
    }
}

fn error_event<'a>(reason: Reason) -> Event<'a> {
    Event::new(Timestamp::now(), Protocol::System, EventOutcome::Error, reason)
}
