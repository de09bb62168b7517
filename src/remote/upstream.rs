//! Checks a user's password by sending an Access-Request to another RADIUS server.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::RemoteAuthResult;
use super::call_trace::CallTrace;
use super::failover::{Failover, FailoverRole, join_errors};
use super::radius::{self, RadiusPeer};
use crate::crypto::random;
use crate::model::{Id, RadiusServer};
use crate::wire::radius::{MAX_VALUE_LEN, Packet, PacketBuilder, PacketCode, SharedSecret, types};
use crate::wire::text;

/// The most requests that may be waiting for one server. Each of them holds a socket.
const MAX_PENDING_REQUESTS: usize = 256;
/// How many times a request is sent to one address. The attempts share the server's timeout
/// equally.
const ATTEMPTS_PER_ADDRESS: u32 = 2;
/// Shown to the user if an Access-Challenge has no Reply-Message.
const DEFAULT_PROMPT: &str = "Enter your response: ";

#[derive(Default)]
pub struct UpstreamRadiusClient {
    servers: Mutex<BTreeMap<Id<RadiusServer>, Arc<UpstreamServerState>>>,
}

struct UpstreamServerState {
    request_permits: Semaphore,
    failover: Failover,
}

/// What Postern sends to an upstream server about one login.
pub struct UpstreamRequest<'a> {
    pub username: &'a str,
    /// Where the user is, as the client reported it. It is sent as Calling-Station-Id.
    pub origin: &'a str,
    /// The user's password, or their response to `challenge`.
    pub password: &'a str,
    pub challenge: Option<&'a UpstreamChallenge>,
}

/// An Access-Challenge from an upstream server, kept until the user responds.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct UpstreamChallenge {
    pub prompt: String,
    pub server: Id<RadiusServer>,
    /// The State attribute, which must go back unchanged with the response.
    state: Option<Vec<u8>>,
    /// The response must go to the server of the pair that sent the challenge.
    #[serde(rename = "second")]
    is_from_secondary: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("too many requests are waiting for it")]
    Busy,
    /// Holds the error from each address that was tried.
    #[error("{}", join_errors(.0))]
    Unreachable(Vec<io::Error>),
}

impl UpstreamRadiusClient {
    /// Asks `server` about a login. If one of its two addresses fails, the other is tried.
    pub async fn verify_password(
        &self,
        server: &RadiusServer,
        request: &UpstreamRequest<'_>,
    ) -> Result<RemoteAuthResult, UpstreamError> {
        let state = self.server_state(server.id);
        let Ok(_permit) = state.request_permits.try_acquire() else {
            tracing::debug!(server = server.name, "Too many upstream RADIUS requests are waiting");
            return Err(UpstreamError::Busy);
        };
        let roles = match request.challenge {
            Some(challenge) if challenge.is_from_secondary => &[FailoverRole::Secondary],
            Some(_) => &[FailoverRole::Primary],
            None => state.failover.order(!server.secondary_address.is_empty()),
        };

        let mut errors = Vec::new();
        for &role in roles {
            let endpoint = UpstreamEndpoint::new(server, role);
            let Some(packet) = request.encode(&endpoint.key) else {
                tracing::debug!(server = server.name, "The login does not fit in a RADIUS request");
                return Ok(RemoteAuthResult::Rejected);
            };
            let call = CallTrace::start("Upstream RADIUS request", endpoint.host);
            match endpoint.exchange(&packet).await {
                Ok(result) => {
                    call.finish(result.summary());
                    state.failover.record_success(role);
                    return Ok(result);
                }
                Err(error) => {
                    call.fail(&error);
                    state.failover.record_failure(role);
                    errors.push(error);
                }
            }
        }
        Err(UpstreamError::Unreachable(errors))
    }

    fn server_state(&self, id: Id<RadiusServer>) -> Arc<UpstreamServerState> {
        let mut servers = self.servers.lock();
        let state = servers.entry(id).or_insert_with(|| {
            Arc::new(UpstreamServerState {
                request_permits: Semaphore::new(MAX_PENDING_REQUESTS),
                failover: Failover::default(),
            })
        });
        state.clone()
    }
}

