//! `postern test tacacs`.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;

use super::login::{self, Login};
use super::output::say;
use crate::crypto::{Secret, random};
use crate::wire::tacacs::{
    AuthenticationAction, AuthenticationContinue, AuthenticationStart, AuthenticationStatus,
    AuthenticationType, AuthorizationRequestBody, AuthorizationStatus, FieldTooLong, HEADER_LEN,
    Header, PacketType, ReplyBody, UserFields,
};

const MAX_REPLY: usize = 1 << 17;

#[derive(Args)]
pub struct Options {
    /// The server's name or address, and port. A name alone means port 49
    #[arg(long, default_value = "127.0.0.1:4949")]
    server: String,
    #[command(flatten)]
    login: Login,
    /// Log in by PAP, which cannot prompt, in place of ASCII
    #[arg(long)]
    pap: bool,
    /// Log in as an enable to this privilege level
    #[arg(long, value_name = "LEVEL", value_parser = clap::value_parser!(u8).range(..=15))]
    enable: Option<u8>,
    /// Only check the commands and services
    #[arg(long, conflicts_with_all = ["pap", "enable"])]
    no_login: bool,
    /// A command that must be permitted; may be repeated
    #[arg(long = "command", value_name = "COMMAND")]
    commands: Vec<String>,
    /// A service that must be permitted, such as junos-exec; may be repeated
    #[arg(long = "service", value_name = "NAME")]
    services: Vec<String>,
}

/// Returns whether the login, and everything asked for, was accepted.
pub fn run(mut options: Options) -> Result<bool> {
    let device = Device {
        server: login::resolve(&options.server, 49)?,
        key: Secret::new(&*options.login.secret()?),
        user: options.login.user.clone(),
        timeout: options.login.timeout(),
    };
    if !options.no_login && !device.log_in(&mut options)? {
        return Ok(false);
    }
    let shell = device.authorize("Shell", &["service=shell".into(), "cmd=".into()])?;
    let asked_for_shell =
        options.no_login && options.commands.is_empty() && options.services.is_empty();
    let mut all_permitted = shell || !asked_for_shell;
    for name in &options.services {
        all_permitted &= device.authorize(name, &[format!("service={name}")])?;
    }
    for command in &options.commands {
        let names = ["cmd"].into_iter().chain(std::iter::repeat("cmd-arg"));
        let words = names.zip(command.split_whitespace().chain(["<cr>"]));
        let mut arguments = vec!["service=shell".into()];
        arguments.extend(words.map(|(name, word)| format!("{name}={word}")));
        all_permitted &= device.authorize(command, &arguments)?;
    }
    Ok(all_permitted)
}

struct Device {
    server: SocketAddr,
    key: Secret,
    user: String,
    timeout: Duration,
}

impl Device {
    fn log_in(&self, options: &mut Options) -> Result<bool> {
        let mut password = Some(options.login.password()?);
        let in_start = password.take_if(|_| options.pap).unwrap_or_default();
        let start = AuthenticationStart {
            action: AuthenticationAction::LOGIN,
            authen_type: if options.pap {
                AuthenticationType::PAP
            } else {
                AuthenticationType::ASCII
            },
            is_enable: options.enable.is_some(),
            user_fields: self.subject(options.enable.unwrap_or(1)),
            data: in_start.as_bytes(),
        };
        let mut session = self.connect(PacketType::AUTHENTICATION, options.pap.into())?;
        let mut reply = session.exchange(|out| start.write(out))?;
        loop {
            let ReplyBody::Authentication(status, prompt) = reply else {
                bail!("a reply of another type")
            };
            let answer = match (status, password.take()) {
                (AuthenticationStatus::PASS, _) => {
                    say("Login: PASS")?;
                    return Ok(true);
                }
                (AuthenticationStatus::FAIL, _) => {
                    say("Login: FAIL (the server's events say why)")?;
                    return Ok(false);
                }
                (AuthenticationStatus::GET_PASSWORD, Some(password)) => password,
                (AuthenticationStatus::GET_PASSWORD | AuthenticationStatus::GET_DATA, _) => {
                    let prompt = login::printable(prompt.as_bytes());
                    say(&format!("Prompt: {}", prompt.trim_end_matches([':', ' '])))?;
                    options.login.answer("Answer: ")?
                }
                _ => bail!("the server could not decide; its events say why"),
            };
            let next =
                AuthenticationContinue { is_abort: false, user_msg: answer.as_bytes(), data: &[] };
            reply = session.exchange(|out| next.write(out))?;
        }
    }

