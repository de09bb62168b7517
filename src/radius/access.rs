//! Handles an Access-Request that does not use EAP: reads its credentials, and passes them to the
//! access decision.

use std::ops::RangeInclusive;

use super::deferred::DeferredWork;
use super::exchange::{Exchange, ReplyAction, RequestProgress};
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, LoginProgress, LoginRequest, MacRequest,
    RadiusAttributes, RadiusRequest, RequestContext, Requester,
};
use crate::crypto::chap::ChapResponse;
use crate::model::{AuthMethod, Id, MacAddress, RadiusPolicy, Reason};
use crate::store::Snapshot;
use crate::wire::radius::{CleartextPassword, MessageAuthenticatorStatus, microsoft, types};
use crate::wire::text;

/// The lengths of a MAC address as text, from `001122aabbcc` to `00:11:22:aa:bb:cc`.
const MAC_ADDRESS_TEXT_LEN: RangeInclusive<usize> = 12..=17;

/// The credentials in an Access-Request.
enum PacketCredentials<'a> {
    /// The decrypted User-Password.
    Pap(CleartextPassword),
    /// A CHAP or MS-CHAPv2 response.
    Chap(ChapResponse<'a>),
}

impl PacketCredentials<'_> {
    fn method(&self) -> AuthMethod {
        match self {
            Self::Pap(_) => AuthMethod::Pap,
            Self::Chap(ChapResponse::Chap { .. }) => AuthMethod::Chap,
            Self::Chap(ChapResponse::MsChapV2(_)) => AuthMethod::MsChapV2,
        }
    }

    /// Returns these as the credentials that begin a login.
    fn to_first_credentials(&self) -> Credentials<'_> {
        match self {
            Self::Pap(password) => {
                Credentials::Password(text::decode_device_text(password.expose()).into())
            }
            Self::Chap(response) => Credentials::Chap(response.clone()),
        }
    }

    /// Returns these as the answer to an earlier Access-Challenge.
    fn to_answer(&self, challenge: Box<Challenge>) -> Credentials<'_> {
        let answer = match self {
            Self::Pap(typed) => {
                challenge.typed_answer(text::decode_device_text(typed.expose()).into())
            }
            Self::Chap(response) => ChallengeAnswer::Chap(response.clone()),
        };
        Credentials::Answer { challenge, answer }
    }
}

impl<'a> Exchange<'a> {
    /// Handles a login by PAP, CHAP or MS-CHAPv2, or a request for MAC authentication bypass.
    pub fn handle_access_request(
        &mut self,
        view: &Snapshot,
        reply: &mut Vec<u8>,
    ) -> RequestProgress {
        if self.shared.store.is_stale() {
            let result = Reason::StoreUnavailable.into();
            return RequestProgress::Done(self.respond(view, result, reply));
        }

        let credentials = self.read_credentials();
        let bypass_address = self.mac_bypass_address(credentials.as_ref().ok());
        if self.nas.policies.is_empty() {
            self.method = match bypass_address {
                Some(_) => Some(AuthMethod::MacBypass),
                None => credentials.as_ref().ok().map(PacketCredentials::method),
            };
            let result = Reason::ClientInNoPolicy.into();
            return RequestProgress::Done(self.respond(view, result, reply));
        }

        // Bypass needs no credentials, so it goes ahead even if they are missing or malformed.
        if let Some(address) = bypass_address {
            let action = self.handle_mac_bypass(view, address, credentials.as_ref().ok(), reply);
            return RequestProgress::Done(action);
        }

        let progress = credentials.and_then(|credentials| self.start_login(view, &credentials));
        let result = match progress {
            Ok(LoginProgress::Done(result)) => result,
            Ok(LoginProgress::Waiting(login)) => match self.try_reserve_slot() {
                Some(slot) => {
                    return RequestProgress::Deferred { work: DeferredWork::Login(login), slot };
                }
                None => login.abandon(),
            },
            Err(reason) => reason.into(),
        };
        RequestProgress::Done(self.respond(view, result, reply))
    }

