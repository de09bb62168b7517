//! What handling a packet gives back to the connection: a reply, now or later.

use std::pin::Pin;

use super::authentication::AuthenticationSession;
use crate::wire::tacacs::ReplyBody;

pub(super) enum ReplyProgress {
    Ready(SessionReply),
    /// The reply waits for Argon2, another server or the disk. The future must be run to its end
    /// even if the connection is lost, or a guess could be checked without being counted.
    Pending(Pin<Box<dyn Future<Output = SessionReply> + Send>>),
}

pub(super) struct SessionReply {
    pub body: ReplyBody,
    /// If the reply is a prompt, this is the session that waits for the answer. Any other reply
    /// ends its session.
    pub waiting_session: Option<Box<AuthenticationSession>>,
}

impl From<ReplyBody> for SessionReply {
    fn from(body: ReplyBody) -> Self {
        Self { body, waiting_session: None }
    }
}

impl From<ReplyBody> for ReplyProgress {
    fn from(body: ReplyBody) -> Self {
        Self::Ready(body.into())
    }
}
