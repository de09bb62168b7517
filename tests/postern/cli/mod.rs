//! The commands that manage a server.

mod clients;
mod connection;
mod events;
mod files;
mod freeradius;
mod tokens;
mod users;

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::*;

#[derive(Debug)]
struct Ran {
    code: i32,
    out: String,
    err: String,
}

impl Ran {
    #[track_caller]
    fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self:?}");
        self
    }

    #[track_caller]
    fn ok(self) -> String {
        assert_eq!((self.code, self.err.as_str()), (0, ""), "{self:?}");
        self.out
    }

    #[track_caller]
    fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    fn fails(self, text: &str) {
        assert!(self.code == 1 && self.err.contains(text), "wanted {text}: {self:?}");
    }
}

/// In the server's directory, with nothing in its environment. `line` is split at spaces.
fn bare(server: &TestServer, line: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.args(line.split(' ')).env_clear().current_dir(server.site.path(""));
    command
}

fn command(server: &TestServer, line: &str) -> Command {
    let mut command = bare(server, line);
    command.env("POSTERN_URL", &server.origin).env("POSTERN_CONFIG", "postern.toml");
    command
}

fn finish(command: &mut Command, input: &str) -> Ran {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    // A command that fails early never reads it.
    child.stdin.take().unwrap().write_all(input.as_bytes()).ok();
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap(), out, err }
}

fn postern(server: &TestServer, line: &str) -> Ran {
    typing(server, line, "")
}

fn typing(server: &TestServer, line: &str, input: &str) -> Ran {
    finish(&mut command(server, line), input)
}

fn save(server: &TestServer, name: &str, contents: impl AsRef<[u8]>) {
    std::fs::write(server.site.path(name), contents).unwrap();
}

/// The line that starts with `start`, with single spaces between its cells.
#[track_caller]
fn row(table: &str, start: &str) -> String {
    let line = table.lines().find(|line| line.starts_with(start));
    line.unwrap_or_else(|| panic!("{table}")).split_whitespace().collect::<Vec<_>>().join(" ")
}

fn column(records: &Value, field: &str) -> Value {
    records.as_array().unwrap().iter().map(|record| record[field].clone()).collect()
}