    /// Describes this packet to the access decision. `challenged_under` is the policy of the
    /// challenge that it answers.
    pub fn request_context(
        &self,
        method: AuthMethod,
        challenged_under: Option<Id<RadiusPolicy>>,
    ) -> RequestContext<'_> {
        let requester = Requester::Radius(RadiusRequest {
            client: self.nas.client.id,
            attributes: RadiusAttributes::Borrowed(&self.request),
            challenged_under,
        });
        let source = self.calling_station_id();
        RequestContext { time: self.arrival.time, requester, source, method }
    }

    /// Passes the credentials to the access decision. If the request has a State attribute, they
    /// answer the challenge that was sent with it.
    fn start_login(
        &mut self,
        view: &Snapshot,
        credentials: &PacketCredentials<'_>,
    ) -> Result<LoginProgress, Reason> {
        self.method = Some(credentials.method());
        let issued = match self.request.state {
            None => None,
            Some(state) => {
                let issued = self.shared.challenges.take(state, self.nas.client.id);
                Some(issued.ok_or(Reason::StaleChallenge)?)
            }
        };
        // The answer to a challenge may come by another method. The login keeps its first one.
        let method = issued.as_ref().map_or(credentials.method(), |issued| issued.method);
        self.method = Some(method);
        if self.suggests_wrong_secret(credentials) {
            return Err(Reason::WrongSharedSecret);
        }

        let request = LoginRequest {
            context: self.request_context(method, issued.as_ref().map(|issued| issued.policy)),
            username: self.username(),
            credentials: match issued {
                None => credentials.to_first_credentials(),
                Some(issued) => credentials.to_answer(issued.challenge),
            },
            channel: Channel::Interactive,
        };
        Ok(self.shared.auth.start_login(view, &request))
    }

    /// Returns true if the client seems to have another shared secret than we do, which must not
    /// count as the user's failure. Without a Message-Authenticator, the only sign of that is a
    /// password that decrypts to random bytes.
    fn suggests_wrong_secret(&self, credentials: &PacketCredentials<'_>) -> bool {
        let PacketCredentials::Pap(password) = credentials else {
            return false;
        };
        self.message_authenticator == MessageAuthenticatorStatus::Absent
            && password.suggests_wrong_secret()
            && !text::is_sshd_filler(password.expose())
    }

    fn read_credentials(&self) -> Result<PacketCredentials<'a>, Reason> {
        let request = &self.request;
        match (request.user_password, request.attribute(types::CHAP_PASSWORD)) {
            // RFC 2865 section 4.1 forbids a request to have both.
            (Some(_), Some(_)) => Err(Reason::Malformed),
            (Some(encrypted), None) => {
                let password = self.shared_secret().decrypt_password_precomputed(
                    encrypted,
                    request.authenticator,
                    &self.digests,
                );
                password.map(PacketCredentials::Pap).map_err(|_| Reason::Malformed)
            }
            (None, Some(chap_password)) => {
                let response = self.read_chap_response(chap_password).ok_or(Reason::Malformed)?;
                Ok(PacketCredentials::Chap(response))
            }
            (None, None) if microsoft::ms_chap2_response_value(request).is_some() => {
                let response = microsoft::parse_ms_chap_v2(request).ok_or(Reason::Malformed)?;
                Ok(PacketCredentials::Chap(ChapResponse::MsChapV2(response)))
            }
            (None, None) => {
                let password = self.implied_empty_answer().ok_or(Reason::UnsupportedMethod)?;
                Ok(PacketCredentials::Pap(password))
            }
        }
    }

    /// Returns an empty password for a signed answer to a challenge. Some devices leave
    /// User-Password out when the user types nothing.
    fn implied_empty_answer(&self) -> Option<CleartextPassword> {
        let is_signed = self.message_authenticator == MessageAuthenticatorStatus::Valid;
        if self.request.state.is_none() || !is_signed {
            return None;
        }
        self.shared_secret().decrypt_password(&[], self.request.authenticator).ok()
    }

    /// Reads the value of CHAP-Password (RFC 2865 section 5.3).
    fn read_chap_response(&self, chap_password: &[u8]) -> Option<ChapResponse<'a>> {
        let (identifier, digest) = chap_password.split_first()?;
        let challenge = match self.request.attribute(types::CHAP_CHALLENGE) {
            Some(challenge) => challenge,
            // RADIUS/1.1 has no Request Authenticator to stand in for the challenge.
            None if self.shared_secret().is_radius_1_1() => return None,
            None => self.request.authenticator,
        };
        Some(ChapResponse::Chap {
            identifier: *identifier,
            challenge: challenge.into(),
            digest: digest.try_into().ok()?,
        })
    }

    /// Returns the MAC address to admit, if the request asks for MAC authentication bypass.
    ///
    /// The User-Name must be an address. A person's name may be twelve digits too, so one more sign
    /// is needed, and vendors differ in which they give.
    fn mac_bypass_address(
        &self,
        credentials: Option<&PacketCredentials<'_>>,
    ) -> Option<MacAddress> {
        let request = &self.request;
        let username = request.user_name?;
        if !MAC_ADDRESS_TEXT_LEN.contains(&username.len()) || request.state.is_some() {
            return None;
        }
        let address = MacAddress::parse(username)?;

        let is_also_password = match credentials {
            Some(PacketCredentials::Pap(password)) => {
                MacAddress::parse(password.expose()) == Some(address)
            }
            Some(PacketCredentials::Chap(response)) => response.matches_password(&self.username()),
            None => false,
        };
        let is_also_calling_station =
            request.calling_station_id.and_then(MacAddress::parse) == Some(address);
        let is_bypass = is_also_password
            || is_also_calling_station
            || request.integer_attribute(types::SERVICE_TYPE) == Some(MacRequest::CALL_CHECK);
        is_bypass.then_some(address)
    }

    fn handle_mac_bypass(
        &mut self,
        view: &Snapshot,
        address: MacAddress,
        credentials: Option<&PacketCredentials<'_>>,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        self.method = Some(AuthMethod::MacBypass);
        if credentials.is_some_and(|credentials| self.suggests_wrong_secret(credentials)) {
            return self.respond(view, Reason::WrongSharedSecret.into(), reply);
        }
        let request = MacRequest {
            context: self.request_context(AuthMethod::MacBypass, None),
            username: &self.username(),
            address,
            calling_station_id: self.request.calling_station_id,
            service_type: self.request.integer_attribute(types::SERVICE_TYPE),
        };
        match request.decide(view) {
            Ok(grant) => self.accept_mac_device(view, &grant, reply),
            Err(refusal) => self.respond(view, refusal.into(), reply),
        }
    }
}
