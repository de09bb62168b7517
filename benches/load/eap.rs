//! Whole EAP logins from eapol_test, with the same P-256 certificates and no resumption.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use crate::freeradius::{FreeRadius, Job};
use crate::measure::{Sample, Table, sample};
use crate::support::{SECRET, TestCa, json};
use crate::{Options, site};

const PEERS: usize = 48;
const LOGINS_EACH: usize = 10;

pub fn run(&Options { users, rounds, .. }: &Options) {
    let (dir, authority) = (tempfile::tempdir().unwrap(), TestCa::new("bench"));
    let (dir, name) = (dir.path(), site::name(0));
    fs::write(dir.join("ca.pem"), authority.pem()).unwrap();
    let own = authority.issue(dir, "localhost", 1);
    authority.issue(dir, &name, 2);
    let server = site::with_users(users);
    let trusted = json!({ "name": "bench", "certificate": authority.pem() });
    let trusted = server.create("trustedcas/", trusted);
    server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [trusted] }));
    let stopped = server.terminate();
    stopped.configure(&format!("tls.certificate_file = {own:?}\ntls.key_file = {own:?}"));
    let server = site::start(stopped);
    let peer = FreeRadius::start(users, Job::Eap(dir));

    let peap = format!("eap=PEAP\nphase2=\"auth=MSCHAPV2\"\npassword=\"{}\"", site::password(0));
    let tls = format!("eap=TLS\nclient_cert=\"{name}-2.pem\"\nprivate_key=\"{name}-2.pem\"");
    for (method, lines) in [("PEAP", peap), ("EAP-TLS", tls)] {
        for (version, no_13) in [("1.2", 1), ("1.3", 0)] {
            let common = format!("key_mgmt=WPA-EAP\nidentity=\"{name}\"\nca_cert=\"ca.pem\"");
            let phase1 = format!("phase1=\"tls_disable_tlsv1_3={no_13}\"");
            let block = format!("fast_reauth=0\nnetwork={{\n{common}\n{phase1}\n{lines}\n}}\n");
            fs::write(dir.join("peer.conf"), block).unwrap();
            let mut table = Table::default();
            for _ in 0..rounds {
                table.add("FreeRADIUS", logins(peer.process.0.id(), peer.address, dir));
                table.add("Postern", logins(server.process.0.id(), server.address("radius"), dir));
            }
            table.print(&format!("{method} on TLS {version}"), &["FreeRADIUS"]);
        }
    }
}

fn logins(process: u32, server: SocketAddr, dir: &Path) -> Sample {
    let start = |index: usize| {
        let mut command = Command::new("eapol_test");
        command.current_dir(dir).args(["-cpeer.conf", "-t120", "-s", SECRET]);
        command.args([format!("-p{}", server.port()), format!("-r{}", LOGINS_EACH - 1)]);
        command.stdout(fs::File::create(dir.join(index.to_string())).unwrap()).spawn().unwrap()
    };
    let (rate, ()) = sample(process, PEERS * LOGINS_EACH, || {
        let peers: Vec<_> = (0..PEERS).map(start).collect();
        peers.into_iter().for_each(|mut peer| drop(peer.wait()));
    });
    for index in 0..PEERS {
        let output = fs::read_to_string(dir.join(index.to_string())).unwrap();
        let wanted = format!("MPPE keys OK: {LOGINS_EACH}  mismatch: 0");
        assert!(output.contains(&wanted) && !output.contains("resumed=1"), "{output}");
    }
    rate
}
