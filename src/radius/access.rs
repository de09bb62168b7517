//! Reads an Access-Request, chooses its policy, and puts it to `auth`.

use std::borrow::Cow;

use super::deferred::Waiting;
use super::exchange::{Exchange, Handled};
use crate::auth::{Asker, Bypass, Challenge, Channel, Decision, Login, Proof, Step};
use crate::crypto::chap::ChapResponse;
use crate::model::{AuthMethod, MacAddress, RadiusPolicy, Reason};
use crate::store::Snapshot;
use crate::wire::radius::{CleartextPassword, MessageAuthenticatorStatus, microsoft, types};
use crate::wire::text;

/// RFC 2865 section 5.6.
const CALL_CHECK: u32 = 10;
/// Administrative and NAS-Prompt.
const CONSOLE: [u32; 2] = [6, 7];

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

enum Asked {
    User(Step),
    Device(Bypass),
}

impl<'a> Exchange<'a> {
    pub fn access(&mut self, view: &Snapshot, reply: &mut Vec<u8>) -> Handled {
        if self.shared.store.is_stale() {
            return Handled::Done(self.respond(
                view,
                Decision::Unavailable(Reason::StoreUnavailable),
                reply,
            ));
        }
        let decision = match self.ask(view) {
            Err(reason) => Decision::reject(reason),
            Ok(Asked::Device(bypass)) => return Handled::Done(self.admit(view, &bypass, reply)),
            Ok(Asked::User(Step::Done(decision))) => decision,
            Ok(Asked::User(Step::Wait(pending))) => match self.place() {
                Some(place) => return Handled::Later(Waiting::Login(pending), place),
                None => Decision::Unavailable(Reason::Overloaded),
            },
        };
        Handled::Done(self.respond(view, decision, reply))
    }

    fn ask(&mut self, view: &Snapshot) -> Result<Asked, Reason> {
        if self.device.policies.is_empty() {
            return Err(Reason::ClientInNoPolicy);
        }
        let shown = self.shown();
        if let Some(mac) = self.bypassing(shown.as_ref().ok()) {
            let policy = self.choose_policy(AuthMethod::MacBypass)?;
            if matches!(&shown, Ok(Shown::Password(clear)) if self.is_noise(clear)) {
                return Err(Reason::WrongSharedSecret);
            }
            // Otherwise anyone at a login prompt could type a printer's address.
            let service = self.request.integer_attribute(types::SERVICE_TYPE);
            let is_its_own =
                self.request.calling_station_id.map_or(service == Some(CALL_CHECK), |station| {
                    MacAddress::parse(station) == Some(mac)
                });
            if !is_its_own || service.is_some_and(|service| CONSOLE.contains(&service)) {
                return Err(Reason::MacMismatch);
            }
            return Bypass::decide(view, policy, mac).map(Asked::Device);
        }
        let shown = shown?;
        let method = shown.method();
        let (policy, challenge) = match self.request.state {
            None => (self.choose_policy(method)?, None),
            Some(state) => self.resume(state, method).map(|(policy, open)| (policy, Some(open)))?,
        };
        let proof = match (&shown, challenge) {
            (Shown::Password(clear), _) if self.is_noise(clear) => {
                return Err(Reason::WrongSharedSecret);
            }
            (Shown::Password(clear), None) => {
                Proof::Typed(text::decode_device_text(clear.expose()).into())
            }
            (Shown::Password(clear), Some(open)) => {
                Proof::Answer(open, text::decode_device_text(clear.expose()).into())
            }
            (Shown::Response(response), None) => Proof::Response(response.clone()),
            (Shown::Response(response), Some(open)) => Proof::HiddenAnswer(open, response.clone()),
        };
        let (channel, admission) = (Channel::Interactive, Cow::Borrowed(&policy.access_rules));
        let burst = self.device.client.count_bursts_once.then_some(method);
        let login = Login {
            username: self.username(),
            proof,
            channel,
            admission,
            asker: Asker { burst, ..self.asker() },
        };
        Ok(Asked::User(self.shared.auth.decide(view, &login, self.arrival.time)))
    }

    pub fn asker(&self) -> Asker<'a> {
        let (client, policies) = (&self.device.client, &self.device.policies);
        Asker {
            client: client.name.as_str().into(),
            origin: self.origin(),
            metered: client.accounting_usage,
            needs_exact_name: RadiusPolicy::selection_depends_on_username(policies, &self.request),
            ..Asker::default()
        }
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
            || request.integer_attribute(types::SERVICE_TYPE) == Some(CALL_CHECK))
        .then_some(mac)
    }

    pub fn choose_policy(&mut self, method: AuthMethod) -> Result<&'a RadiusPolicy, Reason> {
        let (policy, allowed) = RadiusPolicy::select(&self.device.policies, &self.request, method);
        (self.method, self.policy) = (Some(method), policy);
        allowed
    }

    /// The answer to a challenge may come by another method than the password did.
    fn resume(
        &mut self,
        state: &[u8],
        method: AuthMethod,
    ) -> Result<(&'a RadiusPolicy, Box<Challenge>), Reason> {
        let open = self.shared.challenges.take(state, self.device.client.id);
        self.method = Some(open.as_ref().map_or(method, |open| open.method));
        let open = open.ok_or(Reason::StaleChallenge)?;
        self.policy = self.device.policies.iter().find(|policy| policy.id == open.policy);
        Ok((self.policy.ok_or(Reason::StaleChallenge)?, open.challenge))
    }
}
