//! One EAP conversation: who, by which method, and how far.

use super::Eap;
use super::inner::{Inner, LoginOutcome};
use super::tunnel::Tunnel;
use crate::auth::{self, Channel, Credentials, Decision, HeldGrant, PolicyId};
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::radius::exchange::Exchange;
use crate::wire::eap::{EapResponse, FragmentOutcome, TlsFragmenter, types};
use crate::wire::radius::types::FRAMED_MTU;

/// A 32 KiB chain each way in the smallest fragments stays below it.
const MAX_ROUNDS: u16 = 400;
/// A conversation holds memory, so a peer cannot keep it open for longer than this.
const MAX_SECONDS: u64 = 600;

/// With its type on the wire.
const METHODS: [(AuthMethod, u8); 4] = [
    (AuthMethod::Peap, types::PEAP),
    (AuthMethod::EapTtls, types::TTLS),
    (AuthMethod::EapTls, types::TLS),
    (AuthMethod::EapMsChapV2, types::MS_CHAP_V2),
];

pub(in crate::radius) struct Conversation {
    /// Of our last request.
    pub identifier: u8,
    /// The identity that counts, once it is known.
    pub name: Option<Vec<u8>>,
    pub policy: Option<PolicyId>,
    /// Those not yet declined. Once one is proposed, it is the first.
    offers: Vec<(AuthMethod, u8)>,
    rounds: u16,
    began: Timestamp,
    /// Whether the peer may still decline the method.
    is_negotiating: bool,
    tunnel: Option<Box<Tunnel>>,
    pub(super) inner: Inner,
}

/// What to do next. A body is an EAP type with its data.
pub(super) enum Move {
    Ask(Vec<u8>),
    /// The login has failed, and this tells the peer why.
    TellRefusal(Vec<u8>, Decision),
    Accept(HeldGrant),
    Refuse(Decision),
    Break(String),
}

impl From<Reason> for Move {
    fn from(reason: Reason) -> Self {
        Self::Refuse(Decision::reject(reason))
    }
}

impl From<&str> for Move {
    fn from(fault: &str) -> Self {
        Self::Break(fault.into())
    }
}

impl Conversation {
    /// The outer name can be anything, so it offers what any policy would that might apply.
    pub fn begin(exchange: &Exchange<'_>) -> Result<Box<Self>, Reason> {
        // No method has been agreed yet, and the conditions do not depend on which one it will be.
        let context = exchange.context(AuthMethod::Peap, None);
        let mut offers = Vec::new();
        for method in &auth::offered_methods(&exchange.shared.store.view(), &context)? {
            offers.extend(
                METHODS.into_iter().find(|offer| offer.0 == *method && !offers.contains(offer)),
            );
        }
        offers.first().ok_or(Reason::MethodNotAllowed)?;
        let (identifier, name, policy, rounds, is_negotiating, tunnel) = Default::default();
        Ok(Box::new(Self {
            identifier,
            name,
            policy,
            offers,
            rounds,
            began: exchange.arrival.time,
            is_negotiating,
            tunnel,
            inner: Inner::Unstarted,
        }))
    }

    pub fn method(&self) -> Option<AuthMethod> {
        self.offers.first().map(|offer| offer.0)
    }

    pub(super) fn tunnel(&self) -> Option<&Tunnel> {
        self.tunnel.as_deref()
    }

    pub(super) async fn step(
        &mut self,
        exchange: &Exchange<'_>,
        eap: &Eap,
        message: &[u8],
    ) -> Move {
        self.rounds += 1;
        // RFC 3579 section 2.1: EAP-Start.
        if message.is_empty() && self.rounds == 1 {
            return Move::Ask(vec![types::IDENTITY]);
        }
        let Some(EapResponse { identifier, body }) = EapResponse::parse(message) else {
            return "not an EAP response".into();
        };
        self.identifier = identifier;
        let (was_negotiating, kind) =
            (std::mem::take(&mut self.is_negotiating), self.offers.first().map(|offer| offer.1));
        match (body, &self.inner) {
            _ if self.rounds > MAX_ROUNDS => "too many rounds".into(),
            _ if exchange.arrival.time > self.began.plus_seconds(MAX_SECONDS) => {
                "it took too long".into()
            }
            (_, Inner::Undecided(reason)) => Move::Refuse(Decision::Unavailable(*reason)),
            (_, Inner::Refused) => Reason::EapClosed.into(),
            ([types::IDENTITY, name @ ..], Inner::Unstarted) => {
                self.name = Some(name.into());
                self.propose()
            }
            ([types::NAK, wanted @ ..], _) if was_negotiating => {
                self.offers.retain(|offer| Some(offer.1) != kind && wanted.contains(&offer.1));
                self.propose()
            }
            (_, Inner::Unstarted) => "it did not start with an identity".into(),
            ([own, ..], _) if Some(*own) != kind => "the peer changed its method".into(),
            ([types::MS_CHAP_V2, ..], _) => self.inner_eap(exchange, body).await,
            _ => self.through_tunnel(exchange, eap, body).await.unwrap_or_else(Move::Break),
        }
    }

