//! Backup, logs, monitoring and maintenance.

mod backup;
mod certificates;
mod full_disk;
mod local;
mod logs;
mod monitoring;
mod snmp;
mod uploads;
mod vendor;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::*;

/// The exit code and output of a command in `site`. `line` is split at spaces.
fn postern(site: &TestSite, line: &str) -> (i32, String) {
    run_command(Command::new(BINARY).args(line.split(' ')).current_dir(site.path("")))
}

/// The same with the site's configuration.
fn local(site: &TestSite, line: &str) -> (i32, String) {
    postern(site, &format!("{line} --config postern.toml"))
}

#[track_caller]
fn expect((code, text): (i32, String), wanted_code: i32, wanted: &str) -> String {
    assert!(code == wanted_code && text.contains(wanted), "wanted {wanted}: {code}, {text}");
    text
}

fn spawn(command: &mut Command) -> KillOnDrop {
    let quiet = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    KillOnDrop(quiet.spawn().expect("use tests/run"))
}

fn first_line(process: &mut KillOnDrop) -> String {
    let line = BufReader::new(process.0.stdout.as_mut().unwrap()).lines().next();
    line.expect("it ended; use tests/run").unwrap()
}

/// For a tool that cannot be asked to choose its own.
fn free_udp_port() -> u16 {
    std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn free_tcp_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Waits until a tool has bound it.
fn await_udp_port(port: u16) {
    let address = format!(" 0100007F:{port:04X} ");
    await_text(Path::new("/proc/net/udp"), &address);
}

/// Returns the whole file.
#[track_caller]
fn await_text(path: &Path, text: &str) -> String {
    eventually(text, || std::fs::read_to_string(path).ok().filter(|all| all.contains(text)))
}

fn login_with_code(server: &TestServer, name: &str, code: &str) -> &'static str {
    server.nas().login(name, format!("{PASSWORD}{code}"))
}

fn usernames(api: &ApiClient) -> Value {
    api.list_field("localusers/", "username")
}

fn account(server: &TestServer, name: &str) -> String {
    server
        .tacacs_client()
        .start_session(switch::ACCT, &[vec![2], switch::request_body(name, &[])].concat())
}
