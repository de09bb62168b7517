//! Authorization of shells, commands and services, under the rule of [`SimulatedSwitch`].

use super::*;
use crate::wire::tacacs::AuthorizationStatus as Status;

/// A request, with the reply that it must get and the event that must record it.
struct AuthorizationCase {
    username: &'static str,
    arguments: &'static [&'static str],
    status: Status,
    reply_arguments: &'static [&'static str],
    reason: Reason,
    detail: &'static str,
}

/// The fields that most cases share.
const PERMITTED: AuthorizationCase = AuthorizationCase {
    username: "plain",
    arguments: &[],
    status: Status::PASS_ADD,
    reply_arguments: &[],
    reason: Reason::Authorized,
    detail: "",
};
const DENIED: AuthorizationCase = AuthorizationCase { status: Status::FAIL, ..PERMITTED };

async fn check_cases(cases: &[AuthorizationCase]) {
    let mut switch = SimulatedSwitch::new();
    for case in cases {
        let body = authorization_body(case.username, case.arguments);
        let reply = switch.send(header(PacketType::AUTHORIZATION, 1), body).await;
        let arguments = case.reply_arguments.iter().map(ToString::to_string).collect();
        assert_eq!(
            reply,
            ReplyBody::Authorization { status: case.status, server_msg: String::new(), arguments },
            "{:?}",
            case.arguments
        );
    }
    let events = switch.into_events();
    assert_eq!(events.len(), cases.len());
    for (case, event) in cases.iter().zip(events) {
        assert_eq!(event.username, case.username, "{:?}", case.arguments);
        assert_eq!(event.reason, case.reason.code(), "{:?}", case.arguments);
        assert_eq!(event.detail, case.detail, "{:?}", case.arguments);
    }
}

#[tokio::test]
async fn a_shell_gets_the_privilege_level_of_the_rule() {
    check_cases(&[
        AuthorizationCase {
            arguments: &["service=shell", "cmd="],
            reply_arguments: &["priv-lvl=7"],
            detail: "service=shell",
            ..PERMITTED
        },
        // An optional argument can be dropped only by a reply that replaces them all.
        AuthorizationCase {
            arguments: &["service=shell", "cmd=", "priv-lvl*15"],
            status: Status::PASS_REPL,
            reply_arguments: &["service=shell", "cmd=", "priv-lvl=7"],
            detail: "service=shell",
            ..PERMITTED
        },
        AuthorizationCase {
            arguments: &["service=shell", "cmd=", "priv-lvl=15"],
            reason: Reason::ArgumentDenied,
            detail: "service=shell (refused: priv-lvl=15)",
            ..DENIED
        },
        AuthorizationCase {
            username: "both",
            arguments: &["service=shell", "cmd="],
            reason: Reason::NoRule,
            detail: "service=shell",
            ..DENIED
        },
        AuthorizationCase {
            username: "nobody",
            arguments: &["service=shell", "cmd="],
            reason: Reason::UnknownUser,
            detail: "service=shell",
            ..DENIED
        },
    ])
    .await;
}

#[tokio::test]
async fn a_command_must_be_permitted_in_all_its_parts() {
    check_cases(&[
        AuthorizationCase {
            arguments: &["service=shell", "cmd=show", "cmd-arg=version", "cmd-arg=<cr>"],
            detail: "show version",
            ..PERMITTED
        },
        AuthorizationCase {
            arguments: &["service=shell", "cmd=show", "cmd-arg=secrets"],
            reason: Reason::CommandDenied,
            detail: "show secrets",
            ..DENIED
        },
        AuthorizationCase {
            arguments: &["service=shell", "cmd=reload"],
            reason: Reason::CommandDenied,
            detail: "reload",
            ..DENIED
        },
        AuthorizationCase {
            arguments: &["service=shell", "cmd=show", "cmd-arg=version ; reload"],
            reason: Reason::CommandDenied,
            detail: "show version ; reload (refused: reload)",
            ..DENIED
        },
    ])
    .await;
}

#[tokio::test]
async fn another_service_must_be_listed_with_its_protocol() {
    check_cases(&[
        AuthorizationCase {
            arguments: &["service=ppp", "protocol=ip"],
            reply_arguments: &["addr-pool=staff"],
            detail: "service=ppp",
            ..PERMITTED
        },
        AuthorizationCase {
            arguments: &["service=ppp", "protocol=ipx"],
            reason: Reason::ServiceDenied,
            detail: "service=ppp",
            ..DENIED
        },
        AuthorizationCase {
            arguments: &["service=junos-exec"],
            reason: Reason::ServiceDenied,
            detail: "service=junos-exec",
            ..DENIED
        },
    ])
    .await;
}

#[tokio::test]
async fn malformed_arguments_are_denied() {
    check_cases(&[
        AuthorizationCase {
            arguments: &["service=shell", "no separator"],
            reason: Reason::Malformed,
            detail: "(refused: an argument with no = or *)",
            ..DENIED
        },
        AuthorizationCase {
            arguments: &["service=shell", "=no name"],
            reason: Reason::Malformed,
            detail: "(refused: an argument with no = or *)",
            ..DENIED
        },
        AuthorizationCase {
            arguments: &["service=shell", "service=ppp"],
            reason: Reason::Malformed,
            detail: "service=shell (refused: a second service)",
            ..DENIED
        },
        AuthorizationCase {
            arguments: &["service=shell", "cmd=show", "cmd=reload"],
            reason: Reason::Malformed,
            detail: "show reload (refused: a second cmd)",
            ..DENIED
        },
        AuthorizationCase { arguments: &[], reason: Reason::ServiceDenied, ..DENIED },
    ])
    .await;
}
