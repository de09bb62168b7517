//! A scratch system under a real systemd, as `tests/machine` boots it.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use super::source;
use crate::support::*;

/// Every machine has it at `/mnt`, with revisions 1 and 2 of the package in folders of those names.
pub static SHARED: LazyLock<PathBuf> = LazyLock::new(|| {
    let dir = Path::new(env!("CARGO_TARGET_TMPDIR")).join("packaging");
    fs::remove_dir_all(&dir).ok();
    for revision in ["1", "2"] {
        let (status, output) = run_command(
            Command::new(source("packaging/build-deb"))
                .args(["--binary", BINARY, "--revision", revision, "--output"])
                .arg(dir.join(revision))
                .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
        );
        assert_eq!(status, 0, "{output}");
    }
    dir
});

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

pub struct Machine {
    keeper: Child,
    init: String,
}

impl Machine {
    pub fn boot() -> Self {
        let mut command = as_root(source("tests/machine"));
        command.arg(&*SHARED).stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut keeper, mut init) = (command.spawn().unwrap(), String::new());
        BufReader::new(keeper.stdout.take().unwrap()).read_line(&mut init).unwrap();
        let machine = Self { keeper, init: init.trim().into() };
        assert!(!machine.init.is_empty(), "tests/machine could not boot systemd");
        machine.sh("systemctl is-system-running --wait");
        machine
    }

    /// With the package installed and [`Self::provision`] done.
    pub fn serving() -> Self {
        let machine = Self::boot();
        machine.sh("dpkg --install /mnt/1/*.deb");
        machine.provision();
        machine
    }

    /// Adds the user `ann`, and clients for loopback.
    pub fn provision(&self) {
        self.sh(r#"
            postern client add nas 127.0.0.0/8 <<<"$POSTERN_SECRET"
            postern client add switch 127.0.0.0/8 --tacacs <<<"$POSTERN_SECRET"
            postern user add ann <<<"$POSTERN_PASSWORD""#);
    }

    /// Runs a Bash script inside, as root. It must succeed; its output is returned.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let (status, output) = self.try_sh(script);
        let journal = || self.try_sh("journalctl --lines=40").1;
        assert_eq!(status, 0, "{script}\n{output}\n{}", journal());
        output.trim().into()
    }

    pub fn try_sh(&self, script: &str) -> (i32, String) {
        run_command(
            as_root("nsenter")
                .args(["--all", "--target", &self.init, "env", "-i", "PATH=/usr/sbin:/usr/bin"])
                .args([format!("POSTERN_SECRET={SECRET}"), format!("POSTERN_PASSWORD={PASSWORD}")])
                .args(["timeout", "90", "bash", "-euo", "pipefail", "-c"])
                .arg(format!("{PRELUDE}{script}")),
        )
    }

    #[track_caller]
    pub fn wait_until(&self, condition: &str) {
        self.sh(&format!("until {condition}; do sleep 0.1; done"));
    }

    /// One property of `postern.service`.
    pub fn show(&self, property: &str) -> String {
        self.sh(&format!("systemctl show --value --property={property} postern"))
    }

    #[track_caller]
    pub fn expect_login(&self) {
        assert!(self.sh("postern test radius ann").contains("Accept"));
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // This closes its input first.
        self.keeper.wait().ok();
    }
}

fn as_root(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(if nix::unistd::geteuid().is_root() { "env" } else { "sudo" });
    command.arg(program.as_ref());
    command
}