    fn propose(&mut self) -> Move {
        self.is_negotiating = true;
        match self.offers.first() {
            None => Reason::MethodNotAllowed.into(),
            Some((AuthMethod::EapMsChapV2, _)) => self.challenge_by_ms_chap(),
            Some((_, kind)) => {
                self.inner = Inner::Opening;
                Move::Ask(vec![*kind, TlsFragmenter::FLAG_START])
            }
        }
    }

    async fn through_tunnel(
        &mut self,
        exchange: &Exchange<'_>,
        eap: &Eap,
        body: &[u8],
    ) -> Result<Move, String> {
        let (&kind, data) = body.split_first().ok_or("an empty response")?;
        // RFC 3579 section 2.4: the link's own header takes four.
        let room = exchange
            .request
            .integer_attribute(FRAMED_MTU)
            .map_or(1020, |mtu| mtu.clamp(200, 1400) as usize - 4);
        let config = if kind == types::TLS { &eap.mutual } else { &eap.tunnel };
        let mut tunnel = self
            .tunnel
            .take()
            .map_or_else(|| Tunnel::new(kind, config.clone()).map(Box::new), Ok)?;
        let clear = match tunnel.fragments.receive(data, room)? {
            FragmentOutcome::Reply(data) => {
                self.tunnel = Some(tunnel);
                return Ok(Move::Ask([vec![kind], data].concat()));
            }
            FragmentOutcome::Complete(records) if tunnel.is_open() => tunnel.read(&records)?,
            FragmentOutcome::Complete(records) => {
                let _cpu = eap.handshaking.acquire().await;
                let shaken = tokio::task::spawn_blocking(move || {
                    tunnel.read(&records).map(|clear| (tunnel, clear))
                });
                let clear;
                (tunnel, clear) = shaken.await.map_err(|error| error.to_string())??;
                clear
            }
        };
        let (is_open, has_output) = (tunnel.is_open(), tunnel.has_output());
        self.tunnel = Some(tunnel);
        let next = match kind {
            types::TLS if is_open => self.by_certificate(exchange).await,
            // The rest of the handshake goes alone, unless the peer has not waited for it.
            _ if !is_open
                || has_output && clear.is_empty() && matches!(self.inner, Inner::Opening) =>
            {
                Move::Ask(Vec::new())
            }
            types::PEAP => self.peap(exchange, &clear).await,
            _ => self.ttls(exchange, &clear).await,
        };
        let tunnel = self.tunnel.as_mut().ok_or("the tunnel is gone")?;
        Ok(match next {
            Move::Ask(clear) => Move::Ask(tunnel.send(&clear, room)),
            Move::TellRefusal(clear, decision) => {
                Move::TellRefusal(tunnel.send(&clear, room), decision)
            }
            last => last,
        })
    }

    async fn by_certificate(&mut self, exchange: &Exchange<'_>) -> Move {
        if let Inner::Proved(grant) = std::mem::replace(&mut self.inner, Inner::Refused) {
            return Move::Accept(grant);
        }
        let Some(tunnel) = &self.tunnel else { return "the tunnel is gone".into() };
        let is_tls13 = tunnel.is_tls13();
        let credentials = Credentials::Certificate(tunnel.chain().into());
        match self.log_in(exchange, credentials, Channel::OneShot).await {
            LoginOutcome::Verified { grant, .. } => {
                self.inner = Inner::Proved(grant);
                // RFC 9190 section 2.5.
                Move::Ask(if is_tls13 { vec![0] } else { Vec::new() })
            }
            LoginOutcome::Other(refusal) => Move::Refuse(refusal),
        }
    }
}
