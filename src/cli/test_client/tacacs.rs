//! `postern test tacacs`: a small TACACS+ client (RFC 8907).
//!
//! Like a router, it logs the user in, asks for a shell, and then asks to authorize each service
//! and command. Each of those is a session of its own, on a new connection.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;

use super::{DEVICE_NAME, LoginArgs, resolve_server};
use crate::cli::output::print_line;
use crate::crypto::{Secret, random};
use crate::wire::tacacs::{
    AuthenticationAction, AuthenticationContinue, AuthenticationStart, AuthenticationStatus,
    AuthenticationType, AuthorizationRequestBody, AuthorizationStatus, FieldTooLong, HEADER_LEN,
    Header, PacketType, ReplyBody, UserFields,
};

const STANDARD_PORT: u16 = 49;
/// The longest reply body that is read, so that a bad length cannot exhaust memory.
const MAX_REPLY_LEN: usize = 128 * 1024;
/// The privilege level of an ordinary user (RFC 8907, section 9).
const USER_PRIVILEGE_LEVEL: u8 = 1;
/// The header's minor version for a PAP login (RFC 8907, section 5.4.1).
const PAP_MINOR_VERSION: u8 = 1;
/// The header's minor version for an ASCII login, and for authorization.
const DEFAULT_MINOR_VERSION: u8 = 0;

#[derive(Args)]
pub struct TacacsTestArgs {
    /// The server's name or address, and port. Without a port, port 49 is used
    #[arg(long, default_value = "127.0.0.1:4949")]
    server: String,
    #[command(flatten)]
    login: LoginArgs,
    /// Log in with PAP instead of ASCII. With PAP, the server cannot prompt for an OTP
    #[arg(long)]
    pap: bool,
    /// Send an enable request for this privilege level instead of an ordinary login
    #[arg(long, value_name = "LEVEL", value_parser = clap::value_parser!(u8).range(..=15))]
    enable: Option<u8>,
    /// Skip the login, and only check the commands and services
    #[arg(long, conflicts_with_all = ["pap", "enable"])]
    no_login: bool,
    /// A command that must be permitted; may be repeated
    #[arg(long = "command", value_name = "COMMAND")]
    commands: Vec<String>,
    /// A service that must be permitted, such as junos-exec; may be repeated
    #[arg(long = "service", value_name = "NAME")]
    services: Vec<String>,
}

/// Runs the test, and prints each decision. Returns true if the login, and every service and
/// command, was accepted.
pub fn run(mut args: TacacsTestArgs) -> Result<bool> {
    let client = TacacsTestClient {
        server: resolve_server(&args.server, STANDARD_PORT)?,
        secret: Secret::new(&*args.login.take_secret()?),
        username: args.login.user.clone(),
        timeout: args.login.timeout(),
    };
    if !args.no_login && !client.log_in(&mut args)? {
        return Ok(false);
    }

    // An empty `cmd` asks for the shell itself, and not for a command in it.
    // The shell is always shown, but it decides the result only if there is nothing else to test.
    let is_shell_permitted = client.authorize("Shell", &["service=shell".into(), "cmd=".into()])?;
    if args.no_login && args.commands.is_empty() && args.services.is_empty() {
        return Ok(is_shell_permitted);
    }

    let mut all_permitted = true;
    for service in &args.services {
        all_permitted &= client.authorize(service, &[format!("service={service}")])?;
    }
    for command in &args.commands {
        all_permitted &= client.authorize(command, &command_arguments(command))?;
    }
    Ok(all_permitted)
}

/// Encodes a command as Cisco IOS does: the first word is `cmd`, each other word is a `cmd-arg`,
/// and the last word is `<cr>`.
fn command_arguments(command: &str) -> Vec<String> {
    let mut arguments = vec!["service=shell".to_owned()];
    for (index, word) in command.split_whitespace().chain(["<cr>"]).enumerate() {
        let name = if index == 0 { "cmd" } else { "cmd-arg" };
        arguments.push(format!("{name}={word}"));
    }
    arguments
}

fn print_denial_message(message: &str) -> Result<()> {
    if !message.is_empty() {
        print_line(&format!("Message: {message}"))?;
    }
    Ok(())
}

struct TacacsTestClient {
    server: SocketAddr,
    secret: Secret,
    username: String,
    timeout: Duration,
}

impl TacacsTestClient {
    /// Runs an authentication session. Returns true if the login passed.
    fn log_in(&self, args: &mut TacacsTestArgs) -> Result<bool> {
        let password = args.login.take_password()?;
        let mut start = AuthenticationStart {
            action: AuthenticationAction::LOGIN,
            authen_type: AuthenticationType::ASCII,
            is_enable: args.enable.is_some(),
            user_fields: self.user_fields(args.enable.unwrap_or(USER_PRIVILEGE_LEVEL)),
            data: &[],
        };
        let mut minor_version = DEFAULT_MINOR_VERSION;
        // PAP sends the password in the START packet. An ASCII login waits to be asked for it.
        if args.pap {
            start.authen_type = AuthenticationType::PAP;
            start.data = password.as_bytes();
            minor_version = PAP_MINOR_VERSION;
        }
        let mut session = self.start_session(PacketType::AUTHENTICATION, minor_version)?;
        let mut reply = session.exchange(|body| start.write(body))?;
        if !args.pap
            && matches!(
                reply,
                ReplyBody::Authentication { status: AuthenticationStatus::GET_PASSWORD, .. }
            )
        {
            reply = session.send_continue(&password)?;
        }

        loop {
            let ReplyBody::Authentication { status, server_msg: server_message } = reply else {
                bail!("a reply of another type")
            };
            match status {
                AuthenticationStatus::PASS => {
                    print_line("Login: PASS")?;
                    return Ok(true);
                }
                AuthenticationStatus::FAIL => {
                    print_line("Login: FAIL (the server's events say why)")?;
                    print_denial_message(&server_message)?;
                    return Ok(false);
                }
                AuthenticationStatus::GET_PASSWORD | AuthenticationStatus::GET_DATA => {
                    let answer = args.login.answer_challenge("Prompt", &server_message)?;
                    reply = session.send_continue(&answer)?;
                }
                _ => bail!("the server could not decide; its events say why"),
            }
        }
    }

