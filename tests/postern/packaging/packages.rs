//! Tests that install, upgrade and remove the packages in a throwaway system.

use std::process::Command;

use super::machine::{Machine, PACKAGES_DIR};
use super::repo_path;
use crate::support::*;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Returns the Debian revision of the installed package.
fn revision(machine: &Machine) -> String {
    machine.sh("dpkg-query --show postern | sed 's/.*-//'")
}

#[test]
#[ignore = "needs systemd, dpkg-dev, man and root"]
fn data_outlives_an_upgrade_a_removal_and_a_purge() {
    let machine = Machine::with_postern_installed();
    assert_eq!(machine.sh("dpkg --verify postern"), "");
    assert_eq!(machine.sh("stat -c '%U:%G %a' /etc/postern"), "root:postern 750");
    assert!(machine.sh("man postern-user-add").contains("--generate-password"));
    assert!(machine.sh("man 5 postern.toml").contains("#reject_delay_ms = 1000"));
    machine.sh(". /usr/share/bash-completion/completions/postern; complete -p postern");

    // An upgrade restarts the server.
    let pid_before = machine.service_property("MainPID");
    machine.sh("echo '# Mine.' >>/etc/postern/postern.toml; dpkg --install /mnt/2/*.deb");
    assert_eq!(revision(&machine), "2");
    assert_ne!(machine.service_property("MainPID"), pid_before);
    machine.expect_login();

    // Removal closes every port, and keeps the edited configuration and the data.
    machine.sh("dpkg --remove postern; test ! -e /usr/bin/postern");
    assert_eq!(machine.sh("ss -Htul"), "");
    machine.sh("dpkg --install /mnt/2/*.deb");
    assert_eq!(machine.sh("tail -n 1 /etc/postern/postern.toml"), "# Mine.");
    machine.expect_login();

    // Installing again does not start or enable a service that the administrator disabled.
    machine.sh("systemctl disable --now postern; dpkg --install /mnt/2/*.deb");
    assert_eq!(machine.service_property("ActiveState"), "inactive");
    assert_eq!(machine.service_property("UnitFileState"), "disabled");

    // A purge removes the configuration and stops the socket unit, but still keeps the data.
    machine.sh("systemctl enable --now postern.socket; dpkg --purge postern");
    assert_eq!(machine.sh("find /etc -name '*postern*'; ss -Htul"), "");
    machine.sh("dpkg --install /mnt/1/*.deb");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_root_unit_installs_a_staged_upgrade_only_if_the_vendor_signed_it() {
    let machine = Machine::with_postern_installed();
    // Sign revision 2 with the trusted key and with another key, and serve both files over HTTP.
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
    let pid_before = machine.service_property("MainPID");

    // The API would refuse the untrusted package, so it is staged by hand.
    machine.sh("mv /srv/other /var/lib/postern/upgrade.staged");
    machine.wait_until("systemctl --quiet is-failed postern-upgrade.service");
    machine.wait_until("journalctl --quiet --grep 'signature does not fit'");
    assert_eq!(revision(&machine), "1");
    assert_eq!(machine.service_property("MainPID"), pid_before);

    // The vendor's package is installed, and the server restarts.
    machine.wait_until("curl -sI http://127.0.0.1:8000/");
    machine.sh(r#"api upgrade -d '{"url": "http://localhost:8000/vendor"}'"#);
    machine.wait_until("journalctl --quiet --grep 'Installed version'");
    assert_eq!(revision(&machine), "2");
    assert_ne!(machine.service_property("MainPID"), pid_before);
    machine.sh("test ! -e /var/lib/postern/upgrade.staged");
    machine.expect_login();
}

#[test]
#[ignore = "needs systemd, dpkg-dev, rpm and root"]
fn the_rpm_installs_serves_and_leaves_its_data() {
    let build_dir = tempfile::tempdir().unwrap();
    let (status, output) = run_command(
        Command::new("rpmbuild")
            .args(["-bb", "--build-in-place", "packaging/postern.spec"])
            .args([format!("--define=binary {BINARY}"), "--define=_binary_payload w0.ufdio".into()])
            .arg(format!("--define=_topdir {}", build_dir.path().display()))
            .arg(format!("--define=_rpmdir {}", PACKAGES_DIR.join("rpm").display()))
            .current_dir(repo_path("")),
    );
    assert_eq!(status, 0, "{output}");

    let machine = Machine::boot();
    // `--nodeps` is needed because the system's Debian packages are not in rpm's database.
    machine.sh("rpm --install --nodeps /mnt/rpm/*/*.rpm; systemctl start postern");
    assert_eq!(machine.sh("stat -c '%U:%G %a' /etc/postern"), "root:postern 750");
    machine.provision();

    machine.sh("rpm --erase postern; test ! -e /usr/bin/postern");
    assert_eq!(machine.sh("ss -Htul"), "");
    machine.sh("rpm --install --nodeps /mnt/rpm/*/*.rpm; systemctl start postern");
    machine.expect_login();
}
