//! EAP through wpa_supplicant's eapol_test, and the certificates that it uses.

mod authority;
mod certificates;
mod passwords;
mod scep;

use std::fs;
use std::process::Command;

use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Tls {
    V12,
    V13,
}

const VERSIONS: [Tls; 2] = [Tls::V12, Tls::V13];

/// What eapol_test printed.
struct Attempt(String);

impl Attempt {
    fn gist(&self) -> String {
        let is_told = |line: &&str| {
            [
                "CTRL-EVENT",
                "OpenSSL: tls",
                "OpenSSL: pending",
                "alert",
                "MPPE keys",
                "Failed",
                "code=",
            ]
            .iter()
            .any(|word| line.contains(word))
        };
        self.0.lines().filter(is_told).collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    fn expect_keys(self) -> Self {
        assert!(self.0.contains("MPPE keys OK: 1  mismatch: 0\nSUCCESS"), "{}", self.gist());
        self
    }

    /// The reason must be that of the last refusal.
    #[track_caller]
    fn expect_refusal(self, server: &TestServer, reason: &str) -> Self {
        assert!(self.0.contains("FAILURE") && !self.0.contains("Access-Accept"), "{}", self.gist());
        let last = || {
            let mut refusals = server.read_log("events").into_iter().rev();
            refusals.find(|one| one["outcome"] == "reject" && one["reason"] != "eap_closed")
        };
        eventually(reason, || last().filter(|event| event["reason"] == reason));
        self
    }
}

/// `lines` of a network block, which has a false outer identity and verifies the server.
fn connect(server: &TestServer, tls: Tls, lines: &str, options: &[&str]) -> Attempt {
    let (no_12, no_13, name) = match tls {
        Tls::V12 => (0, 1, "Using TLS version TLSv1.2"),
        Tls::V13 => (1, 0, "Using TLS version TLSv1.3"),
    };
    let block = format!(
        "network={{\nkey_mgmt=WPA-EAP\nanonymous_identity=\"anonymous\"\nca_cert=\"data/ca.pem\"\n\
        domain_match=\"localhost\"\n\
        phase1=\"tls_disable_tlsv1_0=1 tls_disable_tlsv1_1=1 \
        tls_disable_tlsv1_2={no_12} tls_disable_tlsv1_3={no_13}\"\n{lines}\n}}\n"
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, block).unwrap();
    let mut command = Command::new("eapol_test");
    command.current_dir(server.site.path("")).arg("-c").arg(file.path());
    let port = server.address("radius").port().to_string();
    let (status, output) =
        run_command(command.args(["-p", &port, "-s", SECRET, "-t20"]).args(options));
    assert!(status != 0 || !output.contains("TLS version") || output.contains(name), "{output}");
    Attempt(output)
}

/// Runs it in the server's directory. Arguments are split at spaces.
#[track_caller]
fn openssl(server: &TestServer, arguments: &str) -> (i32, String) {
    run_command(
        Command::new("openssl").args(arguments.split(' ')).current_dir(server.site.path("")),
    )
}

/// Writes `NAME.key`, and returns a request for it.
fn new_request(server: &TestServer, name: &str, options: &str) -> String {
    let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc";
    let made = openssl(server, &format!("req {key} -keyout {name}.key -out {name}.csr {options}"));
    assert_eq!(made.0, 0, "{}", made.1);
    read(server, &format!("{name}.csr"))
}

fn read(server: &TestServer, name: &str) -> String {
    fs::read_to_string(server.site.path(name)).unwrap()
}

/// Writes `FILE.pem` and `FILE.key`, and returns the record's URI.
fn issue(server: &TestServer, user: &str, file: &str) -> String {
    let csr = new_request(server, file, &format!("-subj /CN={user}"));
    let uri = server.create("usercerts/", json!({ "username": user, "csr": csr, "cert_id": file }));
    keep(server, file, &server.get(&uri));
    uri
}

fn keep(server: &TestServer, file: &str, record: &Value) {
    let path = server.site.path(&format!("{file}.pem"));
    fs::write(path, record["certificate"].as_str().unwrap()).unwrap();
}

fn by_certificate(server: &TestServer, tls: Tls, file: &str) -> Attempt {
    let key = if server.site.path(&format!("{file}.key")).exists() { "key" } else { "pem" };
    let lines = format!(
        "eap=TLS\nidentity=\"anyone\"\nclient_cert=\"{file}.pem\"\nprivate_key=\"{file}.{key}\""
    );
    connect(server, tls, &lines, &["-e"])
}

fn revoke(server: &TestServer, uri: &str, reason: &str) {
    server.patch(uri, json!({ "status": "revoked", "revocation_reason": reason }));
}
