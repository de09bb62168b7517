//! Makes keys and certificates with `openssl` and the `usercerts` resource.
//!
//! Every file is kept in the server's directory. The files of one certificate share a stem:
//! `laptop.key`, `laptop.csr` and `laptop.pem`.

use std::fs;
use std::process::Command;

use crate::support::*;

/// Runs `openssl` in the server's directory, and returns its exit code and its output. `arguments`
/// is split at spaces.
#[track_caller]
pub fn openssl(server: &TestServer, arguments: &str) -> (i32, String) {
    let mut command = Command::new("openssl");
    command.args(arguments.split(' ')).current_dir(server.site.path(""));
    run_command(&mut command)
}

/// Writes a new key to `STEM.key`, and returns a certificate signing request (CSR) for it.
pub fn new_csr(server: &TestServer, stem: &str, options: &str) -> String {
    let new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc";
    let arguments = format!("req {new_key} -keyout {stem}.key -out {stem}.csr {options}");
    let (status, output) = openssl(server, &arguments);
    assert_eq!(status, 0, "{output}");
    read_file(server, &format!("{stem}.csr"))
}

pub fn read_file(server: &TestServer, name: &str) -> String {
    fs::read_to_string(server.site.path(name)).unwrap()
}

/// Has Postern issue a certificate to `user`, and returns the URI of its record. Writes `STEM.pem`
/// and `STEM.key`.
pub fn issue_certificate(server: &TestServer, user: &str, stem: &str) -> String {
    let csr = new_csr(server, stem, &format!("-subj /CN={user}"));
    let uri = server.create("usercerts/", json!({ "username": user, "csr": csr, "cert_id": stem }));
    save_certificate(server, stem, &server.get(&uri));
    uri
}

/// Writes the certificate of a `usercerts` record to `STEM.pem`.
pub fn save_certificate(server: &TestServer, stem: &str, record: &Value) {
    let path = server.site.path(&format!("{stem}.pem"));
    fs::write(path, record["certificate"].as_str().unwrap()).unwrap();
}

pub fn revoke_certificate(server: &TestServer, uri: &str, reason: &str) {
    server.patch(uri, json!({ "status": "revoked", "revocation_reason": reason }));
}
