//! Installing, upgrading and removing the packages, in a scratch system.

use std::process::Command;

use super::machine::{Machine, SHARED};
use super::source;
use crate::support::*;

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn revision(machine: &Machine) -> String {
    machine.sh("dpkg-query --show postern | sed 's/.*-//'")
}

#[test]
#[ignore = "needs systemd, dpkg-dev, man and root"]
fn data_outlives_an_upgrade_a_removal_and_a_purge() {
    let machine = Machine::serving();
    assert_eq!(machine.sh("dpkg --verify postern"), "");
    assert_eq!(machine.sh("stat -c '%U:%G %a' /etc/postern"), "root:postern 750");
    assert!(machine.sh("man postern-user-add").contains("--generate-password"));
    assert!(machine.sh("man 5 postern.toml").contains("#reject_delay_ms = 1000"));
    machine.sh(". /usr/share/bash-completion/completions/postern; complete -p postern");

    let before = machine.show("MainPID");
    machine.sh("echo '# Mine.' >>/etc/postern/postern.toml; dpkg --install /mnt/2/*.deb");
    assert_eq!(revision(&machine), "2");
    assert_ne!(machine.show("MainPID"), before);
    machine.expect_login();

    machine.sh("dpkg --remove postern; test ! -e /usr/bin/postern");
    assert_eq!(machine.sh("ss -Htul"), "");
    machine.sh("dpkg --install /mnt/2/*.deb");
    assert_eq!(machine.sh("tail -n 1 /etc/postern/postern.toml"), "# Mine.");
    machine.expect_login();

    machine.sh("systemctl disable --now postern; dpkg --install /mnt/2/*.deb");
    assert_eq!(
        ["ActiveState", "UnitFileState"].map(|it| machine.show(it)),
        ["inactive", "disabled"]
    );

    machine.sh("systemctl enable --now postern.socket; dpkg --purge postern");
    assert_eq!(machine.sh("find /etc -name '*postern*'; ss -Htul"), "");
    machine.sh("dpkg --install /mnt/1/*.deb");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_root_unit_installs_a_staged_upgrade_only_if_the_vendor_signed_it() {
    let machine = Machine::serving();
    machine.sh(&format!(
        r#"
        mkdir /srv && cd /srv
        echo "public_key = '$(postern sign key vendor.key)'" >>/etc/postern/postern.toml
        postern sign key other.key
        for signer in vendor other; do
          postern sign package --key $signer.key --output $signer --version {VERSION} /mnt/2/*.deb
        done
        systemctl restart postern
        systemd-run python3 -m http.server --bind 127.0.0.1 --directory /srv 8000"#
    ));
    let before = machine.show("MainPID");

    // The API would refuse this one, so it is staged by hand.
    machine.sh("mv /srv/other /var/lib/postern/upgrade.staged");
    machine.wait_until("systemctl --quiet is-failed postern-upgrade.service");
    machine.wait_until("journalctl --quiet --grep 'signature does not fit'");
    assert_eq!((revision(&machine), machine.show("MainPID")), ("1".into(), before.clone()));

    machine.wait_until("curl -sI http://127.0.0.1:8000/");
    machine.sh(r#"api upgrade -d '{"url": "http://localhost:8000/vendor"}'"#);
    machine.wait_until("journalctl --quiet --grep 'Installed version'");
    assert_eq!(revision(&machine), "2");
    assert_ne!(machine.show("MainPID"), before);
    machine.sh("test ! -e /var/lib/postern/upgrade.staged");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev, rpm and root"]
fn the_rpm_installs_serves_and_leaves_its_data() {
    let work = tempfile::tempdir().unwrap();
    let (status, output) = run_command(
        Command::new("rpmbuild")
            .args(["-bb", "--build-in-place", "packaging/postern.spec"])
            .args([format!("--define=binary {BINARY}"), "--define=_binary_payload w0.ufdio".into()])
            .arg(format!("--define=_topdir {}", work.path().display()))
            .arg(format!("--define=_rpmdir {}", SHARED.join("rpm").display()))
            .current_dir(source("")),
    );
    assert_eq!(status, 0, "{output}");

    let machine = Machine::boot();
    // Debian's packages are not in rpm's database.
    machine.sh("rpm --install --nodeps /mnt/rpm/*/*.rpm; systemctl start postern");
    assert_eq!(machine.sh("stat -c '%U:%G %a' /etc/postern"), "root:postern 750");
    machine.provision();
    machine.sh("rpm --erase postern; test ! -e /usr/bin/postern");
    assert_eq!(machine.sh("ss -Htul"), "");
    machine.sh("rpm --install --nodeps /mnt/rpm/*/*.rpm; systemctl start postern");
    machine.expect_login();
}
