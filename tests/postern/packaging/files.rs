//! What can be told from the shipped files alone.

use std::fs;
use std::process::Command;

use super::source;
use crate::support::*;

#[track_caller]
fn expect_valid(configuration: &str) {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("postern.toml");
    // Never the data of a Postern that is installed here.
    fs::write(&path, configuration.replace("/var/lib/postern", "data")).unwrap();
    let (status, output) = run_command(Command::new(BINARY).args(["check", "--config"]).arg(path));
    assert!(status == 0 && output.contains("is valid"), "{output}");
}

#[test]
fn the_configuration_is_valid_as_shipped_and_with_its_defaults_written_out() {
    let shipped = fs::read_to_string(source("config/postern.toml")).unwrap();
    expect_valid(&shipped);

    let examples = regex::Regex::new(r"For example:\n(#\w.*\n)+").unwrap();
    let keys = regex::Regex::new(r"(?m)^#(\w+ = )").unwrap();
    let defaults = examples.replace_all(&shipped, "\n");
    let written_out = keys.replace_all(&defaults, "$1");
    assert!(written_out.contains("\nreject_delay_ms = "));
    expect_valid(&written_out);
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_sandbox_scores_two_or_lower() {
    let (status, output) = run_command(
        Command::new("systemd-analyze")
            .args(["security", "--offline=true", "--threshold=20"])
            .arg(source("systemd/postern.service")),
    );
    assert!(status == 0 && output.contains("Overall exposure level"), "{output}");
}
