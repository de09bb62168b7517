//! The login itself: inside PEAP or EAP-TTLS, or as bare EAP-MSCHAPv2.
//!
//! Only [`Inner::Proved`] and [`Inner::Concluding`] hold a grant, so no order of messages leads to an
//! Accept without one.

use super::conversation::{Conversation, Move};
use crate::auth::{
    self, Challenge, Channel, Credentials, Decision, HeldGrant, LoginRequest, PolicyId,
};
use crate::crypto::chap::{ChapResponse, MsChapV2Response, MsChapV2Success};
use crate::crypto::{Secret, random};
use crate::model::{AuthMethod, Reason};
use crate::radius::exchange::Exchange;
use crate::radius::respond::failure;
use crate::wire::eap::{self, avp, ms_chap, types};
use crate::wire::radius::MAX_VALUE_LEN;
use crate::wire::text;

/// PEAP's Result TLV, for success.
const RESULT: [u8; 7] = [types::EXTENSIONS, 0x80, 3, 0, 2, 0, 1];

pub(super) enum Inner {
    Unstarted,
    /// The tunnel is not yet used.
    Opening,
    Identity,
    MsChap([u8; 16]),
    /// With any question that follows the password, and that password.
    Gtc(Option<(Box<Challenge>, Secret)>),
    /// The peer has yet to acknowledge our proof.
    Proved(HeldGrant),
    /// It has yet to echo PEAP's result.
    Concluding(HeldGrant),
    Refused,
    /// The last round got no answer, and nor does its retransmission.
    Undecided(Reason),
}

/// The result of putting a peer's credentials to the access decision.
pub(super) enum LoginOutcome {
    /// The credentials are right. The grant is confirmed at the conversation's last packet.
    Verified { grant: HeldGrant, ms_chap: Option<MsChapV2Success> },
    /// The login was challenged or refused.
    Other(Decision),
}

impl Conversation {
    /// Version 0 leaves the header off all but its extensions.
    pub(super) async fn peap(&mut self, exchange: &Exchange<'_>, clear: &[u8]) -> Move {
        let whole = eap::EapResponse::parse(clear)
            .filter(|response| response.body.len() + 4 == clear.len());
        let body = whole.map_or(clear, |response| response.body);
        match std::mem::replace(&mut self.inner, Inner::Identity) {
            Inner::Opening => return Move::Ask(vec![types::IDENTITY]),
            Inner::Concluding(grant) if body.starts_with(&RESULT) => return Move::Accept(grant),
            Inner::Concluding(_) => return "the peer did not confirm the result".into(),
            other => self.inner = other,
        }
        match self.inner_eap(exchange, body).await {
            Move::Accept(grant) => {
                self.inner = Inner::Concluding(grant);
                Move::Ask(eap::encode_packet(
                    eap::REQUEST,
                    self.identifier.wrapping_add(1),
                    &RESULT,
                ))
            }
            other => other,
        }
    }

