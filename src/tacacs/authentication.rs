//! Authentication sessions: logins, enable requests and password changes (section 5.4).
//!
//! With PAP, CHAP and MS-CHAPv2, the START holds the credentials, and one reply ends the session.
//! With ASCII, we prompt for each thing that the access decision needs, and the answers come in
//! CONTINUE packets.

use std::borrow::Cow;

use super::client::ConnectedClient;
use super::reply::{ReplyProgress, SessionReply};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{
    Challenge, Channel, Credentials, Decision, LoginProgress, LoginRequest, LoginResult,
    RequestContext, denial_message, login_banner,
};
use crate::crypto::chap::{ChapResponse, MsChapV2Response};
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::store::Snapshot;
use crate::wire::tacacs::{
    AuthenticationAction, AuthenticationStart, AuthenticationStatus, AuthenticationType,
    PacketType, ReplyBody,
};
use crate::wire::text;

const PASS: ReplyBody =
    ReplyBody::Authentication { status: AuthenticationStatus::PASS, server_msg: Cow::Borrowed("") };
pub(super) const FAIL: ReplyBody =
    ReplyBody::Authentication { status: AuthenticationStatus::FAIL, server_msg: Cow::Borrowed("") };

const NO_BANNER: &str = "";

/// Section 5.4.2.1 recommends this limit on asking for a name.
const MAX_USERNAME_PROMPTS: u8 = 3;
/// A typed name is cut to this length. No name is that long, and a session should not hold 64 KiB.
const MAX_USERNAME_CHARS: usize = 256;
/// Section 5.4.2.3 recommends this minimum.
const MIN_CHAP_CHALLENGE_LEN: usize = 8;

/// The kinds of authentication session, by the action and authen_type of their START.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AuthenticationFlow {
    Ascii,
    ChangePassword,
    Pap,
    Chap,
    MsChapV2,
    Unsupported,
}

/// Who is logging in and how, which holds for the whole session.
struct SessionLogin<'a> {
    /// This is empty until the START or an answer has given a name.
    username: Cow<'a, str>,
    remote_address: Cow<'a, str>,
    flow: AuthenticationFlow,
    /// The privilege level that an enable request asks for.
    enable_level: Option<u8>,
}

/// A session that waits for the user to answer a prompt.
pub(super) struct AuthenticationSession {
    login: SessionLogin<'static>,
    awaited: AwaitedAnswer,
    prompted_at: Timestamp,
}

enum AwaitedAnswer {
    Username {
        prompts_sent: u8,
    },
    Password,
    /// The access decision has asked for something further, such as an OTP or a new password.
    Challenge(Box<Challenge>),
}

/// Starts an authentication session.
pub(super) fn handle_start(
    client: &ConnectedClient,
    view: &Snapshot,
    start: &AuthenticationStart<'_>,
) -> ReplyProgress {
    let login = SessionLogin {
        username: text::decode_c_string(start.user_fields.user),
        remote_address: text::decode_c_string(start.user_fields.remote_address),
        flow: AuthenticationFlow::from_start(start),
        enable_level: start.is_enable.then_some(start.user_fields.privilege_level),
    };
    let credentials = match login.flow {
        AuthenticationFlow::Ascii | AuthenticationFlow::ChangePassword => {
            let banner = login.banner(client, view);
            return login.prompt_for_username_or_password(client, banner, 0);
        }
        AuthenticationFlow::Pap => {
            Some(Credentials::Password(text::decode_c_string(start.data).into()))
        }
        AuthenticationFlow::Chap => read_chap_response(start).map(Credentials::Chap),
        AuthenticationFlow::MsChapV2 => read_ms_chap_response(start).map(Credentials::Chap),
        AuthenticationFlow::Unsupported => return login.refuse(client, Reason::UnsupportedMethod),
    };
    match credentials {
        Some(credentials) => login.log_in(client, view, credentials),
        None => login.refuse(client, Reason::Malformed),
    }
}

/// Reads the data field of a CHAP login: the PPP id, the challenge and the response (section
/// 5.4.2.3).
fn read_chap_response<'a>(start: &AuthenticationStart<'a>) -> Option<ChapResponse<'a>> {
    let (&identifier, rest) = start.data.split_first()?;
    let (challenge, &digest) = rest.split_last_chunk()?;
    if challenge.len() < MIN_CHAP_CHALLENGE_LEN {
        return None;
    }
    Some(ChapResponse::Chap { identifier, challenge: challenge.into(), digest })
}

