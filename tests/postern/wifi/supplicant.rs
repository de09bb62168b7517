//! Logs in with `eapol_test`, which plays both the device (the supplicant) and its access point.

use std::fs;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::*;

#[derive(Clone, Copy, Debug)]
pub enum TlsVersion {
    V12,
    V13,
}

pub const TLS_VERSIONS: [TlsVersion; 2] = [TlsVersion::V12, TlsVersion::V13];

/// The option that makes `eapol_test` ask for EAP-Key-Name, and compare it with its own Session-Id.
pub const REQUEST_KEY_NAME: &str = "-e";

/// A way to prove a password, in the words of wpa_supplicant's configuration.
#[derive(Clone, Copy, Debug)]
pub struct PasswordMethod {
    /// The outer EAP method.
    pub eap: &'static str,
    /// The method inside the tunnel.
    pub phase2: &'static str,
}

pub const PEAP_MS_CHAP: PasswordMethod = PasswordMethod { eap: "PEAP", phase2: "auth=MSCHAPV2" };
pub const PEAP_GTC: PasswordMethod = PasswordMethod { eap: "PEAP", phase2: "auth=GTC" };
pub const TTLS_PAP: PasswordMethod = PasswordMethod { eap: "TTLS", phase2: "auth=PAP" };
pub const TTLS_MS_CHAP: PasswordMethod = PasswordMethod { eap: "TTLS", phase2: "auth=MSCHAPV2" };
pub const TTLS_EAP_MS_CHAP: PasswordMethod =
    PasswordMethod { eap: "TTLS", phase2: "autheap=MSCHAPV2" };
pub const TTLS_EAP_GTC: PasswordMethod = PasswordMethod { eap: "TTLS", phase2: "autheap=GTC" };

impl PasswordMethod {
    /// Returns the settings of a network block that logs in by this method.
    pub fn settings(self, name: &str, password: &str) -> String {
        let Self { eap, phase2 } = self;
        format!("eap={eap}\nphase2=\"{phase2}\"\nidentity=\"{name}\"\npassword=\"{password}\"")
    }
}

/// Returns the settings of a network block that logs in by EAP-TLS with `STEM.pem`. The key is in
/// `STEM.key` if that file exists, and otherwise follows the certificate.
pub fn certificate_settings(server: &TestServer, stem: &str) -> String {
    let mut key_file = format!("{stem}.key");
    if !server.site.path(&key_file).exists() {
        key_file = format!("{stem}.pem");
    }
    format!("eap=TLS\nidentity=\"anyone\"\nclient_cert=\"{stem}.pem\"\nprivate_key=\"{key_file}\"")
}

/// A finished run of `eapol_test`.
pub struct EapolRun {
    pub output: String,
}

impl EapolRun {
    /// Asserts that the login succeeded, and that the server sent the same session keys (MPPE keys)
    /// as the device derived.
    #[track_caller]
    pub fn expect_success(self) -> Self {
        self.expect_output("MPPE keys OK: 1  mismatch: 0\nSUCCESS")
    }

    /// Asserts that the login failed, and that the server's latest refusal has this `reason`.
    #[track_caller]
    pub fn expect_refusal(self, server: &TestServer, reason: &str) -> Self {
        let run = self.expect_output("FAILURE").expect_no_output("Access-Accept");
        wait_until(reason, || {
            // `eap_closed` only ends a conversation whose real refusal was logged a packet earlier.
            let latest_refusal = server
                .read_log("events")
                .into_iter()
                .rfind(|event| event["outcome"] == "reject" && event["reason"] != "eap_closed");
            latest_refusal.is_some_and(|event| event["reason"] == reason)
        });
        run
    }

    #[track_caller]
    pub fn expect_output(self, text: &str) -> Self {
        assert!(self.output.contains(text), "wanted {text:?} in:\n{}", self.summary());
        self
    }

    #[track_caller]
    pub fn expect_no_output(self, text: &str) -> Self {
        assert!(!self.output.contains(text), "did not want {text:?} in:\n{}", self.summary());
        self
    }

    /// Picks the few lines that explain a failure out of the hundreds that `eapol_test` prints.
    fn summary(&self) -> String {
        const KEYWORDS: [&str; 7] = [
            "CTRL-EVENT",
            "OpenSSL: tls",
            "OpenSSL: pending",
            "alert",
            "MPPE keys",
            "Failed",
            "code=",
        ];
        let has_keyword = |line: &&str| KEYWORDS.iter().any(|keyword| line.contains(keyword));
        self.output.lines().filter(has_keyword).collect::<Vec<_>>().join("\n")
    }
}

/// A run of `eapol_test` that is ready to start.
pub struct Supplicant {
    command: Command,
    tls: TlsVersion,
    /// The file is deleted when this is dropped.
    _config_file: NamedTempFile,
}

impl Supplicant {
    /// Prepares a login that is sent to `port` on loopback.
    ///
    /// The network block has a false outer identity, and verifies the server's certificate.
    /// `settings` are added at its end, so they can override either.
    pub fn new(server: &TestServer, port: u16, tls: TlsVersion, settings: &str) -> Self {
        let versions = match tls {
            TlsVersion::V12 => "tls_disable_tlsv1_2=0 tls_disable_tlsv1_3=1",
            TlsVersion::V13 => "tls_disable_tlsv1_2=1 tls_disable_tlsv1_3=0",
        };
        let network_block = format!(
            r#"network={{
key_mgmt=WPA-EAP
anonymous_identity="anonymous"
ca_cert="data/ca.pem"
domain_match="localhost"
phase1="tls_disable_tlsv1_0=1 tls_disable_tlsv1_1=1 {versions}"
{settings}
}}
"#
        );
        let config_file = NamedTempFile::new().unwrap();
        fs::write(&config_file, network_block).unwrap();

        let mut command = Command::new("eapol_test");
        command.current_dir(server.site.path(""));
        command.arg("-c").arg(config_file.path());
        command.args(["-p", &port.to_string(), "-s", SECRET, "-t20"]);
        Self { command, tls, _config_file: config_file }
    }

    /// Runs `eapol_test` to its end, with further command-line `options`.
    pub fn run(mut self, options: &[&str]) -> EapolRun {
        let (status, output) = run_command(self.command.args(options));
        if status == 0 && output.contains("TLS version") {
            let expected_version = match self.tls {
                TlsVersion::V12 => "Using TLS version TLSv1.2",
                TlsVersion::V13 => "Using TLS version TLSv1.3",
            };
            assert!(output.contains(expected_version), "{output}");
        }
        EapolRun { output }
    }
}

/// Runs `eapol_test` against the server's RADIUS port. See [`Supplicant::new`] for `settings`.
pub fn run_eapol_test(
    server: &TestServer,
    tls: TlsVersion,
    settings: &str,
    options: &[&str],
) -> EapolRun {
    Supplicant::new(server, server.address("radius").port(), tls, settings).run(options)
}

/// Logs in with a password, over TLS 1.3.
pub fn password_login(
    server: &TestServer,
    method: PasswordMethod,
    name: &str,
    password: &str,
) -> EapolRun {
    run_eapol_test(server, TlsVersion::V13, &method.settings(name, password), &[])
}

/// Logs in by EAP-TLS, with the certificate in `STEM.pem`.
pub fn certificate_login(server: &TestServer, tls: TlsVersion, stem: &str) -> EapolRun {
    run_eapol_test(server, tls, &certificate_settings(server, stem), &[REQUEST_KEY_NAME])
}
