//! Shells, commands and other services (section 6).

use std::borrow::Cow;

use super::exchange::{Peer, Step};
use super::refresh;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{self, Decision, Denial, Permit, Rights};
use crate::model::Reason;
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
    if peer.shared.store.is_stale() {
        peer.record(Event {
            username: &username,
            ..peer.event(EventOutcome::Error, Reason::StoreUnavailable)
        });
        return ReplyBody::error(PacketType::AUTHORIZATION).into();
    }
    let due = refresh::due(peer, view, &username);
    if due.is_empty() {
        return judge(peer, view, &username, &origin, &texts).into();
    }
    let (peer, username, origin) = (peer.clone(), username.into_owned(), origin.into_owned());
    let texts: Vec<_> = texts.into_iter().map(|text| Cow::Owned(text.into_owned())).collect();
    Step::Later(Box::pin(async move {
        let Err(decision) = refresh::run(&peer, due).await else {
            return judge(&peer, &peer.shared.store.view(), &username, &origin, &texts).into();
        };
        peer.record(Event {
            username: &username,
            origin: &origin,
            ..decision.event(peer.now, Protocol::Tacacs)
        });
        match decision {
            Decision::Unavailable(_) => ReplyBody::error(PacketType::AUTHORIZATION).into(),
            _ => ReplyBody::Authorization(Status::FAIL, Vec::new()).into(),
        }
    }))
}

fn judge(
    peer: &Peer,
    view: &Snapshot,
    username: &str,
    origin: &str,
    texts: &[Cow<'_, str>],
) -> ReplyBody {
    let arguments: Option<Vec<_>> = Argument::parse_all(texts).collect();
    let policy = auth::choose_policy(view, &peer.device.policies, username);
    let decide = || -> Result<Permit, Denial> {
        let part = || "an argument with no = or *".into();
        let arguments = arguments.as_ref();
        let arguments =
            arguments.ok_or_else(|| Denial { reason: Reason::Malformed, part: part() })?;
        Rights::of(view, policy?, username, peer.now)?.authorize(arguments)
    };

    let mut detail = describe(arguments.as_deref().unwrap_or_default());
    let (event, reply) = match decide() {
        Ok(permit) => {
            let status = if permit.replaces() { Status::PASS_REPL } else { Status::PASS_ADD };
            let reply = ReplyBody::Authorization(status, permit.into_arguments());
            (peer.event(EventOutcome::Accept, Reason::Authorized), reply)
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
    let policy = policy.map_or("", |policy| &policy.name);
    peer.record(Event { username, origin, policy, detail: detail.trim_start(), ..event });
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
