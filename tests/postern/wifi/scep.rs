//! Enrolment with strongSwan's client.

use super::*;

fn server() -> TestServer {
    let server = TestServer::with_radius_client("listen.http = [\"127.0.0.1:0\"]");
    server.add_user("ann");
    let fetch = || run_command(&mut pki(&server, "--scepca --caout ca.crt --raout ra.crt --force"));
    assert_ne!(fetch().0, 0, "it is off at first");
    server.patch("scepsettings/", json!({ "enabled": true }));
    let (status, output) = fetch();
    assert_eq!(status, 0, "{output}");
    server
}

fn pki(server: &TestServer, arguments: &str) -> Command {
    let mut command = Command::new("pki");
    command.args(arguments.split_whitespace()).current_dir(server.site.path(""));
    command.arg(format!("--url=http://{}/scep", server.address("http"))).env("no_proxy", "*");
    command
}

/// To `FILE.pem`, with a new key unless there is a `FILE.key`.
fn enrolment(server: &TestServer, file: &str, options: &str) -> Command {
    if !server.site.path(&format!("{file}.key")).exists() {
        openssl(server, &format!("genrsa -out {file}.key 2048"));
    }
    let trust = "--cacert-enc ra.crt --cacert-sig ra.crt --cacert ca.crt --outform pem";
    let mut command = pki(server, &format!("--scep --in {file}.key {trust} {options}"));
    command.stdout(fs::File::create(server.site.path(&format!("{file}.pem"))).unwrap());
    command
}

#[track_caller]
fn enrol(server: &TestServer, file: &str, options: &str, wanted: &str) {
    let (_, output) = run_command(&mut enrolment(server, file, options));
    assert!(output.contains(wanted), "{output}");
}

#[test]
#[ignore = "needs strongSwan's pki, openssl and eapol_test"]
fn a_challenge_password_works_once_and_a_certificate_renews_itself_until_it_is_revoked() {
    let server = server();
    let invitation =
        server.send_json("POST", "scepreqs/", json!({ "username": "ann" })).expect_status(201);
    let password = invitation.json()["challenge_password"].as_str().unwrap().to_owned();
    assert!(!server.get("scepreqs/").to_string().contains(&password));
    let invited = format!("--dn CN=boss --password {password}");
    enrol(&server, "none", "--dn CN=ann", "badRequest");
    enrol(&server, "wrong", "--dn CN=ann --password wrong", "badRequest");
    enrol(&server, "first", &invited, "is trusted");
    enrol(&server, "again", &invited, "badRequest");
    assert!(by_certificate(&server, Tls::V13, "first").expect_keys().0.contains("Value: 'ann'"));

    let renewal = "--dn CN=ann --cert first.pem --key first.key --cipher des3 --digest sha512";
    enrol(&server, "second", renewal, "is trusted");
    by_certificate(&server, Tls::V12, "second").expect_keys();
    revoke(&server, "usercerts/1/", "Key Compromise");
    enrol(&server, "third", renewal, "badRequest");
    assert_eq!(server.list_field("usercerts/", "status"), json!(["Revoked", "Revoked"]));

    server.add_user("bob");
    let invitation = json!({ "username": "bob", "challenge_password": "for-the-same-key" });
    server.create("scepreqs/", invitation);
    enrol(&server, "first", "--dn CN=bob --password for-the-same-key", "is trusted");
    assert_eq!(server.list_field("usercerts/", "username"), json!(["ann", "ann", "bob"]));

    let (_, csr) = openssl(&server, "req -new -key first.key -subj /CN=bob");
    let by_hand = server.create("usercerts/", json!({ "username": "bob", "csr": csr, "days": 1 }));
    keep(&server, "first", &server.get(&by_hand));
    enrol(&server, "longer", renewal, "badRequest");
}

#[test]
#[ignore = "needs strongSwan's pki, openssl and eapol_test"]
fn a_device_polls_until_it_is_approved_or_rejected() {
    let server = server();
    server.patch("scepsettings/", json!({ "manual_approval": true }));
    for (file, status, succeeds) in [("no", "Rejected", false), ("yes", "Approved", true)] {
        let mut command = enrolment(&server, file, "--dn CN=ann --interval 1 --maxpolltime 60");
        let mut device = KillOnDrop(command.stderr(std::process::Stdio::null()).spawn().unwrap());
        let waiting = eventually("the request", || {
            server.get("scepreqs/?status=Pending")["objects"].get(0).cloned()
        });
        assert_eq!((&waiting["subject"], &waiting["username"]), (&json!("/CN=ann"), &json!("ann")));
        assert_eq!(server.list_field("usercerts/", "id"), json!([]));
        server.patch(waiting["resource_uri"].as_str().unwrap(), json!({ "status": status }));
        assert_eq!(device.0.wait().unwrap().success(), succeeds);
    }
    by_certificate(&server, Tls::V13, "yes").expect_keys();
    server.delete("scepreqs/1/");
    assert_eq!(server.list_field("scepregs/", "status"), json!(["Approved"]));
}

#[test]
fn plain_http_serves_no_api_and_junk_is_throttled() {
    let server = TestSite::new("listen.http = [\"127.0.0.1:0\"]").start();
    server.patch("scepsettings/", json!({ "enabled": true }));
    let mut plain = server.api.clone();
    plain.origin = format!("http://{}", server.address("http"));
    let capabilities =
        plain.send_raw("GET", "/scep?operation=GetCACaps", &[], b"").expect_status(200);
    assert!(capabilities.text.lines().any(|line| line == "SCEPStandard"));
    plain.send_raw("GET", "localusers/", &[], b"").expect_status(404);
    let junk =
        || plain.send_raw("POST", "/scep?operation=PKIOperation", &[], b"\x30\x80junk").status;
    let statuses: Vec<_> = (0..22).map(|_| junk()).collect();
    assert_eq!((statuses[0], statuses[21]), (400, 429));
}
