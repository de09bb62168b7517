//! A running `postern serve`: setting it up, stopping it, and reading its logs.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::ops::Deref;
use std::process::{ChildStderr, Command, Stdio};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::{
    ApiClient, KillOnDrop, Nas, OTP_SEED, PASSWORD, SECRET, TacacsTestClient, TestSite, Value,
    eventually, faketime_library, json,
};

/// A running server, which is killed when it is dropped. It dereferences to an [`ApiClient`] for
/// the built-in administrator, so a test can call `server.get(..)` or `server.create(..)`.
pub struct TestServer {
    pub process: KillOnDrop,
    /// The pipe is kept open, so that the server can still write to it.
    stderr: Option<BufReader<ChildStderr>>,
    pub site: TestSite,
    /// The first address of each listener, by its key under `listen`.
    addresses: HashMap<String, SocketAddr>,
    pub api: ApiClient,
    /// How many events [`Self::next_events`] has returned so far.
    events_seen: Cell<usize>,
}

impl Deref for TestServer {
    type Target = ApiClient;

    fn deref(&self) -> &ApiClient {
        &self.api
    }
}

impl TestServer {
    /// Runs `command`, and waits for the line in which the server says that it is ready.
    pub(super) fn spawn(site: TestSite, mut command: Command) -> Self {
        let mut process = KillOnDrop(command.stderr(Stdio::piped()).spawn().unwrap());
        let mut stderr = BufReader::new(process.0.stderr.take().unwrap());
        let mut first_line = String::new();
        stderr.read_line(&mut first_line).unwrap();

        let addresses = parse_ready_line(&first_line);
        let api = ApiClient::new(addresses["https"], &site.path("data"));
        Self { process, stderr: Some(stderr), site, addresses, api, events_seen: Cell::new(0) }
    }

    /// Starts a server with the RADIUS client `nas`, which covers all of loopback and is in the
    /// Default policy.
    pub fn with_radius_client(settings: &str) -> Self {
        let server = TestSite::new(settings).start();
        server.add_radius_client("nas", "127.0.0.0/8", SECRET);
        server
    }

    /// Starts a server as [`Self::with_radius_client`] does, and adds the TACACS+ client `switch`.
    pub fn with_radius_and_tacacs_clients(settings: &str) -> Self {
        let server = Self::with_radius_client(settings);
        let fields = json!({ "name": "switch", "address": "127.0.0.0/8", "secret": SECRET });
        let client = server.create("tacplusclients/", fields);
        let association = json!({ "policy_name": "Default", "client": client });
        server.create("tacpluspolicyclient/", association);
        server
    }

    /// Returns the address of a listener, given its key under `listen`, such as `radius`.
    pub fn address(&self, key: &str) -> SocketAddr {
        self.addresses[key]
    }

    /// Returns a new RADIUS client that sends from 127.0.0.1 to the authentication port.
    pub fn nas(&self) -> Nas {
        Nas::new("127.0.0.1", self.address("radius"), SECRET)
    }

    /// Opens a new TACACS+ connection.
    pub fn tacacs_client(&self) -> TacacsTestClient {
        TacacsTestClient::new(self.address("tacacs"), SECRET)
    }

    /// Creates a RADIUS client in the Default policy, and returns its URI.
    pub fn add_radius_client(&self, name: &str, address: &str, secret: &str) -> String {
        let fields = json!({ "name": name, "address": address, "secret": secret });
        let client = self.create("radiusclients/", fields);
        self.create("radiuspolicyclient/", json!({ "policy_name": "Default", "client": client }));
        client
    }

    /// Creates a group of `users` and a TACACS+ rule for that group, both called `name`. Returns
    /// the URI of the rule, then that of the group.
    pub fn add_tacacs_rule(&self, name: &str, users: &[&str], mut rule: Value) -> (String, String) {
        let group = self.create("usergroups/", json!({ "name": name, "users": users }));
        rule["name"] = json!(name);
        rule["groups"] = json!([group]);
        (self.create("tacplusrules/", rule), group)
    }

    /// Creates a user whose password is [`PASSWORD`], and returns their URI.
    pub fn add_user(&self, name: &str) -> String {
        self.create("localusers/", json!({ "username": name, "password": PASSWORD }))
    }

    /// Creates a user with [`PASSWORD`] and a token, and returns the user's URI. The token's serial
    /// is `name`, its seed is [`OTP_SEED`], and `kind` is `hotp` or `totp`.
    pub fn add_token_user(&self, name: &str, kind: &str) -> String {
        let token = json!({ "serial": name, "type": "ftm", "seed": OTP_SEED, "kind": kind });
        self.create("fortitokens/", token);
        let user = json!({ "username": name, "password": PASSWORD, "token_serial": name });
        self.create("localusers/", user)
    }

    pub fn pid(&self) -> Pid {
        self.process.pid()
    }

    /// Stops the server with SIGKILL, as in a crash.
    pub fn kill(self) -> TestSite {
        drop(self.process);
        self.site
    }

    /// Stops the server with SIGTERM, and expects a clean exit.
    pub fn terminate(mut self) -> TestSite {
        self.process.signal(Signal::SIGTERM);
        let status = eventually("the server to stop", || self.process.0.try_wait().unwrap());
        assert!(status.success(), "{status}");
        self.site
    }

    /// Restarts the server with its clock ahead of the real time by `offset`, such as `+2d`. This
    /// needs faketime.
    pub fn restart_with_clock_offset(self, offset: &str) -> Self {
        let mut site = self.terminate();
        site.environment = vec![
            ("LD_PRELOAD", faketime_library()),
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

    /// Parses one of the logs, such as `events` or `changes`. A last line that is still being
    /// written is left out.
    pub fn read_log(&self, name: &str) -> Vec<Value> {
        let bytes = std::fs::read(self.site.path(&format!("data/logs/{name}.jsonl"))).unwrap();
        bytes
            .split_inclusive(|byte| *byte == b'\n')
            .filter(|line| line.ends_with(b"\n"))
            .map(|line| serde_json::from_slice(line).unwrap())
            .collect()
    }

    /// Waits for the next `count` events that no earlier call returned. Events about API calls are
    /// skipped. After a restart, it begins again at the start of the log.
    #[track_caller]
    pub fn next_events(&self, count: usize) -> Vec<Value> {
        let already_seen = self.events_seen.get();
        self.events_seen.set(already_seen + count);
        eventually("events", || {
            let events: Vec<Value> = self
                .read_log("events")
                .into_iter()
                .filter(|event| event["protocol"] != "api")
                .skip(already_seen)
                .take(count)
                .collect();
            (events.len() == count).then_some(events)
        })
    }

    /// Asserts that the next events have these reasons, in this order.
    #[track_caller]
    pub fn expect_reasons(&self, reasons: &[&str]) {
        let events = self.next_events(reasons.len());
        let logged: Vec<_> = events.iter().map(|event| event["reason"].as_str().unwrap()).collect();
        assert_eq!(logged, reasons);
    }
}

/// Parses a line such as `postern: ready: radius=127.0.0.1:40001 https=127.0.0.1:40002`.
fn parse_ready_line(line: &str) -> HashMap<String, SocketAddr> {
    let Some(listeners) = line.strip_prefix("postern: ready: ") else {
        panic!("{line}");
    };
    let mut addresses = HashMap::new();
    for listener in listeners.split_whitespace() {
        let (key, address) = listener.split_once('=').unwrap();
        addresses.entry(key.to_owned()).or_insert(address.parse().unwrap());
    }
    addresses
}
