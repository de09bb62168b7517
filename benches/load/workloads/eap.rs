//! The `eap` workload: whole PEAP and EAP-TLS logins from `eapol_test`, beside FreeRADIUS. Both
//! servers use the same P-256 certificates, and no TLS session is resumed.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use crate::freeradius::{FreeRadius, Service};
use crate::measure::{self, Endpoint, Throughput};
use crate::support::{SECRET, TestCa, TestServer, json};
use crate::table::Table;
use crate::{Options, setup, users};

/// The number of `eapol_test` processes that run at once.
const SUPPLICANTS: usize = 48;
const LOGINS_PER_SUPPLICANT: usize = 10;

struct EapMethod {
    name: &'static str,
    /// The lines that select this method in the supplicant's `network` block.
    settings: String,
}

pub fn run(options: &Options) {
    let temp_dir = tempfile::tempdir().unwrap();
    let dir = temp_dir.path();
    let username = users::name(0);
    let ca = TestCa::new("bench");
    fs::write(dir.join("ca.pem"), ca.pem()).unwrap();
    // A certificate and its key are written to one file, which is called `NAME-SERIAL.pem`.
    let server_pem = ca.issue(dir, "localhost", 1);
    ca.issue(dir, &username, 2);

    let server = start_postern(options.users, &ca, &server_pem);
    let postern = Endpoint::postern(&server, "radius");
    let freeradius = FreeRadius::start(options.users, Service::Eap { certificate_dir: dir });

    let password = users::password(0);
    let client_pem = format!("{username}-2.pem");
    let methods = [
        EapMethod {
            name: "PEAP",
            settings: format!("eap=PEAP\nphase2=\"auth=MSCHAPV2\"\npassword=\"{password}\""),
        },
        EapMethod {
            name: "EAP-TLS",
            settings: format!(
                "eap=TLS\nclient_cert=\"{client_pem}\"\nprivate_key=\"{client_pem}\""
            ),
        },
    ];
    for method in &methods {
        for tls_version in ["1.2", "1.3"] {
            let config = supplicant_config(&username, method, tls_version);
            fs::write(dir.join("peer.conf"), config).unwrap();

            let mut table = Table::default();
            for _ in 0..options.rounds {
                table.add("FreeRADIUS", measure_logins(freeradius.endpoint, dir));
                table.add("Postern", measure_logins(postern, dir));
            }
            table.print(&format!("{} on TLS {tls_version}", method.name), &["FreeRADIUS"]);
        }
    }
}

/// Starts a server that trusts `ca` for client certificates, and presents `server_pem` as its own.
fn start_postern(user_count: usize, ca: &TestCa, server_pem: &Path) -> TestServer {
    let server = setup::start(user_count);
    let ca_uri = server.create("trustedcas/", json!({ "name": "bench", "certificate": ca.pem() }));
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [ca_uri] }));

    // The API client trusts only the server's built-in CA, so the certificate is changed last.
    let site = server.terminate();
    site.configure(&format!(
        "tls.certificate_file = {server_pem:?}\ntls.key_file = {server_pem:?}"
    ));
    setup::resume(site)
}

fn supplicant_config(username: &str, method: &EapMethod, tls_version: &str) -> String {
    let disable_tls_1_3 = u8::from(tls_version != "1.3");
    let method_settings = &method.settings;
    format!(
        r#"fast_reauth=0
network={{
key_mgmt=WPA-EAP
identity="{username}"
ca_cert="ca.pem"
phase1="tls_disable_tlsv1_3={disable_tls_1_3}"
{method_settings}
}}
"#
    )
}

/// Runs all the supplicants at once, and checks that every login was a full, successful one.
fn measure_logins(server: Endpoint, dir: &Path) -> Throughput {
    let (rate, ()) = measure::throughput(server, SUPPLICANTS * LOGINS_PER_SUPPLICANT, || {
        let supplicants: Vec<_> =
            (0..SUPPLICANTS).map(|index| start_supplicant(server, dir, index)).collect();
        for mut supplicant in supplicants {
            supplicant.wait().unwrap();
        }
    });

    let all_succeeded = format!("MPPE keys OK: {LOGINS_PER_SUPPLICANT}  mismatch: 0");
    for index in 0..SUPPLICANTS {
        let output = fs::read_to_string(output_path(dir, index)).unwrap();
        assert!(output.contains(&all_succeeded), "{output}");
        assert!(!output.contains("resumed=1"), "{output}");
    }
    rate
}

fn start_supplicant(server: Endpoint, dir: &Path, index: usize) -> Child {
    let reauthentications = LOGINS_PER_SUPPLICANT - 1;
    Command::new("eapol_test")
        .current_dir(dir)
        .args(["-cpeer.conf", "-t120", "-s", SECRET])
        .arg(format!("-p{}", server.address.port()))
        .arg(format!("-r{reauthentications}"))
        .stdout(File::create(output_path(dir, index)).unwrap())
        .spawn()
        .unwrap()
}

fn output_path(dir: &Path, supplicant_index: usize) -> PathBuf {
    dir.join(supplicant_index.to_string())
}
