//! Licences and upgrades.

use std::fs;
use std::io::Write;

use super::*;

/// `vendor.key` in its directory signs for it. An upgrade is installed by copying it to
/// `installed/`.
fn appliance(settings: &str) -> TestServer {
    let site = TestSite::new("");
    let public = expect(postern(&site, "sign key vendor.key"), 0, "=");
    expect(postern(&site, "sign key other.key"), 0, "=");
    fs::create_dir(site.path("installed")).unwrap();
    let install = r#"vendor.install_command = ["cp", "-t", "installed"]"#;
    site.configure(&format!("vendor.public_key = {:?}\n{install}\n{settings}", public.trim()));
    site.start()
}

fn sign(site: &TestSite, key: &str, what: &str) -> Vec<u8> {
    expect(postern(site, &format!("sign {what} --key {key}.key --output signed")), 0, "");
    fs::read(site.path("signed")).unwrap()
}

fn license(server: &TestServer, file: &[u8]) -> (i32, String) {
    let reply = server.upload("licensing/", &[("license", file)]);
    (reply.status.into(), reply.text)
}

/// Serves `file` once, for the server to download.
fn upgrade(server: &TestServer, file: Vec<u8>, downgrade: &str) -> (i32, String) {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/postern.signed", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
        write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", file.len()).unwrap();
        stream.write_all(&file).unwrap();
    });
    let reply =
        server.upload("upgrade/", &[("url", url.as_bytes()), ("downgrade", downgrade.as_bytes())]);
    (reply.status.into(), reply.text)
}

const PACKAGE: &[u8] = b"!<arch>\n\xff\0 a package";

fn package(site: &TestSite, key: &str, options: &str) -> Vec<u8> {
    fs::write(site.path("new.deb"), PACKAGE).unwrap();
    sign(site, key, &format!("package new.deb {options}"))
}

#[test]
fn without_a_vendor_key_both_endpoints_explain() {
    let server = TestSite::new("").start();
    expect(license(&server, b"anything"), 400, "No vendor.public_key");
    expect(upgrade(&server, Vec::new(), "false"), 400, "No vendor.public_key");
}

#[test]
fn a_licence_limits_provisioning_and_never_logins() {
    let server = appliance("");
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    let [ann, bob] = ["ann", "bob"].map(|name| server.add_user(name));
    let (site, serial) = (&server.site, server.get("systeminfo/")["sn"].clone());
    let file =
        sign(site, "vendor", &format!("license --users 1 --serial {}", serial.as_str().unwrap()));
    let text = String::from_utf8(file).unwrap();
    for (file, message) in [
        (text.replace("\"users\":1", "\"users\":9").into(), "signature"),
        (sign(site, "other", "license"), "signature"),
        (sign(site, "vendor", "license --serial POSTERN0"), "another installation"),
        (sign(site, "vendor", "license --expires 2020-01-01"), "expired"),
        (b"hello".into(), "not a signed"),
    ] {
        expect(license(&server, &file), 400, message);
    }
    let as_mailed = format!("\u{feff}{}", text.replace('\n', " \r\n\r\n"));
    expect(license(&server, as_mailed.as_bytes()), 200, "applies now");

    let server = server.kill().start();
    assert_eq!(server.get("systeminfo/")["users_usage_detail"], json!({ "max": 1, "used": 2 }));
    assert_eq!(server.nas().login("bob", PASSWORD), "accept");
    server.patch(&bob, json!({ "first_name": "Bob" }));
    server.delete(&ann);
    let cy = json!({ "username": "cy", "password": PASSWORD });
    server.send_json("POST", "localusers/", cy).expect_bad_request("the licence allows 1");
    server.add_admin("uncounted", json!({}));

    let site = server.terminate();
    site.configure("");
    assert_eq!(site.start().get("systeminfo/")["users_usage_detail"]["max"], 10_000_000);
}

#[test]
#[ignore = "needs faketime"]
fn an_expired_licence_stops_only_additions() {
    let server = appliance("");
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    server.add_user("ann");
    let expiry = time::OffsetDateTime::now_utc().date() + time::Duration::days(5);
    let file = sign(&server.site, "vendor", &format!("license --expires {expiry}"));
    expect(license(&server, &file), 200, &expiry.to_string());
    expect(local(&server.site, "check"), 0, &format!("The licence expires on {expiry}"));
    let server = server.restart_with_clock_offset("+6d");
    server
        .send_json("POST", "usergroups/", json!({ "name": "new" }))
        .expect_bad_request("has expired");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn an_upgrade_is_checked_staged_checked_again_and_installed() {
    let server = appliance("");
    let (site, staged) = (&server.site, server.site.path("data/upgrade.staged"));
    let good = package(site, "vendor", "--version 99.0.0");
    for (file, message) in [
        (good[..good.len() - 1].to_vec(), "signature"),
        (package(site, "other", "--version 99.0.0"), "signature"),
        (package(site, "vendor", "--version 99.0.0 --architecture vax"), "vax"),
        (package(site, "vendor", "--version 0.0.1"), "allow_downgrade"),
        (sign(site, "vendor", "license"), "not a package"),
    ] {
        expect(upgrade(&server, file.clone(), "true"), 401, message);
        assert!(!staged.exists());
        fs::write(&staged, file).unwrap();
        expect(local(site, "admin apply-upgrade"), 1, message);
    }
    let nowhere = json!({ "url": format!("http://127.0.0.1:{}/", free_tcp_port()) });
    server.send_json("POST", "upgrade/", nowhere).expect_bad_request("could not be downloaded");
    assert_eq!(fs::read_dir(site.path("installed")).unwrap().count(), 0);

    expect(upgrade(&server, good, "false"), 200, "Version 99.0.0 is staged");
    expect(local(site, "admin apply-upgrade"), 0, "Installed version 99.0.0");
    assert_eq!(fs::read(site.path("installed/postern.deb")).unwrap(), PACKAGE);
    assert!(!staged.exists());
}

#[test]
fn a_downgrade_needs_the_flag_too_and_a_failed_install_says_so() {
    let server = appliance("vendor.allow_downgrade = true");
    let old = package(&server.site, "vendor", "--version 0.0.1");
    expect(upgrade(&server, old.clone(), "false"), 401, "is older");
    expect(upgrade(&server, old, "true"), 200, "staged");
    fs::remove_dir(server.site.path("installed")).unwrap();
    expect(local(&server.site, "admin apply-upgrade"), 1, "cp failed");
}
