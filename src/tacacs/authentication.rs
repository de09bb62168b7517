//! Logins, enable and password changes (section 5.4).

use std::borrow::Cow;

use super::exchange::{Answer, Peer, Step};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{
    Challenge, Channel, Credentials, Decision, LoginProgress, LoginRequest, LoginResult,
};
use crate::crypto::chap::{ChapResponse, MsChapV2Response};
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::store::Snapshot;
use crate::wire::tacacs::{
    AuthenticationAction, AuthenticationStart, AuthenticationStatus as Status,
    AuthenticationType as Type, PacketType, ReplyBody,
};
use crate::wire::text;

pub(super) const FAIL: ReplyBody = ReplyBody::Authentication(Status::FAIL, Cow::Borrowed(""));

/// Section 5.4.2.1.
const MAX_NAME_PROMPTS: u8 = 3;
/// Section 5.4.2.3.
const MIN_CHAP_CHALLENGE: usize = 8;

/// What a START said, which holds for the whole session.
struct Attempt<'a> {
    username: Cow<'a, str>,
    origin: Cow<'a, str>,
    method: &'static str,
    channel: Channel,
    /// The privilege level that an enable asks for.
    enable: Option<u8>,
}

/// A session that waits for the user to type.
pub(super) struct Conversation {
    attempt: Attempt<'static>,
    question: Question,
    asked_at: Timestamp,
}

enum Question {
    /// With how often it has been asked.
    Name(u8),
    Password,
    Further(Box<Challenge>),
}

pub(super) fn start(peer: &Peer, view: &Snapshot, start: &AuthenticationStart<'_>) -> Step {
    let unsupported = ("", Channel::OneShot, Some(Err(Reason::UnsupportedMethod)));
    let one_shot =
        |method, proof: Option<_>| (method, Channel::OneShot, Some(proof.ok_or(Reason::Malformed)));
    let (method, channel, proof) = match (start.action, start.authen_type) {
        (AuthenticationAction::LOGIN, Type::PAP) => {
            one_shot("pap", Some(Credentials::Password(text::decode_c_string(start.data).into())))
        }
        (AuthenticationAction::LOGIN, Type::CHAP) => {
            one_shot("chap", chap(start.data).map(Credentials::Chap))
        }
        (AuthenticationAction::LOGIN, Type::MS_CHAP_V2) => {
            one_shot("mschapv2", ms_chap(start).map(Credentials::Chap))
        }
        // Section 5.4.2.6: an enable need not say its type.
        (AuthenticationAction::LOGIN, kind) if kind == Type::ASCII || start.is_enable => {
            ("ascii", Channel::Interactive, None)
        }
        (AuthenticationAction::CHANGE_PASSWORD, Type::ASCII) => {
            ("ascii", Channel::PasswordChange, None)
        }
        _ => unsupported,
    };
    let attempt = Attempt {
        username: text::decode_c_string(start.user_fields.user),
        origin: text::decode_c_string(start.user_fields.remote_address),
        method,
        channel,
        enable: start.is_enable.then_some(start.user_fields.privilege_level),
    };
    match proof {
        None => attempt.next_question(peer, 0),
        Some(Ok(proof)) => attempt.decide(peer, view, proof),
        Some(Err(reason)) => attempt.refuse(peer, reason),
    }
}

fn chap(data: &[u8]) -> Option<ChapResponse<'_>> {
    let (identifier, rest) = data.split_first()?;
    let (challenge, digest) = rest.split_last_chunk()?;
    let (identifier, digest) = (*identifier, *digest);
    (challenge.len() >= MIN_CHAP_CHALLENGE).then(|| ChapResponse::Chap {
        identifier,
        challenge: challenge.into(),
        digest,
    })
}

