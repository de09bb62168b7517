//! Tests of the licences and upgrades that an appliance's vendor signs.

use std::fs;
use std::io::Write;

use super::*;

/// The content of every test package. It is not valid UTF-8, just as a real one is not.
const PACKAGE: &[u8] = b"!<arch>\n\xff\0 a package";

/// Starts a server that trusts the signing key `vendor` and not the key `other`. It installs an
/// upgrade by copying it to `installed/`.
fn start_appliance(settings: &str) -> TestServer {
    let site = TestSite::new("");
    let public_key = run_postern(&site, "sign key vendor.key").expect(0, "=");
    run_postern(&site, "sign key other.key").expect(0, "=");
    fs::create_dir(site.path("installed")).unwrap();

    let trust = format!("vendor.public_key = {:?}", public_key.trim());
    let install = r#"vendor.install_command = ["cp", "-t", "installed"]"#;
    site.configure(&format!("{trust}\n{install}\n{settings}"));
    site.start()
}

/// Runs `postern sign` with the key `vendor` or `other`, and returns the signed file.
fn sign(site: &TestSite, key: &str, arguments: &str) -> Vec<u8> {
    run_postern(site, &format!("sign {arguments} --key {key}.key --output signed")).expect_code(0);
    fs::read(site.path("signed")).unwrap()
}

/// Signs [`PACKAGE`], and returns the signed file.
fn sign_package(site: &TestSite, key: &str, options: &str) -> Vec<u8> {
    fs::write(site.path("new.deb"), PACKAGE).unwrap();
    sign(site, key, &format!("package new.deb {options}"))
}

fn upload_licence(server: &TestServer, file: &[u8]) -> Outcome {
    let response = server.upload("licensing/", &[("license", file)]);
    Outcome::of_response(response.status, response.text)
}

/// Serves `file` over HTTP to the first client that connects, and returns its URL.
fn serve_once(file: Vec<u8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/postern.signed", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        // Skip the request, which ends at an empty line.
        for line in BufReader::new(&stream).lines() {
            if line.unwrap().is_empty() {
                break;
            }
        }
        write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", file.len()).unwrap();
        stream.write_all(&file).unwrap();
    });
    url
}

/// The `downgrade` field of a request to `/upgrade/`.
enum Downgrade {
    Requested,
    NotRequested,
}

/// Asks the server to download `file`, and to stage it as an upgrade.
fn request_upgrade(server: &TestServer, file: Vec<u8>, downgrade: Downgrade) -> Outcome {
    let url = serve_once(file);
    let downgrade = match downgrade {
        Downgrade::Requested => "true",
        Downgrade::NotRequested => "false",
    };
    let response =
        server.upload("upgrade/", &[("url", url.as_bytes()), ("downgrade", downgrade.as_bytes())]);
    Outcome::of_response(response.status, response.text)
}

#[test]
fn without_a_vendor_key_both_endpoints_explain() {
    let server = TestSite::new("").start();
    upload_licence(&server, b"anything").expect(400, "No vendor.public_key");
    request_upgrade(&server, Vec::new(), Downgrade::NotRequested)
        .expect(400, "No vendor.public_key");
}