    fn authorize(&self, label: &str, arguments: &[String]) -> Result<bool> {
        let arguments = arguments.iter().map(String::as_bytes).collect();
        let query = AuthorizationRequestBody { user_fields: self.subject(1), arguments };
        match self.connect(PacketType::AUTHORIZATION, 0)?.exchange(|out| query.write(out))? {
            ReplyBody::Authorization(AuthorizationStatus::FAIL, _) => {
                say(&format!("{label}: denied (the server's events say why)"))?;
                Ok(false)
            }
            ReplyBody::Authorization(
                AuthorizationStatus::PASS_ADD | AuthorizationStatus::PASS_REPL,
                granted,
            ) => {
                say(&format!("{label}: permitted"))?;
                granted.iter().try_for_each(|line| say(&format!("  {line}")))?;
                Ok(true)
            }
            _ => bail!("the server could not decide; its events say why"),
        }
    }

    fn subject(&self, privilege_level: u8) -> UserFields<'_> {
        let user = self.user.as_bytes();
        UserFields { privilege_level, user, port: b"postern-test", remote_address: b"" }
    }

    fn connect(&self, kind: PacketType, minor_version: u8) -> Result<Session<'_>> {
        let stream = TcpStream::connect_timeout(&self.server, self.timeout)
            .with_context(|| format!("cannot connect to {}", self.server))?;
        stream.set_read_timeout(Some(self.timeout))?;
        let session = u32::from_be_bytes(random::bytes());
        let (unencrypted, single_connect) = (false, false);
        let last = Header {
            minor_version,
            packet_type: kind,
            seq_no: 0,
            is_unencrypted: unencrypted,
            is_single_connect: single_connect,
            session_id: session,
        };
        Ok(Session { device: self, stream, last })
    }
}

struct Session<'a> {
    device: &'a Device,
    stream: TcpStream,
    last: Header,
}

impl Session<'_> {
    fn exchange(
        &mut self,
        body: impl FnOnce(&mut Vec<u8>) -> Result<(), FieldTooLong>,
    ) -> Result<ReplyBody> {
        let Device { server, key, .. } = self.device;
        let sent = self.last.next_in_session().context("the server asks too many questions")?;
        let (mut packet, mut head) = (Vec::new(), [0; HEADER_LEN]);
        sent.write_packet(&mut packet, key, body)
            .map_err(|_| anyhow!("TACACS+ takes at most 255 bytes in a field"))?;
        let heard = self.stream.write_all(&packet).and_then(|()| self.stream.read_exact(&mut head));
        heard.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => anyhow!("no answer from {server}"),
            _ => anyhow!("{server} closed the connection, as it does to an unknown client"),
        })?;
        let answers = |(header, length): &(Header, usize)| {
            let expected = sent
                .next_in_session()
                .map(|next| Header { is_single_connect: header.is_single_connect, ..next });
            expected == Some(*header) && *length <= MAX_REPLY
        };
        let (header, length) = (Header::parse(&head).filter(answers))
            .with_context(|| format!("{server} does not answer as a TACACS+ server"))?;
        let mut body = vec![0; length];
        self.stream.read_exact(&mut body).context("the reply was cut short")?;
        header.apply_pseudo_pad(&mut body, key);
        self.last = Header { seq_no: header.seq_no, ..sent };
        ReplyBody::parse(sent.packet_type, &body)
            .map_err(|_| anyhow!("the reply from {server} is garbled; check the shared secret"))
    }
}