    /// Runs an authorization session, and prints the decision after `label`. Returns true if the
    /// request was permitted.
    fn authorize(&self, label: &str, arguments: &[String]) -> Result<bool> {
        let request = AuthorizationRequestBody {
            user_fields: self.user_fields(USER_PRIVILEGE_LEVEL),
            arguments: arguments.iter().map(String::as_bytes).collect(),
        };
        let mut session = self.start_session(PacketType::AUTHORIZATION, DEFAULT_MINOR_VERSION)?;
        match session.exchange(|body| request.write(body))? {
            ReplyBody::Authorization { status: AuthorizationStatus::FAIL, server_msg, .. } => {
                print_line(&format!("{label}: denied (the server's events say why)"))?;
                print_denial_message(&server_msg)?;
                Ok(false)
            }
            ReplyBody::Authorization {
                status: AuthorizationStatus::PASS_ADD | AuthorizationStatus::PASS_REPL,
                arguments: granted_arguments,
                ..
            } => {
                print_line(&format!("{label}: permitted"))?;
                for argument in granted_arguments {
                    print_line(&format!("  {argument}"))?;
                }
                Ok(true)
            }
            _ => bail!("the server could not decide; its events say why"),
        }
    }

    fn user_fields(&self, privilege_level: u8) -> UserFields<'_> {
        let user = self.username.as_bytes();
        UserFields { privilege_level, user, port: DEVICE_NAME, remote_address: b"" }
    }

    fn start_session(
        &self,
        packet_type: PacketType,
        minor_version: u8,
    ) -> Result<TacacsTestSession<'_>> {
        let stream = TcpStream::connect_timeout(&self.server, self.timeout)
            .with_context(|| format!("cannot connect to {}", self.server))?;
        stream.set_read_timeout(Some(self.timeout))?;
        let previous_header = Header {
            minor_version,
            packet_type,
            seq_no: 0,
            is_unencrypted: false,
            is_single_connect: false,
            session_id: u32::from_be_bytes(random::bytes()),
        };
        Ok(TacacsTestSession { client: self, stream, previous_header })
    }
}

struct TacacsTestSession<'a> {
    client: &'a TacacsTestClient,
    stream: TcpStream,
    /// The header that the next request follows. Its sequence number is 0 in a new session.
    previous_header: Header,
}

impl TacacsTestSession<'_> {
    /// Answers the server's prompt with a CONTINUE packet, and returns the next reply.
    fn send_continue(&mut self, answer: &str) -> Result<ReplyBody> {
        let packet =
            AuthenticationContinue { is_abort: false, user_msg: answer.as_bytes(), data: &[] };
        self.exchange(|body| packet.write(body))
    }

    /// Sends one packet, whose body `write_body` encodes, and returns the server's reply.
    fn exchange(
        &mut self,
        write_body: impl FnOnce(&mut Vec<u8>) -> Result<(), FieldTooLong>,
    ) -> Result<ReplyBody> {
        let TacacsTestClient { server, secret, .. } = self.client;
        let request_header =
            self.previous_header.next_in_session().context("the server asks too many questions")?;
        let mut packet = Vec::new();
        request_header
            .write_packet(&mut packet, secret, write_body)
            .map_err(|_| anyhow!("TACACS+ takes at most 255 bytes in a field"))?;

        let header_bytes = match self.send_and_read_header(&packet) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == ErrorKind::WouldBlock => bail!("no answer from {server}"),
            Err(_) => bail!("{server} closed the connection, as it does to an unknown client"),
        };
        let (reply_header, body_len) = Header::parse(&header_bytes)
            .filter(|(header, len)| is_reply_to(request_header, *header) && *len <= MAX_REPLY_LEN)
            .with_context(|| format!("{server} does not answer as a TACACS+ server"))?;

        let mut body = vec![0; body_len];
        self.stream.read_exact(&mut body).context("the reply was cut short")?;
        reply_header.apply_pseudo_pad(&mut body, secret);
        self.previous_header = Header { seq_no: reply_header.seq_no, ..request_header };
        ReplyBody::parse(request_header.packet_type, &body)
            .map_err(|_| anyhow!("the reply from {server} is garbled; check the shared secret"))
    }

    fn send_and_read_header(&mut self, packet: &[u8]) -> io::Result<[u8; HEADER_LEN]> {
        self.stream.write_all(packet)?;
        let mut header = [0; HEADER_LEN];
        self.stream.read_exact(&mut header)?;
        Ok(header)
    }
}

/// Checks that `reply` is the next header in the request's session. The server may set the
/// single-connect flag as it likes.
fn is_reply_to(request: Header, reply: Header) -> bool {
    let Some(expected) = request.next_in_session() else { return false };
    reply == Header { is_single_connect: reply.is_single_connect, ..expected }
}
