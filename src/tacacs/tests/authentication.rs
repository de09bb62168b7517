//! Authentication sessions, each written as a table of prompts and answers.

use md5::{Digest, Md5};

use super::*;
use crate::wire::tacacs::AuthenticationStatus as Status;

/// Stands for the OTP that the token of `both` shows.
const RIGHT_OTP: &str = "<right OTP>";
const NEW_PASSWORD: &str = "A new passw0rd!";

/// A session, from its START to its last reply and the event that records it.
struct ScriptedSession<'a> {
    name: &'static str,
    start: AuthenticationStart<'a>,
    prompts: &'a [ScriptedPrompt],
    last_status: Status,
    reason: Reason,
}

/// A prompt that the server must send, and what the user types at it.
struct ScriptedPrompt {
    status: Status,
    message: &'static str,
    typed: &'static str,
}

const fn username_prompt(typed: &'static str) -> ScriptedPrompt {
    ScriptedPrompt { status: Status::GET_USER, message: "Username: ", typed }
}

const fn password_prompt(typed: &'static str) -> ScriptedPrompt {
    ScriptedPrompt { status: Status::GET_PASSWORD, message: "Password: ", typed }
}

const fn otp_prompt(typed: &'static str) -> ScriptedPrompt {
    ScriptedPrompt { status: Status::GET_DATA, message: "Enter your one-time code: ", typed }
}

const fn old_password_prompt(typed: &'static str) -> ScriptedPrompt {
    ScriptedPrompt { status: Status::GET_DATA, message: "Old password: ", typed }
}

fn one_shot_start<'a>(
    authen_type: AuthenticationType,
    username: &'a str,
    data: &'a [u8],
) -> AuthenticationStart<'a> {
    AuthenticationStart { authen_type, data, ..ascii_start(username) }
}

fn pap_start<'a>(username: &'a str, password: &'a str) -> AuthenticationStart<'a> {
    one_shot_start(AuthenticationType::PAP, username, password.as_bytes())
}

fn enable_start(username: &str, privilege_level: u8) -> AuthenticationStart<'_> {
    let user_fields = UserFields { privilege_level, ..user_fields(username) };
    AuthenticationStart { is_enable: true, user_fields, ..ascii_start(username) }
}

fn change_password_start(username: &str) -> AuthenticationStart<'_> {
    AuthenticationStart { action: AuthenticationAction::CHANGE_PASSWORD, ..ascii_start(username) }
}

/// Returns the data field of a CHAP login that knows the right password.
fn chap_data(challenge: &[u8]) -> Vec<u8> {
    let identifier = [9];
    let digest = Md5::digest([&identifier, PASSWORD.as_bytes(), challenge].concat());
    [&identifier, challenge, &digest[..]].concat()
}

