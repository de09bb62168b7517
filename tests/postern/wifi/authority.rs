//! usercerts and the authority behind it, as openssl sees them.

use super::*;

/// With the published authority and its revocation list.
fn verify(server: &TestServer, file: &str) -> String {
    let list = server.get("certificateauthority/")["crl"].as_str().unwrap().to_owned();
    for (path, name) in [("/pki/ca.pem", "issuer.pem"), (&list, "list.crl")] {
        let fetched =
            server.send_raw("GET", path, &[("Authorization", "")], b"").expect_status(200);
        fs::write(server.site.path(name), fetched.bytes).unwrap();
    }
    let checks = "-x509_strict -purpose sslclient -crl_check -CRLfile list.crl -CAfile issuer.pem";
    openssl(server, &format!("verify {checks} {file}.pem")).1
}

#[test]
#[ignore = "needs openssl"]
fn a_request_chooses_nothing_but_its_key() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let greedy = "-subj /CN=boss -addext basicConstraints=CA:TRUE -addext subjectAltName=DNS:boss";
    let csr = new_request(&server, "ann", greedy);
    let made = server.upload("usercerts/", &[("username", b"ann"), ("csr", csr.as_bytes())]);
    keep(
        &server,
        "ann",
        &server.get(made.expect_status(201).json()["resource_uri"].as_str().unwrap()),
    );
    let text = openssl(&server, "x509 -in ann.pem -noout -text").1;
    assert!(text.contains("Subject: CN = ann") && text.contains("CA:FALSE"), "{text}");
    assert!(!text.contains("boss") && !text.contains("Server Auth"), "{text}");
    assert_eq!(verify(&server, "ann"), "ann.pem: OK\n");

    openssl(&server, "req -newkey rsa:1024 -noenc -subj /CN=a -keyout weak.key -out weak.csr");
    for (name, csr, fault) in [
        ("ann", read(&server, "weak.csr"), "2048 bits"),
        ("ann", read(&server, "ann.pem"), "PKCS #10"),
        ("nobody", csr.clone(), "no such user"),
        ("admin", csr, "no such user"),
    ] {
        server
            .send_json("POST", "usercerts/", json!({ "username": name, "csr": csr }))
            .expect_bad_request(fault);
    }
}

#[test]
#[ignore = "needs openssl"]
fn hold_release_renewal_and_revocation_show_in_the_list() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let old = issue(&server, "ann", "old");
    revoke(&server, &old, "Certificate Hold");
    assert!(verify(&server, "old").contains("certificate revoked"));
    server.patch(&old, json!({ "status": "active" }));
    assert_eq!(verify(&server, "old"), "old.pem: OK\n");

    let renew = |subject: &str| {
        let csr = new_request(&server, "new", &format!("-subj {subject}"));
        let fields = [("cert_id", "old"), ("csr", &csr), ("expiry", "30"), ("revoke_old", "true")];
        server.upload("usercerts/renew/", &fields.map(|(name, text)| (name, text.as_bytes())))
    };
    renew("/CN=boss").expect_bad_request("must be /CN=ann");
    keep(&server, "new", &renew("/CN=ann").expect_status(200).json());
    renew("/CN=ann").expect_bad_request("revoked");
    assert_eq!(verify(&server, "new"), "new.pem: OK\n");
    assert!(verify(&server, "old").contains("certificate revoked"));
    assert!(openssl(&server, "crl -in list.crl -noout -text").1.contains("Superseded"));
    server.send_json("PATCH", &old, json!({ "status": "active" })).expect_bad_request("on hold");
    assert_eq!(server.list_field("usercerts/?status=Revoked", "cert_id"), json!(["old"]));
    let listed = server.list_field("usercerts/pem/?cert_id=old", "certificate");
    assert_eq!(listed, json!([read(&server, "old.pem")]));
}

#[test]
#[ignore = "needs openssl and eapol_test"]
fn an_imported_authority_signs_from_then_on_and_its_key_is_sealed() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    issue(&server, "ann", "before");
    let usage = "-addext keyUsage=critical,keyCertSign,cRLSign";
    let make = "req -x509 -newkey rsa:2048 -noenc -subj /C=GB/O=Corp/CN=Users";
    openssl(&server, &format!("{make} {usage} -keyout corp.key -out corp.pem"));
    let import = |certificate, key| {
        let (certificate, key) = (read(&server, certificate), read(&server, key));
        let body = json!({ "certificate": certificate, "private_key": key });
        server.send_json("POST", "certificateauthority/", body)
    };
    import("before.pem", "before.key").expect_bad_request("may sign");
    import("corp.pem", "before.key").expect_bad_request("not the key");
    import("corp.pem", "corp.key").expect_status(200);
    issue(&server, "ann", "after");
    assert_eq!(verify(&server, "after"), "after.pem: OK\n");
    assert_eq!(read(&server, "issuer.pem"), read(&server, "corp.pem"));
    for file in ["before", "after"] {
        by_certificate(&server, Tls::V13, file).expect_keys();
    }
    revoke(&server, "usercerts/2/", "Superseded");
    import("corp.pem", "corp.key").expect_status(200);
    assert!(verify(&server, "after").contains("certificate revoked"));
    openssl(&server, "pkey -in corp.key -outform der -out corp.der");
    let key = fs::read(server.site.path("corp.der")).unwrap();
    let stored = fs::read(server.site.path("data/store/db")).unwrap_or_default();
    assert!(!stored.windows(32).any(|part| part == &key[key.len() - 32..]));
    assert!(!read(&server, "data/logs/events.jsonl").contains("PRIVATE KEY"));
}

#[test]
#[ignore = "needs openssl"]
fn a_request_is_read_however_it_was_saved() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let pem = new_request(&server, "ann", "-subj /CN=ann");
    openssl(&server, "req -in ann.csr -outform der -out ann.der");
    let windows = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let wide = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [fs::read(server.site.path("ann.der")).unwrap(), wide, windows.into_bytes()] {
        server.upload("usercerts/", &[("username", b"ann"), ("csr", &file)]).expect_status(201);
    }
}
