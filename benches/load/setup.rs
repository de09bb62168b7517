//! Starts Postern on the servers' core, and sets it up through its API. Lockout, the duplicate
//! cache and the event log all stay on, as they are in production.

use std::path::Path;
use std::process::Command;

use crate::measure::on_server_core;
use crate::support::{BINARY, SECRET, TestServer, TestSite, json};
use crate::users;

/// Starts this build with the default settings. See [`start_binary`].
pub fn start(user_count: usize) -> TestServer {
    start_with_settings("", user_count)
}

/// Starts this build with extra lines in `postern.toml`. See [`start_binary`].
pub fn start_with_settings(settings: &str, user_count: usize) -> TestServer {
    start_binary(Path::new(BINARY), settings, user_count)
}

/// Starts `binary` on a new data directory. Then adds a RADIUS client and a TACACS+ client on
/// loopback, and `user_count` users whose passwords are stored reversibly.
pub fn start_binary(binary: &Path, settings: &str, user_count: usize) -> TestServer {
    // The test helpers turn the delay of rejects off, unless it is given.
    let site = TestSite::new(&format!("auth.reject_delay_ms = 1000\n{settings}"));
    let server = launch(binary, site);

    server.add_radius_client("nas", "127.0.0.1", SECRET);
    let switch = json!({ "name": "switch", "address": "127.0.0.0/8", "secret": SECRET });
    let switch_uri = server.create("tacplusclients/", switch);
    server
        .create("tacpluspolicyclient/", json!({ "policy_name": "Default", "client": switch_uri }));

    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    users::import(&server, user_count, users::csv_row);
    server
}

/// Starts this build again, on the data that a stopped server left in `site`.
pub fn resume(site: TestSite) -> TestServer {
    launch(Path::new(BINARY), site)
}

/// Starts `binary` on whatever data is in `site`.
pub fn launch(binary: &Path, site: TestSite) -> TestServer {
    let mut command = on_server_core(binary);
    command.args(site.serve_command().get_args());
    site.start_with(command)
}

/// Installs a Debian package that a workload needs, unless it is already there.
pub fn install_package(name: &str) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/install");
    assert!(Command::new(script).arg(name).status().unwrap().success());
}
