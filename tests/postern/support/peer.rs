//! Runs the Python scripts in `tests/peers`, which play the part of other people's software.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use super::{BINARY, KillOnDrop, TestServer, Value, run_command};

/// Builds the command for a script in `tests/peers`, in the virtualenv that `tests/run` installs.
pub fn python_script(script: &str) -> Command {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new(root.join("target/python/bin/python"));
    command.arg(root.join("tests/peers").join(script)).env("no_proxy", "*");
    command
}

/// Runs a browser test against `server`, and expects it to pass. `tests/peers/browser.py` describes
/// the arguments that such a script takes.
pub fn run_browser_script(script: &str, server: &TestServer) {
    let (status, output) = run_command(
        python_script(script)
            .arg(&server.origin)
            .arg(server.site.path("data"))
            .arg(server.address("radius").port().to_string())
            .arg(server.address("radius_accounting").port().to_string())
            .arg(BINARY),
    );
    assert_eq!(status, 0, "{output}");
}

/// A script that keeps running, and prints one line of JSON for each thing that it sees.
pub struct PeerScript {
    pub process: KillOnDrop,
    lines: Receiver<Value>,
}

impl PeerScript {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut process = KillOnDrop(child.expect("use tests/run"));
        let stdout = BufReader::new(process.0.stdout.take().unwrap());

        // A pipe has no read timeout, so a thread forwards the lines to a channel, which has one.
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            for line in stdout.lines().map_while(Result::ok) {
                if sender.send(line.parse::<Value>().unwrap()).is_err() {
                    break;
                }
            }
        });
        Self { process, lines }
    }

    /// Waits for the next line that the script prints.
    #[track_caller]
    pub fn next_json(&self) -> Value {
        self.lines.recv_timeout(Duration::from_secs(20)).expect("nothing came; use tests/run")
    }
}
