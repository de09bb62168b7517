//! What VPNs and switches ask of RADIUS beyond PAP.

mod accounting;
mod bypass;
mod disconnects;
mod methods;
mod pam;
mod radsec;

use std::net::SocketAddr;
use std::process::Command;

use crate::support::*;

/// What FreeRADIUS's client prints, from the reply's type on.
pub fn radclient(address: SocketAddr, command: &str, attributes: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, attributes).unwrap();
    let mut client = Command::new("radclient");
    client.args(["-x", "-r1", "-t10", "-f"]).arg(file.path());
    let (_, output) = run_command(client.args([&address.to_string(), command, SECRET]));
    output.split_once("Received ").unwrap_or_else(|| panic!("{output}")).1.into()
}

pub fn ask(server: &TestServer, attributes: &str) -> String {
    radclient(server.address("radius"), "auth", attributes)
}

pub fn account(server: &TestServer, attributes: &str) {
    let reply = radclient(server.address("radius_accounting"), "acct", attributes);
    assert!(reply.starts_with("Accounting-Response"), "{reply}");
}

/// `rest` starts with a comma.
pub fn report(server: &TestServer, status: &str, name: &str, session: &str, rest: &str) {
    let start = format!("Acct-Status-Type = {status}, User-Name = {name}");
    account(server, &format!("{start}, Acct-Session-Id = {session}{rest}"));
}

pub fn online(server: &TestServer) -> Value {
    server.list_field("radiussessions/?active=true", "session_id")
}

pub fn reversible(settings: &str) -> TestServer {
    let server = TestServer::with_radius_client(settings);
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server
}
