//! One connection: cuts the stream into packets, and sends each reply when it is ready.

use std::pin::pin;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};
use zeroize::Zeroize;

use super::exchange::{Answer, Peer, Step};
use super::sessions::{Fault, Sessions};
use crate::audit::Protocol;
use crate::auth::Challenge;
use crate::model::Reason;
use crate::net::ConnectionPermit;
use crate::wire::tacacs::{HEADER_LEN, Header, ReplyBody};

/// Replies that one connection may wait for. Its further packets are left unread until then.
const MAX_WAITING: usize = 256;
const READ_SIZE: usize = 1024;

pub(super) struct Connection {
    peer: Peer,
    sessions: Sessions,
    inbox: Vec<u8>,
    outbox: Vec<u8>,
    waiting: Option<JoinSet<(Header, Answer)>>,
    /// Settled by the first packet (section 4.3).
    single_connect: Option<bool>,
    reading: bool,
    writing: bool,
    /// When the last packet was taken, the next one began, or the last reply that waited left.
    since: Instant,
}

impl Connection {
    pub fn new(peer: Peer) -> Self {
        let (sessions, inbox, outbox, waiting, single_connect) = Default::default();
        let (reading, writing, since) = (true, true, Instant::now());
        Self { peer, sessions, inbox, outbox, waiting, single_connect, reading, writing, since }
    }

    pub async fn run(
        &mut self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
        place: &ConnectionPermit,
    ) {
        let (mut timer, mut stopping) =
            (pin!(sleep_until(self.deadline())), pin!(place.wait_for_shutdown()));
        loop {
            let waiting = self.waiting.as_ref().map_or(0, JoinSet::len);
            if waiting == 0 && self.is_finished() {
                break;
            }
            // Moving a timer costs more than letting it fire early.
            if self.deadline() < timer.deadline() {
                timer.as_mut().reset(self.deadline());
            }
            let listening = self.reading && waiting < MAX_WAITING;
            let was_empty = self.inbox.is_empty();
            self.inbox.reserve(READ_SIZE);
            let finished = async { self.waiting.as_mut()?.join_next().await };
            tokio::select! {
                biased;
                Some(finished) = finished => {
                    self.since = Instant::now();
                    finished.into_iter().for_each(|(header, answer)| self.send(header, answer));
                }
                () = &mut stopping, if self.reading => self.reading = false,
                read = stream.read_buf(&mut self.inbox), if listening => match read {
                    Ok(1..) if was_empty => self.since = Instant::now(),
                    Ok(1..) => {}
                    _ if was_empty => self.reading = false,
                    _ => self.stop(Reason::Malformed, "the connection ended within a packet"),
                },
                () = &mut timer, if listening => match self.deadline() {
                    later if later > Instant::now() => timer.as_mut().reset(later),
                    _ if was_empty && self.single_connect.is_some() => self.reading = false,
                    _ => self.stop(Reason::TimedOut, ""),
                },
            }
            self.take_packets().await;
            self.flush(stream).await;
        }
        self.sessions.abandon(&self.peer, None);
        self.inbox.zeroize();
    }

    fn is_finished(&self) -> bool {
        let is_spent = self.single_connect == Some(false) && self.sessions.is_empty();
        !self.reading || is_spent && self.inbox.is_empty()
    }

    fn deadline(&self) -> Instant {
        let limits = &self.peer.shared.limits;
        let typing = Duration::from_secs(Challenge::LIFETIME_SECONDS);
        let patience = match self.single_connect {
            _ if !self.inbox.is_empty() => limits.transfer_timeout,
            None => limits.transfer_timeout,
            Some(_) if self.sessions.is_empty() => limits.idle_timeout,
            // Long past the prompt's own time, so that a late answer gets FAIL. A device takes a
            // closed connection as a dead server, and tries its local accounts.
            Some(_) => limits.idle_timeout + typing,
        };
        self.since + patience
    }

    fn stop(&mut self, reason: Reason, detail: &str) {
        self.reading = false;
        self.inbox.zeroize();
        self.peer.dropped(reason, detail);
    }

