//! Shells, commands and other services (section 6).

use super::exchange::Peer;
use crate::audit::{Event, Outcome};
use crate::auth::{self, Denial, Permit, Rights};
use crate::model::Reason;
use crate::store::Snapshot;
use crate::wire::tacacs::{Argument, AuthorizationStatus as Status, Query, Reply};
use crate::wire::text;

pub(super) fn judge(peer: &Peer, view: &Snapshot, query: &Query<'_>) -> Reply {
    let username = &text::from_c_string(query.subject.user);
    let texts: Vec<_> = query.arguments.iter().copied().map(text::from_c_string).collect();
    let arguments: Option<Vec<_>> = Argument::parse_all(&texts).collect();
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
            let status = if permit.replaces() { Status::PASS_REPLACE } else { Status::PASS_ADD };
            let reply = Reply::Authorization(status, permit.into_arguments());
            (peer.event(Outcome::Accept, Reason::Authorized), reply)
        }
        Err(Denial { reason, part }) => {
            if !part.is_empty() {
                detail = format!("{detail} (refused: {part})");
            }
            (peer.event(Outcome::Reject, reason), Reply::Authorization(Status::FAIL, Vec::new()))
        }
    };
    let origin = &text::from_c_string(query.subject.remote_address);
    let policy = policy.map_or("", |policy| &policy.name);
    peer.record(Event { username, origin, policy, detail: detail.trim_start(), ..event });
    reply
}

/// The command, or else the service.
fn describe(arguments: &[Argument<'_>]) -> String {
    let service = arguments.iter().find(|argument| argument.name == "service");
    match Argument::command(arguments) {
        command if command.is_empty() => service.map(ToString::to_string).unwrap_or_default(),
        command => command,
    }
}
