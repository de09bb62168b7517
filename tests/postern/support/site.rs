//! The files of a test server: a temporary directory with its configuration and its data.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{BINARY, TestServer, postgres};

/// A temporary directory that holds `postern.toml` and the data directory `data`. Its listeners
/// take free ports on loopback. A site outlives its server, so a test can restart on the same data.
pub struct TestSite {
    dir: TempDir,
    /// The URL of this site's database, when the whole suite is being run on PostgreSQL.
    database_url: Option<String>,
    /// Extra environment variables for the server.
    pub environment: Vec<(&'static str, String)>,
}

impl TestSite {
    /// Creates a site. See [`Self::configure`] for the form of `settings`.
    pub fn new(settings: &str) -> Self {
        let on_postgres = std::env::var_os("POSTERN_TEST_BACKEND").is_some();
        let site = Self {
            dir: TempDir::new().unwrap(),
            database_url: on_postgres.then(postgres::new_database),
            environment: Vec::new(),
        };
        site.configure(settings);
        site
    }

    /// Writes `postern.toml`. `settings` holds dotted TOML keys, one to a line, such as
    /// `auth.reject_delay_ms = 50`. They come first in the file, and override the tests' defaults.
    pub fn configure(&self, settings: &str) {
        let mut text = format!("{settings}\n");
        let mut set_default = |key: &str, value: &str| {
            if !settings.contains(&format!("{key} =")) {
                text += &format!("{key} = {value}\n");
            }
        };
        for listener in ["radius", "radius_accounting", "tacacs", "https"] {
            set_default(&format!("listen.{listener}"), r#"["127.0.0.1:0"]"#);
        }
        set_default("data_dir", r#""data""#);
        set_default("auth.reject_delay_ms", "0");
        if let Some(url) = &self.database_url {
            set_default("postgres", &format!("\"{url}\""));
        }
        std::fs::write(self.path("postern.toml"), text).unwrap();
    }

    /// Returns the path of a file in the site's directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Builds the `postern serve` command for this site.
    pub fn serve_command(&self) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args(["serve", "--config"])
            .arg(self.path("postern.toml"))
            .envs(self.environment.clone());
        command
    }

    /// Starts the server, and waits until it is ready.
    pub fn start(self) -> TestServer {
        let command = self.serve_command();
        self.start_with(command)
    }

    /// Starts the server with a custom command, such as one that wraps it in strace.
    pub fn start_with(self, command: Command) -> TestServer {
        TestServer::spawn(self, command)
    }
}
