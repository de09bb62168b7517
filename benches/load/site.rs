//! Postern, set up through its API, with everything left on.

use std::path::Path;

use crate::measure::on_server_core;
use crate::support::{BINARY, SECRET, TestServer, TestSite, json};

pub fn name(index: usize) -> String {
    format!("user{index:07}")
}

pub fn password(index: usize) -> String {
    format!("secret-{index:07}")
}

pub fn start(site: TestSite) -> TestServer {
    start_binary(Path::new(BINARY), site)
}

fn start_binary(binary: &Path, site: TestSite) -> TestServer {
    let mut command = on_server_core(binary);
    command.args(site.serve_command().get_args());
    site.start_with(command)
}

/// With reversible passwords.
pub fn with_users(users: usize) -> TestServer {
    configured("", users)
}

pub fn configured(settings: &str, users: usize) -> TestServer {
    set_up(Path::new(BINARY), settings, users)
}

pub fn set_up(binary: &Path, settings: &str, users: usize) -> TestServer {
    let site = TestSite::new(&format!("auth.reject_delay_ms = 1000\n{settings}"));
    let server = start_binary(binary, site);
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    let client = json!({ "name": "switch", "address": "127.0.0.0/8", "secret": SECRET });
    let client = server.create("tacplusclients/", client);
    server.create("tacpluspolicyclient/", json!({ "policy_name": "Default", "client": client }));
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    import(&server, users, |index| format!("{},,,,,{}\n", name(index), password(index)));
    server
}

pub fn import(server: &TestServer, users: usize, row: impl Fn(usize) -> String) {
    for first in (0..users).step_by(100_000) {
        let rows: String = (first..users.min(first + 100_000)).map(&row).collect();
        let task = start_import(server, &rows);
        while server.get(&task)["status"] == "running" {
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        assert_eq!(server.get(&task)["status"], "completed", "{}", server.get(&task));
    }
}

/// Returns the task's path.
pub fn start_import(server: &TestServer, file: &str) -> String {
    let started =
        server.upload("csv/localusers/", &[("csv", file.as_bytes())]).expect_status(200).json();
    format!("csv/localusers/{}/", started["task_id"].as_str().unwrap())
}

/// Each user in turn, in a random order, without end.
pub fn shuffled(users: usize) -> impl Iterator<Item = usize> {
    let mut order = Vec::from_iter(0..users);
    fastrand::shuffle(&mut order);
    order.into_iter().cycle()
}
