//! Collects commands, arguments and flags from the binary's help, and reason codes from its errors.

use std::process::Command;

use super::record::Facts;
use crate::support::{BINARY, run_command};

/// The help does not list these commands and aliases.
const HIDDEN_COMMANDS: &[&str] = &[
    "postern manual",
    "postern group add-members",
    "postern group remove-members",
    "postern token delete",
];

/// A line that is indented this far continues the description of the entry above it.
const CONTINUATION_INDENT: &str = "        ";

/// One command, argument or flag in a help page.
struct Entry {
    heading: String,
    /// How it is typed, such as `-n, --limit <COUNT>`.
    syntax: String,
    description: String,
}

pub fn collect() -> Facts {
    let mut facts = Facts::default();
    add_command(&mut facts, "postern");
    for command in HIDDEN_COMMANDS {
        add_command(&mut facts, command);
    }
    facts
}

/// The binary lists every reason code when `events --reason` is given one that it does not know.
pub fn collect_reason_codes() -> Facts {
    let (_, error) = run_binary("postern events --reason no-such-reason");
    let mut facts = Facts::default();
    for code in annotation_values(&error, "possible values") {
        facts.add(format!("reason {code}"));
    }
    facts
}

/// Runs a command line with an empty environment, since the help shows the variables' values.
fn run_binary(command_line: &str) -> (i32, String) {
    let arguments = command_line.split(' ').skip(1);
    run_command(Command::new(BINARY).args(arguments).env_clear())
}

/// Adds a command and its subcommands. An alias is a command like any other, so a command may be
/// renamed as long as its old name stays as an alias.
fn add_command(facts: &mut Facts, command: &str) {
    // Unlike `--help`, `-h` keeps its layout when a description gains a second paragraph.
    let (status, help) = run_binary(&format!("{command} -h"));
    if status != 0 {
        facts.add_failed_probe(format!("`{command}` is not a command."));
        return;
    }
    facts.add(format!("command {command}"));

    let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap();
    let mut position = 0;
    for entry in parse_entries(&help) {
        if entry.syntax.starts_with('-') {
            add_flag(facts, command, usage, &entry);
        } else if entry.syntax.starts_with(['<', '[']) {
            position += 1;
            add_argument(facts, &format!("argument {command} {position}"), &entry);
        } else if entry.heading == "Commands:" && entry.syntax != "help" {
            add_command(facts, &format!("{command} {}", entry.syntax));
            for alias in aliases(&entry) {
                add_command(facts, &format!("{command} {alias}"));
            }
        }
    }
}

fn add_argument(facts: &mut Facts, subject: &str, entry: &Entry) {
    facts.add(subject.to_owned());
    if entry.syntax.starts_with('[') {
        facts.add(format!("{subject} optional"));
    }
    if entry.syntax.ends_with("...") {
        facts.add(format!("{subject} repeats"));
    }
    add_annotations(facts, subject, entry);
}

fn add_flag(facts: &mut Facts, command: &str, usage: &str, entry: &Entry) {
    let kind = if entry.syntax.contains('[') {
        "may-take-value"
    } else if entry.syntax.contains('<') {
        "takes-value"
    } else {
        "switch"
    };
    let mut names = flag_names(&entry.syntax);
    // The usage line spells out only the flags that are required.
    let is_required = flag_names(usage).iter().any(|name| names.contains(name));
    names.extend(aliases(entry));

    for name in names {
        let subject = format!("flag {command} {name}");
        facts.add(format!("{subject} {kind}"));
        if !is_required {
            facts.add(format!("{subject} optional"));
        }
        add_annotations(facts, &subject, entry);
    }
}

fn flag_names(text: &str) -> Vec<&str> {
    let words = text.split([' ', ',', '[', '<', '|', '>']);
    words.filter(|word| word.starts_with('-')).map(|word| word.trim_end_matches('.')).collect()
}

fn add_annotations(facts: &mut Facts, subject: &str, entry: &Entry) {
    // A default with spaces, such as "the local one", is prose and may be reworded.
    if let Some(default) = annotation(&entry.description, "default")
        && !default.contains(' ')
    {
        facts.add(format!("{subject} default {default}"));
    }
    if let Some(variable) = annotation(&entry.description, "env") {
        facts.add(format!("{subject} env {}", variable.trim_end_matches('=')));
    }
    for value in annotation_values(&entry.description, "possible values") {
        facts.add(format!("{subject} value {value}"));
    }
}

fn parse_entries(help: &str) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    let mut heading = "";
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        let text = line.trim();
        if !line.starts_with(' ') {
            heading = text;
        } else if !line.starts_with(CONTINUATION_INDENT) {
            let (syntax, description) = text.split_once("  ").unwrap_or((text, ""));
            entries.push(Entry {
                heading: heading.to_owned(),
                syntax: syntax.to_owned(),
                description: description.to_owned(),
            });
        } else if let Some(entry) = entries.last_mut() {
            entry.description.push(' ');
            entry.description.push_str(text);
        }
    }
    entries
}

fn aliases(entry: &Entry) -> Vec<&str> {
    let mut aliases = annotation_values(&entry.description, "alias");
    aliases.extend(annotation_values(&entry.description, "aliases"));
    aliases
}

/// Finds `[label: value]` in the text, and returns the value.
fn annotation<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    let (_, rest) = text.split_once(&format!("[{label}: "))?;
    let (value, _) = rest.split_once(']')?;
    Some(value)
}

/// Finds `[label: first, second]` in the text, and returns the values.
fn annotation_values<'a>(text: &'a str, label: &str) -> Vec<&'a str> {
    match annotation(text, label) {
        Some(list) => list.split(", ").collect(),
        None => Vec::new(),
    }
}
