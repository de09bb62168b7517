//! PostgreSQL: the instance that `tests/run` starts, or one of a test's own.

use std::net::TcpListener;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{KillOnDrop, eventually, run_command};

/// Returns the exit code and the output.
pub fn psql(url: &str, sql: &str) -> (i32, String) {
    run_command(Command::new("psql").args(["-XAtq", url, "-c", sql]))
}

/// The URL of a new database in the shared instance.
pub fn new_database() -> String {
    let server = std::env::var("POSTERN_TEST_POSTGRES").expect("use tests/run");
    let name = format!("test{}", fastrand::u64(..));
    assert_eq!(
        psql(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}")),
        (0, String::new())
    );
    format!("{server}/{name}")
}

pub struct Postgres {
    process: Option<KillOnDrop>,
    pub port: u16,
    pub dir: TempDir,
}

impl Postgres {
    pub fn new() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { process: None, port, dir: TempDir::new().unwrap() }
    }

    pub fn url(&self) -> String {
        format!("postgres://postern@127.0.0.1:{}/postgres", self.port)
    }

    pub fn start(&mut self, options: &[&str]) {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/postgres"));
        command.arg(self.dir.path()).arg(self.port.to_string()).args(options).stderr(Stdio::null());
        self.process = Some(KillOnDrop(command.spawn().unwrap()));
        eventually("PostgreSQL", || (psql(&self.url(), "SELECT").0 == 0).then_some(()));
    }

    /// As in a crash: it recovers at its next start.
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.signal(Signal::SIGQUIT);
            process.0.wait().unwrap();
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
