//! Tests of the logs: forwarding to syslog, deletion by age, and the cap on their size.

use std::fs;

use super::*;

/// Starts rsyslog on a UDP port. It writes each message to `output` as `HEADER|TIME|TEXT`.
fn start_rsyslog(site: &TestSite, port: u16, output: &Path) -> KillOnDrop {
    let config = format!(
        r#"module(load="imudp")
        input(type="imudp" address="127.0.0.1" port="{port}")
        template(name="parts" type="string" string="%protocol-version% %pri-text% %app-name% %procid% %msgid%|%timereported:::date-rfc3339%|%msg%\n")
        action(type="omfile" file={output:?} template="parts")"#
    );
    let config_path = site.path("rsyslog.conf");
    fs::write(&config_path, config).unwrap();
    let rsyslog = spawn_tool(
        Command::new("/usr/sbin/rsyslogd").args(["-n", "-iNONE", "-f"]).arg(config_path),
    );
    wait_for_udp_port(port);
    rsyslog
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_reads_what_is_forwarded() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let port = free_udp_port();
    let syslog = server.site.path("syslog");
    let _rsyslog = start_rsyslog(&server.site, port, &syslog);
    let header = |priority, msgid| format!("1 {priority} postern {} {msgid}|", server.pid());

    let fields =
        json!({ "name": "siem", "address": "127.0.0.1", "port": port, "facility": "local3" });
    let siem = server.create("syslogservers/", fields);
    let forwarding = json!({ "remote_syslog_enable": true, "remote_syslog_servers": "siem" });
    server.patch("logsettings/", forwarding);

    // This name would start a second syslog message if it were not escaped.
    assert_eq!(server.nas().login("zoë\n<0>", "guess"), "reject");
    assert_eq!(send_accounting_start(&server, "ann"), "success");
    wait_for_text(&syslog, &header("local3.notice", "served"));
    wait_for_text(&syslog, &header("local3.info", "accounting"));

    // The message's text is the event itself, and its time is the event's time.
    let reject_header = header("local3.warning", "unknown_user");
    let received = wait_for_text(&syslog, &reject_header);
    let message = received.lines().find_map(|line| line.strip_prefix(&reject_header)).unwrap();
    let (time, event) = message.split_once('|').unwrap();
    assert_eq!(event.parse::<Value>().unwrap(), server.next_events(1)[0]);
    assert!(event.contains(time));

    // At the level `warning`, a reject is forwarded and an accounting record is not.
    server.patch(&siem, json!({ "level": "warning" }));
    assert_eq!(send_accounting_start(&server, "unsent"), "success");
    assert_eq!(server.nas().login("sent", "guess"), "reject");
    let received = wait_for_text(&syslog, "\"sent\"");
    assert!(!received.contains("unsent"));

    // The FortiAnalyzer settings are another way to name a syslog server.
    server.delete(&siem);
    let analyzer = json!({ "faz_enable": true, "faz_server": format!("127.0.0.1:{port}") });
    assert_eq!(server.patch("logsettings/", analyzer)["remote_syslog_servers"], "");
    wait_for_text(&syslog, &header("user.notice", "served"));
}

/// Puts `name` in every log, by creating that user and sending an accounting record for them.
fn write_to_every_log(server: &TestServer, name: &str) {
    server.add_user(name);
    assert_eq!(send_accounting_start(server, name), "success");
}

#[test]
#[ignore = "needs faketime"]
fn old_lines_are_deleted_and_a_follower_goes_on_where_it_was() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    write_to_every_log(&server, "old");

    // Ten days later, a program that follows the events reads up to `seen`, and keeps its cursor.
    let server = server.restart_with_clock_offset("+10d");
    write_to_every_log(&server, "seen");
    let cursor = server.get("events/")["meta"]["cursor"].as_str().unwrap().to_owned();
    write_to_every_log(&server, "unseen");

    let keep_one_week =
        json!({ "delete_enable": true, "delete_age_n": 1, "delete_age_mult": "weeks" });
    server.patch("logsettings/", keep_one_week);
    for log in ["events", "changes", "accounting"] {
        wait_until("the deletion", || {
            // The name appears as a JSON string, or in escaped quotes inside one.
            let text = Value::from(server.read_log(log)).to_string();
            !text.contains("old\\\"") && !text.contains("\"old")
        });
    }
    assert_eq!(server.read_log("accounting").len(), 2);

    let server = server.terminate().start();
    let page = server.get(&format!("events/?cursor__gt={cursor}"));
    assert_eq!(page["meta"]["missed"], false);
    assert_eq!(page["objects"].as_array().unwrap().len(), 3, "a user, a record, a setting: {page}");
}

#[test]
fn a_flood_stays_within_the_cap_and_leaves_the_changes() {
    let server = TestServer::with_radius_client("logs.file_mib = 1\nlogs.files = 2");
    let nas = server.nas();
    assert_eq!(nas.login("first", "guess"), "reject");

    // A control character takes six bytes in JSON, so these events soon fill both files.
    let long_name = "\u{1}".repeat(250);
    for _ in 0..2500 {
        assert_eq!(nas.login(&long_name, "guess"), "reject");
    }
    assert_eq!(server.list_field("events/?username=first", "reason"), json!([]));
    assert_eq!(server.get("events/?outcome=change")["meta"]["total_count"], 2);

    let mut event_file_sizes = Vec::new();
    for entry in fs::read_dir(server.site.path("data/logs")).unwrap() {
        let entry = entry.unwrap();
        if entry.file_name().to_string_lossy().starts_with("events") {
            event_file_sizes.push(entry.metadata().unwrap().len());
        }
    }
    assert_eq!(event_file_sizes.len(), 2, "{event_file_sizes:?}");
    assert!(event_file_sizes.iter().all(|size| *size <= 1 << 20), "{event_file_sizes:?}");
}
