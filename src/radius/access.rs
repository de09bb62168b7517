//! Reads an Access-Request, chooses its policy, and puts it to `auth`.

use super::deferred::Waiting;
use super::exchange::{Exchange, Handled, Timing};
use crate::auth::{
    ChallengeAnswer, Channel, Credentials, LoginProgress, LoginRequest, MacRequest,
    RadiusAttributes, RadiusRequest, RequestContext, Requester,
};
use crate::crypto::chap::ChapResponse;
use crate::model::{AuthMethod, Id, MacAddress, RadiusPolicy, Reason};
use crate::store::Snapshot;
use crate::wire::radius::{CleartextPassword, MessageAuthenticatorStatus, microsoft, types};
use crate::wire::text;

/// What a request carries as its proof.
enum Shown<'a> {
    Password(CleartextPassword),
    Response(ChapResponse<'a>),
}

impl Shown<'_> {
    fn method(&self) -> AuthMethod {
        match self {
            Self::Password(_) => AuthMethod::Pap,
            Self::Response(ChapResponse::Chap { .. }) => AuthMethod::Chap,
            Self::Response(ChapResponse::MsChapV2(_)) => AuthMethod::MsChapV2,
        }
    }
}

impl<'a> Exchange<'a> {
    pub fn access(&mut self, view: &Snapshot, reply: &mut Vec<u8>) -> Handled {
        if self.shared.store.is_stale() {
            return Handled::Done(self.respond(view, Reason::StoreUnavailable.into(), reply));
        }
        if self.device.policies.is_empty() {
            return Handled::Done(self.respond(view, Reason::ClientInNoPolicy.into(), reply));
        }
        let shown = self.shown();
        if let Some(address) = self.bypassing(shown.as_ref().ok()) {
            return Handled::Done(self.bypass(view, address, shown.as_ref().ok(), reply));
        }
        let result = match shown.and_then(|shown| self.start_login(view, &shown)) {
            Ok(LoginProgress::Done(result)) => result,
            Ok(LoginProgress::Waiting(pending)) => match self.place() {
                Some(place) => return Handled::Later(Waiting::Login(pending), place),
                None => Reason::Overloaded.into(),
            },
            Err(reason) => reason.into(),
        };
        Handled::Done(self.respond(view, result, reply))
    }

    fn bypass(
        &mut self,
        view: &Snapshot,
        address: MacAddress,
        shown: Option<&Shown<'_>>,
        reply: &mut Vec<u8>,
    ) -> Timing {
        self.method = Some(AuthMethod::MacBypass);
        if matches!(shown, Some(Shown::Password(clear)) if self.is_noise(clear)) {
            return self.respond(view, Reason::WrongSharedSecret.into(), reply);
        }
        let request = MacRequest {
            context: self.context(AuthMethod::MacBypass, None),
            username: &self.username(),
            address,
            calling_station_id: self.request.calling_station_id,
            service_type: self.request.integer_attribute(types::SERVICE_TYPE),
        };
        match request.decide(view) {
            Ok(grant) => self.admit(view, &grant, reply),
            Err(refusal) => self.respond(view, refusal.into(), reply),
        }
    }

    fn start_login(&mut self, view: &Snapshot, shown: &Shown<'_>) -> Result<LoginProgress, Reason> {
        self.method = Some(shown.method());
        let open = match self.request.state {
            None => None,
            Some(state) => {
                let open = self.shared.challenges.take(state, self.device.client.id);
                Some(open.ok_or(Reason::StaleChallenge)?)
            }
        };
        // The answer to a challenge may come by another method. The login keeps its first one.
        let method = open.as_ref().map_or(shown.method(), |open| open.method);
        self.method = Some(method);
        let context = self.context(method, open.as_ref().map(|open| open.policy));
        let credentials = match (shown, open.map(|open| open.challenge)) {
            (Shown::Password(clear), _) if self.is_noise(clear) => {
                return Err(Reason::WrongSharedSecret);
            }
            (Shown::Password(clear), None) => {
                Credentials::Password(text::decode_device_text(clear.expose()).into())
            }
            (Shown::Password(clear), Some(challenge)) => {
                let answer =
                    challenge.typed_answer(text::decode_device_text(clear.expose()).into());
                Credentials::Answer { challenge, answer }
            }
            (Shown::Response(response), None) => Credentials::Chap(response.clone()),
            (Shown::Response(response), Some(challenge)) => {
                Credentials::Answer { challenge, answer: ChallengeAnswer::Chap(response.clone()) }
            }
        };
        let request = LoginRequest {
            context,
            username: self.username(),
            credentials,
            channel: Channel::Interactive,
        };
        Ok(self.shared.auth.start_login(view, &request))
    }

