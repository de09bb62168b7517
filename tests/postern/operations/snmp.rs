//! Tests of the SNMP agent and its traps, with net-snmp's tools as the manager.

use std::time::Duration;

use super::*;

/// The root of the FortiAuthenticator MIB, which Postern implements.
const MIB_ROOT: &str = ".1.3.6.1.4.1.12356.113";
const SYS_LOCATION: &str = ".1.3.6.1.2.1.1.6.0";
/// The object in which a trap carries its message.
const TRAP_MESSAGE: &str = ".1.3.6.1.4.1.12356.100.1.3.1.1.0";

/// Starts a server with the community `watchers`, which 127.0.0.1 may query. Returns the server and
/// the URI of that host's record.
fn snmp_server() -> (TestServer, String) {
    let server = TestServer::with_radius_client("listen.snmp = [\"127.0.0.1:0\"]");
    let community = server.create("snmp/", json!({ "name": "watchers" }));
    let fields = json!({ "address": "127.0.0.1", "query": true });
    let host = server.create(&format!("{community}hosts/"), fields);
    (server, host)
}

/// Builds the command for a net-snmp tool, which uses none of this machine's configuration or MIBs.
fn net_snmp_command(server: &TestServer, program: &str) -> Command {
    let dir = server.site.path("net-snmp");
    std::fs::create_dir_all(dir.join("cert_indexes")).unwrap();
    let mut command = Command::new(program);
    command.env("SNMPCONFPATH", &dir).env("SNMP_PERSISTENT_DIR", &dir).args(["-m", "", "-On"]);
    command
}

/// Runs a tool against the agent. `command_line` is the tool and its options, and `operands` is
/// what follows the agent's address.
fn query(server: &TestServer, command_line: &str, operands: &str) -> Outcome {
    let (program, options) = command_line.split_once(' ').unwrap();
    Outcome::of_command(
        net_snmp_command(server, program)
            .args(["-c", "watchers"])
            .args(options.split(' '))
            .arg(server.address("snmp").to_string())
            .args(operands.split_whitespace()),
    )
}

#[test]
#[ignore = "needs snmp"]
fn every_kind_of_walk_gives_the_same_objects() {
    let (server, _) = snmp_server();
    server.patch("snmpgeneral/", json!({ "location": "Rack 4" }));
    server.add_user("ann");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    assert_eq!(server.nas().login("ann", "a"), "reject");
    assert_eq!(server.nas().login("ann", "b"), "reject");

    let serial = &server.get("systeminfo/")["sn"];
    let expected_objects = [
        &format!("1.2.0 = STRING: {serial}"),
        "1.5.0 = Gauge32: ",              // Memory in use.
        "1.201.1.0 = INTEGER: 255\n",     // High availability status: standalone.
        "1.202.1.0 = INTEGER: 1\n",       // Users.
        "1.202.4.0 = INTEGER: 9999999\n", // Users that can still be added.
        "1.202.10.0 = INTEGER: 1\n",      // Successful RADIUS logins.
        "1.202.13.0 = INTEGER: 2\n",      // RADIUS failures in the last five minutes.
        "1.202.20.0 = INTEGER: 3\n",      // Login attempts on all protocols.
    ];
    for walk in
        ["snmpwalk -v1", "snmpwalk -v2c", "snmpbulkwalk -v2c -Cr7", "snmpbulkwalk -v2c -Cr999"]
    {
        let output =
            query(&server, walk, ".1").expect(0, &format!("{SYS_LOCATION} = STRING: \"Rack 4\""));
        for object in expected_objects {
            let line = format!("{MIB_ROOT}.{object}");
            assert!(output.contains(&line), "{walk}: {line} is not in {output}");
        }
        let objects =
            output.lines().filter(|line| line.starts_with('.') && !line.contains("No more"));
        assert_eq!(objects.count(), 37, "{output}");
    }
}

