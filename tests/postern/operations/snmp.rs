//! The agent and its traps, against net-snmp.

use super::*;

const ROOT: &str = ".1.3.6.1.4.1.12356.113";
const LOCATION: &str = ".1.3.6.1.2.1.1.6.0";

/// With the community `watchers`, which this host may query, and that host's URI.
fn agent() -> (TestServer, String) {
    let server = TestServer::with_radius_client("listen.snmp = [\"127.0.0.1:0\"]");
    let community = server.create("snmp/", json!({ "name": "watchers" }));
    let host = json!({ "address": "127.0.0.1", "query": true });
    let host = server.create(&format!("{community}hosts/"), host);
    (server, host)
}

/// With none of this machine's configuration or MIBs.
fn tool(server: &TestServer, name: &str) -> Command {
    let (mut command, dir) = (Command::new(name), server.site.path("net-snmp"));
    std::fs::create_dir_all(dir.join("cert_indexes")).unwrap();
    command.env("SNMPCONFPATH", &dir).env("SNMP_PERSISTENT_DIR", &dir).args(["-m", "", "-On"]);
    command
}

/// `line` is a tool with its options.
fn ask(server: &TestServer, line: &str, names: &str) -> (i32, String) {
    let (name, options) = line.split_once(' ').unwrap();
    let mut command = tool(server, name);
    command.args(["-c", "watchers"]).args(options.split(' '));
    run_command(command.arg(server.address("snmp").to_string()).args(names.split_whitespace()))
}

#[test]
#[ignore = "needs snmp"]
fn every_kind_of_walk_gives_the_same_objects() {
    let (server, _) = agent();
    server.patch("snmpgeneral/", json!({ "location": "Rack 4" }));
    server.add_user("ann");
    assert_eq!(
        [PASSWORD, "a", "b"].map(|one| server.nas().login("ann", one)),
        ["accept", "reject", "reject"]
    );
    let serial = &server.get("systeminfo/")["sn"];
    for walk in
        ["snmpwalk -v1", "snmpwalk -v2c", "snmpbulkwalk -v2c -Cr7", "snmpbulkwalk -v2c -Cr999"]
    {
        let text = expect(ask(&server, walk, ".1"), 0, &format!("{LOCATION} = STRING: \"Rack 4\""));
        for line in [
            &format!("1.2.0 = STRING: {serial}"),
            "1.5.0 = Gauge32: ",
            "1.201.1.0 = INTEGER: 255\n",
            "1.202.1.0 = INTEGER: 1\n",
            "1.202.4.0 = INTEGER: 9999999\n",
            "1.202.10.0 = INTEGER: 1\n",
            "1.202.13.0 = INTEGER: 2\n",
            "1.202.20.0 = INTEGER: 3\n",
        ] {
            assert!(text.contains(&format!("{ROOT}.{line}")), "{walk}: {line} is not in {text}");
        }
        let objects =
            text.lines().filter(|line| line.starts_with('.') && !line.contains("No more"));
        assert_eq!(objects.count(), 37, "{text}");
    }
}

#[test]
#[ignore = "needs snmp"]
fn errors_follow_each_version_and_strangers_get_silence() {
    let (server, host) = agent();
    server.patch("snmpgeneral/", json!({ "location": "x".repeat(255) }));
    let (many, set) = (format!("{LOCATION} ").repeat(6), format!("{LOCATION} s there"));
    for (line, names, code, text) in [
        ("snmpget -v2c", ".1.3.6.1.2.1.1.6.1", 0, "No Such Instance"),
        ("snmpget -v2c", ".1.3.6.1.9.0", 0, "No Such Object"),
        ("snmpget -v1", ".1.3.6.1.9.0", 2, "noSuchName"),
        ("snmpget -v1", &many, 2, "tooBig"),
        ("snmpget -v2c", &many, 2, "tooBig"),
        ("snmpset -v1", &set, 2, "noSuchName"),
        ("snmpset -v2c", &set, 2, "noAccess"),
        ("snmpget -v2c -t0.2 -r0 -c other", LOCATION, 1, "Timeout"),
    ] {
        expect(ask(&server, line, names), code, text);
    }
    for change in [
        json!({ "query": false }),
        json!({ "query": true, "address": "127.0.1.0/24", "trap": true }),
    ] {
        assert_eq!(server.patch(&host, change)["trap"], false);
        expect(ask(&server, "snmpget -v2c -t0.2 -r0", LOCATION), 1, "Timeout");
    }
    server.expect_reasons(&["served", "unknown_community"]);
    assert!(!Value::from(server.read_log("changes")).to_string().contains("watchers"));
}

#[test]
#[ignore = "needs snmptrapd"]
fn traps_tell_of_lockouts_and_thresholds_in_both_versions() {
    let ((server, host), port) = (agent(), free_udp_port());
    let out = server.site.path("traps");
    let mut receiver = tool(&server, "/usr/sbin/snmptrapd");
    receiver.args(["-f", "-C", "-n", "--authCommunity=log watchers", "-F", "%s %N %q %v\n", "-Lf"]);
    let _receiver = spawn(receiver.arg(&out).arg(format!("udp:127.0.0.1:{port}")));
    await_udp_port(port);

    server.patch(&host, json!({ "trap": true, "trap_port": port }));
    let v1 =
        json!({ "address": "127.0.0.1", "trap": true, "trap_port": port, "trap_version": "v1" });
    server.create("snmp/1/hosts/", v1);
    server.patch("snmp/1/", json!({ "user_lockout": true, "auth_failures": true }));
    server.patch("snmpgeneral/", json!({ "auth_failures": 3, "auth_events": 1 }));
    server.add_user("ann");
    (0..3).for_each(|_| assert_eq!(server.nas().login("ann", "guess"), "reject"));

    let serial = format!("{ROOT}.1.2.0 = STRING: {}", server.get("systeminfo/")["sn"]);
    for (number, detail) in [(105, "ann"), (104, "3 failures in five minutes")] {
        let rest = format!("{serial}\t.1.3.6.1.4.1.12356.100.1.3.1.1.0 = STRING: \"{detail}\"");
        await_text(&out, &format!("OID: {ROOT}.0.{number}\t{rest}"));
        await_text(&out, &format!("0 {ROOT} .{number} {rest}"));
    }
    // The next check of the thresholds repeats nothing.
    std::thread::sleep(std::time::Duration::from_millis(2300));
    assert_eq!(await_text(&out, &serial).matches(&serial).count(), 4);
}