    async fn take_packets(&mut self) {
        let (mut taken, mut answered, start) = (0, 0, Instant::now());
        while self.waiting.as_ref().is_none_or(|set| set.len() < MAX_WAITING) {
            let Some(head) = self.inbox.get(taken..).and_then(<[u8]>::first_chunk) else { break };
            let Some((header, length)) = Header::parse(head) else {
                return self.stop(Reason::Malformed, "this is not TACACS+");
            };
            if length > self.peer.shared.limits.max_body_bytes {
                return self.stop(Reason::Malformed, "longer than tacacs.max_packet_bytes");
            }
            let body = taken + HEADER_LEN..taken + HEADER_LEN + length;
            if body.end > self.inbox.len() {
                break;
            }
            taken = body.end;
            self.single_connect.get_or_insert(header.is_single_connect);
            match self.handle(&header, body) {
                Ok(None) => {}
                Ok(Some(Step::Now(answer))) if !self.is_delayed(&answer) => {
                    self.send(header, answer);
                    answered += 1;
                }
                Ok(Some(step)) => Box::pin(self.defer(header, step)).await,
                Err(fault) => {
                    self.stop(fault.reason, fault.detail);
                    if fault.answered {
                        self.send(header, ReplyBody::error(header.packet_type).into());
                    }
                }
            }
        }
        if taken > 0 {
            self.inbox.drain(..taken.min(self.inbox.len()));
            self.since = Instant::now();
            self.peer.shared.audit.metrics.observe_latency(
                Protocol::Tacacs,
                self.since - start,
                answered,
            );
        }
    }

    fn handle(
        &mut self,
        header: &Header,
        at: std::ops::Range<usize>,
    ) -> Result<Option<Step>, Fault> {
        let view = self.peer.shared.store.view();
        if !self.peer.refresh(&view) {
            return Err(Fault::silent(Reason::UnknownClient, "it was removed or revoked"));
        }
        // RFC 8907 section 4.5 drops the packet, and RFC 9887 section 4 answers it.
        if header.is_unencrypted != self.peer.is_tls() {
            let answered = self.peer.is_tls();
            return Err(Fault { reason: Reason::WrongObfuscation, detail: "", answered });
        }
        self.sessions.abandon(&self.peer, Some(self.peer.now));
        let body = self.inbox.get_mut(at).unwrap_or_default();
        header.apply_pseudo_pad(body, &self.peer.device.client.secret);
        let step = self.sessions.handle(&self.peer, &view, header, body);
        body.zeroize();
        step
    }

    fn is_delayed(&self, answer: &Answer) -> bool {
        answer.reply.is_failure() && !self.peer.shared.limits.reject_delay.is_zero()
    }

    async fn defer(&mut self, header: Header, step: Step) {
        let (start, shared) = (Instant::now(), self.peer.shared.clone());
        let place = self.peer.shared.waiting.clone().try_acquire_owned();
        let has_place = place.is_ok();
        let work = async move {
            let answer = match step {
                Step::Now(answer) => answer,
                Step::Later(answer) => answer.await,
            };
            shared.audit.metrics.observe_latency(Protocol::Tacacs, start.elapsed(), 1);
            if answer.reply.is_failure() {
                sleep_until(start + shared.limits.reject_delay).await;
            }
            drop(place);
            (header, answer)
        };
        if has_place {
            self.waiting.get_or_insert_default().spawn(work);
        } else {
            let (header, answer) = work.await;
            self.send(header, answer);
        }
    }

    fn send(&mut self, request: Header, Answer { reply, open }: Answer) {
        let Some(mut header) = request.next_in_session() else { return };
        header.is_single_connect = self.single_connect == Some(true);
        header.is_unencrypted = self.peer.is_tls();
        let key = &self.peer.device.client.secret;
        if header.write_packet(&mut self.outbox, key, |out| reply.write(out)).is_err() {
            self.stop(Reason::ReplyTooLarge, "");
        }
        if let Some(conversation) = open {
            self.sessions.keep(header, conversation);
        }
    }

    async fn flush(&mut self, stream: &mut (impl AsyncWrite + Unpin)) {
        if self.outbox.is_empty() || !self.writing {
            return self.outbox.clear();
        }
        let write = async {
            stream.write_all(&self.outbox).await?;
            stream.flush().await
        };
        let written = timeout(self.peer.shared.limits.transfer_timeout, write).await;
        if written.is_err() {
            self.stop(Reason::TimedOut, "");
        }
        self.writing = matches!(written, Ok(Ok(())));
        self.reading &= self.writing;
        self.outbox.clear();
    }
}