/// Reads the data field of an MS-CHAPv2 login, which has the same three parts (section 5.4.2.5).
fn read_ms_chap_response(start: &AuthenticationStart<'_>) -> Option<ChapResponse<'static>> {
    let [identifier, rest @ .., _flags] = start.data else {
        return None;
    };
    let (challenge, response) = rest.split_first_chunk()?;
    let username = start.user_fields.user;
    MsChapV2Response::new(*identifier, challenge, response.try_into().ok()?, username)
        .map(ChapResponse::MsChapV2)
}

impl AuthenticationFlow {
    fn from_start(start: &AuthenticationStart<'_>) -> Self {
        match (start.action, start.authen_type) {
            (AuthenticationAction::LOGIN, AuthenticationType::ASCII) => Self::Ascii,
            (AuthenticationAction::LOGIN, AuthenticationType::PAP) => Self::Pap,
            (AuthenticationAction::LOGIN, AuthenticationType::CHAP) => Self::Chap,
            (AuthenticationAction::LOGIN, AuthenticationType::MS_CHAP_V2) => Self::MsChapV2,
            // An enable request need not give its type (section 5.4.2.6).
            (AuthenticationAction::LOGIN, _) if start.is_enable => Self::Ascii,
            (AuthenticationAction::CHANGE_PASSWORD, AuthenticationType::ASCII) => {
                Self::ChangePassword
            }
            _ => Self::Unsupported,
        }
    }

    /// Returns the method as events name it.
    fn method_name(self) -> &'static str {
        match self {
            Self::Ascii | Self::ChangePassword => "ascii",
            Self::Pap => "pap",
            Self::Chap => "chap",
            Self::MsChapV2 => "mschapv2",
            Self::Unsupported => "",
        }
    }

    /// Returns the method as policies see it. Every way of sending a plain password counts as PAP.
    fn auth_method(self) -> AuthMethod {
        match self {
            Self::Chap => AuthMethod::Chap,
            Self::MsChapV2 => AuthMethod::MsChapV2,
            Self::Ascii | Self::ChangePassword | Self::Pap | Self::Unsupported => AuthMethod::Pap,
        }
    }

    fn channel(self) -> Channel {
        match self {
            Self::Ascii => Channel::Interactive,
            Self::ChangePassword => Channel::PasswordChange,
            Self::Pap | Self::Chap | Self::MsChapV2 | Self::Unsupported => Channel::OneShot,
        }
    }
}

impl AuthenticationSession {
    /// Continues the session with what the user typed at its prompt.
    pub fn handle_answer(
        self,
        client: &ConnectedClient,
        view: &Snapshot,
        user_msg: &[u8],
    ) -> ReplyProgress {
        let Self { mut login, awaited, .. } = self;
        let typed = text::decode_c_string(user_msg);
        match awaited {
            AwaitedAnswer::Username { prompts_sent } => {
                login.username = typed.chars().take(MAX_USERNAME_CHARS).collect();
                login.prompt_for_username_or_password(client, NO_BANNER, prompts_sent)
            }
            AwaitedAnswer::Password => {
                login.log_in(client, view, Credentials::Password(typed.into()))
            }
            AwaitedAnswer::Challenge(challenge) => {
                let answer = challenge.typed_answer(typed.into());
                login.log_in(client, view, Credentials::Answer { challenge, answer })
            }
        }
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        !now.is_within(self.prompted_at, Challenge::LIFETIME_SECONDS)
    }

    /// Records that the session was aborted or abandoned. `message` is any text that the client
    /// sent to explain why.
    pub fn end_without_reply(self, client: &ConnectedClient, reason: Reason, message: &[u8]) {
        let event = Event::new(Timestamp::now(), Protocol::Tacacs, EventOutcome::Drop, reason);
        self.login.record(client, Event { detail: &text::decode_c_string(message), ..event });
    }
}

