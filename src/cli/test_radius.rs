//! `postern test radius`.

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use clap::Args;

use super::login::{self, Login};
use super::output::say;
use crate::crypto::{Secret, random};
use crate::wire::radius::dictionary::Dictionary;
use crate::wire::radius::{
    Authenticator, MAX_PACKET_LEN, MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode,
    SharedSecret, types,
};

const RESEND_AFTER: Duration = Duration::from_secs(2);
const MAX_ROUNDS: u8 = 16;

#[derive(Args)]
pub struct Options {
    /// The server's name or address, and port
    #[arg(long, default_value = "127.0.0.1:1812")]
    server: String,
    #[command(flatten)]
    login: Login,
}

/// Returns whether the login was accepted.
pub fn run(Options { server, mut login }: Options) -> Result<bool> {
    let server = login::resolve(&server, 1812)?;
    let socket = crate::net::bind_udp_for_peer(server)?;
    socket.connect(server)?;
    let key = SharedSecret::new(&Secret::new(&*login.secret()?));
    let (mut typed, mut state) = (login.password()?, None::<Vec<u8>>);

    for identifier in 0..MAX_ROUNDS {
        let (authenticator, mut request) = (random::bytes(), Vec::new());
        let mut builder = PacketBuilder::request(
            &mut request,
            &key,
            PacketCode::ACCESS_REQUEST,
            identifier,
            &authenticator,
        );
        builder.add(types::USER_NAME, login.user.as_bytes());
        builder.add_user_password(typed.as_bytes());
        builder.add(types::NAS_IDENTIFIER, b"postern-test");
        state.iter().for_each(|state| builder.add(types::STATE, state));
        builder
            .finish_request()
            .map_err(|_| anyhow!("RADIUS takes at most 253 bytes of name and 128 of password"))?;

        let reply = exchange(&socket, &key, &request, &authenticator, login.timeout())?;
        let reply = Packet::parse(&reply).map_err(|fault| anyhow!(fault.0))?;
        if reply.code != PacketCode::ACCESS_CHALLENGE {
            let accepted = reply.code == PacketCode::ACCESS_ACCEPT;
            say(if accepted {
                "Access-Accept"
            } else {
                "Access-Reject (the server's events say why)"
            })?;
            Dictionary::default()
                .format_attributes(&reply)
                .iter()
                .try_for_each(|line| say(&format!("  {line}")))?;
            return Ok(accepted);
        }
        let prompt = login::printable(
            &reply.attribute_values(types::REPLY_MESSAGE).collect::<Vec<_>>().concat(),
        );
        say(&format!("Access-Challenge: {}", prompt.trim_end_matches([':', ' '])))?;
        (typed, state) = (login.answer("Answer: ")?, reply.state.map(Vec::from));
    }
    bail!("the server sent {MAX_ROUNDS} challenges in a row")
}

/// Resends until a reply verifies.
fn exchange(
    socket: &UdpSocket,
    key: &SharedSecret,
    request: &[u8],
    sent: &Authenticator,
    timeout: Duration,
) -> Result<Vec<u8>> {
    let (server, deadline) = (socket.peer_addr()?, Instant::now() + timeout);
    let (mut buffer, mut unverified) = ([0; MAX_PACKET_LEN], false);
    socket.send(request)?;
    while let Some(left) =
        deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero())
    {
        socket.set_read_timeout(Some(left.min(RESEND_AFTER)))?;
        match socket.recv(&mut buffer) {
            Ok(length) => match Packet::parse(buffer.get(..length).unwrap_or_default()) {
                Ok(reply)
                    if key.verify_response_authenticator(&reply, sent)
                        && key.check_message_authenticator(&reply, sent)
                            != MessageAuthenticatorStatus::Invalid =>
                {
                    return Ok(reply.bytes().to_vec());
                }
                _ => unverified = true,
            },
            Err(error) if error.kind() == ErrorKind::WouldBlock => drop(socket.send(request)?),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                bail!("nothing listens on {server}")
            }
            Err(error) => return Err(error.into()),
        }
    }
    match unverified {
        true => bail!("the reply from {server} does not verify; check the shared secret"),
        false => bail!(
            "no answer from {server}; it is silent to an unknown client and to a wrong shared secret"
        ),
    }
}
