//! Tests of running a server: backups, logs, monitoring, certificates, upgrades and maintenance.

mod backup;
mod backup_contents;
mod certificates;
mod full_disk;
mod local;
mod logs;
mod monitoring;
mod snmp;
mod uploads;
mod vendor;

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::*;

/// How a command or an HTTP request ended.
#[derive(Debug)]
#[must_use]
struct Outcome {
    /// The exit code or the HTTP status.
    code: i32,
    /// The command's output or the response's body.
    text: String,
}

impl Outcome {
    fn of_command(command: &mut Command) -> Self {
        let (code, text) = run_command(command);
        Self { code, text }
    }

    fn of_response(status: u16, text: String) -> Self {
        Self { code: status.into(), text }
    }

    /// Asserts that the code is `code`, and returns the text.
    #[track_caller]
    fn expect_code(self, code: i32) -> String {
        assert_eq!(self.code, code, "{}", self.text);
        self.text
    }

    /// Asserts that the code is `code` and that the text contains `fragment`. Returns the text.
    #[track_caller]
    fn expect(self, code: i32, fragment: &str) -> String {
        assert_eq!(self.code, code, "wanted {fragment}: {}", self.text);
        assert!(self.text.contains(fragment), "wanted {fragment}: {}", self.text);
        self.text
    }
}

/// Runs `postern` in the site's directory. `arguments` is split at spaces.
fn run_postern(site: &TestSite, arguments: &str) -> Outcome {
    Outcome::of_command(Command::new(BINARY).args(arguments.split(' ')).current_dir(site.path("")))
}

/// Runs `postern` as [`run_postern`] does, and points it at the site's configuration file.
fn run_with_config(site: &TestSite, arguments: &str) -> Outcome {
    run_postern(site, &format!("{arguments} --config postern.toml"))
}

/// Starts a tool in the background, with pipes for its stdin and stdout.
fn spawn_tool(command: &mut Command) -> KillOnDrop {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    KillOnDrop(command.spawn().expect("use tests/run"))
}

/// Waits for the first line that a tool prints.
fn first_line(process: &mut KillOnDrop) -> String {
    let stdout = BufReader::new(process.0.stdout.as_mut().unwrap());
    stdout.lines().next().expect("the tool ended; use tests/run").unwrap()
}

/// Finds a free UDP port, for a tool that cannot be asked to choose its own.
fn free_udp_port() -> u16 {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Finds a TCP port on which nothing is listening.
fn free_tcp_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Waits until a tool has bound this UDP port on 127.0.0.1.
fn wait_for_udp_port(port: u16) {
    // The kernel lists addresses in hexadecimal, with the bytes of the IP address reversed.
    let address = format!(" 0100007F:{port:04X} ");
    wait_for_text(Path::new("/proc/net/udp"), &address);
}

/// Waits until a file contains `text`, and returns the whole file.
#[track_caller]
fn wait_for_text(path: &Path, text: &str) -> String {
    eventually(text, || std::fs::read_to_string(path).ok().filter(|content| content.contains(text)))
}

/// Logs in over RADIUS with [`PASSWORD`] followed by a one-time code.
fn login_with_code(server: &TestServer, name: &str, code: &str) -> &'static str {
    server.nas().login(name, format!("{PASSWORD}{code}"))
}

/// Sends a TACACS+ accounting record that starts a session. Returns `success` or `error`.
fn send_accounting_start(server: &TestServer, username: &str) -> String {
    const START_FLAG: u8 = 2;
    let body = [vec![START_FLAG], switch::request_body(username, &[])].concat();
    server.tacacs_client().start_session(switch::ACCT, &body)
}
