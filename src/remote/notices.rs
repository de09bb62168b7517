//! Mails notices in the background. A notice tells a user that something happened to their account.
//!
//! Nothing waits for a notice. Notices have their own queue and their own few connections, so they
//! never hold up a mail that carries a one-time code.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;

use super::{OutboundMessage, mail};
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{ProfileField, Reason, Timestamp, User};
use crate::store::Store;

/// The most notices that may be waiting or on their way.
const MAX_PENDING_NOTICES: u32 = 10_000;
/// Mail servers limit the connections from one host, and the mails with codes need theirs.
const MAX_CONCURRENT_NOTICES: usize = 2;
/// A notice that has waited this long is given up, so that a slow server's backlog clears.
const MAX_WAIT: Duration = Duration::from_secs(3600);
/// How long a shutdown waits for the pending notices.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// The notices that are waiting to be mailed.
pub struct NoticeQueue {
    store: Arc<Store>,
    audit: Arc<Audit>,
    /// Bounds the channel. A notice keeps its slot until it has been sent or given up.
    slots: Arc<Semaphore>,
    sender: mpsc::UnboundedSender<PendingNotice>,
    receiver: Mutex<mpsc::UnboundedReceiver<PendingNotice>>,
}

struct PendingNotice {
    address: String,
    message: OutboundMessage,
    due_at: Instant,
    _slot: OwnedSemaphorePermit,
}

impl NoticeQueue {
    pub(super) fn new(store: Arc<Store>, audit: Arc<Audit>) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        let slots = Arc::new(Semaphore::new(MAX_PENDING_NOTICES as usize));
        Self { store, audit, slots, sender, receiver: Mutex::new(receiver) }
    }

    /// Queues a notice that is to leave no sooner than `delay` from now. Keep the delay to a few
    /// seconds, because the notices behind it wait too.
    pub fn push(&self, user: &User, subject: &'static str, text: String, delay: Duration) {
        let address = user.profile_field(ProfileField::Email);
        if address.is_empty() || self.store.view().default_smtp_server().is_none() {
            return;
        }
        let Ok(slot) = self.slots.clone().try_acquire_owned() else {
            let event = failure_event(&user.name, "Too many notices are waiting to be mailed.");
            self.audit.record_aggregated(&event);
            return;
        };
        let notice = PendingNotice {
            address: address.into(),
            message: OutboundMessage::new(user, ProfileField::Email, subject, text),
            due_at: Instant::now() + delay,
            _slot: slot,
        };
        // Sending fails only if the receiver is gone, and this queue owns the receiver.
        self.sender.send(notice).ok();
    }

    /// Records that `count` notices were not queued, because one change called for too many.
    pub fn record_skipped(&self, count: usize) {
        let event = failure_event("", "One change called for too many notices to mail them all.");
        self.audit.record(&Event { count: count as u64, ..event });
    }

    /// Mails the notices as they are queued. This never returns.
    pub async fn run_delivery_loop(&self) {
        let workers = (0..MAX_CONCURRENT_NOTICES).map(|_| self.deliver_in_turn());
        futures_util::future::join_all(workers).await;
    }

    async fn deliver_in_turn(&self) {
        while let Some(notice) = self.next_notice().await {
            tokio::time::sleep_until(notice.due_at).await;
            self.deliver(&notice).await;
        }
    }

    async fn next_notice(&self) -> Option<PendingNotice> {
        self.receiver.lock().await.recv().await
    }

    async fn deliver(&self, notice: &PendingNotice) {
        let username = &notice.message.username;
        if notice.due_at.elapsed() > MAX_WAIT {
            let event = failure_event(username, "A notice waited an hour, and was given up.");
            self.audit.record_aggregated(&event);
            return;
        }
        let snapshot = self.store.snapshot();
        if let Err(error) = mail::send(&snapshot, &notice.address, &notice.message).await {
            let detail = format!("The notice \"{}\" was not sent. {error}", notice.message.subject);
            self.audit.record(&failure_event(username, &detail));
        }
    }

    /// Gives the pending notices a moment to leave, and records how many did not.
    pub async fn drain(&self) {
        let all_slots = self.slots.acquire_many(MAX_PENDING_NOTICES);
        if tokio::time::timeout(DRAIN_TIME, all_slots).await.is_ok() {
            return;
        }
        let count = u64::from(MAX_PENDING_NOTICES) - self.slots.available_permits() as u64;
        let event = failure_event("", "The server stopped before these notices were mailed.");
        self.audit.record(&Event { count, ..event });
    }
}

fn failure_event<'a>(username: &'a str, detail: &'a str) -> Event<'a> {
    let reason = Reason::DeliveryFailed;
    let event = Event::new(Timestamp::now(), Protocol::System, EventOutcome::Error, reason);
    Event { username, detail, ..event }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::LogRetention;
    use crate::model::SmtpServer;
    use crate::store::StoreUnavailable;
    use crate::store::tests::MemoryBackend;

    /// Returns a queue whose delivery loop is not running, so that its notices stay in it.
    async fn idle_queue(has_mail_server: bool) -> NoticeQueue {
        let store = Arc::new(MemoryBackend::default().open_store());
        if has_mail_server {
            let write = store.write_async(|transaction| {
                Ok::<_, StoreUnavailable>(transaction.put(SmtpServer::default()).unwrap())
            });
            write.await.unwrap();
        }
        let logs = tempfile::tempdir().unwrap();
        let retention = LogRetention { max_file_bytes: 1 << 20, max_files: 2 };
        NoticeQueue::new(store, Arc::new(Audit::open(logs.path(), retention).unwrap()))
    }

    fn push_to(queue: &NoticeQueue, address: &str) {
        let mut user = User::default();
        user.set_profile_field(ProfileField::Email, address);
        queue.push(&user, "Subject", "Text".into(), Duration::ZERO);
    }

    #[tokio::test]
    async fn nothing_is_queued_without_a_mail_server() {
        let queue = idle_queue(false).await;
        push_to(&queue, "ann@example.com");
        assert_eq!(queue.receiver.lock().await.len(), 0);
    }

    #[tokio::test]
    async fn nothing_is_queued_without_an_address() {
        let queue = idle_queue(true).await;
        push_to(&queue, "");
        assert_eq!(queue.receiver.lock().await.len(), 0);
    }

    #[tokio::test]
    async fn the_queue_is_bounded() {
        let queue = idle_queue(true).await;
        for _ in 0..MAX_PENDING_NOTICES + 5 {
            push_to(&queue, "ann@example.com");
        }
        assert_eq!(queue.receiver.lock().await.len(), MAX_PENDING_NOTICES as usize);
    }
}