    pub(super) async fn ttls(&mut self, exchange: &Exchange<'_>, clear: &[u8]) -> Move {
        let Some(all) = avp::parse(clear) else {
            return "malformed attributes in the tunnel".into();
        };
        let known = [
            avp::USER_NAME,
            avp::USER_PASSWORD,
            avp::EAP_MESSAGE,
            avp::MS_CHAP_CHALLENGE,
            avp::MS_CHAP2_RESPONSE,
        ];
        if all.iter().any(|one| one.is_mandatory && !known.contains(&one.id)) {
            return Reason::UnsupportedMethod.into();
        }
        let value = |id| all.iter().find(|one| one.id == id).map(|one| one.value);
        if let Some(message) = value(avp::EAP_MESSAGE) {
            return self.eap_in_ttls(exchange, message).await;
        }
        match std::mem::replace(&mut self.inner, Inner::Opening) {
            Inner::Proved(grant) if all.is_empty() => return Move::Accept(grant),
            // With TLS 1.3, the peer's Finished may come alone.
            Inner::Opening if all.is_empty() => return Move::Ask(Vec::new()),
            Inner::Opening => self.name = Some(value(avp::USER_NAME).unwrap_or_default().into()),
            _ => return "the peer changed its inner method".into(),
        }
        if let Some(padded) = value(avp::USER_PASSWORD) {
            let mut password = padded;
            while let [rest @ .., 0] = password {
                password = rest;
            }
            let proof = Credentials::Password(text::decode_device_text(password).into());
            return match self.log_in(exchange, proof, Channel::OneShot).await {
                LoginOutcome::Verified { grant, .. } => Move::Accept(grant),
                LoginOutcome::Other(refusal) => Move::Refuse(refusal),
            };
        }
        let Some([identifier, _flags, response @ ..]) = value(avp::MS_CHAP2_RESPONSE) else {
            return Reason::UnsupportedMethod.into();
        };
        // The challenge comes from the tunnel, or a response overheard elsewhere would pass.
        let proof = self.tunnel().and_then(|tunnel| tunnel.implicit_challenge()).and_then(
            |[challenge @ .., own]| {
                (own == *identifier && value(avp::MS_CHAP_CHALLENGE) == Some(&challenge))
                    .then_some(())?;
                MsChapV2Response::new(
                    own,
                    &challenge,
                    response.try_into().ok()?,
                    self.name.as_deref()?,
                )
            },
        );
        let Some(proof) = proof else {
            return "the MS-CHAPv2 challenge is not the tunnel's".into();
        };
        let wrap = |succeeded, text: &[u8]| {
            let id = if succeeded { avp::MS_CHAP2_SUCCESS } else { avp::MS_CHAP_ERROR };
            avp::encode(id, &[&[*identifier], text].concat())
        };
        self.by_ms_chap(exchange, proof, wrap).await
    }

    async fn eap_in_ttls(&mut self, exchange: &Exchange<'_>, message: &[u8]) -> Move {
        let Some(response) = eap::EapResponse::parse(message) else {
            return "not an EAP response in the tunnel".into();
        };
        if matches!(self.inner, Inner::Opening) {
            self.inner = Inner::Identity;
        }
        let wrap = |body: Vec<u8>| {
            avp::encode(
                avp::EAP_MESSAGE,
                &eap::encode_packet(eap::REQUEST, response.identifier.wrapping_add(1), &body),
            )
        };
        match self.inner_eap(exchange, response.body).await {
            Move::Ask(body) => Move::Ask(wrap(body)),
            Move::TellRefusal(body, decision) => Move::TellRefusal(wrap(body), decision),
            last => last,
        }
    }

    pub(super) async fn inner_eap(&mut self, exchange: &Exchange<'_>, body: &[u8]) -> Move {
        match (std::mem::replace(&mut self.inner, Inner::Refused), body) {
            (Inner::Identity, [types::IDENTITY, name @ ..]) => {
                self.name = Some(name.into());
                self.challenge_by_ms_chap()
            }
            (Inner::MsChap(_), [types::NAK, wanted @ ..]) if wanted.contains(&types::GTC) => {
                self.inner = Inner::Gtc(None);
                Move::Ask([&[types::GTC][..], b"Password: "].concat())
            }
            (_, [types::NAK, ..]) => Reason::UnsupportedMethod.into(),
            (Inner::MsChap(challenge), _) => {
                let Some((identifier, proof)) = ms_chap::parse_response(body, &challenge) else {
                    return "not an MS-CHAPv2 response".into();
                };
                let wrap = |succeeded, text: &[u8]| match succeeded {
                    true => {
                        ms_chap::encode_message(ms_chap::SUCCESS, identifier, &[text, b" M=OK"])
                    }
                    false => ms_chap::encode_message(ms_chap::FAILURE, identifier, &[text]),
                };
                self.by_ms_chap(exchange, proof, wrap).await
            }
            (Inner::Proved(grant), [types::MS_CHAP_V2, ms_chap::SUCCESS, ..]) => {
                Move::Accept(grant)
            }
            (Inner::Gtc(asked), [types::GTC, typed @ ..]) => {
                self.by_gtc(exchange, asked, typed).await
            }
            _ => "an inner message came out of turn".into(),
        }
    }

