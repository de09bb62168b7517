//! Tests of the HTTPS certificate: reloading the operator's own, and renewing the generated one.

use std::fs;

use nix::sys::signal::Signal;

use super::*;

/// The settings of a server whose operator supplies the certificate.
const OWN_CERTIFICATE: &str = "tls.certificate_file = \"own.pem\"\ntls.key_file = \"own.key\"";

/// Connects with OpenSSL, and verifies the certificate for `localhost` against the CA in `ca_file`.
/// OpenSSL gets the server's environment, so the two share any fake clock.
fn handshake(server: &TestServer, ca_file: &str) -> Outcome {
    Outcome::of_command(
        Command::new("openssl")
            .args(["s_client", "-verify_return_error", "-verify_hostname", "localhost", "-connect"])
            .arg(server.address("https").to_string())
            .arg("-CAfile")
            .arg(server.site.path(ca_file))
            .envs(server.site.environment.clone()),
    )
}

/// Writes `own.pem` and `own.key`, issued by a new CA whose certificate goes to the file `ca_name`.
/// Returns the key.
fn install_certificate(site: &TestSite, ca_name: &str) -> String {
    let ca = TestCa::new(ca_name);
    fs::write(site.path(ca_name), ca.pem()).unwrap();
    let pem = fs::read_to_string(ca.issue(&site.path(""), "localhost", 1)).unwrap();
    let (certificate, key) = pem.split_at(pem.find("-----BEGIN PRIVATE").unwrap());
    fs::write(site.path("own.pem"), certificate).unwrap();
    fs::write(site.path("own.key"), key).unwrap();
    key.to_owned()
}

#[test]
#[ignore = "needs openssl"]
fn sighup_reloads_the_operators_certificate_unless_it_is_broken() {
    let site = TestSite::new(OWN_CERTIFICATE);
    run_with_config(&site, "check").expect(1, "cannot read own.pem");
    let first_key = install_certificate(&site, "first");
    let server = site.start();
    handshake(&server, "first").expect(0, "Verification: OK");

    install_certificate(&server.site, "second");
    handshake(&server, "second").expect(1, "verify error");
    server.process.signal(Signal::SIGHUP);
    wait_until("the new certificate", || handshake(&server, "second").code == 0);

    // The third certificate is given the wrong key, so the second stays in use.
    install_certificate(&server.site, "third");
    fs::write(server.site.path("own.key"), first_key).unwrap();
    server.process.signal(Signal::SIGHUP);
    run_with_config(&server.site, "check")
        .expect(1, "the key is not that of the first certificate");
    handshake(&server, "second").expect(0, "Verification: OK");
}

#[test]
#[ignore = "needs openssl"]
fn check_warns_of_a_certificate_that_expires_soon() {
    let site = TestSite::new(OWN_CERTIFICATE);
    let arguments =
        "req -x509 -newkey rsa:2048 -noenc -days 9 -subj /CN=aaa -out own.pem -keyout own.key";
    let mut openssl = Command::new("openssl");
    openssl.args(arguments.split(' ')).current_dir(site.path(""));
    Outcome::of_command(&mut openssl).expect_code(0);

    run_with_config(&site, "check").expect(0, "warning: The server's certificate expires on");
}

/// Each jump of 900 days outlasts the certificate, but not the CA that issued it.
#[test]
#[ignore = "needs openssl and faketime"]
fn the_generated_certificate_renews_itself_at_a_start_and_while_serving() {
    let server = TestSite::new("").start();
    fs::copy(server.site.path("data/ca.pem"), server.site.path("first-ca.pem")).unwrap();
    let server = server.restart_with_clock_offset("+900d");
    handshake(&server, "first-ca.pem").expect(0, "Verification: OK");

    // From here faketime reads the offset from a file, so the clock can jump while the server runs.
    // Timers follow it too.
    let mut site = server.terminate();
    let clock_file = site.path("clock");
    fs::write(&clock_file, "+900d").unwrap();
    site.environment = vec![
        ("LD_PRELOAD", faketime_library()),
        ("FAKETIME_TIMESTAMP_FILE", clock_file.display().to_string()),
        ("FAKETIME_NO_CACHE", "1".into()),
    ];
    let server = site.start();
    handshake(&server, "first-ca.pem").expect(0, "Verification: OK");

    // The file is replaced by a rename, so that faketime never reads it half written.
    let next_clock_file = server.site.path("clock.next");
    fs::write(&next_clock_file, "+1800d").unwrap();
    fs::rename(next_clock_file, clock_file).unwrap();
    wait_until("the renewal", || handshake(&server, "first-ca.pem").code == 0);
}