#[test]
#[ignore = "needs snmp"]
fn errors_follow_each_version_and_strangers_get_silence() {
    let (server, host) = snmp_server();
    server.patch("snmpgeneral/", json!({ "location": "x".repeat(255) }));
    let too_much_for_one_reply = format!("{SYS_LOCATION} ").repeat(6);
    let set_location = format!("{SYS_LOCATION} s there");

    // Columns: the tool and its options, its operands, its exit code, part of its output.
    for (command_line, operands, exit_code, message) in [
        ("snmpget -v2c", ".1.3.6.1.2.1.1.6.1", 0, "No Such Instance"),
        ("snmpget -v2c", ".1.3.6.1.9.0", 0, "No Such Object"),
        ("snmpget -v1", ".1.3.6.1.9.0", 2, "noSuchName"),
        ("snmpget -v1", &too_much_for_one_reply, 2, "tooBig"),
        ("snmpget -v2c", &too_much_for_one_reply, 2, "tooBig"),
        ("snmpset -v1", &set_location, 2, "noSuchName"),
        ("snmpset -v2c", &set_location, 2, "noAccess"),
        ("snmpget -v2c -t0.2 -r0 -c other", SYS_LOCATION, 1, "Timeout"),
    ] {
        query(&server, command_line, operands).expect(exit_code, message);
    }

    // The host loses the right to query, and is then replaced by a subnet that it is not in. Traps
    // need a single address, so they stay off for the subnet.
    for change in [
        json!({ "query": false }),
        json!({ "query": true, "address": "127.0.1.0/24", "trap": true }),
    ] {
        assert_eq!(server.patch(&host, change)["trap"], false);
        query(&server, "snmpget -v2c -t0.2 -r0", SYS_LOCATION).expect(1, "Timeout");
    }
    server.expect_reasons(&["served", "unknown_community"]);

    let changes = Value::from(server.read_log("changes")).to_string();
    assert!(!changes.contains("watchers"), "a community's name is a secret");
}

#[test]
#[ignore = "needs snmptrapd"]
fn traps_tell_of_lockouts_and_thresholds_in_both_versions() {
    let (server, host) = snmp_server();
    let port = free_udp_port();
    let trap_log = server.site.path("traps");
    let _snmptrapd = spawn_tool(
        net_snmp_command(&server, "/usr/sbin/snmptrapd")
            .args(["-f", "-C", "-n", "--authCommunity=log watchers", "-F", "%s %N %q %v\n", "-Lf"])
            .arg(&trap_log)
            .arg(format!("udp:127.0.0.1:{port}")),
    );
    wait_for_udp_port(port);

    // The same receiver is registered twice: for v2c, which is the default, and for v1.
    server.patch(&host, json!({ "trap": true, "trap_port": port }));
    let v1_host =
        json!({ "address": "127.0.0.1", "trap": true, "trap_port": port, "trap_version": "v1" });
    server.create("snmp/1/hosts/", v1_host);
    server.patch("snmp/1/", json!({ "user_lockout": true, "auth_failures": true }));
    server.patch("snmpgeneral/", json!({ "auth_failures": 3, "auth_events": 1 }));

    // Three failures both lock ann out and reach the threshold.
    server.add_user("ann");
    for _ in 0..3 {
        assert_eq!(server.nas().login("ann", "guess"), "reject");
    }

    let serial = format!("{MIB_ROOT}.1.2.0 = STRING: {}", server.get("systeminfo/")["sn"]);
    // Columns: the trap's number, its message.
    for (number, message) in [(105, "ann"), (104, "3 failures in five minutes")] {
        let variables = format!("{serial}\t{TRAP_MESSAGE} = STRING: \"{message}\"");
        let v2c_trap = format!("OID: {MIB_ROOT}.0.{number}\t{variables}");
        let v1_trap = format!("0 {MIB_ROOT} .{number} {variables}");
        wait_for_text(&trap_log, &v2c_trap);
        wait_for_text(&trap_log, &v1_trap);
    }

    // The server's next check of the thresholds repeats none of the four traps.
    std::thread::sleep(Duration::from_millis(2300));
    let traps = wait_for_text(&trap_log, &serial);
    assert_eq!(traps.matches(&serial).count(), 4);
}
