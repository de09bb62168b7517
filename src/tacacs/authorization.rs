//! Authorization requests, which ask if a user may have a shell, a command or another service
//! (section 6).

use super::client::ConnectedClient;
use super::reply::ReplyProgress;
use crate::audit::{Event, EventOutcome, MAX_TEXT_BYTES};
use crate::auth::{AuthorizationResult, DecidingRule, Denial, TacacsAuthorization, denial_message};
use crate::model::{AuthMethod, Reason};
use crate::store::Snapshot;
use crate::wire::tacacs::{
    Argument, AuthorizationRequestBody, AuthorizationStatus, PacketType, ReplyBody,
};
use crate::wire::text;

/// Passes a request to the access decision, and replies with its result.
pub(super) fn handle_request(
    client: &ConnectedClient,
    view: &Snapshot,
    body: &AuthorizationRequestBody<'_>,
) -> ReplyProgress {
    let username = text::decode_c_string(body.user_fields.user);
    let remote_address = text::decode_c_string(body.user_fields.remote_address);
    let argument_texts: Vec<_> =
        body.arguments.iter().copied().map(text::decode_c_string).collect();
    let arguments = parse_arguments(&argument_texts);
    let request = to_authorization(client, &username, &remote_address, arguments.as_deref());
    if let Some(result) = client.shared.auth.try_authorize(view, &request) {
        return respond(client, view, &request, result).into();
    }

    // A directory must be asked first, so the request is copied out of the packet.
    let client = client.clone();
    let username = username.to_string();
    let remote_address = remote_address.to_string();
    let argument_texts: Vec<String> = argument_texts.iter().map(ToString::to_string).collect();
    ReplyProgress::Pending(Box::pin(async move {
        let arguments = parse_arguments(&argument_texts);
        let request = to_authorization(&client, &username, &remote_address, arguments.as_deref());
        let result = client.shared.auth.authorize(&request).await;
        respond(&client, &client.shared.store.view(), &request, result).into()
    }))
}

/// Returns `None` if any argument is malformed.
fn parse_arguments(texts: &[impl AsRef<str>]) -> Option<Vec<Argument<'_>>> {
    Argument::parse_all(texts).collect()
}

fn to_authorization<'a>(
    client: &ConnectedClient,
    username: &'a str,
    remote_address: &'a str,
    arguments: Option<&'a [Argument<'a>]>,
) -> TacacsAuthorization<'a> {
    // An authorization has no credentials, so PAP only stands in for a method.
    let context = client.request_context(remote_address, AuthMethod::Pap, None);
    TacacsAuthorization { context, username, arguments }
}

/// Records the result as an event, and turns it into a reply.
fn respond(
    client: &ConnectedClient,
    view: &Snapshot,
    request: &TacacsAuthorization<'_>,
    result: AuthorizationResult,
) -> ReplyBody {
    let arguments = request.arguments.unwrap_or_default();
    let command = Argument::command_line(arguments);
    let mut detail = describe_request(&command, arguments);
    let mut deciding_rule = DecidingRule::default();
    let (event, reply) = match result.outcome {
        Ok(mut permit) => {
            deciding_rule = std::mem::take(&mut permit.decided_by);
            let status = if permit.replaces_request() {
                AuthorizationStatus::PASS_REPL
            } else {
                AuthorizationStatus::PASS_ADD
            };
            let reply = ReplyBody::Authorization {
                status,
                server_msg: String::new(),
                arguments: permit.into_arguments(),
            };
            (client.event(EventOutcome::Accept, Reason::Authorized), reply)
        }
        Err(Denial { reason, .. }) if reason.is_outage() => {
            let reply = ReplyBody::error(PacketType::AUTHORIZATION);
            (client.event(EventOutcome::Error, reason), reply)
        }
        Err(Denial { reason, part, decided_by }) => {
            deciding_rule = decided_by;
            if !part.is_empty() {
                detail = format!("{detail} (refused: {part})");
            }
            let reply = ReplyBody::Authorization {
                status: AuthorizationStatus::FAIL,
                server_msg: denial_message(view, &request.context).into(),
                arguments: Vec::new(),
            };
            (client.event(EventOutcome::Reject, reason), reply)
        }
    };
    client.record(Event {
        username: request.username,
        origin: &request.context.source,
        policy: result.policy.map_or("", |policy| policy.name(view)),
        detail: detail.trim_start(),
        command: &command,
        arguments: &arguments_beside_command(arguments),
        rule: &deciding_rule.name,
        pattern: &deciding_rule.pattern,
        ..event
    });
    reply
}

/// Describes a request for its event: by its command line, or else by its service.
fn describe_request(command_line: &str, arguments: &[Argument<'_>]) -> String {
    if !command_line.is_empty() {
        return command_line.into();
    }
    let service = arguments.iter().find(|argument| argument.name == "service");
    service.map(ToString::to_string).unwrap_or_default()
}

/// Lists the arguments that are no part of the command line, for the event. The list is empty if
/// they are too long to log, because a part of them would be mistaken for the whole.
fn arguments_beside_command(arguments: &[Argument<'_>]) -> Vec<String> {
    let others = arguments.iter().filter(|argument| !matches!(argument.name, "cmd" | "cmd-arg"));
    let texts: Vec<String> = others.map(ToString::to_string).collect();
    let total_bytes: usize = texts.iter().map(String::len).sum();
    if total_bytes > MAX_TEXT_BYTES { Vec::new() } else { texts }
}
