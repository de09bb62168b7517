//! Starts, stops and inspects the binary.

use std::cell::Cell;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, ChildStderr, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{
    ApiClient, Nas, OTP_SEED, PASSWORD, SECRET, TacacsTestClient, Value, eventually, json,
};

pub const BINARY: &str = env!("CARGO_BIN_EXE_postern");

/// A directory with a configuration, whose listeners take any free ports.
pub struct TestSite {
    dir: TempDir,
    /// Set when the tests are being run on PostgreSQL.
    database: Option<String>,
    pub environment: Vec<(&'static str, String)>,
}

impl TestSite {
    /// `settings` are dotted TOML keys, one to a line. They replace the defaults for tests.
    pub fn new(settings: &str) -> Self {
        let database =
            std::env::var_os("POSTERN_TEST_BACKEND").map(|_| super::postgres::new_database());
        let site = Self { dir: TempDir::new().unwrap(), database, environment: Vec::new() };
        site.configure(settings);
        site
    }

    pub fn configure(&self, settings: &str) {
        let listeners = ["radius", "radius_accounting", "tacacs", "https"];
        let mut lines = listeners.map(|key| format!("listen.{key} = [\"127.0.0.1:0\"]")).to_vec();
        lines.extend(["data_dir = \"data\"", "auth.reject_delay_ms = 0"].map(String::from));
        lines.extend(self.database.iter().map(|url| format!("postgres = \"{url}\"")));
        lines.retain(|line| !settings.contains(line.split_inclusive('=').next().unwrap()));
        std::fs::write(self.path("postern.toml"), format!("{settings}\n{}\n", lines.join("\n")))
            .unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn serve_command(&self) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args(["serve", "--config"])
            .arg(self.path("postern.toml"))
            .envs(self.environment.clone());
        command
    }

    pub fn start(self) -> TestServer {
        let command = self.serve_command();
        self.start_with(command)
    }

