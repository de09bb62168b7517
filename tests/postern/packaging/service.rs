//! The installed units, on the standard ports of a scratch system.

use std::net::UdpSocket;

use super::machine::Machine;
use crate::support::*;

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_daemon_works_in_its_sandbox() {
    let machine = Machine::boot();
    // A filtered call now kills, so that none goes unnoticed behind an ignored error.
    machine.sh("drop_in postern.service [Service] SystemCallErrorNumber= Restart=no
        dpkg --install /mnt/1/*.deb");
    assert_eq!(machine.sh("systemd-analyze verify /usr/lib/systemd/system/postern*"), "");
    let status = machine.sh(&format!("cat /proc/{}/status", machine.show("MainPID")));
    for line in ["Seccomp:\t2", "NoNewPrivs:\t1", "CapEff:\t0000000000000400"] {
        assert!(status.contains(line), "{status}");
    }
    assert_eq!(machine.sh("stat -c '%U %a' /var/lib/postern"), "postern 700");

    machine.provision();
    machine.expect_login();
    assert_eq!(machine.try_sh("postern test radius ann --password wrong").0, 1);
    machine.sh(r#"
        api usergroups -d '{"name": "staff", "users": ["/api/v1/localusers/2/"]}'
        api tacplusrules -d '{"name": "staff", "groups": ["/api/v1/usergroups/1/"]}'
        postern test tacacs ann --server 127.0.0.1
        postern check"#);
    let info: Value = serde_json::from_str(&machine.sh("api systeminfo")).unwrap();
    assert!(info["memory_usage_detail"]["total"].as_str().is_some_and(|kib| kib != "0.0 KB"));

    machine.sh("api recovery --output /tmp/backup; postern user delete ann --yes");
    assert_eq!(machine.try_sh("postern test radius ann").0, 1);
    machine.sh("api recovery --form file=@/tmp/backup");
    machine.expect_login();

    let before = machine.show("MainPID");
    machine.sh("systemctl reload postern");
    machine.wait_until("journalctl --quiet --grep 'nothing to reload'");
    assert_eq!(machine.show("MainPID"), before);

    machine.sh("systemctl stop postern");
    assert_eq!(machine.show("Result"), "success");
    machine.sh("postern admin compact; systemctl start postern");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn a_hung_daemon_is_replaced() {
    let machine = Machine::serving();
    machine.sh("drop_in postern.service [Service] WatchdogSec=3 RestartSec=0
        systemctl restart postern
        systemctl kill --signal=STOP postern");
    machine.wait_until("journalctl --quiet --grep 'Watchdog timeout'");
    machine.wait_until("systemctl --quiet is-active postern");
    assert_eq!(machine.show("NRestarts"), "1");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_master_key_can_be_a_credential() {
    let machine = Machine::serving();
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
    let machine = Machine::serving();
    machine.sh(r#"
        drop_in postern.service [Service] \
          'ExecStartPre=sh -c "while test -e /run/hold; do sleep 0.05; done"'
        systemctl stop postern
        systemctl enable --now postern.socket"#);
    let buffers = || machine.sh("ss -Hulm | grep -o 'rb[0-9]*'");
    let before = buffers();

    let unused = UdpSocket::bind("127.0.0.1:0").unwrap();
    let nas = Nas::new("127.0.0.1", unused.local_addr().unwrap(), SECRET);
    // First on sockets that no daemon has had yet. The request is sent once, and to a second
    // address, from which the answer must come.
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
    assert_eq!(buffers(), before);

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
        assert_ne!(machine.try_sh("systemctl start postern").0, 0);
        machine.wait_until(&format!("journalctl --quiet --grep '{message}'"));
    }
}
