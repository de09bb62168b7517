//! Puts a password to another RADIUS server.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::radius::{self, RadiusPeer};
use super::{Failover, RemoteAuthResult};
use crate::crypto::random;
use crate::model::{Id, RadiusServer};
use crate::wire::radius::{MAX_VALUE_LEN, Packet, PacketBuilder, PacketCode, SharedSecret, types};
use crate::wire::text;

/// For each server. Each has a socket.
const MAX_ASKING: usize = 256;
const TRIES: u32 = 2;

#[derive(Default)]
pub struct UpstreamRadiusClient(Mutex<BTreeMap<Id<RadiusServer>, Arc<UpstreamServerState>>>);

type UpstreamServerState = (Semaphore, Failover);

/// An Access-Challenge.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct UpstreamChallenge {
    pub prompt: String,
    pub server: Id<RadiusServer>,
    state: Option<Vec<u8>>,
    /// Which of the pair asked it.
    second: bool,
}

impl UpstreamRadiusClient {
    /// `text` is the password, or the answer to `asked`.
    pub async fn authenticate(
        &self,
        server: &RadiusServer,
        name: &str,
        origin: &str,
        text: &str,
        asked: Option<&UpstreamChallenge>,
    ) -> Result<RemoteAuthResult, String> {
        let new = || Arc::new((Semaphore::new(MAX_ASKING), Failover::default()));
        let (places, failover) = &*self.0.lock().entry(server.id).or_insert_with(new).clone();
        let _place = places.try_acquire().map_err(|_| "too many requests are waiting for it")?;
        let order = match asked {
            Some(question) => std::slice::from_ref(&question.second),
            None => failover.order(!server.secondary_address.is_empty()),
        };
        let mut faults = Vec::new();
        for &second in order {
            let own = Some(&server.secondary_secret)
                .filter(|secret| second && !secret.expose().is_empty());
            let (key, mut request) =
                (&SharedSecret::new(own.unwrap_or(&server.secret)), Vec::new());
            let ([identifier], authenticator) = (random::bytes(), random::bytes());
            let mut builder = PacketBuilder::request(
                &mut request,
                key,
                PacketCode::ACCESS_REQUEST,
                identifier,
                &authenticator,
            );
            builder.add(types::USER_NAME, name.as_bytes());
            builder.add_user_password(text.as_bytes());
            builder.add(types::NAS_IDENTIFIER, b"postern");
            if (1..=MAX_VALUE_LEN).contains(&origin.len()) {
                builder.add(types::CALLING_STATION_ID, origin.as_bytes());
            }
            asked
                .iter()
                .flat_map(|asked| &asked.state)
                .for_each(|state| builder.add(types::STATE, state));
            if builder.finish_request().is_err() {
                return Ok(RemoteAuthResult::Rejected);
            }
            let said = exchange(server, second, key, &request).await;
            failover.note(second, said.is_ok());
            match said {
                Ok(said) => return Ok(said),
                Err(fault) => faults.push(fault.to_string()),
            }
        }
        Err(faults.join("; "))
    }
}

async fn exchange(
    server: &RadiusServer,
    second: bool,
    key: &SharedSecret,
    request: &[u8],
) -> std::io::Result<RemoteAuthResult> {
    let (host, port) = if second {
        (&server.secondary_address, server.secondary_port)
    } else {
        (&server.address, server.port)
    };
    let timeout = Duration::from_secs(server.timeout_seconds.into());
    let (address, must_sign) =
        (radius::resolve(host, port, timeout).await?, server.require_message_authenticator);
    let reply = RadiusPeer {
        address,
        key,
        max_attempts: TRIES,
        attempt_timeout: timeout / TRIES,
        require_message_authenticator: must_sign,
    }
    .exchange(request)
    .await?;
    let reply = Packet::parse(&reply).map_err(|fault| std::io::Error::other(fault.0))?;
    Ok(match reply.code {
        PacketCode::ACCESS_ACCEPT => RemoteAuthResult::Accepted,
        PacketCode::ACCESS_CHALLENGE => {
            let whole: String =
                reply.attribute_values(types::REPLY_MESSAGE).map(text::decode_c_string).collect();
            let prompt = whole
                .get(..whole.floor_char_boundary(MAX_VALUE_LEN))
                .filter(|text| !text.is_empty());
            let (prompt, state) =
                (prompt.unwrap_or("Enter your response: ").into(), reply.state.map(Vec::from));
            RemoteAuthResult::Challenge(UpstreamChallenge {
                prompt,
                server: server.id,
                state,
                second,
            })
        }
        _ => RemoteAuthResult::Rejected,
    })
}