    pub fn start_with(self, mut command: Command) -> TestServer {
        let mut process = KillOnDrop(command.stderr(Stdio::piped()).spawn().unwrap());
        let (mut stderr, mut line) =
            (BufReader::new(process.0.stderr.take().unwrap()), String::new());
        stderr.read_line(&mut line).unwrap();
        let listening = line.strip_prefix("postern: ready: ").unwrap_or_else(|| panic!("{line}"));
        let pairs = listening.split_whitespace().map(|pair| pair.split_once('=').unwrap());
        let addresses: Vec<(String, SocketAddr)> =
            pairs.map(|(key, address)| (key.into(), address.parse().unwrap())).collect();
        let api = ApiClient::new(
            addresses.iter().find(|(key, _)| key == "https").unwrap().1,
            &self.path("data"),
        );
        TestServer {
            process,
            stderr: Some(stderr),
            site: self,
            addresses,
            api,
            events_seen: Cell::new(0),
        }
    }
}

pub struct KillOnDrop(pub Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

pub struct TestServer {
    pub process: KillOnDrop,
    /// Kept open, so that the server can still write to it.
    stderr: Option<BufReader<ChildStderr>>,
    pub site: TestSite,
    addresses: Vec<(String, SocketAddr)>,
    pub api: ApiClient,
    events_seen: Cell<usize>,
}

impl Deref for TestServer {
    type Target = ApiClient;

    fn deref(&self) -> &ApiClient {
        &self.api
    }
}

impl TestServer {
    /// With the client `nas` for all of loopback, in the Default policy.
    pub fn with_radius_client(settings: &str) -> Self {
        let server = TestSite::new(settings).start();
        server.add_radius_client("nas", "127.0.0.0/8", SECRET);
        server
    }

    /// The same, and the TACACS+ client `switch` too.
    pub fn with_radius_and_tacacs_clients(settings: &str) -> Self {
        let server = Self::with_radius_client(settings);
        let client = json!({ "name": "switch", "address": "127.0.0.0/8", "secret": SECRET });
        let client = server.create("tacplusclients/", client);
        server
            .create("tacpluspolicyclient/", json!({ "policy_name": "Default", "client": client }));
        server
    }

    pub fn tacacs_client(&self) -> TacacsTestClient {
        TacacsTestClient::new(self.address("tacacs"), SECRET)
    }

    /// With a group of the same name, for `users`. Returns the URIs of both.
    pub fn add_tacacs_rule(&self, name: &str, users: &[&str], mut rule: Value) -> (String, String) {
        let group = self.create("usergroups/", json!({ "name": name, "users": users }));
        (rule["name"], rule["groups"]) = (json!(name), json!([group]));
        (self.create("tacplusrules/", rule), group)
    }

    pub fn address(&self, key: &str) -> SocketAddr {
        self.addresses.iter().find(|(found, _)| found == key).unwrap().1
    }

    pub fn nas(&self) -> Nas {
        Nas::new("127.0.0.1", self.address("radius"), SECRET)
    }

    pub fn add_radius_client(&self, name: &str, address: &str, secret: &str) -> String {
        let client = self.create(
            "radiusclients/",
            json!({ "name": name, "address": address, "secret": secret }),
        );
        self.create("radiuspolicyclient/", json!({ "policy_name": "Default", "client": client }));
        client
    }

    pub fn add_user(&self, name: &str) -> String {
        self.create("localusers/", json!({ "username": name, "password": PASSWORD }))
    }

    /// With a token of that name and [`SEED`].
    pub fn add_token_user(&self, name: &str, kind: &str) -> String {
        self.create(
            "fortitokens/",
            json!({ "serial": name, "type": "ftm", "seed": OTP_SEED, "kind": kind }),
        );
        self.create(
            "localusers/",
            json!({ "username": name, "password": PASSWORD, "token_serial": name }),
        )
    }

    /// Restarts it with its clock ahead by `offset`, such as `+2d`. It needs faketime.
    pub fn restart_with_clock_offset(self, offset: &str) -> Self {
        let mut site = self.terminate();
        let (_, library) = super::run_command(Command::new("faketime").args([
            "-m",
            "now",
            "printenv",
            "LD_PRELOAD",
        ]));
        site.environment = vec![
            ("LD_PRELOAD", library.trim().into()),
            ("FAKETIME", offset.into()),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
        ];
        site.start()
    }

    pub fn next_line_of_stderr(&mut self) -> String {
        self.stderr.as_mut().unwrap().lines().next().unwrap().unwrap()
    }

    pub fn close_stderr(&mut self) {
        self.stderr = None;
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.process.0.id().cast_signed())
    }

    pub fn kill(self) -> TestSite {
        drop(self.process);
        self.site
    }

    pub fn terminate(mut self) -> TestSite {
        kill(self.pid(), Signal::SIGTERM).unwrap();
        assert!(eventually("the server to stop", || self.process.0.try_wait().unwrap()).success());
        self.site
    }

    /// The complete lines of one of the logs.
    pub fn read_log(&self, name: &str) -> Vec<Value> {
        let bytes = std::fs::read(self.site.path(&format!("data/logs/{name}.jsonl"))).unwrap();
        let lines =
            bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| line.ends_with(b"\n"));
        lines.map(|line| serde_json::from_slice(line).unwrap()).collect()
    }

    /// The next `count` events that are not about API calls and were not returned before.
    #[track_caller]
    pub fn next_events(&self, count: usize) -> Vec<Value> {
        let seen = self.events_seen.replace(self.events_seen.get() + count);
        eventually("events", || {
            let events =
                self.read_log("events").into_iter().filter(|event| event["protocol"] != "api");
            Some(events.skip(seen).take(count).collect::<Vec<_>>())
                .filter(|found| found.len() == count)
        })
    }

    #[track_caller]
    pub fn expect_reasons(&self, reasons: &[&str]) {
        let events = self.next_events(reasons.len());
        assert_eq!(
            events.iter().map(|event| event["reason"].as_str().unwrap()).collect::<Vec<_>>(),
            reasons
        );
    }
}

impl KillOnDrop {
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id().cast_signed()), signal).unwrap();
    }
}
