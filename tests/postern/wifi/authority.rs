//! Tests of `usercerts` and the CA behind it, with `openssl` as the judge of what they produce.

use std::fs;

use super::pki::{
    issue_certificate, new_csr, openssl, read_file, revoke_certificate, save_certificate,
};
use super::supplicant::{TlsVersion, certificate_login};
use crate::support::*;

/// Verifies `STEM.pem` against the CA and the revocation list (CRL) that the server publishes, and
/// returns what `openssl` printed. The two are left in `issuer.pem` and `list.crl`.
fn verify(server: &TestServer, stem: &str) -> String {
    let ca = server.get("certificateauthority/");
    download(server, "/pki/ca.pem", "issuer.pem");
    download(server, ca["crl"].as_str().unwrap(), "list.crl");

    let checks = "-x509_strict -purpose sslclient -crl_check -CRLfile list.crl -CAfile issuer.pem";
    let (_, output) = openssl(server, &format!("verify {checks} {stem}.pem"));
    output
}

/// Fetches `path` with no credentials, and saves it in the server's directory.
fn download(server: &TestServer, path: &str, file_name: &str) {
    let response = server.send_raw("GET", path, &[("Authorization", "")], b"").expect_status(200);
    fs::write(server.site.path(file_name), response.bytes).unwrap();
}

#[test]
#[ignore = "needs openssl"]
fn a_request_chooses_nothing_but_its_key() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let greedy = "-subj /CN=boss -addext basicConstraints=CA:TRUE -addext subjectAltName=DNS:boss";
    let csr = new_csr(&server, "ann", greedy);
    let created = server
        .upload("usercerts/", &[("username", b"ann"), ("csr", csr.as_bytes())])
        .expect_status(201)
        .json();
    save_certificate(&server, "ann", &server.get(created["resource_uri"].as_str().unwrap()));

    let (_, description) = openssl(&server, "x509 -in ann.pem -noout -text");
    assert!(description.contains("Subject: CN = ann"), "{description}");
    assert!(description.contains("CA:FALSE"), "{description}");
    assert!(!description.contains("boss"), "{description}");
    assert!(!description.contains("Server Auth"), "{description}");
    assert_eq!(verify(&server, "ann"), "ann.pem: OK\n");

    openssl(&server, "req -newkey rsa:1024 -noenc -subj /CN=a -keyout weak.key -out weak.csr");
    let request = |name: &str, csr: &str| {
        server.send_json("POST", "usercerts/", json!({ "username": name, "csr": csr }))
    };
    request("ann", &read_file(&server, "weak.csr")).expect_bad_request("2048 bits");
    request("ann", &read_file(&server, "ann.pem")).expect_bad_request("PKCS #10");
    request("nobody", &csr).expect_bad_request("no such user");
    request("admin", &csr).expect_bad_request("no such user");
}

#[test]
#[ignore = "needs openssl"]
fn hold_release_renewal_and_revocation_show_in_the_list() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let old = issue_certificate(&server, "ann", "old");
    revoke_certificate(&server, &old, "Certificate Hold");
    assert!(verify(&server, "old").contains("certificate revoked"));
    server.patch(&old, json!({ "status": "active" }));
    assert_eq!(verify(&server, "old"), "old.pem: OK\n");

    let renew = |subject: &str| {
        let csr = new_csr(&server, "new", &format!("-subj {subject}"));
        let form: [(&str, &[u8]); 4] = [
            ("cert_id", b"old"),
            ("csr", csr.as_bytes()),
            ("expiry", b"30"),
            ("revoke_old", b"true"),
        ];
        server.upload("usercerts/renew/", &form)
    };
    renew("/CN=boss").expect_bad_request("must be /CN=ann");
    save_certificate(&server, "new", &renew("/CN=ann").expect_status(200).json());
    renew("/CN=ann").expect_bad_request("revoked");
    assert_eq!(verify(&server, "new"), "new.pem: OK\n");
    assert!(verify(&server, "old").contains("certificate revoked"));
    let (_, crl) = openssl(&server, "crl -in list.crl -noout -text");
    assert!(crl.contains("Superseded"), "{crl}");

    // Unlike a hold, a revocation cannot be undone.
    server.send_json("PATCH", &old, json!({ "status": "active" })).expect_bad_request("on hold");
    assert_eq!(server.list_field("usercerts/?status=Revoked", "cert_id"), json!(["old"]));
    let listed = server.list_field("usercerts/pem/?cert_id=old", "certificate");
    assert_eq!(listed, json!([read_file(&server, "old.pem")]));
}

#[test]
#[ignore = "needs openssl and eapol_test"]
fn an_imported_authority_signs_from_then_on_and_its_key_is_sealed() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    issue_certificate(&server, "ann", "before");
    let new_ca = "req -x509 -newkey rsa:2048 -noenc -subj /C=GB/O=Corp/CN=Users";
    let key_usage = "-addext keyUsage=critical,keyCertSign,cRLSign";
    openssl(&server, &format!("{new_ca} {key_usage} -keyout corp.key -out corp.pem"));

    let import_ca = |certificate_file, key_file| {
        let body = json!({
            "certificate": read_file(&server, certificate_file),
            "private_key": read_file(&server, key_file),
        });
        server.send_json("POST", "certificateauthority/", body)
    };
    import_ca("before.pem", "before.key").expect_bad_request("may sign");
    import_ca("corp.pem", "before.key").expect_bad_request("not the key");
    import_ca("corp.pem", "corp.key").expect_status(200);

    issue_certificate(&server, "ann", "after");
    assert_eq!(verify(&server, "after"), "after.pem: OK\n");
    assert_eq!(read_file(&server, "issuer.pem"), read_file(&server, "corp.pem"));
    certificate_login(&server, TlsVersion::V13, "before").expect_success();
    certificate_login(&server, TlsVersion::V13, "after").expect_success();

    // Importing the same CA again does not forget what it has revoked.
    revoke_certificate(&server, "usercerts/2/", "Superseded");
    import_ca("corp.pem", "corp.key").expect_status(200);
    assert!(verify(&server, "after").contains("certificate revoked"));

    // The private key is in clear neither in the store nor in the log.
    openssl(&server, "pkey -in corp.key -outform der -out corp.der");
    let key = fs::read(server.site.path("corp.der")).unwrap();
    let end_of_key = &key[key.len() - 32..];
    let store = fs::read(server.site.path("data/store/db")).unwrap_or_default();
    assert!(!store.windows(end_of_key.len()).any(|window| window == end_of_key));
    assert!(!read_file(&server, "data/logs/events.jsonl").contains("PRIVATE KEY"));
}

#[test]
#[ignore = "needs openssl"]
fn a_request_is_read_however_it_was_saved() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let pem = new_csr(&server, "ann", "-subj /CN=ann");
    openssl(&server, "req -in ann.csr -outform der -out ann.der");

    let der = fs::read(server.site.path("ann.der")).unwrap();
    // Windows tools write a byte order mark and CRLF line ends, in UTF-8 or in UTF-16.
    let windows_text = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let utf16 = windows_text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [der, utf16, windows_text.into_bytes()] {
        server.upload("usercerts/", &[("username", b"ann"), ("csr", &file)]).expect_status(201);
    }
}
