//! Packets that are out of turn, late or invalid, and accounting records.

use super::*;
use crate::auth::Challenge;
use crate::model::TacacsClient;
use crate::tacacs::authentication::FAIL;
use crate::tacacs::sessions::MAX_WAITING_SESSIONS;

/// Returns a switch whose session waits for the password of `plain`.
async fn switch_at_password_prompt() -> SimulatedSwitch {
    let mut switch = SimulatedSwitch::new();
    switch.send(header(PacketType::AUTHENTICATION, 1), start_body(ascii_start("plain"))).await;
    switch
}

#[tokio::test]
async fn an_answer_must_be_in_time_and_in_turn() {
    struct AnswerCase {
        name: &'static str,
        header: Header,
        seconds: u64,
        status: AuthenticationStatus,
        reasons: &'static [Reason],
    }
    let in_turn = header(PacketType::AUTHENTICATION, 3);
    let cases = [
        AnswerCase {
            name: "just in time",
            header: in_turn,
            seconds: Challenge::LIFETIME_SECONDS - 1,
            status: AuthenticationStatus::PASS,
            reasons: &[Reason::Password],
        },
        AnswerCase {
            name: "too late",
            header: in_turn,
            seconds: Challenge::LIFETIME_SECONDS,
            status: AuthenticationStatus::FAIL,
            reasons: &[Reason::Abandoned, Reason::StaleChallenge],
        },
        AnswerCase {
            name: "a skipped sequence number",
            header: Header { seq_no: 5, ..in_turn },
            seconds: 0,
            status: AuthenticationStatus::FAIL,
            reasons: &[Reason::StaleChallenge],
        },
        AnswerCase {
            name: "another session",
            header: Header { session_id: 2, ..in_turn },
            seconds: 0,
            status: AuthenticationStatus::FAIL,
            reasons: &[Reason::StaleChallenge],
        },
    ];
    for case in cases {
        let mut switch = switch_at_password_prompt().await;
        switch.seconds = case.seconds;
        let reply = switch.send(case.header, answer_body(PASSWORD)).await;
        assert_eq!(reply, authentication_reply(case.status, ""), "{}", case.name);
        let reasons: Vec<_> = switch.into_events().into_iter().map(|event| event.reason).collect();
        let expected: Vec<_> = case.reasons.iter().map(|reason| reason.code()).collect();
        assert_eq!(reasons, expected, "{}", case.name);
    }
}

#[tokio::test]
async fn an_abort_ends_the_session_with_no_reply() {
    let mut switch = switch_at_password_prompt().await;
    let mut body = Vec::new();
    let abort = AuthenticationContinue { is_abort: true, user_msg: b"", data: b"CTRL-C pressed" };
    abort.write(&mut body).unwrap();
    assert_eq!(switch.try_send(header(PacketType::AUTHENTICATION, 3), body).await, Ok(None));
    assert!(switch.sessions.is_empty());

    let event = switch.into_last_event();
    assert_eq!(event.reason, Reason::Aborted.code());
    assert_eq!(event.detail, "CTRL-C pressed");
}

#[tokio::test]
async fn a_change_to_the_user_applies_in_the_middle_of_a_session() {
    let mut switch = switch_at_password_prompt().await;
    switch.site.edit_user("plain", |user| user.name = "renamed".into());
    let reply = switch.send(header(PacketType::AUTHENTICATION, 3), answer_body(PASSWORD)).await;
    assert_eq!(reply, FAIL);
}

#[tokio::test]
async fn a_connection_holds_a_bounded_number_of_sessions() {
    let mut switch = SimulatedSwitch::new();
    let start = |session_id| Header { session_id, ..header(PacketType::AUTHENTICATION, 1) };
    let body = || start_body(ascii_start("plain"));
    let prompt = authentication_reply(AuthenticationStatus::GET_PASSWORD, "Password: ");
    for session_id in 0..MAX_WAITING_SESSIONS as u32 {
        assert_eq!(switch.send(start(session_id), body()).await, prompt);
    }
    let error = ReplyBody::error(PacketType::AUTHENTICATION);
    assert_eq!(switch.send(start(u32::MAX), body()).await, error);
    // A START that replaces a waiting session needs no more room.
    assert_eq!(switch.send(start(0), body()).await, prompt);
}

