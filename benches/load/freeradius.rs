//! Runs Debian's FreeRADIUS for comparison, set up to be as fast as it can: no threads, no request
//! log, no duplicate cache and no lockout.

use std::fmt::Write;
use std::fs;
use std::path::{Display, Path};

use tempfile::TempDir;

use crate::measure::{Endpoint, on_server_core};
use crate::support::{KillOnDrop, SECRET, wait_until};
use crate::{setup, udp, users};

/// What FreeRADIUS is set up to answer. It loads only the modules that this needs.
#[derive(Clone, Copy)]
pub enum Service<'a> {
    Pap,
    MsChap,
    /// PEAP and EAP-TLS. The directory holds `ca.pem`, and the server's `localhost-1.pem`.
    Eap {
        certificate_dir: &'a Path,
    },
    Accounting,
}

/// A running FreeRADIUS, which is killed when it is dropped.
pub struct FreeRadius {
    pub endpoint: Endpoint,
    _process: KillOnDrop,
    _dir: TempDir,
}

impl FreeRadius {
    /// Starts FreeRADIUS with the same users as Postern has, and waits until it is ready.
    pub fn start(user_count: usize, service: Service) -> Self {
        setup::install_package("freeradius");
        let dir = TempDir::new().unwrap();
        let address = udp::free_address();
        fs::write(dir.path().join("users"), users_file(user_count)).unwrap();
        let config = radiusd_conf(&dir.path().display(), address.port(), service);
        fs::write(dir.path().join("radiusd.conf"), config).unwrap();

        // The flags mean: stay in the foreground, use no threads, and read this directory.
        let mut command = on_server_core("/usr/sbin/freeradius");
        command.args(["-f", "-t", "-d"]).arg(dir.path());
        let process = KillOnDrop(command.spawn().unwrap());
        wait_until("FreeRADIUS", || {
            let log = fs::read_to_string(dir.path().join("log")).unwrap_or_default();
            log.contains("Ready to process requests")
        });
        Self { endpoint: Endpoint::new(&process, address), _process: process, _dir: dir }
    }
}

fn users_file(user_count: usize) -> String {
    let mut file = String::new();
    for user in 0..user_count {
        let name = users::name(user);
        let password = users::password(user);
        writeln!(file, "{name} Cleartext-Password := \"{password}\"").unwrap();
    }
    file
}

/// The parts of `radiusd.conf` that depend on the [`Service`].
struct ServiceConfig {
    listen_type: &'static str,
    modules: String,
    /// The processing sections of the virtual server, such as `authorize`.
    sections: String,
}

fn radiusd_conf(dir: &Display, port: u16, service: Service) -> String {
    let ServiceConfig { listen_type, modules, sections } = match service {
        Service::Pap => password_config(dir, "pap", "PAP"),
        Service::MsChap => password_config(dir, "mschap", "mschap"),
        Service::Eap { certificate_dir } => eap_config(dir, &certificate_dir.display()),
        Service::Accounting => accounting_config(dir),
    };
    format!(
        "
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
                type = {listen_type}
                ipaddr = 127.0.0.1
                port = {port}
            }}
            {sections}
        }}\n"
    )
}

/// Checks passwords with one module. The reply gets a Message-Authenticator, as Postern's does.
fn password_config(dir: &Display, module: &str, auth_type: &str) -> ServiceConfig {
    let modules = format!(
        "
        files {{
            filename = {dir}/users
        }}
        {module} {{
        }}"
    );
    let sections = format!(
        "
        authorize {{
            files
            {module}
        }}
        authenticate {{
            Auth-Type {auth_type} {{
                {module}
            }}
        }}
        post-auth {{
            update reply {{
                Message-Authenticator := 0x00
            }}
        }}"
    );
    ServiceConfig { listen_type: "auth", modules, sections }
}

fn eap_config(dir: &Display, certificate_dir: &Display) -> ServiceConfig {
    let modules = format!(
        r#"
        files {{
            filename = {dir}/users
        }}
        mschap {{
        }}
        eap {{
            default_eap_type = peap
            max_sessions = 16384
            tls-config common {{
                certificate_file = {certificate_dir}/localhost-1.pem
                private_key_file = {certificate_dir}/localhost-1.pem
                ca_file = {certificate_dir}/ca.pem
                auto_chain = no
                tls_max_version = "1.3"
                ecdh_curve = ""
            }}
            tls {{
                tls = common
            }}
            mschapv2 {{
            }}
            peap {{
                tls = common
                default_eap_type = mschapv2
                virtual_server = default
            }}
        }}"#
    );
    let sections = "
        authorize {
            eap {
                ok = return
            }
            files
        }
        authenticate {
            Auth-Type MS-CHAP {
                mschap
            }
            eap
        }";
    ServiceConfig { listen_type: "auth", modules, sections: sections.into() }
}

/// Appends each record to a file, which FreeRADIUS does not sync.
fn accounting_config(dir: &Display) -> ServiceConfig {
    let modules = format!(
        "
        detail {{
            filename = {dir}/detail
        }}"
    );
    let sections = "
        accounting {
            detail
        }";
    ServiceConfig { listen_type: "acct", modules, sections: sections.into() }
}
