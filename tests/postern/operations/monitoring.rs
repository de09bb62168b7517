//! `/metrics`, the probes, and `/systeminfo/`.

use super::*;

#[test]
#[ignore = "needs prometheus"]
fn metrics_count_requests_and_pass_promtool() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let nas = server.nas();
    assert_eq!(
        [PASSWORD, PASSWORD, "guess"].map(|one| nas.login("ann", one)),
        ["accept", "accept", "reject"]
    );
    assert_eq!(server.tacacs_client().pap_login("nobody", "guess"), "fail");
    nas.expect_no_reply(b"noise");

    let bearer = format!("Bearer {}", server.key);
    let text = server
        .send_raw("GET", "/metrics", &[("Authorization", &bearer)], b"")
        .expect_status(200)
        .text;
    for line in [
        r#"requests_total{protocol="radius",outcome="accept",reason="password"} 2"#,
        r#"requests_total{protocol="radius",outcome="reject",reason="wrong_password"} 1"#,
        r#"requests_total{protocol="radius",outcome="drop",reason="malformed"} 1"#,
        r#"requests_total{protocol="tacacs",outcome="reject",reason="unknown_user"} 1"#,
        r#"request_duration_seconds_bucket{protocol="tacacs",le="+Inf"} 1"#,
        r#"queue_capacity{queue="password_hashing"} 2048"#,
        r#"records{kind="users"} 1"#,
        "ready 1",
    ] {
        assert!(text.contains(&format!("\npostern_{line}\n")), "{line} is not in {text}");
    }
    std::fs::write(server.site.path("metrics"), text).unwrap();
    let file = std::fs::File::open(server.site.path("metrics")).unwrap();
    assert_eq!(
        run_command(Command::new("promtool").args(["check", "metrics"]).stdin(file)),
        (0, "".into())
    );
}

#[test]
fn only_the_probes_need_no_credentials() {
    let server = TestSite::new("").start();
    for (path, status) in
        [("/healthz", 200), ("/readyz", 200), ("/metrics", 401), ("systeminfo/", 401)]
    {
        server.send_raw("GET", path, &[("Authorization", "")], b"").expect_status(status);
    }
}

#[test]
fn systeminfo_has_this_machines_values() {
    let server = TestSite::new("").start();
    server.add_token_user("ann", "totp");
    server.create("fortitokens/", json!({ "serial": "spare", "type": "ftm", "seed": OTP_SEED }));
    let info = server.get("systeminfo/");
    assert_eq!(info["firmware"], concat!("Postern v", env!("CARGO_PKG_VERSION")));
    assert_eq!(info["users_usage_detail"], json!({ "max": 10_000_000, "used": 1 }));
    assert_eq!(info["ftm_usage_detail"], json!({ "populated": 2, "used": 1 }));
    for load in ["cpu", "memory", "disk"] {
        let percent = info[load].as_str().unwrap().strip_suffix('%').unwrap();
        assert!(percent.parse::<u8>().unwrap() <= 100);
    }
    let disk = nix::sys::statvfs::statvfs(&server.site.path("data")).unwrap();
    let total = (disk.blocks() * disk.fragment_size()) >> 10;
    assert_eq!(info["disk_usage_detail"]["total"], format!("{total}.0 KB"));
    let memory = info["memory_usage_detail"]["total"].as_str().unwrap().replace(".0 KB", " kB");
    assert!(
        std::fs::read_to_string("/proc/meminfo")
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .ends_with(&memory)
    );
}
