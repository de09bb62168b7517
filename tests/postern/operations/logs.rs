//! Forwarding, deletion by age, and the cap on size.

use std::fs;

use super::*;

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_reads_what_is_forwarded() {
    let (server, port) = (TestServer::with_radius_and_tacacs_clients(""), free_udp_port());
    let [config, out] = ["rsyslog.conf", "syslog"].map(|name| server.site.path(name));
    let text = format!(
        r#"module(load="imudp")
        input(type="imudp" address="127.0.0.1" port="{port}")
        template(name="parts" type="string" string="%protocol-version% %pri-text% %app-name% %procid% %msgid%|%timereported:::date-rfc3339%|%msg%\n")
        action(type="omfile" file={out:?} template="parts")"#
    );
    fs::write(&config, text).unwrap();
    let _rsyslog =
        spawn(Command::new("/usr/sbin/rsyslogd").args(["-n", "-iNONE", "-f"]).arg(config));
    await_udp_port(port);

    let fields =
        json!({ "name": "siem", "address": "127.0.0.1", "port": port, "facility": "local3" });
    let siem = server.create("syslogservers/", fields);
    server.patch(
        "logsettings/",
        json!({ "remote_syslog_enable": true, "remote_syslog_servers": "siem" }),
    );
    assert_eq!(server.nas().login("zoë\n<0>", "guess"), "reject");
    assert_eq!(account(&server, "ann"), "success");
    let head = |priority, kind| format!("1 {priority} postern {} {kind}|", server.pid());
    await_text(&out, &head("local3.notice", "served"));
    await_text(&out, &head("local3.info", "accounting"));
    let rejected = head("local3.warning", "unknown_user");
    let all = await_text(&out, &rejected);
    let line = all.lines().find_map(|line| line.strip_prefix(&rejected)).unwrap();
    let (time, event) = line.split_once('|').unwrap();
    assert_eq!(event.parse::<Value>().unwrap(), server.next_events(1)[0]);
    assert!(event.contains(time));

    server.patch(&siem, json!({ "level": "warning" }));
    assert_eq!(account(&server, "unsent"), "success");
    assert_eq!(server.nas().login("sent", "guess"), "reject");
    assert!(!await_text(&out, "\"sent\"").contains("unsent"));

    server.delete(&siem);
    let analyzer = json!({ "faz_enable": true, "faz_server": format!("127.0.0.1:{port}") });
    assert_eq!(server.patch("logsettings/", analyzer)["remote_syslog_servers"], "");
    await_text(&out, &head("user.notice", "served"));
}

#[test]
#[ignore = "needs faketime"]
fn old_lines_are_deleted_and_a_follower_goes_on_where_it_was() {
    let visit = |server: &TestServer, name: &str| {
        server.add_user(name);
        assert_eq!(account(server, name), "success");
    };
    let server = TestServer::with_radius_and_tacacs_clients("");
    visit(&server, "old");
    let server = server.restart_with_clock_offset("+10d");
    visit(&server, "seen");
    let cursor = server.get("events/")["meta"]["cursor"].as_str().unwrap().to_owned();
    visit(&server, "unseen");

    server.patch(
        "logsettings/",
        json!({ "delete_enable": true, "delete_age_n": 1, "delete_age_mult": "weeks" }),
    );
    for log in ["events", "changes", "accounting"] {
        let text = || Value::from(server.read_log(log)).to_string();
        eventually("the deletion", || {
            (!text().contains("old\\\"") && !text().contains("\"old")).then_some(())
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
    let (nas, name) = (server.nas(), "\u{1}".repeat(250));
    assert_eq!(nas.login("first", "guess"), "reject");
    (0..2500).for_each(|_| assert_eq!(nas.login(&name, "guess"), "reject"));
    assert_eq!(server.list_field("events/?username=first", "reason"), json!([]));
    assert_eq!(server.get("events/?outcome=change")["meta"]["total_count"], 2);

    let files = fs::read_dir(server.site.path("data/logs")).unwrap().map(Result::unwrap);
    let events = files.filter(|file| file.file_name().to_string_lossy().starts_with("events"));
    let sizes: Vec<_> = events.map(|file| file.metadata().unwrap().len()).collect();
    assert!(sizes.len() == 2 && sizes.iter().all(|size| *size <= 1 << 20), "{sizes:?}");
}
