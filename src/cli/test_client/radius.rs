//! `postern test radius`: a small RADIUS client that logs in with PAP (RFC 2865).

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use clap::Args;

use super::{DEVICE_NAME, LoginArgs, resolve_server};
use crate::cli::output::print_line;
use crate::crypto::{Secret, random};
use crate::net;
use crate::wire::radius::dictionary::Dictionary;
use crate::wire::radius::{
    Authenticator, MAX_PACKET_LEN, MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode,
    SharedSecret, types,
};

const STANDARD_PORT: u16 = 1812;
const RETRANSMIT_INTERVAL: Duration = Duration::from_secs(2);
/// The most requests in one login, in case a server never stops challenging.
const MAX_ROUNDS: u8 = 16;

#[derive(Args)]
pub struct RadiusTestArgs {
    /// The server's name or address, and port
    #[arg(long, default_value = "127.0.0.1:1812")]
    server: String,
    #[command(flatten)]
    login: LoginArgs,
}

/// Logs in, and prints each reply. Returns true if the login was accepted.
pub fn run(args: RadiusTestArgs) -> Result<bool> {
    let mut login = args.login;
    let server = resolve_server(&args.server, STANDARD_PORT)?;
    let socket = net::bind_udp_for_peer(server)?;
    socket.connect(server)?;
    let secret = SharedSecret::new(&Secret::new(&*login.take_secret()?));
    let client = RadiusTestClient { socket, secret, timeout: login.timeout() };

    // After a challenge, the next request carries the answer as its password, and echoes the
    // challenge's State attribute.
    let mut password = login.take_password()?;
    let mut state: Option<Vec<u8>> = None;
    for identifier in 0..MAX_ROUNDS {
        let reply = client.request_access(identifier, &login.user, &password, state.as_deref())?;
        let reply = Packet::parse(&reply).map_err(|error| anyhow!(error.0))?;
        if reply.code != PacketCode::ACCESS_CHALLENGE {
            print_final_reply(&reply)?;
            return Ok(reply.code == PacketCode::ACCESS_ACCEPT);
        }
        let message = reply.attribute_values(types::REPLY_MESSAGE).collect::<Vec<_>>().concat();
        password =
            login.answer_challenge("Access-Challenge", &String::from_utf8_lossy(&message))?;
        state = reply.state.map(Vec::from);
    }
    bail!("the server sent {MAX_ROUNDS} challenges in a row")
}

fn print_final_reply(reply: &Packet<'_>) -> Result<()> {
    if reply.code == PacketCode::ACCESS_ACCEPT {
        print_line("Access-Accept")?;
    } else {
        print_line("Access-Reject (the server's events say why)")?;
    }
    for attribute in Dictionary::default().format_attributes(reply) {
        print_line(&format!("  {attribute}"))?;
    }
    Ok(())
}

struct RadiusTestClient {
    /// A socket that is connected to the server.
    socket: UdpSocket,
    secret: SharedSecret,
    timeout: Duration,
}

impl RadiusTestClient {
    /// Sends an Access-Request, and returns the bytes of the verified reply.
    fn request_access(
        &self,
        identifier: u8,
        username: &str,
        password: &str,
        state: Option<&[u8]>,
    ) -> Result<Vec<u8>> {
        let authenticator = random::bytes();
        let mut request = Vec::new();
        let mut builder = PacketBuilder::request(
            &mut request,
            &self.secret,
            PacketCode::ACCESS_REQUEST,
            identifier,
            &authenticator,
        );
        builder.add(types::USER_NAME, username.as_bytes());
        builder.add_user_password(password.as_bytes());
        builder.add(types::NAS_IDENTIFIER, DEVICE_NAME);
        if let Some(state) = state {
            builder.add(types::STATE, state);
        }
        builder
            .finish_request()
            .map_err(|_| anyhow!("RADIUS takes at most 253 bytes of name and 128 of password"))?;
        self.exchange(&request, &authenticator)
    }

    /// Sends a request, and retransmits it until a reply verifies or the timeout passes.
    fn exchange(&self, request: &[u8], request_authenticator: &Authenticator) -> Result<Vec<u8>> {
        let server = self.socket.peer_addr()?;
        let deadline = Instant::now() + self.timeout;
        let mut buffer = [0; MAX_PACKET_LEN];
        let mut saw_unverified_reply = false;

        self.socket.send(request)?;
        loop {
            let time_left = deadline.saturating_duration_since(Instant::now());
            if time_left.is_zero() {
                break;
            }
            self.socket.set_read_timeout(Some(time_left.min(RETRANSMIT_INTERVAL)))?;
            match self.socket.recv(&mut buffer) {
                Ok(length) => {
                    let datagram = buffer.get(..length).unwrap_or_default();
                    if let Ok(reply) = Packet::parse(datagram)
                        && self.is_authentic(&reply, request_authenticator)
                    {
                        return Ok(reply.bytes().to_vec());
                    }
                    saw_unverified_reply = true;
                }
                // The read timed out.
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.socket.send(request)?;
                }
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    bail!("nothing listens on {server}")
                }
                Err(error) => return Err(error.into()),
            }
        }

        if saw_unverified_reply {
            bail!("the reply from {server} does not verify; check the shared secret");
        }
        bail!(
            "no answer from {server}; it is silent to an unknown client and to a wrong shared secret"
        )
    }

    /// Checks the Response Authenticator, and the Message-Authenticator if the reply has one.
    fn is_authentic(&self, reply: &Packet<'_>, request_authenticator: &Authenticator) -> bool {
        self.secret.verify_response_authenticator(reply, request_authenticator)
            && self.secret.check_message_authenticator(reply, request_authenticator)
                != MessageAuthenticatorStatus::Invalid
    }
}
