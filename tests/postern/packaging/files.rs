//! Checks of the shipped files that need no installation.

use std::fs;
use std::process::Command;

use super::repo_path;
use crate::support::*;

/// Asserts that `postern check` accepts a configuration.
#[track_caller]
fn expect_valid(configuration: &str) {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("postern.toml");
    // Keep the check away from the data of any Postern that is installed on this machine.
    fs::write(&path, configuration.replace("/var/lib/postern", "data")).unwrap();
    let (status, output) = run_command(Command::new(BINARY).args(["check", "--config"]).arg(path));
    assert_eq!(status, 0, "{output}");
    assert!(output.contains("is valid"), "{output}");
}

#[test]
fn the_configuration_is_valid_as_shipped_and_with_its_defaults_written_out() {
    let shipped = fs::read_to_string(repo_path("config/postern.toml")).unwrap();
    expect_valid(&shipped);

    // Each default is a commented-out key. Drop the examples, then uncomment the other keys.
    let examples = regex::Regex::new(r"For example:\n(#\w.*\n)+").unwrap();
    let commented_keys = regex::Regex::new(r"(?m)^#(\w+ = )").unwrap();
    let without_examples = examples.replace_all(&shipped, "\n");
    let written_out = commented_keys.replace_all(&without_examples, "$1");
    assert!(written_out.contains("\nreject_delay_ms = "));
    expect_valid(&written_out);
}

/// systemd rates a unit's exposure from 0 (best) to 10. `--threshold` is in tenths.
#[test]
#[ignore = "needs systemd-analyze"]
fn the_sandbox_scores_two_or_lower() {
    let (status, output) = run_command(
        Command::new("systemd-analyze")
            .args(["security", "--offline=true", "--threshold=20"])
            .arg(repo_path("systemd/postern.service")),
    );
    assert_eq!(status, 0, "{output}");
    assert!(output.contains("Overall exposure level"), "{output}");
}
