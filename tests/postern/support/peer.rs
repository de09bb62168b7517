//! A script from `tests/peers` that keeps running, and prints a line of JSON for each thing it sees.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use super::{KillOnDrop, Value};

pub struct PeerScript {
    pub process: KillOnDrop,
    lines: Receiver<Value>,
}

impl PeerScript {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let (mut process, (send, lines)) = (KillOnDrop(child.expect("use tests/run")), channel());
        let output = BufReader::new(process.0.stdout.take().unwrap()).lines().map_while(Result::ok);
        std::thread::spawn(move || {
            output.map(|line| line.parse::<Value>().unwrap()).try_for_each(|line| send.send(line))
        });
        Self { process, lines }
    }

    #[track_caller]
    pub fn next_json(&self) -> Value {
        self.lines.recv_timeout(Duration::from_secs(20)).expect("nothing came; use tests/run")
    }
}