#[test]
fn a_licence_limits_provisioning_and_never_logins() {
    let server = start_appliance("");
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    let ann = server.add_user("ann");
    let bob = server.add_user("bob");
    let site = &server.site;
    let serial = server.get("systeminfo/")["sn"].as_str().unwrap().to_owned();
    let licence = sign(site, "vendor", &format!("license --users 1 --serial {serial}"));
    let licence = String::from_utf8(licence).unwrap();

    // Columns: an invalid licence, part of the error.
    for (file, message) in [
        (licence.replace("\"users\":1", "\"users\":9").into(), "signature"),
        (sign(site, "other", "license"), "signature"),
        (sign(site, "vendor", "license --serial POSTERN0"), "another installation"),
        (sign(site, "vendor", "license --expires 2020-01-01"), "expired"),
        (b"hello".into(), "not a signed"),
    ] {
        upload_licence(&server, &file).expect(400, message);
    }

    // A mail program may add a byte order mark, trailing spaces and empty lines.
    let as_mailed = format!("\u{feff}{}", licence.replace('\n', " \r\n\r\n"));
    upload_licence(&server, as_mailed.as_bytes()).expect(200, "applies now");

    // The server is now over its limit. Existing users still work, but none can be added.
    let server = server.kill().start();
    assert_eq!(server.get("systeminfo/")["users_usage_detail"], json!({ "max": 1, "used": 2 }));
    assert_eq!(server.nas().login("bob", PASSWORD), "accept");
    server.patch(&bob, json!({ "first_name": "Bob" }));
    server.delete(&ann);
    let new_user = json!({ "username": "cy", "password": PASSWORD });
    server.send_json("POST", "localusers/", new_user).expect_bad_request("the licence allows 1");
    server.add_admin("uncounted", json!({}));

    // Removing the vendor's key from the configuration removes the limit.
    let site = server.terminate();
    site.configure("");
    let server = site.start();
    assert_eq!(server.get("systeminfo/")["users_usage_detail"]["max"], 10_000_000);
}

#[test]
#[ignore = "needs faketime"]
fn an_expired_licence_stops_only_additions() {
    let server = start_appliance("");
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    server.add_user("ann");
    let expiry = time::OffsetDateTime::now_utc().date() + time::Duration::days(5);
    let licence = sign(&server.site, "vendor", &format!("license --expires {expiry}"));
    upload_licence(&server, &licence).expect(200, &expiry.to_string());
    run_with_config(&server.site, "check").expect(0, &format!("The licence expires on {expiry}"));

    let server = server.restart_with_clock_offset("+6d");
    let new_group = json!({ "name": "new" });
    server.send_json("POST", "usergroups/", new_group).expect_bad_request("has expired");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn an_upgrade_is_checked_staged_checked_again_and_installed() {
    let server = start_appliance("");
    let site = &server.site;
    let staged_path = site.path("data/upgrade.staged");
    let valid = sign_package(site, "vendor", "--version 99.0.0");

    // Columns: an invalid package, part of the error.
    for (file, message) in [
        (valid[..valid.len() - 1].to_vec(), "signature"),
        (sign_package(site, "other", "--version 99.0.0"), "signature"),
        (sign_package(site, "vendor", "--version 99.0.0 --architecture vax"), "vax"),
        (sign_package(site, "vendor", "--version 0.0.1"), "allow_downgrade"),
        (sign(site, "vendor", "license"), "not a package"),
    ] {
        request_upgrade(&server, file.clone(), Downgrade::Requested).expect(401, message);
        assert!(!staged_path.exists(), "{message}");

        // The installer does not trust the server, and refuses the same file if it is staged.
        fs::write(&staged_path, file).unwrap();
        run_with_config(site, "admin apply-upgrade").expect(1, message);
    }
    let closed_port = json!({ "url": format!("http://127.0.0.1:{}/", free_tcp_port()) });
    server.send_json("POST", "upgrade/", closed_port).expect_bad_request("could not be downloaded");
    assert_eq!(fs::read_dir(site.path("installed")).unwrap().count(), 0);

    request_upgrade(&server, valid, Downgrade::NotRequested)
        .expect(200, "Version 99.0.0 is staged");
    run_with_config(site, "admin apply-upgrade").expect(0, "Installed version 99.0.0");
    assert_eq!(fs::read(site.path("installed/postern.deb")).unwrap(), PACKAGE);
    assert!(!staged_path.exists());
}

#[test]
fn a_downgrade_needs_the_flag_too_and_a_failed_install_says_so() {
    let server = start_appliance("vendor.allow_downgrade = true");
    let old_package = sign_package(&server.site, "vendor", "--version 0.0.1");
    request_upgrade(&server, old_package.clone(), Downgrade::NotRequested).expect(401, "is older");
    request_upgrade(&server, old_package, Downgrade::Requested).expect(200, "staged");

    fs::remove_dir(server.site.path("installed")).unwrap();
    run_with_config(&server.site, "admin apply-upgrade").expect(1, "cp failed");
}
