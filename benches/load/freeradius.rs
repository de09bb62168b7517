//! Debian's FreeRADIUS at its fastest: no threads, no log, no duplicate cache and no lockout.

use std::fmt::Write;
use std::net::SocketAddr;
use std::process::Command;

use tempfile::TempDir;

use crate::measure::on_server_core;
use crate::support::{Process, SECRET, eventually};
use crate::{site, udp};

pub struct FreeRadius {
    pub process: Process,
    pub address: SocketAddr,
    _dir: TempDir,
}

impl FreeRadius {
    pub fn start(users: usize) -> Self {
        let install = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/install");
        assert!(Command::new(install).arg("freeradius").status().unwrap().success());
        let (dir, address) = (TempDir::new().unwrap(), udp::free_address());
        let mut list = String::new();
        for index in 0..users {
            let (name, password) = (site::name(index), site::password(index));
            writeln!(list, "{name} Cleartext-Password := \"{password}\"").unwrap();
        }
        std::fs::write(dir.path().join("users"), list).unwrap();
        let config = configuration(&dir.path().display().to_string(), address.port());
        std::fs::write(dir.path().join("radiusd.conf"), config).unwrap();

        let mut command = on_server_core("/usr/sbin/freeradius");
        let process = Process(command.args(["-f", "-t", "-d"]).arg(dir.path()).spawn().unwrap());
        eventually("FreeRADIUS", || {
            let log = std::fs::read_to_string(dir.path().join("log")).ok()?;
            log.contains("Ready to process requests").then_some(())
        });
        Self { process, address, _dir: dir }
    }
}

/// The reply gets a Message-Authenticator, as Postern's does.
fn configuration(dir: &str, port: u16) -> String {
    format!(
        r#"
prefix = /usr
localstatedir = {dir}
logdir = {dir}
run_dir = {dir}
libdir = /usr/lib/freeradius
cleanup_delay = 0
max_requests = 1000000
log {{
    destination = files
    file = {dir}/log
}}
client nas {{
    ipaddr = 127.0.0.1
    secret = {SECRET}
}}
modules {{
    files {{
        filename = {dir}/users
    }}
    pap {{
    }}
}}
server default {{
    listen {{
        type = auth
        ipaddr = 127.0.0.1
        port = {port}
    }}
    authorize {{
        files
        pap
    }}
    authenticate {{
        Auth-Type PAP {{
            pap
        }}
    }}
    post-auth {{
        update reply {{
            Message-Authenticator := 0x00
        }}
    }}
}}
"#
    )
}