/// Puts a banner, if there is one, on the lines above a prompt.
fn below_banner(banner: &str, prompt: &'static str) -> Cow<'static, str> {
    if banner.is_empty() {
        return prompt.into();
    }
    format!("{}\n{prompt}", banner.trim_end_matches(['\r', '\n'])).into()
}

impl SessionLogin<'_> {
    fn context(&self, client: &ConnectedClient) -> RequestContext<'_> {
        client.request_context(&self.remote_address, self.flow.auth_method(), self.enable_level)
    }

    /// Returns the text to show above the first prompt. Whoever asks to enable or to change their
    /// password has seen it already.
    fn banner<'v>(&self, client: &ConnectedClient, view: &'v Snapshot) -> &'v str {
        if self.flow != AuthenticationFlow::Ascii || self.enable_level.is_some() {
            return NO_BANNER;
        }
        login_banner(view, &self.context(client))
    }

    /// Asks for the name if there is none yet, and otherwise for the password.
    ///
    /// Everyone who gives a name is asked for a password, so the prompt reveals nothing about them.
    fn prompt_for_username_or_password(
        self,
        client: &ConnectedClient,
        banner: &str,
        username_prompts_sent: u8,
    ) -> ReplyProgress {
        if self.username.is_empty() {
            if username_prompts_sent >= MAX_USERNAME_PROMPTS {
                return self.refuse(client, Reason::UnknownUser);
            }
            let awaited = AwaitedAnswer::Username { prompts_sent: username_prompts_sent + 1 };
            let status = AuthenticationStatus::GET_USER;
            let message = below_banner(banner, "Username: ");
            return ReplyProgress::Ready(self.prompt(client, awaited, status, message));
        }
        // Section 5.4.2.7 asks for the old password with GETDATA, and keeps GETPASS for the new.
        let (status, message) = match self.flow {
            AuthenticationFlow::ChangePassword => {
                (AuthenticationStatus::GET_DATA, "Old password: ")
            }
            _ => (AuthenticationStatus::GET_PASSWORD, "Password: "),
        };
        let message = below_banner(banner, message);
        ReplyProgress::Ready(self.prompt(client, AwaitedAnswer::Password, status, message))
    }

    /// Returns a reply that shows `message` to the user, with the session that awaits the answer.
    fn prompt(
        self,
        client: &ConnectedClient,
        awaited: AwaitedAnswer,
        status: AuthenticationStatus,
        message: Cow<'static, str>,
    ) -> SessionReply {
        let login = self.into_owned();
        let session = AuthenticationSession { login, awaited, prompted_at: client.packet_time };
        SessionReply {
            body: ReplyBody::Authentication { status, server_msg: message },
            waiting_session: Some(Box::new(session)),
        }
    }

    /// Passes credentials to the access decision, and replies with its result.
    fn log_in(
        self,
        client: &ConnectedClient,
        view: &Snapshot,
        credentials: Credentials<'_>,
    ) -> ReplyProgress {
        view.prefetch_accounts([Some(&*self.username)]);
        let request = LoginRequest {
            context: self.context(client),
            username: Cow::Borrowed(&self.username),
            credentials,
            channel: self.flow.channel(),
        };
        match client.shared.auth.start_login(view, &request) {
            LoginProgress::Done(result) => ReplyProgress::Ready(self.respond(client, view, result)),
            LoginProgress::Waiting(pending) => {
                let login = self.into_owned();
                let client = client.clone();
                ReplyProgress::Pending(Box::pin(async move {
                    let result = client.shared.auth.finish_login(pending).await;
                    login.respond(&client, &client.shared.store.view(), result)
                }))
            }
        }
    }

    /// Fails a session that has no credentials to pass to the access decision.
    fn refuse(self, client: &ConnectedClient, reason: Reason) -> ReplyProgress {
        ReplyProgress::Ready(self.respond(client, &client.shared.store.view(), reason.into()))
    }

    /// Records a decision as an event, and turns it into a reply.
    fn respond(
        self,
        client: &ConnectedClient,
        view: &Snapshot,
        result: LoginResult,
    ) -> SessionReply {
        let LoginResult { policy, decision } = result;
        let policy = policy.map_or("", |policy| policy.name(view));
        let detail = &self.enable_level.map(|level| format!("enable {level}")).unwrap_or_default();
        let event = decision.event(client.packet_time, Protocol::Tacacs);
        self.record(client, Event { policy, detail, ..event });

        match decision {
            Decision::Accept(_) => PASS.into(),
            Decision::Reject(_) => {
                let server_msg = denial_message(view, &self.context(client)).to_owned().into();
                ReplyBody::Authentication { status: AuthenticationStatus::FAIL, server_msg }.into()
            }
            Decision::Unavailable(_) => ReplyBody::error(PacketType::AUTHENTICATION).into(),
            Decision::Challenge(challenge) => {
                let status = self.prompt_status(&challenge);
                let message = challenge.prompt().to_owned();
                self.prompt(client, AwaitedAnswer::Challenge(challenge), status, message.into())
            }
        }
    }

    /// Chooses GETPASS only for the new password of a password change. Within a login, some devices
    /// answer every GETPASS with the password that they already hold.
    fn prompt_status(&self, challenge: &Challenge) -> AuthenticationStatus {
        if self.flow == AuthenticationFlow::ChangePassword && challenge.asks_for_new_password() {
            AuthenticationStatus::GET_PASSWORD
        } else {
            AuthenticationStatus::GET_DATA
        }
    }

    fn record(&self, client: &ConnectedClient, event: Event<'_>) {
        client.record(Event {
            username: &self.username,
            origin: &self.remote_address,
            method: self.flow.method_name(),
            ..event
        });
    }

    /// Copies what is borrowed from the packet, for a session that outlives it.
    fn into_owned(self) -> SessionLogin<'static> {
        SessionLogin {
            username: Cow::Owned(self.username.into_owned()),
            remote_address: Cow::Owned(self.remote_address.into_owned()),
            flow: self.flow,
            enable_level: self.enable_level,
        }
    }
}
