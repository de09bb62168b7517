//! PostgreSQL for tests. Most take a new database in the shared instance that `tests/run` starts.
//! A test that must crash or configure PostgreSQL runs a private instance.

use std::net::TcpListener;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{KillOnDrop, run_command, wait_until};

/// Runs SQL with `psql`, and returns the exit code and the output.
pub fn psql(url: &str, sql: &str) -> (i32, String) {
    run_command(Command::new("psql").args(["-XAtq", url, "-c", sql]))
}

/// Creates an empty database in the shared instance, and returns its URL.
pub fn new_database() -> String {
    let server = std::env::var("POSTERN_TEST_POSTGRES").expect("use tests/run");
    let name = format!("test{}", fastrand::u64(..));
    let (status, output) = psql(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
    assert_eq!(status, 0, "{output}");
    assert_eq!(output, "");
    format!("{server}/{name}")
}

/// A private PostgreSQL instance, which keeps its port and its data over a restart.
pub struct Postgres {
    process: Option<KillOnDrop>,
    pub port: u16,
    pub dir: TempDir,
}

impl Postgres {
    /// Chooses a free port and a directory, but does not start the instance.
    pub fn new() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { process: None, port, dir: TempDir::new().unwrap() }
    }

    pub fn url(&self) -> String {
        format!("postgres://postern@127.0.0.1:{}/postgres", self.port)
    }

    /// Starts the instance with extra command-line `options`, and waits until it answers queries.
    pub fn start(&mut self, options: &[&str]) {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/postgres"));
        command.arg(self.dir.path()).arg(self.port.to_string()).args(options).stderr(Stdio::null());
        self.process = Some(KillOnDrop(command.spawn().unwrap()));
        wait_until("PostgreSQL", || {
            let (status, _) = psql(&self.url(), "SELECT");
            status == 0
        });
    }

    /// Stops the instance abruptly, as in a crash. It runs crash recovery at its next start.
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
