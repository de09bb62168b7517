//! Takes one packet to its reply, or to the reason why its connection must end. There is no network
//! I/O here, and the packet's time is an argument.

use zeroize::Zeroize;

use super::client::ConnectedClient;
use super::reply::ReplyProgress;
use super::sessions::SessionTable;
use super::{accounting, authorization};
use crate::model::{Reason, Timestamp};
use crate::store::Snapshot;
use crate::wire::tacacs::{
    AuthenticationContinue, AuthenticationStart, AuthorizationRequestBody, Header, MalformedBody,
    PacketType,
};

/// The sequence number of the packet that starts a session (section 4.1).
const FIRST_SEQ_NO: u8 = 1;

/// A packet after which its connection takes no more.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct FatalPacket {
    pub reason: Reason,
    pub detail: &'static str,
    /// True if the client is sent an ERROR reply before the connection closes.
    pub sends_error: bool,
}

impl FatalPacket {
    pub fn silent(reason: Reason, detail: &'static str) -> Self {
        Self { reason, detail, sends_error: false }
    }

    pub fn with_error_reply(reason: Reason, detail: &'static str) -> Self {
        Self { reason, detail, sends_error: true }
    }
}

/// Takes one packet through its whole path. Returns `None` for a CONTINUE that aborts its session,
/// which gets no reply.
///
/// `body` is as it arrived. It is deobfuscated in place, and zeroized afterwards.
pub(super) fn handle_packet(
    client: &mut ConnectedClient,
    sessions: &mut SessionTable,
    header: &Header,
    body: &mut [u8],
    now: Timestamp,
) -> Result<Option<ReplyProgress>, FatalPacket> {
    // 1. Check that the sender is still a client.
    let view = client.shared.store.view();
    if !client.refresh(&view, now) {
        return Err(FatalPacket::silent(Reason::UnknownClient, "it was removed or revoked"));
    }

    // 2. A body must be obfuscated over TCP, where section 4.5 drops one that is not. It must not
    //    be obfuscated over TLS, where RFC 9887 section 4 answers one that is.
    if header.is_unencrypted != client.is_tls() {
        let sends_error = client.is_tls();
        return Err(FatalPacket { reason: Reason::WrongObfuscation, detail: "", sends_error });
    }

    // 3. End the sessions whose prompts have expired, so that this packet cannot answer one.
    sessions.abandon_expired(client, now);

    // 4. Deobfuscate the body if it came over TCP, and pass it to the handler for its type.
    header.apply_pseudo_pad(body, &client.device.client.secret);
    let result = dispatch(client, sessions, &view, header, body);
    body.zeroize();
    result
}

fn dispatch(
    client: &ConnectedClient,
    sessions: &mut SessionTable,
    view: &Snapshot,
    header: &Header,
    body: &[u8],
) -> Result<Option<ReplyProgress>, FatalPacket> {
    // A client sends only odd numbers, and 255 would leave none for the reply (section 4.1).
    if header.seq_no.is_multiple_of(2) || header.seq_no == u8::MAX {
        return Err(FatalPacket::silent(Reason::Malformed, "an impossible sequence number"));
    }
    let malformed = |MalformedBody| explain_malformed_body(client);
    match (header.packet_type, header.seq_no) {
        (PacketType::AUTHENTICATION, FIRST_SEQ_NO) => {
            let start = AuthenticationStart::parse(body).map_err(malformed)?;
            Ok(Some(sessions.handle_start(client, view, header, &start)))
        }
        (PacketType::AUTHENTICATION, _) => {
            let continuation = AuthenticationContinue::parse(body).map_err(malformed)?;
            Ok(sessions.handle_continue(client, view, header, &continuation))
        }
        (PacketType::AUTHORIZATION, FIRST_SEQ_NO) => {
            let request = AuthorizationRequestBody::parse(body).map_err(malformed)?;
            Ok(Some(authorization::handle_request(client, view, &request)))
        }
        (PacketType::ACCOUNTING, FIRST_SEQ_NO) => {
            let (record_type, request) =
                AuthorizationRequestBody::parse_accounting(body).map_err(malformed)?;
            Ok(Some(accounting::handle_request(client, record_type, &request)))
        }
        _ => Err(FatalPacket::with_error_reply(Reason::UnsupportedPacket, "")),
    }
}

/// Over TCP, a body that does not parse was almost always obfuscated with another secret (section
/// 4.5). TLS uses no secret, so there the body itself is wrong.
fn explain_malformed_body(client: &ConnectedClient) -> FatalPacket {
    if client.is_tls() {
        FatalPacket::with_error_reply(Reason::Malformed, "its lengths do not add up")
    } else {
        FatalPacket::with_error_reply(Reason::WrongSharedSecret, "")
    }
}