/// Plays each session against a fresh site, and returns the event that ended the last one.
async fn check_sessions(scripts: &[ScriptedSession<'_>]) -> LoggedEvent {
    let mut event = LoggedEvent::default();
    for script in scripts {
        let name = script.name;
        let mut switch = SimulatedSwitch::new();
        let mut seq_no = 1;
        let mut reply =
            switch.send(header(PacketType::AUTHENTICATION, seq_no), start_body(script.start)).await;
        for prompt in script.prompts {
            assert_eq!(reply, authentication_reply(prompt.status, prompt.message), "{name}");
            let typed = prompt.typed.replace(RIGHT_OTP, &switch.site.otp(0));
            seq_no += 2;
            reply =
                switch.send(header(PacketType::AUTHENTICATION, seq_no), answer_body(&typed)).await;
        }
        assert_eq!(reply, authentication_reply(script.last_status, ""), "{name}");
        assert!(switch.sessions.is_empty(), "{name}: the session was kept");
        event = switch.into_last_event();
        assert_eq!(event.reason, script.reason.code(), "{name}");
    }
    event
}

#[tokio::test]
async fn an_ascii_login_prompts_for_what_is_missing() {
    check_sessions(&[
        ScriptedSession {
            name: "the START has the name",
            start: ascii_start("plain"),
            prompts: &[password_prompt(PASSWORD)],
            last_status: Status::PASS,
            reason: Reason::Password,
        },
        ScriptedSession {
            name: "the START has no name",
            start: ascii_start(""),
            prompts: &[username_prompt("plain"), password_prompt(PASSWORD)],
            last_status: Status::PASS,
            reason: Reason::Password,
        },
        ScriptedSession {
            name: "the name comes at the last prompt",
            start: ascii_start(""),
            prompts: &[
                username_prompt(""),
                username_prompt(""),
                username_prompt("plain"),
                password_prompt(PASSWORD),
            ],
            last_status: Status::PASS,
            reason: Reason::Password,
        },
        ScriptedSession {
            name: "no name after three prompts",
            start: ascii_start(""),
            prompts: &[username_prompt(""), username_prompt(""), username_prompt("")],
            last_status: Status::FAIL,
            reason: Reason::UnknownUser,
        },
        ScriptedSession {
            name: "a wrong password",
            start: ascii_start("plain"),
            prompts: &[password_prompt("wrong")],
            last_status: Status::FAIL,
            reason: Reason::WrongPassword,
        },
        ScriptedSession {
            name: "an unknown user is asked for a password too",
            start: ascii_start("nobody"),
            prompts: &[password_prompt(PASSWORD)],
            last_status: Status::FAIL,
            reason: Reason::UnknownUser,
        },
    ])
    .await;
}

#[tokio::test]
async fn a_user_with_a_token_is_prompted_for_the_otp() {
    check_sessions(&[
        ScriptedSession {
            name: "the right OTP",
            start: ascii_start("both"),
            prompts: &[password_prompt(PASSWORD), otp_prompt(RIGHT_OTP)],
            last_status: Status::PASS,
            reason: Reason::PasswordAndCode,
        },
        ScriptedSession {
            name: "a wrong OTP",
            start: ascii_start("both"),
            prompts: &[password_prompt(PASSWORD), otp_prompt("00000000")],
            last_status: Status::FAIL,
            reason: Reason::WrongCode,
        },
        ScriptedSession {
            name: "no OTP prompt follows a wrong password",
            start: ascii_start("both"),
            prompts: &[password_prompt("wrong")],
            last_status: Status::FAIL,
            reason: Reason::WrongPassword,
        },
    ])
    .await;
}

#[tokio::test]
async fn a_pap_login_ends_with_its_first_reply() {
    let password_and_otp = format!("{PASSWORD}{}", TestSite::new().otp(0));
    check_sessions(&[
        ScriptedSession {
            name: "the right password",
            start: pap_start("plain", PASSWORD),
            prompts: &[],
            last_status: Status::PASS,
            reason: Reason::Password,
        },
        ScriptedSession {
            name: "a wrong password",
            start: pap_start("plain", "wrong"),
            prompts: &[],
            last_status: Status::FAIL,
            reason: Reason::WrongPassword,
        },
        ScriptedSession {
            name: "the OTP appended to the password",
            start: pap_start("both", &password_and_otp),
            prompts: &[],
            last_status: Status::PASS,
            reason: Reason::PasswordAndCode,
        },
        ScriptedSession {
            name: "PAP cannot prompt for a missing OTP",
            start: pap_start("both", PASSWORD),
            prompts: &[],
            last_status: Status::FAIL,
            reason: Reason::CodeMissing,
        },
    ])
    .await;
}

#[tokio::test]
async fn an_enable_request_is_limited_by_the_users_rules() {
    check_sessions(&[
        ScriptedSession {
            name: "the level of the rule",
            start: enable_start("plain", 7),
            prompts: &[password_prompt(PASSWORD)],
            last_status: Status::PASS,
            reason: Reason::Password,
        },
        ScriptedSession {
            name: "no authen_type",
            start: AuthenticationStart {
                authen_type: AuthenticationType(0),
                ..enable_start("plain", 7)
            },
            prompts: &[password_prompt(PASSWORD)],
            last_status: Status::PASS,
            reason: Reason::Password,
        },
        ScriptedSession {
            name: "a level above the rule",
            start: enable_start("plain", 8),
            prompts: &[password_prompt(PASSWORD)],
            last_status: Status::FAIL,
            reason: Reason::PrivilegeTooHigh,
        },
        ScriptedSession {
            name: "a user with no rule",
            start: enable_start("both", 1),
            prompts: &[password_prompt(PASSWORD)],
            last_status: Status::FAIL,
            reason: Reason::NoRule,
        },
    ])
    .await;
}

#[tokio::test]
async fn a_password_change_asks_for_the_old_password_and_twice_for_the_new() {
    let get_password =
        |message, typed| ScriptedPrompt { status: Status::GET_PASSWORD, message, typed };
    check_sessions(&[
        ScriptedSession {
            name: "the new password is repeated",
            start: change_password_start("plain"),
            prompts: &[
                old_password_prompt(PASSWORD),
                get_password("Enter a new password: ", NEW_PASSWORD),
                get_password("Repeat the new password: ", NEW_PASSWORD),
            ],
            last_status: Status::PASS,
            reason: Reason::PasswordChanged,
        },
        ScriptedSession {
            name: "the new password is mistyped once",
            start: change_password_start("plain"),
            prompts: &[
                old_password_prompt(PASSWORD),
                get_password("Enter a new password: ", NEW_PASSWORD),
                get_password("Repeat the new password: ", "mistyped"),
                get_password("The two differ. Enter a new password: ", NEW_PASSWORD),
                get_password("Repeat the new password: ", NEW_PASSWORD),
            ],
            last_status: Status::PASS,
            reason: Reason::PasswordChanged,
        },
        ScriptedSession {
            name: "the OTP comes before the new password",
            start: change_password_start("both"),
            prompts: &[
                old_password_prompt(PASSWORD),
                otp_prompt(RIGHT_OTP),
                get_password("Enter a new password: ", NEW_PASSWORD),
                get_password("Repeat the new password: ", NEW_PASSWORD),
            ],
            last_status: Status::PASS,
            reason: Reason::PasswordChanged,
        },
        ScriptedSession {
            name: "a wrong old password",
            start: change_password_start("plain"),
            prompts: &[old_password_prompt("wrong")],
            last_status: Status::FAIL,
            reason: Reason::WrongPassword,
        },
    ])
    .await;
}

#[tokio::test]
async fn an_unsupported_or_malformed_start_fails_at_once() {
    const MS_CHAP_V1: AuthenticationType = AuthenticationType(5);
    const SEND_AUTH: AuthenticationAction = AuthenticationAction(4);
    let short_chap_challenge = chap_data(&[1; 7]);
    let refused = |name, start, reason| ScriptedSession {
        name,
        start,
        prompts: &[],
        last_status: Status::FAIL,
        reason,
    };
    check_sessions(&[
        refused("MS-CHAPv1", one_shot_start(MS_CHAP_V1, "plain", b""), Reason::UnsupportedMethod),
        refused(
            "SENDAUTH",
            AuthenticationStart { action: SEND_AUTH, ..pap_start("plain", PASSWORD) },
            Reason::UnsupportedMethod,
        ),
        refused(
            "a password change by PAP",
            AuthenticationStart {
                authen_type: AuthenticationType::PAP,
                ..change_password_start("plain")
            },
            Reason::UnsupportedMethod,
        ),
        refused(
            "a CHAP challenge of seven bytes",
            one_shot_start(AuthenticationType::CHAP, "plain", &short_chap_challenge),
            Reason::Malformed,
        ),
        refused(
            "MS-CHAPv2 data that is a byte short",
            one_shot_start(AuthenticationType::MS_CHAP_V2, "plain", &[0; 65]),
            Reason::Malformed,
        ),
    ])
    .await;
}

#[tokio::test]
async fn the_event_says_who_asked_for_what_and_from_where() {
    let event = check_sessions(&[ScriptedSession {
        name: "an enable request with no name",
        start: enable_start("", 7),
        prompts: &[username_prompt("plain"), password_prompt(PASSWORD)],
        last_status: Status::PASS,
        reason: Reason::Password,
    }])
    .await;
    assert_eq!(event.outcome, "accept");
    assert_eq!(event.username, "plain");
    assert_eq!(event.method, "ascii");
    assert_eq!(event.origin, REMOTE_ADDRESS);
    assert_eq!(event.detail, "enable 7");
}
