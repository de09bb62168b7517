//! Shells, commands and other services (section 6).

use std::borrow::Cow;

use super::exchange::{Peer, Step};
use crate::audit::{Event, EventOutcome};
use crate::auth::{AuthorizationResult, Denial, TacacsAuthorization};
use crate::model::{AuthMethod, Reason};
use crate::store::Snapshot;
use crate::wire::tacacs::{
    Argument, AuthorizationRequestBody, AuthorizationStatus as Status, PacketType, ReplyBody,
};
use crate::wire::text;

pub(super) fn authorize(
    peer: &Peer,
    view: &Snapshot,
    query: &AuthorizationRequestBody<'_>,
) -> Step {
    let [username, origin] =
        [query.user_fields.user, query.user_fields.remote_address].map(text::decode_c_string);
    let texts: Vec<_> = query.arguments.iter().copied().map(text::decode_c_string).collect();
    let arguments: Option<Vec<_>> = Argument::parse_all(&texts).collect();
    let request = TacacsAuthorization {
        context: peer.context(&origin, AuthMethod::Pap, None),
        username: &username,
        arguments: arguments.as_deref(),
    };
    if let Some(result) = peer.shared.auth.try_authorize(view, &request) {
        return conclude(peer, view, &request, result).into();
    }
    let (peer, username, origin) = (peer.clone(), username.to_string(), origin.to_string());
    let texts: Vec<_> = texts.iter().map(|text| Cow::Owned(text.to_string())).collect();
    Step::Later(Box::pin(async move {
        let arguments: Option<Vec<_>> = Argument::parse_all(&texts).collect();
        let request = TacacsAuthorization {
            context: peer.context(&origin, AuthMethod::Pap, None),
            username: &username,
            arguments: arguments.as_deref(),
        };
        let result = peer.shared.auth.authorize(&request).await;
        conclude(&peer, &peer.shared.store.view(), &request, result).into()
    }))
}

/// Records the result as an event, and turns it into a reply.
fn conclude(
    peer: &Peer,
    view: &Snapshot,
    request: &TacacsAuthorization<'_>,
    result: AuthorizationResult,
) -> ReplyBody {
    let mut detail = describe(request.arguments.unwrap_or_default());
    let (event, reply) = match result.outcome {
        Ok(permit) => {
            let status =
                if permit.replaces_request() { Status::PASS_REPL } else { Status::PASS_ADD };
            let reply = ReplyBody::Authorization(status, permit.into_arguments());
            (peer.event(EventOutcome::Accept, Reason::Authorized), reply)
        }
        Err(Denial { reason, .. }) if reason.is_outage() => {
            (peer.event(EventOutcome::Error, reason), ReplyBody::error(PacketType::AUTHORIZATION))
        }
        Err(Denial { reason, part }) => {
            if !part.is_empty() {
                detail = format!("{detail} (refused: {part})");
            }
            (
                peer.event(EventOutcome::Reject, reason),
                ReplyBody::Authorization(Status::FAIL, Vec::new()),
            )
        }
    };
    peer.record(Event {
        username: request.username,
        origin: &request.context.source,
        policy: result.policy.map_or("", |policy| policy.name(view)),
        detail: detail.trim_start(),
        ..event
    });
    reply
}

/// The command, or else the service.
fn describe(arguments: &[Argument<'_>]) -> String {
    let service = arguments.iter().find(|argument| argument.name == "service");
    match Argument::command_line(arguments) {
        command if command.is_empty() => service.map(ToString::to_string).unwrap_or_default(),
        command => command,
    }
}
