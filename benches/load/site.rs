//! Postern, set up through its API, with everything left on.

use crate::measure::on_server_core;
use crate::support::{BINARY, SECRET, Server, Site, in_parallel, json};

pub fn name(index: usize) -> String {
    format!("user{index:07}")
}

pub fn password(index: usize) -> String {
    format!("secret-{index:07}")
}

pub fn start(site: Site) -> Server {
    let mut command = on_server_core(BINARY);
    command.args(site.command().get_args());
    site.start_with(command)
}

/// With reversible passwords.
pub fn with_users(users: usize) -> Server {
    const WRITERS: usize = 8;
    let server = start(Site::new("auth.reject_delay_ms = 1000"));
    server.add_client("nas", "127.0.0.1", SECRET);
    let client = json!({ "name": "switch", "address": "127.0.0.0/8", "secret": SECRET });
    let client = server.create("tacplusclients/", client);
    server.create("tacpluspolicyclient/", json!({ "policy_name": "Default", "client": client }));
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let api = &server.api;
    in_parallel(WRITERS, |first| {
        for index in (first..users).step_by(WRITERS) {
            let user = json!({ "username": name(index), "password": password(index) });
            api.create("localusers/", user);
        }
    });
    server
}

/// Each user in turn, in a random order, without end.
pub fn shuffled(users: usize) -> impl Iterator<Item = usize> {
    let mut order = Vec::from_iter(0..users);
    fastrand::shuffle(&mut order);
    order.into_iter().cycle()
}
