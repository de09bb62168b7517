//! Tests of the RADIUS features that VPNs and switches need beyond PAP: CHAP and MS-CHAPv2,
//! accounting, disconnects, MAC authentication bypass and RadSec.
//!
//! Most requests are sent by FreeRADIUS's `radclient`, so attributes are written in its notation:
//! `Name = value`, separated by commas.

mod accounting;
mod bypass;
mod disconnects;
mod methods;
mod pam;
mod radsec;
mod reply_attributes;

use std::net::SocketAddr;
use std::process::Command;

use crate::support::attribute::CALLING_STATION_ID;
use crate::support::*;

/// The path of the RADIUS client that every server in these tests starts with.
const RADIUS_CLIENT: &str = "radiusclients/1/";

/// Sends one request with `radclient`, whose `command` is `auth` or `acct`. Returns the reply as
/// radclient prints it, starting at its type, such as `Access-Accept`.
fn radclient(address: SocketAddr, command: &str, attributes: &str) -> String {
    let request_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&request_file, attributes).unwrap();
    let (_, output) = run_command(
        Command::new("radclient")
            .args(["-x", "-r1", "-t10", "-f"])
            .arg(request_file.path())
            .args([&address.to_string(), command, SECRET]),
    );
    let Some((_, reply)) = output.split_once("Received ") else {
        panic!("{output}");
    };
    reply.into()
}

/// Sends an Access-Request, and returns the reply as [`radclient`] does.
pub fn send_access_request(server: &TestServer, attributes: &str) -> String {
    radclient(server.address("radius"), "auth", attributes)
}

/// Sends an Accounting-Request, and asserts that it is acknowledged.
fn send_accounting_request(server: &TestServer, attributes: &str) {
    let reply = radclient(server.address("radius_accounting"), "acct", attributes);
    assert!(reply.starts_with("Accounting-Response"), "{reply}");
}

/// Sends an accounting record about one session. `status` is its Acct-Status-Type, such as `Start`.
/// `extra` holds further attributes, and starts with a comma unless it is empty.
pub fn report(server: &TestServer, status: &str, username: &str, session_id: &str, extra: &str) {
    let attributes = format!(
        "Acct-Status-Type = {status}, User-Name = {username}, Acct-Session-Id = {session_id}{extra}"
    );
    send_accounting_request(server, &attributes);
}

/// Returns the Acct-Session-Id of every active session.
fn active_session_ids(server: &TestServer) -> Value {
    server.list_field("radiussessions/?active=true", "session_id")
}

/// Starts a server that has a RADIUS client and stores passwords reversibly, as CHAP and MS-CHAPv2
/// need.
pub fn reversible(settings: &str) -> TestServer {
    let server = TestServer::with_radius_client(settings);
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server
}
