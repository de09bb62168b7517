//! Tests of the `postern` commands that manage a running server, and helpers to run them.

mod clients;
mod config;
mod connection;
mod events;
mod files;
mod freeradius;
mod harden;
mod report;
mod tokens;
mod trace;
mod users;

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::*;

/// The result of a command that has ended.
#[derive(Debug)]
struct CommandOutput {
    exit_code: i32,
    stdout: String,
    stderr: String,
}

impl CommandOutput {
    #[track_caller]
    fn expect_exit_code(self, exit_code: i32) -> Self {
        assert_eq!(self.exit_code, exit_code, "{self:?}");
        self
    }

    /// Asserts that the command succeeded with nothing on stderr, and returns its stdout.
    #[track_caller]
    fn expect_success(self) -> String {
        assert_eq!(self.exit_code, 0, "{self:?}");
        assert_eq!(self.stderr, "", "{self:?}");
        self.stdout
    }

    /// Asserts that the command succeeded, and parses its stdout.
    #[track_caller]
    fn json(self) -> Value {
        serde_json::from_str(&self.expect_success()).unwrap()
    }

    /// Asserts that the command exited with code 1, and that its stderr contains `message`.
    #[track_caller]
    fn expect_error(self, message: &str) {
        assert_eq!(self.exit_code, 1, "wanted {message}: {self:?}");
        assert!(self.stderr.contains(message), "wanted {message}: {self:?}");
    }
}

/// Builds a `postern` command that runs in the server's directory with an empty environment.
/// `arguments` is split at spaces.
fn command_without_env(server: &TestServer, arguments: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments.split(' ')).env_clear().current_dir(server.site.path(""));
    command
}

/// Builds a `postern` command whose environment tells it how to reach `server`.
fn postern_command(server: &TestServer, arguments: &str) -> Command {
    let mut command = command_without_env(server, arguments);
    command.env("POSTERN_URL", &server.origin).env("POSTERN_CONFIG", "postern.toml");
    command
}

/// Runs a command to its end, with `input` on its stdin.
fn run(command: &mut Command, input: &str) -> CommandOutput {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // The write may fail, because a command that exits early never reads its input.
    child.stdin.take().unwrap().write_all(input.as_bytes()).ok();
    let output = child.wait_with_output().unwrap();
    CommandOutput {
        exit_code: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Runs `postern` against `server`, with nothing on its stdin.
fn postern(server: &TestServer, arguments: &str) -> CommandOutput {
    postern_with_input(server, arguments, "")
}

/// Runs `postern` against `server`, with `input`, such as a password, on its stdin.
fn postern_with_input(server: &TestServer, arguments: &str, input: &str) -> CommandOutput {
    run(&mut postern_command(server, arguments), input)
}

/// Writes a file in the directory where the commands run.
fn write_file(server: &TestServer, name: &str, contents: impl AsRef<[u8]>) {
    std::fs::write(server.site.path(name), contents).unwrap();
}

/// Returns the first line of a table that starts with `prefix`, with one space between its cells.
#[track_caller]
fn row(table: &str, prefix: &str) -> String {
    let Some(line) = table.lines().find(|line| line.starts_with(prefix)) else {
        panic!("no line starts with {prefix}: {table}");
    };
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Returns one field of each object in a JSON array.
fn column(records: &Value, field: &str) -> Value {
    records.as_array().unwrap().iter().map(|record| record[field].clone()).collect()
}

/// Returns the detail of each change's event, oldest first.
fn change_events(server: &TestServer) -> Value {
    server.list_field("events/?outcome=change&order_by=time&limit=0", "detail")
}
