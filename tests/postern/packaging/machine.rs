//! A throwaway Linux system with a real systemd, in which tests install the packages. The script
//! `tests/machine` boots it in its own namespaces, with loopback as its only network.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use super::repo_path;
use crate::support::*;

/// The directory that every machine mounts at `/mnt`. Its folders `1` and `2` hold those revisions
/// of the Debian package, which are built on first use.
pub static PACKAGES_DIR: LazyLock<PathBuf> = LazyLock::new(|| {
    let dir = Path::new(env!("CARGO_TARGET_TMPDIR")).join("packaging");
    fs::remove_dir_all(&dir).ok();
    for revision in ["1", "2"] {
        let (status, output) = run_command(
            Command::new(repo_path("packaging/build-deb"))
                .args(["--binary", BINARY, "--revision", revision, "--output"])
                .arg(dir.join(revision))
                .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
        );
        assert_eq!(status, 0, "{output}");
    }
    dir
});

/// Shell functions that every script can use. `api RESOURCE [CURL_OPTION...]` calls the REST API as
/// `admin`, and `drop_in UNIT LINE...` appends lines to a systemd drop-in file.
const PRELUDE: &str = r#"
api() {
  curl -sS --fail-with-body --max-time 60 --cacert /var/lib/postern/ca.pem \
    -u "admin:$(cat /var/lib/postern/admin.key)" "https://localhost/api/v1/$1/" "${@:2}"
}
drop_in() {
  mkdir -p "/etc/systemd/system/$1.d"
  printf '%s\n' "${@:2}" >>"/etc/systemd/system/$1.d/test.conf"
  systemctl daemon-reload
}
"#;

/// A running system, which shuts down when it is dropped.
pub struct Machine {
    /// The `tests/machine` process, which keeps the system up until its stdin closes.
    boot_script: Child,
    /// The process id of the system's systemd, whose namespaces the scripts enter.
    init_pid: String,
}

impl Machine {
    /// Boots a system in which Postern is not yet installed.
    pub fn boot() -> Self {
        let mut command = as_root(repo_path("tests/machine"));
        command.arg(&*PACKAGES_DIR).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut boot_script = command.spawn().unwrap();
        let mut first_line = String::new();
        BufReader::new(boot_script.stdout.take().unwrap()).read_line(&mut first_line).unwrap();

        let machine = Self { boot_script, init_pid: first_line.trim().into() };
        assert!(!machine.init_pid.is_empty(), "tests/machine could not boot systemd");
        machine.sh("systemctl is-system-running --wait");
        machine
    }

    /// Boots a system, installs revision 1 of the package, and calls [`Self::provision`].
    pub fn with_postern_installed() -> Self {
        let machine = Self::boot();
        machine.sh("dpkg --install /mnt/1/*.deb");
        machine.provision();
        machine
    }

    /// Adds the user `ann`, and a RADIUS and a TACACS+ client for loopback.
    pub fn provision(&self) {
        self.sh(r#"
            postern client add nas 127.0.0.0/8 <<<"$POSTERN_SECRET"
            postern client add switch 127.0.0.0/8 --tacacs <<<"$POSTERN_SECRET"
            postern user add ann <<<"$POSTERN_PASSWORD""#);
    }

    /// Runs a Bash script in the system as root, expects it to succeed, and returns its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let (status, output) = self.try_sh(script);
        if status != 0 {
            let (_, journal) = self.try_sh("journalctl --lines=40");
            panic!("exit code {status} from {script}\n{output}\n{journal}");
        }
        output.trim().into()
    }

    /// Runs a Bash script that may fail, and returns its exit code and its output.
    pub fn try_sh(&self, script: &str) -> (i32, String) {
        run_command(
            as_root("nsenter")
                .args(["--all", "--target", &self.init_pid])
                .args(["env", "-i", "PATH=/usr/sbin:/usr/bin"])
                .args([format!("POSTERN_SECRET={SECRET}"), format!("POSTERN_PASSWORD={PASSWORD}")])
                .args(["timeout", "90", "bash", "-euo", "pipefail", "-c"])
                .arg(format!("{PRELUDE}{script}")),
        )
    }

    /// Repeats the shell command `condition` until it succeeds.
    #[track_caller]
    pub fn wait_until(&self, condition: &str) {
        self.sh(&format!("until {condition}; do sleep 0.1; done"));
    }

    /// Returns a systemd property of `postern.service`, such as `MainPID`.
    pub fn service_property(&self, property: &str) -> String {
        self.sh(&format!("systemctl show --value --property={property} postern"))
    }

    /// Asserts that `ann` can log in over RADIUS.
    #[track_caller]
    pub fn expect_login(&self) {
        assert!(self.sh("postern test radius ann").contains("Accept"));
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // `wait` first closes the script's stdin, which tells it to shut the system down.
        self.boot_script.wait().ok();
    }
}
