//! Reads an Access-Request, chooses its policy, and puts it to `auth`.

use std::borrow::Cow;

use super::deferred::Waiting;
use super::exchange::{Exchange, Handled};
use crate::auth::{Asker, Bypass, Challenge, Channel, Decision, Login, Proof, Step};
use crate::crypto::chap::Response;
use crate::model::{Mac, Method, RadiusPolicy, Reason};
use crate::store::Snapshot;
use crate::wire::radius::{ClearPassword, Signature, microsoft, types};
use crate::wire::text;

/// RFC 2865 section 5.6.
const CALL_CHECK: u32 = 10;
/// Administrative and NAS-Prompt.
const CONSOLE: [u32; 2] = [6, 7];

/// What a request carries as its proof.
enum Shown<'a> {
    Password(ClearPassword),
    Response(Response<'a>),
}

impl Shown<'_> {
    fn method(&self) -> Method {
        match self {
            Self::Password(_) => Method::Pap,
            Self::Response(Response::Chap { .. }) => Method::Chap,
            Self::Response(Response::MsChapV2(_)) => Method::MsChapV2,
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
            let policy = self.choose_policy(Method::MacBypass)?;
            if matches!(&shown, Ok(Shown::Password(clear)) if self.is_noise(clear)) {
                return Err(Reason::WrongSharedSecret);
            }
            // Otherwise anyone at a login prompt could type a printer's address.
            let service = self.request.number(types::SERVICE_TYPE);
            let is_its_own = self
                .request
                .calling_station
                .map_or(service == Some(CALL_CHECK), |station| Mac::parse(station) == Some(mac));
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
                Proof::Typed(text::from_device(clear.expose()).into())
            }
            (Shown::Password(clear), Some(open)) => {
                Proof::Answer(open, text::from_device(clear.expose()).into())
            }
            (Shown::Response(response), None) => Proof::Response(response.clone()),
            (Shown::Response(response), Some(open)) => Proof::HiddenAnswer(open, response.clone()),
        };
        let (channel, admission) = (Channel::Interactive, Cow::Borrowed(&policy.admission));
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
            needs_exact_name: RadiusPolicy::choice_turns_on_name(policies, &self.request),
            ..Asker::default()
        }
    }

    fn is_noise(&self, clear: &ClearPassword) -> bool {
        self.signature == Signature::Absent && clear.is_noise()
    }

    fn shown(&self) -> Result<Shown<'a>, Reason> {
        let request = &self.request;
        match (request.user_password, request.value(types::CHAP_PASSWORD)) {
            // RFC 2865 section 4.1.
            (Some(_), Some(_)) => Err(Reason::Malformed),
            (Some(hidden), None) => {
                let clear = self.key().reveal_with(hidden, request.authenticator, &self.ahead);
                clear.map(Shown::Password).map_err(|_| Reason::Malformed)
            }
            (None, Some(chap)) => self.chap(chap).map(Shown::Response).ok_or(Reason::Malformed),
            (None, None) if microsoft::response(request).is_none() => {
                // Some devices leave out an empty answer.
                let empty = request
                    .state
                    .filter(|_| self.signature == Signature::Right)
                    .and_then(|_| self.key().reveal_password(&[], request.authenticator).ok());
                empty.map(Shown::Password).ok_or(Reason::UnsupportedMethod)
            }
            (None, None) => {
                let proof = microsoft::proof(request).ok_or(Reason::Malformed)?;
                Ok(Shown::Response(Response::MsChapV2(proof)))
            }
        }
    }

    /// RFC 2865 section 5.3. RADIUS/1.1 has no authenticator to stand in for the challenge.
    fn chap(&self, value: &[u8]) -> Option<Response<'a>> {
        let (identifier, digest) = value.split_first()?;
        let implied = Some(&self.request.authenticator[..]).filter(|_| !self.key().is_plain());
        let challenge = self.request.value(types::CHAP_CHALLENGE).or(implied)?.into();
        Some(Response::Chap { identifier: *identifier, challenge, digest: digest.try_into().ok()? })
    }

    /// The address, if a device is asking by it. A user's name may be twelve digits too, so it
    /// takes a second sign, and makers differ in which they give.
    fn bypassing(&self, shown: Option<&Shown<'_>>) -> Option<Mac> {
        let request = &self.request;
        let name = request.user_name.filter(|name| (12..=17).contains(&name.len()))?;
        let mac = Mac::parse(name).filter(|_| request.state.is_none())?;
        let is_password = match shown {
            Some(Shown::Password(clear)) => Mac::parse(clear.expose()) == Some(mac),
            Some(Shown::Response(response)) => response.proves(&self.username()),
            None => false,
        };
        let is_station = request.calling_station.and_then(Mac::parse) == Some(mac);
        (is_password || is_station || request.number(types::SERVICE_TYPE) == Some(CALL_CHECK))
            .then_some(mac)
    }

    pub fn choose_policy(&mut self, method: Method) -> Result<&'a RadiusPolicy, Reason> {
        let (policy, allowed) = RadiusPolicy::choose(&self.device.policies, &self.request, method);
        (self.method, self.policy) = (Some(method), policy);
        allowed
    }

    /// The answer to a challenge may come by another method than the password did.
    fn resume(
        &mut self,
        state: &[u8],
        method: Method,
    ) -> Result<(&'a RadiusPolicy, Box<Challenge>), Reason> {
        let open = self.shared.challenges.take(state, self.device.client.id);
        self.method = Some(open.as_ref().map_or(method, |open| open.method));
        let open = open.ok_or(Reason::StaleChallenge)?;
        self.policy = self.device.policies.iter().find(|policy| policy.id == open.policy);
        Ok((self.policy.ok_or(Reason::StaleChallenge)?, open.challenge))
    }
}
