//! One connection: cuts its stream into packets, and sends each reply when it is ready.
//!
//! A reply that needs no waiting is written by the connection's own task. One that must wait gets
//! a task of its own, so that it does not hold up the other sessions on the connection.

use std::pin::pin;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};
use zeroize::Zeroize;

use super::client::ConnectedClient;
use super::handler::handle_packet;
use super::reply::{ReplyProgress, SessionReply};
use super::sessions::SessionTable;
use crate::audit::Protocol;
use crate::auth::Challenge;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionPermit;
use crate::net::hangup::WaitingPeer;
use crate::wire::tacacs::{HEADER_LEN, Header, ReplyBody};

/// While this many of a connection's replies are deferred, its further packets are left unread.
const MAX_DEFERRED_PER_CONNECTION: usize = 256;
/// Each read has at least this much room in the buffer.
const MIN_READ_BYTES: usize = 1024;
/// The time that a user has to answer a prompt.
const PROMPT_LIFETIME: Duration = Duration::from_secs(Challenge::LIFETIME_SECONDS);

pub(super) struct TacacsConnection {
    client: ConnectedClient,
    sessions: SessionTable,
    /// Bytes that have been read, and not yet handled.
    read_buffer: Vec<u8>,
    /// Replies that are ready, and not yet written.
    write_buffer: Vec<u8>,
    /// The tasks of the deferred replies. The set is created when the first one is needed.
    deferred: Option<JoinSet<DeferredReply>>,
    /// Tells those tasks when the client closes the connection. It too is created with the first.
    peer: Option<WaitingPeer>,
    mode: ConnectionMode,
    is_reading: bool,
    is_writable: bool,
    /// The timeouts count from here: when the last packet was handled, the next one began to
    /// arrive, or the last deferred reply became ready.
    last_activity: Instant,
}

/// How many sessions a connection carries. Its first packet decides that (section 4.3).
#[derive(Clone, Copy, PartialEq, Eq)]
enum ConnectionMode {
    AwaitingFirstPacket,
    /// The connection closes when its one session ends.
    OneSession,
    /// Single Connection Mode, in which the connection stays open for any number of sessions.
    SingleConnect,
}

struct DeferredReply {
    request_header: Header,
    reply: SessionReply,
}

impl TacacsConnection {
    pub fn new(client: ConnectedClient) -> Self {
        Self {
            client,
            sessions: SessionTable::default(),
            read_buffer: Vec::new(),
            write_buffer: Vec::new(),
            deferred: None,
            peer: None,
            mode: ConnectionMode::AwaitingFirstPacket,
            is_reading: true,
            is_writable: true,
            last_activity: Instant::now(),
        }
    }

    /// Serves the connection until no more packets will be read, and no reply is still deferred.
    pub async fn run(
        &mut self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
        permit: &ConnectionPermit,
    ) {
        let mut timer = pin!(sleep_until(self.deadline()));
        let mut shutdown = pin!(permit.wait_for_shutdown());
        while self.deferred_count() > 0 || self.expects_packets() {
            // Moving a timer costs more than letting it fire early, so it is only brought forward.
            if self.deadline() < timer.deadline() {
                timer.as_mut().reset(self.deadline());
            }
            let may_read = self.is_reading && self.deferred_count() < MAX_DEFERRED_PER_CONNECTION;
            let is_between_packets = self.read_buffer.is_empty();
            self.read_buffer.reserve(MIN_READ_BYTES);
            let next_deferred = async { self.deferred.as_mut()?.join_next().await };

            tokio::select! {
                biased;
                Some(finished) = next_deferred => {
                    self.last_activity = Instant::now();
                    if let Ok(DeferredReply { request_header, reply }) = finished {
                        self.queue_reply(request_header, reply);
                    }
                }
                () = &mut shutdown, if self.is_reading => self.is_reading = false,
                read = stream.read_buf(&mut self.read_buffer), if may_read => {
                    let is_closed = matches!(read, Ok(0) | Err(_));
                    if is_closed {
                        self.handle_end_of_stream();
                    } else if is_between_packets {
                        // Only a packet's first bytes restart the clock, so a client cannot stretch
                        // the timeout by sending the rest slowly.
                        self.last_activity = Instant::now();
                    }
                }
                () = &mut timer, if may_read => {
                    let deadline = self.deadline();
                    if deadline > Instant::now() {
                        timer.as_mut().reset(deadline);
                    } else {
                        self.handle_timeout();
                    }
                }
            }
            self.handle_buffered_packets().await;
            self.flush(stream).await;
        }
        self.sessions.abandon_all(&self.client);
        self.read_buffer.zeroize();
    }