    pub(super) fn challenge_by_ms_chap(&mut self) -> Move {
        let challenge = random::bytes();
        self.inner = Inner::MsChap(challenge);
        Move::Ask(ms_chap::encode_challenge(self.identifier.wrapping_add(1), &challenge))
    }

    /// `wrap` frames the text of a success or a failure.
    async fn by_ms_chap(
        &mut self,
        exchange: &Exchange<'_>,
        proof: MsChapV2Response,
        wrap: impl Fn(bool, &[u8]) -> Vec<u8>,
    ) -> Move {
        self.inner = Inner::Refused;
        match self
            .log_in(exchange, Credentials::Chap(ChapResponse::MsChapV2(proof)), Channel::OneShot)
            .await
        {
            LoginOutcome::Verified { grant, ms_chap } => {
                let text =
                    ms_chap.map(|outcome| outcome.authenticator_response()).unwrap_or([0; 42]);
                self.inner = Inner::Proved(grant);
                Move::Ask(wrap(true, &text))
            }
            // Without this, Windows keeps trying the password that it has saved.
            LoginOutcome::Other(Decision::Reject(refusal)) => Move::TellRefusal(
                wrap(false, failure(refusal.reason).message().as_bytes()),
                Decision::Reject(refusal),
            ),
            LoginOutcome::Other(other) => Move::Refuse(other),
        }
    }

    async fn by_gtc(
        &mut self,
        exchange: &Exchange<'_>,
        asked: Option<(Box<Challenge>, Secret)>,
        typed: &[u8],
    ) -> Move {
        let text = text::decode_c_string(typed).into();
        let (proof, password) = match asked {
            None => (Credentials::Password(text), Secret::new(typed)),
            // Many peers answer every prompt with the password, which is no guess at the code.
            Some((_, password)) if password.matches(typed) => return Reason::CodeMissing.into(),
            Some((challenge, password)) => {
                let answer = challenge.typed_answer(text);
                (Credentials::Answer { challenge, answer }, password)
            }
        };
        match self.log_in(exchange, proof, Channel::Interactive).await {
            LoginOutcome::Verified { grant, .. } => Move::Accept(grant),
            LoginOutcome::Other(Decision::Challenge(challenge))
                if challenge.asks_for_new_password() =>
            {
                Reason::PasswordChangeRequired.into()
            }
            LoginOutcome::Other(Decision::Challenge(challenge)) => {
                let body = [&[types::GTC], challenge.prompt().as_bytes()].concat();
                self.inner = Inner::Gtc(Some((challenge, password)));
                Move::Ask(body)
            }
            LoginOutcome::Other(refusal) => Move::Refuse(refusal),
        }
    }

    /// Logs in under the inner name, or the name in the certificate. The outer name plays no part.
    pub(super) async fn log_in(
        &mut self,
        exchange: &Exchange<'_>,
        credentials: Credentials<'_>,
        channel: Channel,
    ) -> LoginOutcome {
        let name = self.name.clone().unwrap_or_default();
        let is_by_certificate = matches!(credentials, Credentials::Certificate(_));
        if name.len() > MAX_VALUE_LEN && !is_by_certificate {
            return LoginOutcome::Other(Decision::reject(Reason::UnknownUser));
        }
        let request = LoginRequest {
            context: exchange.context(self.method().unwrap_or(AuthMethod::Peap), None),
            username: text::decode_c_string(&name),
            credentials,
            channel,
        };
        let result = exchange.shared.auth.login(&request).await;
        self.policy = result.policy;
        let view = exchange.shared.store.view();
        if let Decision::Accept(grant) = result.decision {
            self.name = Some(grant.full_name(&view).into());
            let ms_chap = grant.ms_chap().cloned();
            return LoginOutcome::Verified { grant: grant.hold(&request), ms_chap };
        }
        // The event of a refused certificate shows whom it claimed to be for.
        if let Credentials::Certificate(chain) = &request.credentials
            && let Some(policy) =
                result.policy.and_then(PolicyId::radius).and_then(|id| view.get(id))
        {
            self.name =
                Some(auth::name_in_certificate(&view, policy, chain).unwrap_or_default().into());
        }
        LoginOutcome::Other(result.decision)
    }
}
