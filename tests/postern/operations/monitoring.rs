//! Tests of `/metrics`, the health probes, and `/systeminfo/`.

use std::fs;

use super::*;

#[test]
#[ignore = "needs prometheus"]
fn metrics_count_requests_and_pass_promtool() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let nas = server.nas();
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("ann", "guess"), "reject");
    assert_eq!(server.tacacs_client().pap_login("nobody", "guess"), "fail");
    nas.expect_no_reply(b"noise");

    let bearer = format!("Bearer {}", server.key);
    let response = server.send_raw("GET", "/metrics", &[("Authorization", &bearer)], b"");
    let metrics = response.expect_status(200).text;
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
        assert!(metrics.contains(&format!("\npostern_{line}\n")), "{line} is not in {metrics}");
    }

    let metrics_path = server.site.path("metrics");
    fs::write(&metrics_path, metrics).unwrap();
    let mut promtool = Command::new("promtool");
    promtool.args(["check", "metrics"]).stdin(fs::File::open(metrics_path).unwrap());
    let complaints = Outcome::of_command(&mut promtool).expect_code(0);
    assert_eq!(complaints, "");
}

#[test]
fn only_the_probes_need_no_credentials() {
    let server = TestSite::new("").start();
    let get_anonymously = |path| server.send_raw("GET", path, &[("Authorization", "")], b"");
    get_anonymously("/healthz").expect_status(200);
    get_anonymously("/readyz").expect_status(200);
    get_anonymously("/metrics").expect_status(401);
    get_anonymously("systeminfo/").expect_status(401);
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
    for resource in ["cpu", "memory", "disk"] {
        let percent = info[resource].as_str().unwrap().strip_suffix('%').unwrap();
        assert!(percent.parse::<u8>().unwrap() <= 100, "{resource}: {percent}");
    }

    let disk = nix::sys::statvfs::statvfs(&server.site.path("data")).unwrap();
    let disk_kib = disk.blocks() * disk.fragment_size() / 1024;
    assert_eq!(info["disk_usage_detail"]["total"], format!("{disk_kib}.0 KB"));

    // The first line of /proc/meminfo is MemTotal, which spells its unit differently.
    let memory = info["memory_usage_detail"]["total"].as_str().unwrap().replace(".0 KB", " kB");
    let meminfo = fs::read_to_string("/proc/meminfo").unwrap();
    let mem_total = meminfo.lines().next().unwrap();
    assert!(mem_total.ends_with(&memory), "{memory} is not in {mem_total}");
}
