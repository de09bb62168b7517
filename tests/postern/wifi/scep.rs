//! Tests of certificate enrolment over SCEP, with strongSwan's `pki` as the device.

use std::fs::File;
use std::process::{Command, Stdio};

use super::pki::{openssl, revoke_certificate, save_certificate};
use super::supplicant::{TlsVersion, certificate_login};
use crate::support::*;

// What `pki` prints when it gets a certificate, and when it is refused one.
const ISSUED: &str = "is trusted";
const REFUSED: &str = "badRequest";

/// Starts a server with the user `ann` and with SCEP turned on. Fetches its certificates to
/// `ca.crt` and `ra.crt`, as a device does before it enrols.
fn start_scep_server() -> TestServer {
    let server = TestServer::with_radius_client("listen.http = [\"127.0.0.1:0\"]");
    server.add_user("ann");
    let mut fetch_ca = pki_command(&server, "--scepca --caout ca.crt --raout ra.crt --force");
    let (status, _) = run_command(&mut fetch_ca);
    assert_ne!(status, 0, "SCEP is off at first");

    server.patch("scepsettings/", json!({ "enabled": true }));
    let (status, output) = run_command(&mut fetch_ca);
    assert_eq!(status, 0, "{output}");
    server
}

fn pki_command(server: &TestServer, arguments: &str) -> Command {
    let mut command = Command::new("pki");
    command
        .args(arguments.split_whitespace())
        .arg(format!("--url=http://{}/scep", server.address("http")))
        .current_dir(server.site.path(""))
        .env("no_proxy", "*");
    command
}

/// Builds a command that enrols `STEM.key` and writes the certificate to `STEM.pem`. The key is
/// generated if it does not exist yet.
fn enrol_command(server: &TestServer, stem: &str, options: &str) -> Command {
    if !server.site.path(&format!("{stem}.key")).exists() {
        openssl(server, &format!("genrsa -out {stem}.key 2048"));
    }
    let common = "--cacert-enc ra.crt --cacert-sig ra.crt --cacert ca.crt --outform pem";
    let mut command = pki_command(server, &format!("--scep --in {stem}.key {common} {options}"));
    command.stdout(File::create(server.site.path(&format!("{stem}.pem"))).unwrap());
    command
}

/// Enrols, and asserts that `pki` prints `expected`, which is [`ISSUED`] or [`REFUSED`].
#[track_caller]
fn enrol(server: &TestServer, stem: &str, options: &str, expected: &str) {
    let (_, output) = run_command(&mut enrol_command(server, stem, options));
    assert!(output.contains(expected), "{output}");
}

#[test]
#[ignore = "needs strongSwan's pki, openssl and eapol_test"]
fn a_challenge_password_works_once_and_a_certificate_renews_itself_until_it_is_revoked() {
    let server = start_scep_server();
    let invitation = server.send_json("POST", "scepreqs/", json!({ "username": "ann" }));
    let invitation = invitation.expect_status(201).json();
    let password = invitation["challenge_password"].as_str().unwrap();
    assert!(!server.get("scepreqs/").to_string().contains(password), "it is shown only once");

    // The invitation decides whose certificate it is, whatever name the device asks for.
    let with_invitation = format!("--dn CN=boss --password {password}");
    enrol(&server, "none", "--dn CN=ann", REFUSED);
    enrol(&server, "wrong", "--dn CN=ann --password wrong", REFUSED);
    enrol(&server, "first", &with_invitation, ISSUED);
    enrol(&server, "again", &with_invitation, REFUSED);
    certificate_login(&server, TlsVersion::V13, "first")
        .expect_success()
        .expect_output("Value: 'ann'");

    // Revoking a certificate for a stolen key also revokes what was renewed with it.
    let renewal = "--dn CN=ann --cert first.pem --key first.key --cipher des3 --digest sha512";
    enrol(&server, "second", renewal, ISSUED);
    certificate_login(&server, TlsVersion::V12, "second").expect_success();
    revoke_certificate(&server, "usercerts/1/", "Key Compromise");
    enrol(&server, "third", renewal, REFUSED);
    assert_eq!(server.list_field("usercerts/", "status"), json!(["Revoked", "Revoked"]));

    // A new invitation for the same key is not mistaken for a repeat of the first request.
    server.add_user("bob");
    let invitation = json!({ "username": "bob", "challenge_password": "for-the-same-key" });
    server.create("scepreqs/", invitation);
    enrol(&server, "first", "--dn CN=bob --password for-the-same-key", ISSUED);
    assert_eq!(server.list_field("usercerts/", "username"), json!(["ann", "ann", "bob"]));

    // Only a certificate from SCEP renews itself, so one that was issued for a day stays short.
    let (_, csr) = openssl(&server, "req -new -key first.key -subj /CN=bob");
    let one_day = server.create("usercerts/", json!({ "username": "bob", "csr": csr, "days": 1 }));
    save_certificate(&server, "first", &server.get(&one_day));
    enrol(&server, "longer", renewal, REFUSED);
}

/// Starts an enrolment with no invitation, and sets its request to `status` while the device polls.
/// Returns true if the device got a certificate.
fn enrol_and_decide(server: &TestServer, stem: &str, status: &str) -> bool {
    let mut command = enrol_command(server, stem, "--dn CN=ann --interval 1 --maxpolltime 60");
    let mut device = KillOnDrop(command.stderr(Stdio::null()).spawn().unwrap());
    let request = eventually("the request", || {
        server.get("scepreqs/?status=Pending")["objects"].get(0).cloned()
    });
    assert_eq!(request["subject"], "/CN=ann");
    assert_eq!(request["username"], "ann");
    assert_eq!(server.list_field("usercerts/", "id"), json!([]));

    server.patch(request["resource_uri"].as_str().unwrap(), json!({ "status": status }));
    device.0.wait().unwrap().success()
}

#[test]
#[ignore = "needs strongSwan's pki, openssl and eapol_test"]
fn a_device_polls_until_it_is_approved_or_rejected() {
    let server = start_scep_server();
    server.patch("scepsettings/", json!({ "manual_approval": true }));
    assert!(!enrol_and_decide(&server, "no", "Rejected"));
    assert!(enrol_and_decide(&server, "yes", "Approved"));
    certificate_login(&server, TlsVersion::V13, "yes").expect_success();

    // `scepregs` is another name for `scepreqs`.
    server.delete("scepreqs/1/");
    assert_eq!(server.list_field("scepregs/", "status"), json!(["Approved"]));
}

#[test]
fn plain_http_serves_no_api_and_junk_is_throttled() {
    let server = TestSite::new("listen.http = [\"127.0.0.1:0\"]").start();
    server.patch("scepsettings/", json!({ "enabled": true }));
    let mut http = server.api.clone();
    http.origin = format!("http://{}", server.address("http"));

    let capabilities =
        http.send_raw("GET", "/scep?operation=GetCACaps", &[], b"").expect_status(200);
    assert!(capabilities.text.lines().any(|line| line == "SCEPStandard"));
    http.send_raw("GET", "localusers/", &[], b"").expect_status(404);

    let send_junk = || http.send_raw("POST", "/scep?operation=PKIOperation", &[], b"\x30\x80junk");
    send_junk().expect_status(400);
    for _ in 0..20 {
        send_junk();
    }
    send_junk().expect_status(429);
}