    fn deferred_count(&self) -> usize {
        self.deferred.as_ref().map_or(0, JoinSet::len)
    }

    fn expects_packets(&self) -> bool {
        let sole_session_has_ended =
            self.mode == ConnectionMode::OneSession && self.sessions.is_empty();
        let is_used_up = sole_session_has_ended && self.read_buffer.is_empty();
        self.is_reading && !is_used_up
    }

    /// Returns true if the client owes us bytes: its first packet, or the rest of one.
    fn is_packet_due(&self) -> bool {
        !self.read_buffer.is_empty() || self.mode == ConnectionMode::AwaitingFirstPacket
    }

    /// Returns the time at which the connection is given up if nothing more arrives.
    fn deadline(&self) -> Instant {
        let limits = &self.client.shared.limits;
        let allowed = if self.is_packet_due() {
            limits.transfer_timeout
        } else if self.sessions.is_empty() {
            limits.idle_timeout
        } else {
            // The connection outlasts the prompt, so that a late answer gets FAIL. A device takes
            // a closed connection for a dead server, and tries its local accounts.
            limits.idle_timeout + PROMPT_LIFETIME
        };
        self.last_activity + allowed
    }

    fn handle_end_of_stream(&mut self) {
        self.peer = None;
        if self.read_buffer.is_empty() {
            self.is_reading = false;
        } else {
            self.abort(Reason::Malformed, "the connection ended within a packet");
        }
    }

    /// Stops reading. A connection that was merely idle is closed without an event.
    fn handle_timeout(&mut self) {
        if self.is_packet_due() {
            self.abort(Reason::TimedOut, "");
        } else {
            self.is_reading = false;
        }
    }

    /// Stops reading, discards what has not been handled, and records why. Replies that are already
    /// under way are still sent.
    fn abort(&mut self, reason: Reason, detail: &str) {
        self.is_reading = false;
        self.read_buffer.zeroize();
        self.client.record_drop(reason, detail);
    }

    /// Handles each whole packet in the read buffer, and removes it.
    async fn handle_buffered_packets(&mut self) {
        let started_at = Instant::now();
        let mut consumed = 0;
        let mut immediate_replies = 0;
        // An abort empties the buffer, which also ends this loop.
        while self.deferred_count() < MAX_DEFERRED_PER_CONNECTION {
            let unhandled = self.read_buffer.get_mut(consumed..).unwrap_or_default();
            let Some((header_bytes, rest)) = unhandled.split_first_chunk_mut() else {
                break;
            };
            let Some((header, body_len)) = Header::parse(header_bytes) else {
                self.abort(Reason::Malformed, "this is not TACACS+");
                return;
            };
            if body_len > self.client.shared.limits.max_body_bytes {
                self.abort(Reason::Malformed, "longer than tacacs.max_packet_bytes");
                return;
            }
            let Some(body) = rest.get_mut(..body_len) else {
                break;
            };
            consumed += HEADER_LEN + body_len;
            self.mode.decide_once(&header);

            let now = Timestamp::now();
            match handle_packet(&mut self.client, &mut self.sessions, &header, body, now) {
                Ok(None) => {}
                Ok(Some(ReplyProgress::Ready(reply))) if !self.needs_reject_delay(&reply) => {
                    self.queue_reply(header, reply);
                    immediate_replies += 1;
                }
                // Few packets need this future. Boxing it keeps that of every connection small.
                Ok(Some(progress)) => Box::pin(self.defer_reply(header, progress)).await,
                Err(fatal) => {
                    self.abort(fatal.reason, fatal.detail);
                    if fatal.sends_error {
                        self.queue_reply(header, ReplyBody::error(header.packet_type).into());
                    }
                }
            }
        }
        if consumed > 0 {
            // An abort may have emptied the buffer, so there can be less than was consumed.
            self.read_buffer.drain(..consumed.min(self.read_buffer.len()));
            self.last_activity = Instant::now();
            let latency = self.last_activity - started_at;
            let metrics = &self.client.shared.audit.metrics;
            metrics.observe_latency(Protocol::Tacacs, latency, immediate_replies);
        }
    }

