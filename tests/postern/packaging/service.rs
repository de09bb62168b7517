//! Tests of the installed systemd units, on the standard ports of a throwaway system.

use std::net::UdpSocket;

use super::machine::Machine;
use crate::support::*;

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_daemon_works_in_its_sandbox() {
    let machine = Machine::boot();
    // Make a forbidden system call kill the server, so that none hides behind an ignored error.
    machine.sh("drop_in postern.service [Service] SystemCallErrorNumber= Restart=no
        dpkg --install /mnt/1/*.deb");
    assert_eq!(machine.sh("systemd-analyze verify /usr/lib/systemd/system/postern*"), "");

    // The process has a seccomp filter, and CAP_NET_BIND_SERVICE is its only capability.
    let pid = machine.service_property("MainPID");
    let status = machine.sh(&format!("cat /proc/{pid}/status"));
    for line in ["Seccomp:\t2", "NoNewPrivs:\t1", "CapEff:\t0000000000000400"] {
        assert!(status.contains(line), "{status}");
    }
    assert_eq!(machine.sh("stat -c '%U %a' /var/lib/postern"), "postern 700");

    // Each feature that needs something from the system still works: first logins and the API.
    machine.provision();
    machine.expect_login();
    let (exit_code, output) = machine.try_sh("postern test radius ann --password wrong");
    assert_eq!(exit_code, 1, "{output}");
    machine.sh(r#"
        api usergroups -d '{"name": "staff", "users": ["/api/v1/localusers/2/"]}'
        api tacplusrules -d '{"name": "staff", "groups": ["/api/v1/usergroups/1/"]}'
        postern test tacacs ann --server 127.0.0.1
        postern check"#);
    let info: Value = serde_json::from_str(&machine.sh("api systeminfo")).unwrap();
    let total_memory = info["memory_usage_detail"]["total"].as_str().unwrap();
    assert_ne!(total_memory, "0.0 KB");

    // Backup and restore.
    machine.sh("api recovery --output /tmp/backup; postern user delete ann --yes");
    let (exit_code, output) = machine.try_sh("postern test radius ann");
    assert_eq!(exit_code, 1, "{output}");
    machine.sh("api recovery --form file=@/tmp/backup");
    machine.expect_login();

    // A reload, which does not restart the server.
    let pid_before = machine.service_property("MainPID");
    machine.sh("systemctl reload postern");
    machine.wait_until("journalctl --quiet --grep 'nothing to reload'");
    assert_eq!(machine.service_property("MainPID"), pid_before);

    // A clean stop, and maintenance while the server is down.
    machine.sh("systemctl stop postern");
    assert_eq!(machine.service_property("Result"), "success");
    machine.sh("postern admin compact; systemctl start postern");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn a_hung_daemon_is_replaced() {
    let machine = Machine::with_postern_installed();
    machine.sh("drop_in postern.service [Service] WatchdogSec=3 RestartSec=0
        systemctl restart postern
        systemctl kill --signal=STOP postern");
    machine.wait_until("journalctl --quiet --grep 'Watchdog timeout'");
    machine.wait_until("systemctl --quiet is-active postern");
    assert_eq!(machine.service_property("NRestarts"), "1");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_master_key_can_be_a_credential() {
    let machine = Machine::with_postern_installed();
    machine.sh("install -m 600 /var/lib/postern/master.key /etc/postern/master.key
        drop_in postern.service [Service] LoadCredential=master.key:/etc/postern/master.key
        rm /var/lib/postern/master.key
        systemctl restart postern
        postern check
        test ! -e /var/lib/postern/master.key");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_socket_unit_keeps_requests_over_a_restart() {
    let machine = Machine::with_postern_installed();
    // While /run/hold exists, a start of the server pauses just before it would run.
    machine.sh(r#"
        drop_in postern.service [Service] \
          'ExecStartPre=sh -c "while test -e /run/hold; do sleep 0.05; done"'
        systemctl stop postern
        systemctl enable --now postern.socket"#);
    let receive_buffer_sizes = || machine.sh("ss -Hulm | grep -o 'rb[0-9]*'");
    let sizes_before = receive_buffer_sizes();

    // This client only builds the request. The script sends it from inside the system.
    let unused = UdpSocket::bind("127.0.0.1:0").unwrap();
    let nas = Nas::new("127.0.0.1", unused.local_addr().unwrap(), SECRET);

    // The script sends a RADIUS request and an API call while the server is paused, lets it start,
    // and prints the reply's code and the user's name. The RADIUS request is sent only once, to a
    // second address, from which the reply must come. The `start` round uses sockets that no server
    // has had yet.
    for verb in ["start", "restart"] {
        let request = data_encoding::BASE64.encode(&nas.access_request("ann", PASSWORD, &[]));
        let answers = machine.sh(&format!(
            r#"
            touch /run/hold
            systemctl {verb} --no-block postern
            until systemctl show postern | grep -x SubState=start-pre >/dev/null; do sleep 0.05; done
            exec 3<>/dev/udp/127.0.0.2/1812
            base64 -d <<<{request} >&3
            api localusers >/tmp/user &
            until ss -Htl | grep -E '^LISTEN +1 ' >/dev/null; do sleep 0.05; done
            rm /run/hold
            timeout 20 od -An -N1 -tu1 <&3
            wait $!
            grep -ow ann /tmp/user"#
        ));
        assert_eq!(answers, "2\nann", "an Access-Accept and the user, after a {verb}");
    }
    assert_eq!(receive_buffer_sizes(), sizes_before);

    // The server refuses to start if systemd passes it a socket that it cannot use. Each message is
    // a regular expression.
    let refusals = [
        ("ListenDatagram=[::]:1645", "a socket for .::.:1645, which nothing under .listen. takes"),
        ("ListenStream=/run/other", "a socket that is neither UDP nor TCP"),
    ];
    for (setting, message) in refusals {
        machine.sh(&format!(
            "systemctl stop postern.socket postern
            drop_in postern.socket [Socket] '{setting}'
            systemctl start postern.socket"
        ));
        let (exit_code, output) = machine.try_sh("systemctl start postern");
        assert_ne!(exit_code, 0, "{output}");
        machine.wait_until(&format!("journalctl --quiet --grep '{message}'"));
    }
}
