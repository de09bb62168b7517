//! `postern import csv`: uploads the file, and watches the server's task.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use encoding_rs::Encoding;
use serde_json::Value;
use zeroize::Zeroizing;

use crate::cli::ask::Consent;
use crate::cli::output::{self, Output, field};
use crate::cli::remote::Remote;
use crate::cli::user::CSV;

const POLL: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct Options {
    file: PathBuf,
    /// What becomes of users who are not in the file
    #[arg(long, value_name = "FATE", default_value = "keep")]
    #[arg(value_parser = ["keep", "disable", "delete"])]
    missing_users: String,
    /// The file's encoding, if it is not Unicode
    #[arg(long, value_name = "NAME", value_parser = super::encoding)]
    encoding: Option<&'static Encoding>,
    /// Only check the file, and say what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    consent: Consent,
}

pub fn run(options: Options, api: &Remote, out: Output) -> Result<()> {
    let (file, fate) = (options.file.display(), options.missing_users.as_str());
    let bytes = std::fs::read(&options.file).with_context(|| format!("cannot read {file}"))?;
    if options.dry_run {
        // A server ignores a field that it does not know, and would import the file.
        let known = api.get(&format!("{CSV}schema/"))?.pointer("/fields/dry_run").is_some();
        ensure!(known, "this server cannot do a dry run; upgrade it");
    } else if fate != "keep" {
        options
            .consent
            .get(&format!("This will {fate} every user who is not in {file}. Go on?"))?;
    }
    let mut fields = vec![("missing_users", fate)];
    fields.extend(options.dry_run.then_some(("dry_run", "true")));
    fields.extend(options.encoding.map(|encoding| ("encoding", encoding.name())));
    let started = api
        .upload(CSV, ("csv", &Zeroizing::new(bytes)), &fields)
        .with_context(|| format!("cannot import {file}"))?;
    let path = format!("{CSV}{}/", field(&started, "task_id"));
    let task = watch(api, &path)
        .with_context(|| format!("lost sight of the import, which may go on; see {path}"))?;

    let (completed, message) = (field(&task, "status") == "completed", field(&task, "message"));
    let errors = task.get("errors").and_then(Value::as_array).into_iter().flatten();
    let mut lines: Vec<_> = errors.map(|error| format!("{file}: {}", fault(error))).collect();
    lines.extend(completed.then(|| message.clone()));
    out.done(&task, &lines)?;
    ensure!(completed || lines.is_empty(), "nothing was imported; mend that and try again");
    ensure!(completed, message);
    Ok(())
}

fn watch(api: &Remote, path: &str) -> Result<Value> {
    let bar = output::progress("Importing", Some(1));
    loop {
        let task = api.get(path)?;
        if field(&task, "status") != "running" {
            return Ok(task);
        }
        let number = |name| task.get(name).and_then(Value::as_u64).unwrap_or(0);
        bar.set_length(number("total"));
        bar.set_position(number("done"));
        std::thread::sleep(POLL);
    }
}

fn fault(error: &Value) -> String {
    let places = ["row", "column"].map(|name| (name, field(error, name)));
    let known = places.iter().filter(|(_, value)| !["", "0"].contains(&value.as_str()));
    let place: String = known.map(|(name, value)| format!("{name} {value}: ")).collect();
    place + &field(error, "message")
}