#[tokio::test]
async fn an_invalid_packet_ends_the_connection() {
    struct InvalidPacketCase {
        header: Header,
        secret: &'static str,
        expected: FatalPacket,
    }
    let valid = header(PacketType::AUTHORIZATION, 1);
    let cases = [
        InvalidPacketCase {
            header: valid,
            secret: "another secret",
            expected: FatalPacket::with_error_reply(Reason::WrongSharedSecret, ""),
        },
        InvalidPacketCase {
            header: Header { is_unencrypted: true, ..valid },
            secret: "secret",
            expected: FatalPacket::silent(Reason::WrongObfuscation, ""),
        },
        InvalidPacketCase {
            header: Header { seq_no: 2, ..valid },
            secret: "secret",
            expected: FatalPacket::silent(Reason::Malformed, "an impossible sequence number"),
        },
        InvalidPacketCase {
            header: Header { seq_no: 255, ..valid },
            secret: "secret",
            expected: FatalPacket::silent(Reason::Malformed, "an impossible sequence number"),
        },
        InvalidPacketCase {
            header: Header { seq_no: 3, ..valid },
            secret: "secret",
            expected: FatalPacket::with_error_reply(Reason::UnsupportedPacket, ""),
        },
        InvalidPacketCase {
            header: Header { packet_type: PacketType(9), ..valid },
            secret: "secret",
            expected: FatalPacket::with_error_reply(Reason::UnsupportedPacket, ""),
        },
    ];
    let mut switch = SimulatedSwitch::new();
    for case in cases {
        switch.secret = Secret::new(case.secret);
        let body = authorization_body("plain", &["service=shell"]);
        assert_eq!(
            switch.try_send(case.header, body).await,
            Err(case.expected),
            "{:?}",
            case.header
        );
    }
}

#[tokio::test]
async fn a_client_that_is_moved_loses_its_open_connection() {
    let mut switch = switch_at_password_prompt().await;
    switch.site.edit_first::<TacacsClient>(|client| client.address = "192.0.2.1".parse().unwrap());
    let result =
        switch.try_send(header(PacketType::AUTHENTICATION, 3), answer_body(PASSWORD)).await;
    assert_eq!(
        result,
        Err(FatalPacket::silent(Reason::UnknownClient, "it was removed or revoked"))
    );
}

#[tokio::test]
async fn a_record_about_anyone_is_kept_if_its_flags_are_valid() {
    const START: u8 = 0x02;
    const STOP: u8 = 0x04;
    struct AccountingCase {
        flags: u8,
        recorded: bool,
        outcome: &'static str,
    }
    let cases = [
        AccountingCase { flags: START, recorded: true, outcome: "accept" },
        AccountingCase { flags: STOP, recorded: true, outcome: "accept" },
        AccountingCase { flags: START | STOP, recorded: false, outcome: "reject" },
    ];
    for AccountingCase { flags, recorded, outcome } in cases {
        let mut switch = SimulatedSwitch::new();
        let body = [vec![flags], authorization_body("nobody", &["cmd=reload"])].concat();
        let reply = switch.send(header(PacketType::ACCOUNTING, 1), body).await;
        assert_eq!(reply, ReplyBody::Accounting { recorded }, "flags {flags}");
        let log = std::fs::read_to_string(switch.logs.path().join("accounting.jsonl"));
        assert_eq!(log.unwrap_or_default().contains("reload"), recorded, "flags {flags}");
        assert_eq!(switch.into_last_event().outcome, outcome, "flags {flags}");
    }
}