impl UpstreamRequest<'_> {
    /// Encodes the Access-Request. Returns `None` if a value is too long for its attribute.
    fn encode(&self, key: &SharedSecret) -> Option<Vec<u8>> {
        let [identifier] = random::bytes();
        let authenticator = random::bytes();
        let mut packet = Vec::new();
        let mut builder = PacketBuilder::request(
            &mut packet,
            key,
            PacketCode::ACCESS_REQUEST,
            identifier,
            &authenticator,
        );
        builder.add(types::USER_NAME, self.username.as_bytes());
        builder.add_user_password(self.password.as_bytes());
        builder.add(types::NAS_IDENTIFIER, b"postern");
        if (1..=MAX_VALUE_LEN).contains(&self.origin.len()) {
            builder.add(types::CALLING_STATION_ID, self.origin.as_bytes());
        }
        if let Some(challenge) = self.challenge
            && let Some(state) = &challenge.state
        {
            builder.add(types::STATE, state);
        }
        builder.finish_request().ok()?;
        Some(packet)
    }
}

/// The primary or the secondary address of an upstream server, with the secret to use there.
struct UpstreamEndpoint<'a> {
    server: &'a RadiusServer,
    role: FailoverRole,
    host: &'a str,
    port: u16,
    key: SharedSecret,
}

impl<'a> UpstreamEndpoint<'a> {
    fn new(server: &'a RadiusServer, role: FailoverRole) -> Self {
        let has_separate_secret =
            role == FailoverRole::Secondary && !server.secondary_secret.expose().is_empty();
        let secret = if has_separate_secret { &server.secondary_secret } else { &server.secret };
        let key = SharedSecret::new(secret);
        match role {
            FailoverRole::Primary => {
                Self { server, role, host: &server.address, port: server.port, key }
            }
            FailoverRole::Secondary => Self {
                server,
                role,
                host: &server.secondary_address,
                port: server.secondary_port,
                key,
            },
        }
    }

    async fn exchange(&self, request: &[u8]) -> io::Result<RemoteAuthResult> {
        let timeout = Duration::from_secs(self.server.timeout_seconds.into());
        let peer = RadiusPeer {
            address: radius::resolve(self.host, self.port, timeout).await?,
            key: &self.key,
            max_attempts: ATTEMPTS_PER_ADDRESS,
            attempt_timeout: timeout / ATTEMPTS_PER_ADDRESS,
            require_message_authenticator: self.server.require_message_authenticator,
        };
        let reply_bytes = peer.exchange(request).await?;
        let reply = radius::parse_packet(&reply_bytes)?;
        Ok(match reply.code {
            PacketCode::ACCESS_ACCEPT => RemoteAuthResult::Accepted,
            PacketCode::ACCESS_CHALLENGE => RemoteAuthResult::Challenge(UpstreamChallenge {
                prompt: challenge_prompt(&reply),
                server: self.server.id,
                state: reply.state.map(Vec::from),
                is_from_secondary: self.role == FailoverRole::Secondary,
            }),
            _ => RemoteAuthResult::Rejected,
        })
    }
}

/// Joins a challenge's Reply-Message attributes, and cuts the text to fit in one attribute.
fn challenge_prompt(challenge: &Packet<'_>) -> String {
    let mut prompt: String =
        challenge.attribute_values(types::REPLY_MESSAGE).map(text::decode_c_string).collect();
    prompt.truncate(prompt.floor_char_boundary(MAX_VALUE_LEN));
    if prompt.is_empty() { DEFAULT_PROMPT.into() } else { prompt }
}

#[cfg(test)]
mod tests {
    use tracing::Instrument;

    use super::*;
    use crate::audit::trace::request_span;
    use crate::audit::trace::tests::{USER, recorded_lines, start_trace};
    use crate::crypto::Secret;

    #[test]
    fn a_trace_shows_the_call_without_the_password_or_the_secret() {
        let _turn = start_trace();
        let silent_server = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let server = RadiusServer {
            address: "127.0.0.1".into(),
            port: silent_server.local_addr().unwrap().port(),
            secret: Secret::new("shared-secret"),
            timeout_seconds: 1,
            ..RadiusServer::default()
        };
        let request =
            UpstreamRequest { username: USER, origin: "", password: "hunter2", challenge: None };
        let client = UpstreamRadiusClient::default();
        let login = client.verify_password(&server, &request).instrument(request_span(USER, "vpn"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        assert!(runtime.block_on(login).is_err());

        let trace = format!("{:?}", recorded_lines());
        assert!(trace.contains("failed: no answer from 127.0.0.1"), "{trace}");
        assert!(!trace.contains("hunter2"), "{trace}");
        assert!(!trace.contains("shared-secret"), "{trace}");
    }
}