fn ms_chap(start: &AuthenticationStart<'_>) -> Option<ChapResponse<'static>> {
    let [identifier, rest @ .., _flags] = start.data else { return None };
    let (challenge, response) = rest.split_first_chunk()?;
    MsChapV2Response::new(*identifier, challenge, response.try_into().ok()?, start.user_fields.user)
        .map(ChapResponse::MsChapV2)
}

impl Conversation {
    pub fn resume(self, peer: &Peer, view: &Snapshot, answer: &[u8]) -> Step {
        let (mut attempt, typed): (Attempt<'_>, _) = (self.attempt, text::decode_c_string(answer));
        match self.question {
            Question::Name(times) => {
                // No name is that long, and the session should not hold 64 KiB.
                attempt.username = typed.chars().take(256).collect();
                attempt.next_question(peer, times)
            }
            Question::Password => attempt.decide(peer, view, Credentials::Password(typed.into())),
            Question::Further(asked) => {
                let answer = asked.typed_answer(typed.into());
                attempt.decide(peer, view, Credentials::Answer { challenge: asked, answer })
            }
        }
    }

    pub fn is_stale(&self, now: Timestamp) -> bool {
        !now.is_within(self.asked_at, Challenge::LIFETIME_SECONDS)
    }

    /// Records that it ends with no reply.
    pub fn end(self, peer: &Peer, reason: Reason, detail: impl AsRef<[u8]>) {
        let detail = &text::decode_c_string(detail.as_ref());
        let event = Event::new(Timestamp::now(), Protocol::Tacacs, EventOutcome::Drop, reason);
        self.attempt.record(peer, Event { detail, ..event });
    }
}

impl Attempt<'_> {
    /// Everyone who gives a name is asked for a password, so a prompt tells nothing about them.
    fn next_question(self, peer: &Peer, name_prompts: u8) -> Step {
        let (question, status, prompt) = match (self.username.is_empty(), self.channel) {
            (true, _) if name_prompts >= MAX_NAME_PROMPTS => {
                return self.refuse(peer, Reason::UnknownUser);
            }
            (true, _) => (Question::Name(name_prompts + 1), Status::GET_USER, "Username: "),
            // Section 5.4.2.7.
            (_, Channel::PasswordChange) => {
                (Question::Password, Status::GET_DATA, "Old password: ")
            }
            _ => (Question::Password, Status::GET_PASSWORD, "Password: "),
        };
        Step::Now(self.ask(peer, question, ReplyBody::Authentication(status, prompt.into())))
    }

    fn ask(self, peer: &Peer, question: Question, reply: ReplyBody) -> Answer {
        let open = Conversation { attempt: self.into_owned(), question, asked_at: peer.now };
        Answer { reply, open: Some(Box::new(open)) }
    }

    fn decide(self, peer: &Peer, view: &Snapshot, credentials: Credentials<'_>) -> Step {
        view.prefetch_accounts([Some(&*self.username)]);
        let method = match &credentials {
            Credentials::Chap(ChapResponse::Chap { .. }) => AuthMethod::Chap,
            Credentials::Chap(ChapResponse::MsChapV2(_)) => AuthMethod::MsChapV2,
            _ => AuthMethod::Pap,
        };
        let request = LoginRequest {
            context: peer.context(&self.origin, method, self.enable),
            username: Cow::Borrowed(&self.username),
            credentials,
            channel: self.channel,
        };
        match peer.shared.auth.start_login(view, &request) {
            LoginProgress::Done(result) => Step::Now(self.conclude(peer, view, result)),
            LoginProgress::Waiting(pending) => {
                let attempt = self.into_owned();
                let peer = peer.clone();
                Step::Later(Box::pin(async move {
                    let result = peer.shared.auth.finish_login(pending).await;
                    attempt.conclude(&peer, &peer.shared.store.view(), result)
                }))
            }
        }
    }

    fn refuse(self, peer: &Peer, reason: Reason) -> Step {
        Step::Now(self.conclude(peer, &peer.shared.store.view(), reason.into()))
    }

    fn conclude(self, peer: &Peer, view: &Snapshot, result: LoginResult) -> Answer {
        let decision = result.decision;
        let policy = result.policy.map_or("", |policy| policy.name(view));
        let detail = &self.enable.map(|level| format!("enable {level}")).unwrap_or_default();
        self.record(peer, Event { policy, detail, ..decision.event(peer.now, Protocol::Tacacs) });
        match decision {
            Decision::Accept(_) => ReplyBody::Authentication(Status::PASS, "".into()).into(),
            Decision::Reject(_) => FAIL.into(),
            Decision::Unavailable(_) => ReplyBody::error(PacketType::AUTHENTICATION).into(),
            Decision::Challenge(challenge) => {
                // Within a login, some devices answer every GETPASS with the password they hold.
                let is_new_password =
                    self.channel == Channel::PasswordChange && challenge.asks_for_new_password();
                let status = if is_new_password { Status::GET_PASSWORD } else { Status::GET_DATA };
                let reply = ReplyBody::Authentication(status, challenge.prompt().to_owned().into());
                self.ask(peer, Question::Further(challenge), reply)
            }
        }
    }

    fn record(&self, peer: &Peer, event: Event<'_>) {
        let Self { username, origin, method, .. } = self;
        peer.record(Event { username, origin, method, ..event });
    }

    fn into_owned(self) -> Attempt<'static> {
        let Self { username, origin, method, channel, enable } = self;
        let (username, origin) = (username.into_owned().into(), origin.into_owned().into());
        Attempt { username, origin, method, channel, enable }
    }
}
