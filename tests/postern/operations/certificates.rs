//! The operator's certificate, and the renewal of the generated one.

use std::fs;

use nix::sys::signal::{Signal, kill};

use super::*;

/// What openssl says of the certificate that the server shows for `localhost`.
fn handshake(server: &TestServer, authority: &str) -> (i32, String) {
    let mut command = Command::new("openssl");
    command.args(["s_client", "-verify_return_error", "-verify_hostname", "localhost", "-connect"]);
    command
        .arg(server.address("https").to_string())
        .arg("-CAfile")
        .arg(server.site.path(authority));
    run_command(command.envs(server.site.environment.clone()))
}

#[test]
#[ignore = "needs openssl"]
fn sighup_reloads_the_operators_certificate_unless_it_is_broken() {
    let site = TestSite::new("tls.certificate_file = \"own.pem\"\ntls.key_file = \"own.key\"");
    let install = |site: &TestSite, name: &str| {
        let authority = TestCa::new(name);
        fs::write(site.path(name), authority.pem()).unwrap();
        let both = fs::read_to_string(authority.issue(&site.path(""), "localhost", 1)).unwrap();
        let (chain, key) = both.split_at(both.find("-----BEGIN PRIVATE").unwrap());
        fs::write(site.path("own.pem"), chain).unwrap();
        fs::write(site.path("own.key"), key).unwrap();
        key.to_owned()
    };
    expect(local(&site, "check"), 1, "cannot read own.pem");
    let first_key = install(&site, "first");
    let server = site.start();
    expect(handshake(&server, "first"), 0, "Verification: OK");

    install(&server.site, "second");
    expect(handshake(&server, "second"), 1, "verify error");
    kill(server.pid(), Signal::SIGHUP).unwrap();
    eventually("the new certificate", || (handshake(&server, "second").0 == 0).then_some(()));

    install(&server.site, "third");
    fs::write(server.site.path("own.key"), first_key).unwrap();
    kill(server.pid(), Signal::SIGHUP).unwrap();
    expect(local(&server.site, "check"), 1, "the key is not that of the first certificate");
    expect(handshake(&server, "second"), 0, "Verification: OK");
}

#[test]
#[ignore = "needs openssl"]
fn check_warns_of_a_certificate_that_expires_soon() {
    let site = TestSite::new("tls.certificate_file = \"own.pem\"\ntls.key_file = \"own.key\"");
    let request =
        "req -x509 -newkey rsa:2048 -noenc -days 9 -subj /CN=aaa -out own.pem -keyout own.key";
    expect(
        run_command(Command::new("openssl").args(request.split(' ')).current_dir(site.path(""))),
        0,
        "",
    );
    expect(local(&site, "check"), 0, "warning: The server's certificate expires on");
}

#[test]
#[ignore = "needs openssl and faketime"]
fn the_generated_certificate_renews_itself_at_a_start_and_while_serving() {
    let server = TestSite::new("").start();
    fs::copy(server.site.path("data/ca.pem"), server.site.path("first-ca.pem")).unwrap();
    let server = server.restart_with_clock_offset("+900d");
    expect(handshake(&server, "first-ca.pem"), 0, "Verification: OK");

    // Here the clock is read from a file, and timers follow it too.
    let mut site = server.terminate();
    let clock = site.path("clock");
    fs::write(&clock, "+900d").unwrap();
    site.environment.truncate(1);
    site.environment.push(("FAKETIME_TIMESTAMP_FILE", clock.display().to_string()));
    site.environment.push(("FAKETIME_NO_CACHE", "1".into()));
    let server = site.start();
    expect(handshake(&server, "first-ca.pem"), 0, "Verification: OK");
    fs::write(server.site.path("clock.next"), "+1800d").unwrap();
    fs::rename(server.site.path("clock.next"), clock).unwrap();
    eventually("the renewal", || (handshake(&server, "first-ca.pem").0 == 0).then_some(()));
}
