//! Whole TACACS+ sessions, passed to the packet handler on a simulated clock and with no sockets.

mod authentication;
mod authorization;
mod packets;

use std::net::Ipv4Addr;

use serde::Deserialize;
use tempfile::TempDir;

use super::client::ConnectedClient;
use super::handler::{FatalPacket, handle_packet};
use super::reply::ReplyProgress;
use super::sessions::SessionTable;
use super::*;
use crate::audit::LogRetention;
use crate::auth::test_site::{PASSWORD, TestSite, at};
use crate::crypto::Secret;
use crate::model::{CommandAction, CommandRule, TacacsRule, TacacsService};
use crate::wire::tacacs::{
    AuthenticationAction, AuthenticationContinue, AuthenticationStart, AuthenticationStatus,
    AuthenticationType, AuthorizationRequestBody, Header, PacketType, ReplyBody, UserFields,
};

const REMOTE_ADDRESS: &str = "192.0.2.7";

/// The site's TACACS+ client, with one open connection.
///
/// The user `plain` is in the group `staff`, whose rule gives privilege level 7, every `show`
/// command but `show secrets`, and PPP for IP. No rule applies to the user `both`.
struct SimulatedSwitch {
    site: TestSite,
    client: ConnectedClient,
    sessions: SessionTable,
    /// The secret with which the switch obfuscates its packets.
    secret: Secret,
    /// The simulated time, in seconds from the start.
    seconds: u64,
    logs: TempDir,
}

/// The fields of an event that the tests look at.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct LoggedEvent {
    outcome: String,
    reason: String,
    username: String,
    method: String,
    origin: String,
    detail: String,
}

impl SimulatedSwitch {
    fn new() -> Self {
        let site = TestSite::new();
        site.put(staff_rule());
        site.join_staff("plain");

        let logs = tempfile::tempdir().unwrap();
        let retention = LogRetention { max_file_bytes: 1 << 20, max_files: 2 };
        let audit = Arc::new(Audit::open(logs.path(), retention).unwrap());
        let accounting_log = Arc::new(AccountingLog::open(logs.path(), retention).unwrap());
        // Only connections use the limits, and these tests make none.
        let limits = ConnectionLimits {
            max_connections: 1,
            max_connections_per_address: 1,
            max_body_bytes: 0,
            idle_timeout: Duration::ZERO,
            transfer_timeout: Duration::ZERO,
            reject_delay: Duration::ZERO,
        };
        let frontend = TacacsFrontend::new(
            site.store.clone(),
            site.auth.clone(),
            audit,
            accounting_log,
            limits,
        );

        let address = Ipv4Addr::LOCALHOST.into();
        let device = site.view().tacacs_clients().find_by_address(address).unwrap().clone();
        Self {
            site,
            client: ConnectedClient::new(&frontend.shared, device, address, None),
            sessions: SessionTable::default(),
            secret: Secret::new("secret"),
            seconds: 0,
            logs,
        }
    }

    /// Obfuscates and handles one packet, and waits for its reply as a connection would.
    async fn try_send(
        &mut self,
        header: Header,
        mut body: Vec<u8>,
    ) -> Result<Option<ReplyBody>, FatalPacket> {
        header.apply_pseudo_pad(&mut body, &self.secret);
        let now = at(self.seconds);
        let progress =
            handle_packet(&mut self.client, &mut self.sessions, &header, &mut body, now)?;
        let reply = match progress {
            None => return Ok(None),
            Some(ReplyProgress::Ready(reply)) => reply,
            Some(ReplyProgress::Pending(future)) => future.await,
        };
        if let Some(session) = reply.waiting_session {
            self.sessions.insert(header.next_in_session().unwrap(), session);
        }
        Ok(Some(reply.body))
    }

    /// Sends a packet that must get a reply.
    async fn send(&mut self, header: Header, body: Vec<u8>) -> ReplyBody {
        self.try_send(header, body).await.unwrap().unwrap()
    }

    /// Closes the event log, and returns the events in it.
    fn into_events(self) -> Vec<LoggedEvent> {
        self.client.shared.audit.close(at(self.seconds));
        let log = std::fs::read_to_string(self.logs.path().join("events.jsonl")).unwrap();
        log.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn into_last_event(self) -> LoggedEvent {
        self.into_events().pop().unwrap()
    }
}

fn staff_rule() -> TacacsRule {
    let command = |action, pattern: &str| CommandRule {
        action,
        pattern: pattern.parse().unwrap(),
        whole_line: false,
    };
    TacacsRule {
        name: "operators".into(),
        groups: vec![TestSite::STAFF],
        privilege_level: Some(7),
        commands: vec![
            command(CommandAction::Deny, "show secrets"),
            command(CommandAction::Permit, "show .*"),
        ],
        services: vec![TacacsService {
            name: "ppp".into(),
            attributes: vec!["protocol=ip".into(), "addr-pool=staff".into()],
        }],
        ..TacacsRule::default()
    }
}

fn header(packet_type: PacketType, seq_no: u8) -> Header {
    Header {
        minor_version: 0,
        packet_type,
        seq_no,
        is_unencrypted: false,
        is_single_connect: true,
        session_id: 1,
    }
}

fn user_fields(username: &str) -> UserFields<'_> {
    UserFields {
        privilege_level: 1,
        user: username.as_bytes(),
        port: b"tty1",
        remote_address: REMOTE_ADDRESS.as_bytes(),
    }
}

fn ascii_start(username: &str) -> AuthenticationStart<'_> {
    AuthenticationStart {
        action: AuthenticationAction::LOGIN,
        authen_type: AuthenticationType::ASCII,
        is_enable: false,
        user_fields: user_fields(username),
        data: b"",
    }
}

fn start_body(start: AuthenticationStart<'_>) -> Vec<u8> {
    let mut body = Vec::new();
    start.write(&mut body).unwrap();
    body
}

fn answer_body(typed: &str) -> Vec<u8> {
    let mut body = Vec::new();
    let answer = AuthenticationContinue { is_abort: false, user_msg: typed.as_bytes(), data: b"" };
    answer.write(&mut body).unwrap();
    body
}

fn authorization_body(username: &str, arguments: &[&str]) -> Vec<u8> {
    let mut body = Vec::new();
    let arguments = arguments.iter().map(|argument| argument.as_bytes()).collect();
    let request = AuthorizationRequestBody { user_fields: user_fields(username), arguments };
    request.write(&mut body).unwrap();
    body
}

fn authentication_reply(status: AuthenticationStatus, message: &'static str) -> ReplyBody {
    ReplyBody::Authentication { status, server_msg: message.into() }
}
