//! `postern import csv`: uploads the file, and polls the server's background task until it ends.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use encoding_rs::Encoding;
use serde_json::Value;

use crate::cli::api_client::ApiClient;
use crate::cli::input_file;
use crate::cli::json::{field_count, field_items, field_text};
use crate::cli::output::{self, OutputFormat};
use crate::cli::prompt::Confirmation;
use crate::cli::user::USERS_CSV_PATH;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct CsvImportArgs {
    file: PathBuf,
    /// What to do with existing users who are not in the file
    #[arg(long, value_name = "FATE", default_value = "keep")]
    #[arg(value_parser = ["keep", "disable", "delete"])]
    missing_users: String,
    /// The file's encoding, if it is not Unicode
    #[arg(long, value_name = "NAME", value_parser = super::parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Only check the file, and say what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    confirmation: Confirmation,
}

pub fn run(args: &CsvImportArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    let file_name = args.file.display().to_string();
    let bytes = input_file::read(&args.file, input_file::MAX_IMPORT_MIB)?;

    let missing_user_action = args.missing_users.as_str();
    let mut fields = vec![("missing_users", missing_user_action)];
    if args.dry_run {
        require_dry_run_support(api)?;
        fields.push(("dry_run", "true"));
    } else if missing_user_action != "keep" {
        args.confirmation.ask(&format!(
            "This will {missing_user_action} every user who is not in {file_name}. Go on?"
        ))?;
    }
    if let Some(encoding) = args.encoding {
        fields.push(("encoding", encoding.name()));
    }

    let response = api
        .upload(USERS_CSV_PATH, "csv", &bytes, &fields)
        .with_context(|| format!("cannot import {file_name}"))?;
    let task_path = format!("{USERS_CSV_PATH}{}/", field_text(&response, "task_id"));
    let task = wait_for_task(api, &task_path)
        .with_context(|| format!("lost sight of the import, which may go on; see {task_path}"))?;
    report_outcome(format, &task, &file_name)
}

/// Fails if the server is too old for a dry run. Such a server would ignore the unknown `dry_run`
/// field, and really import the file.
fn require_dry_run_support(api: &ApiClient) -> Result<()> {
    let schema = api.get(&format!("{USERS_CSV_PATH}schema/"))?;
    ensure!(
        schema.pointer("/fields/dry_run").is_some(),
        "this server cannot do a dry run; upgrade it"
    );
    Ok(())
}

/// Shows the task's progress until it stops running, and returns its final state.
fn wait_for_task(api: &ApiClient, task_path: &str) -> Result<Value> {
    // The real total is set as soon as the server reports it.
    let bar = output::progress("Importing", Some(1));
    loop {
        let task = api.get(task_path)?;
        if field_text(&task, "status") != "running" {
            return Ok(task);
        }
        bar.set_length(field_count(&task, "total"));
        bar.set_position(field_count(&task, "done"));
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Prints the finished task's errors and summary. Returns an error unless the task completed.
fn report_outcome(format: OutputFormat, task: &Value, file_name: &str) -> Result<()> {
    let row_errors = field_items(task, "errors");
    let mut lines: Vec<_> =
        row_errors.iter().map(|error| describe_row_error(file_name, error)).collect();
    let message = field_text(task, "message");

    if field_text(task, "status") == "completed" {
        lines.push(message);
        return format.print_result(task, &lines);
    }
    format.print_result(task, &lines)?;
    if row_errors.is_empty() {
        bail!(message);
    }
    bail!("nothing was imported; fix that and try again")
}

/// Formats an error like `users.csv: row 3: column email: ...`. The row and the column are left
/// out where the server gives none.
fn describe_row_error(file_name: &str, error: &Value) -> String {
    let mut line = format!("{file_name}: ");
    for coordinate in ["row", "column"] {
        let value = field_text(error, coordinate);
        if !value.is_empty() && value != "0" {
            line.push_str(&format!("{coordinate} {value}: "));
        }
    }
    line + &field_text(error, "message")
}
