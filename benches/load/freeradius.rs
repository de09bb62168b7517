//! Debian's FreeRADIUS at its fastest: no threads, no log, no duplicate cache and no lockout.

use std::fmt::Write;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::measure::on_server_core;
use crate::support::{KillOnDrop, SECRET, eventually};
use crate::{site, udp};

/// It loads only the modules that this needs.
#[derive(Clone, Copy)]
pub enum Job<'a> {
    Pap,
    MsChap,
    /// With the certificates in this directory.
    Eap(&'a Path),
    Accounting,
}

pub struct FreeRadius {
    pub process: KillOnDrop,
    pub address: SocketAddr,
    _dir: TempDir,
}

impl FreeRadius {
    pub fn start(users: usize, job: Job) -> Self {
        let install = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/install");
        assert!(Command::new(install).arg("freeradius").status().unwrap().success());
        let (dir, address) = (TempDir::new().unwrap(), udp::free_address());
        let mut list = String::new();
        for index in 0..users {
            let (name, password) = (site::name(index), site::password(index));
            writeln!(list, "{name} Cleartext-Password := \"{password}\"").unwrap();
        }
        std::fs::write(dir.path().join("users"), list).unwrap();
        let config = configuration(&dir.path().display().to_string(), address.port(), job);
        std::fs::write(dir.path().join("radiusd.conf"), config).unwrap();

        let mut command = on_server_core("/usr/sbin/freeradius");
        let process = KillOnDrop(command.args(["-f", "-t", "-d"]).arg(dir.path()).spawn().unwrap());
        eventually("FreeRADIUS", || {
            let log = std::fs::read_to_string(dir.path().join("log")).ok()?;
            log.contains("Ready to process requests").then_some(())
        });
        Self { process, address, _dir: dir }
    }
}

/// The reply gets a Message-Authenticator, as Postern's does.
fn configuration(dir: &str, port: u16, job: Job) -> String {
    let login = |module: &str, kind: &str| {
        let sections = format!(
            "authorize {{\nfiles\n{module}\n}}\nauthenticate {{\nAuth-Type {kind} {{\n{module}\n}}\n}}\n\
            post-auth {{\nupdate reply {{\nMessage-Authenticator := 0x00\n}}\n}}"
        );
        ("auth", format!("files {{\nfilename = {dir}/users\n}}\n{module} {{\n}}"), sections)
    };
    let (kind, modules, sections) = match job {
        Job::Pap => login("pap", "PAP"),
        Job::MsChap => login("mschap", "mschap"),
        Job::Eap(certificates) => {
            let at = certificates.display();
            let tls = format!(
                "certificate_file = {at}/localhost-1.pem\nprivate_key_file = {at}/localhost-1.pem\n\
                ca_file = {at}/ca.pem\nauto_chain = no\ntls_max_version = \"1.3\"\necdh_curve = \"\""
            );
            let modules = format!(
                "files {{\nfilename = {dir}/users\n}}\nmschap {{\n}}\n\
                eap {{\ndefault_eap_type = peap\nmax_sessions = 16384\ntls-config own {{\n{tls}\n}}\n\
                tls {{\ntls = own\n}}\nmschapv2 {{\n}}\n\
                peap {{\ntls = own\ndefault_eap_type = mschapv2\nvirtual_server = default\n}}\n}}"
            );
            let sections = "authorize {\neap {\nok = return\n}\nfiles\n}\n\
                authenticate {\nAuth-Type MS-CHAP {\nmschap\n}\neap\n}";
            ("auth", modules, sections.into())
        }
        Job::Accounting => {
            let module = format!("detail {{\nfilename = {dir}/detail\n}}");
            ("acct", module, "accounting {\ndetail\n}".into())
        }
    };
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
    {modules}
}}
server default {{
    listen {{
        type = {kind}
        ipaddr = 127.0.0.1
        port = {port}
    }}
    {sections}
}}
"#
    )
}