    fn needs_reject_delay(&self, reply: &SessionReply) -> bool {
        reply.body.is_failure() && !self.client.shared.limits.reject_delay.is_zero()
    }

    /// Starts a task that waits for a reply, and for the reject delay if the reply is a FAIL. If
    /// the server has too many such tasks, the connection does the waiting itself.
    async fn defer_reply(&mut self, request_header: Header, progress: ReplyProgress) {
        let started_at = Instant::now();
        let shared = self.client.shared.clone();
        let slot = self.client.shared.deferred_slots.clone().try_acquire_owned();
        let has_slot = slot.is_ok();
        let wait_for_reply = async move {
            let reply = match progress {
                ReplyProgress::Ready(reply) => reply,
                ReplyProgress::Pending(future) => future.await,
            };
            shared.audit.metrics.observe_latency(Protocol::Tacacs, started_at.elapsed(), 1);
            if reply.body.is_failure() {
                sleep_until(started_at + shared.limits.reject_delay).await;
            }
            drop(slot);
            DeferredReply { request_header, reply }
        };
        if has_slot {
            let task = self.peer.get_or_insert_default().serve(wait_for_reply);
            self.deferred.get_or_insert_default().spawn(task);
        } else {
            let DeferredReply { request_header, reply } = wait_for_reply.await;
            self.queue_reply(request_header, reply);
        }
    }

    /// Adds a reply to the write buffer. If it is a prompt, keeps its session for the answer.
    fn queue_reply(&mut self, request_header: Header, reply: SessionReply) {
        let Some(mut header) = request_header.next_in_session() else {
            return;
        };
        header.is_single_connect = self.mode == ConnectionMode::SingleConnect;
        header.is_unencrypted = self.client.is_tls();
        let secret = &self.client.device.client.secret;
        if header.write_packet(&mut self.write_buffer, secret, |out| reply.body.write(out)).is_err()
        {
            self.abort(Reason::ReplyTooLarge, "");
        }
        if let Some(session) = reply.waiting_session {
            self.sessions.insert(header, session);
        }
    }

    /// Writes the queued replies. Once a write has failed, nothing more is read or written.
    async fn flush(&mut self, stream: &mut (impl AsyncWrite + Unpin)) {
        if self.is_writable && !self.write_buffer.is_empty() {
            let write = async {
                stream.write_all(&self.write_buffer).await?;
                stream.flush().await
            };
            match timeout(self.client.shared.limits.transfer_timeout, write).await {
                Ok(Ok(())) => {}
                Ok(Err(_)) => {
                    self.is_writable = false;
                    self.is_reading = false;
                }
                Err(_elapsed) => {
                    self.is_writable = false;
                    self.abort(Reason::TimedOut, "");
                }
            }
        }
        self.write_buffer.clear();
    }
}

impl ConnectionMode {
    /// Takes the mode from a connection's first packet. The flag in later packets is ignored.
    fn decide_once(&mut self, header: &Header) {
        if *self == Self::AwaitingFirstPacket {
            *self = if header.is_single_connect { Self::SingleConnect } else { Self::OneSession };
        }
    }
}