    /// Describes this packet to the access decision. `challenged_under` is the policy of the
    /// challenge that it answers.
    pub fn context(
        &self,
        method: AuthMethod,
        challenged_under: Option<Id<RadiusPolicy>>,
    ) -> RequestContext<'_> {
        let requester = Requester::Radius(RadiusRequest {
            client: self.device.client.id,
            attributes: RadiusAttributes::Borrowed(&self.request),
            challenged_under,
        });
        RequestContext { time: self.arrival.time, requester, source: self.origin(), method }
    }

    fn is_noise(&self, clear: &CleartextPassword) -> bool {
        self.signature == MessageAuthenticatorStatus::Absent && clear.suggests_wrong_secret()
    }

    fn shown(&self) -> Result<Shown<'a>, Reason> {
        let request = &self.request;
        match (request.user_password, request.attribute(types::CHAP_PASSWORD)) {
            // RFC 2865 section 4.1.
            (Some(_), Some(_)) => Err(Reason::Malformed),
            (Some(hidden), None) => {
                let clear = self.key().decrypt_password_precomputed(
                    hidden,
                    request.authenticator,
                    &self.ahead,
                );
                clear.map(Shown::Password).map_err(|_| Reason::Malformed)
            }
            (None, Some(chap)) => self.chap(chap).map(Shown::Response).ok_or(Reason::Malformed),
            (None, None) if microsoft::ms_chap2_response_value(request).is_none() => {
                // Some devices leave out an empty answer.
                let empty = request
                    .state
                    .filter(|_| self.signature == MessageAuthenticatorStatus::Valid)
                    .and_then(|_| self.key().decrypt_password(&[], request.authenticator).ok());
                empty.map(Shown::Password).ok_or(Reason::UnsupportedMethod)
            }
            (None, None) => {
                let proof = microsoft::parse_ms_chap_v2(request).ok_or(Reason::Malformed)?;
                Ok(Shown::Response(ChapResponse::MsChapV2(proof)))
            }
        }
    }

    /// RFC 2865 section 5.3. RADIUS/1.1 has no authenticator to stand in for the challenge.
    fn chap(&self, value: &[u8]) -> Option<ChapResponse<'a>> {
        let (identifier, digest) = value.split_first()?;
        let implied = Some(&self.request.authenticator[..]).filter(|_| !self.key().is_radius_1_1());
        let challenge = self.request.attribute(types::CHAP_CHALLENGE).or(implied)?.into();
        Some(ChapResponse::Chap {
            identifier: *identifier,
            challenge,
            digest: digest.try_into().ok()?,
        })
    }

    /// The address, if a device is asking by it. A user's name may be twelve digits too, so it
    /// takes a second sign, and makers differ in which they give.
    fn bypassing(&self, shown: Option<&Shown<'_>>) -> Option<MacAddress> {
        let request = &self.request;
        let name = request.user_name.filter(|name| (12..=17).contains(&name.len()))?;
        let mac = MacAddress::parse(name).filter(|_| request.state.is_none())?;
        let is_password = match shown {
            Some(Shown::Password(clear)) => MacAddress::parse(clear.expose()) == Some(mac),
            Some(Shown::Response(response)) => response.matches_password(&self.username()),
            None => false,
        };
        let is_station = request.calling_station_id.and_then(MacAddress::parse) == Some(mac);
        (is_password
            || is_station
            || request.integer_attribute(types::SERVICE_TYPE) == Some(MacRequest::CALL_CHECK))
        .then_some(mac)
    }
}
