//! `postern config`: exports the configuration as a file, and makes the server match such a file.

mod plan_text;
mod secrets;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::api_client::{ApiClient, error_body};
use super::json::{field_count, field_items, field_text, set_field};
use super::output::{self, OutputFormat, pluralize};
use super::{impact, input_file, prompt};
use crate::wire::text;

/// The server's limit is 16 MiB, which must also hold the secrets and the escapes of JSON.
const MAX_FILE_MIB: u64 = 8;

#[derive(Subcommand)]
pub enum ConfigCommand {
    /// Print the clients, groups, policies, rules, realms and settings as TOML, without secrets
    Export,
    /// Show what a file would change and who would notice, without changing anything
    Plan(FileArgs),
    /// Make the server match a file, in one transaction
    Apply {
        #[command(flatten)]
        file: FileArgs,
        /// Apply the changes without asking
        #[arg(short, long)]
        yes: bool,
        /// Apply only if the changes are still those of this plan
        #[arg(long, value_name = "ID")]
        plan_id: Option<String>,
    },
}

#[derive(Args)]
pub struct FileArgs {
    /// A TOML file in the format that `postern config export` prints
    file: PathBuf,
    /// Delete the records of the file's sections that the file does not have
    #[arg(long)]
    delete: bool,
}

pub fn run(command: ConfigCommand, api: &ApiClient, format: OutputFormat) -> Result<()> {
    match command {
        ConfigCommand::Export => export(api, format),
        ConfigCommand::Plan(file) => plan(&file, api, format),
        ConfigCommand::Apply { file, yes: true, plan_id } => apply(&file, plan_id, api, format),
        ConfigCommand::Apply { file, yes: false, plan_id } => {
            ask_and_apply(&file, plan_id, api, format)
        }
    }
}

fn export(api: &ApiClient, format: OutputFormat) -> Result<()> {
    let bytes = api.get_bytes("config/export/")?;
    match format {
        OutputFormat::Text => output::write_raw(&bytes),
        OutputFormat::Json => {
            output::print_json_line(&json!({ "file": String::from_utf8_lossy(&bytes) }))
        }
    }
}

fn plan(file: &FileArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    let mut plan = file.post(api, "config/plan/", &file.request_body()?)?;
    if format == OutputFormat::Json {
        if let Some(running) = pending_impact(&plan) {
            set_field(&mut plan, "impact", impact::wait_for(api, running)?);
        }
        return output::print_json_line(&plan);
    }
    print_plan(&plan, api)?;
    if field_items(&plan, "changes").is_empty() {
        return Ok(());
    }
    output::print_line(&format!(
        "Nothing was changed. To make exactly these changes, run: postern config apply {}{} \
        --plan-id {}",
        file.file.display(),
        if file.delete { " --delete" } else { "" },
        field_text(&plan, "plan_id"),
    ))
}

fn pending_impact(plan: &Value) -> Option<Value> {
    plan.get("impact").filter(|impact| !impact.is_null()).cloned()
}

/// Prints the changes at once, and their impact when the server has worked it out.
fn print_plan(plan: &Value, api: &ApiClient) -> Result<()> {
    OutputFormat::Text.print_result(plan, &plan_text::lines(plan))?;
    output::print_line(&plan_text::summary(plan))?;
    if let Some(running) = pending_impact(plan) {
        let completed = impact::wait_for(api, running)?;
        output::print_line("")?;
        impact::print(&completed)?;
        output::print_line("")?;
    }
    Ok(())
}

fn ask_and_apply(
    file: &FileArgs,
    reviewed_id: Option<String>,
    api: &ApiClient,
    format: OutputFormat,
) -> Result<()> {
    if format == OutputFormat::Json || !io::stdin().is_terminal() {
        bail!(
            "nothing was changed, because Postern cannot ask here; give --yes to apply the file, \
            or run `postern config plan` to see the changes"
        );
    }
    let mut body = file.request_body()?;
    let plan = file.post(api, "config/plan/", &body)?;
    print_plan(&plan, api)?;
    let count = field_items(&plan, "changes").len() as u64;
    if count == 0 {
        return Ok(());
    }
    prompt::ask_yes_or_no(&format!("Make {}?", pluralize(count, "change")))?;
    // With the id, the server applies exactly what was shown, or nothing.
    set_field(&mut body, "plan_id", reviewed_id.unwrap_or_else(|| field_text(&plan, "plan_id")));
    let result = file.post(api, "config/apply/", &body)?;
    format.print_result(&result, &plan_text::outcome(&result))
}

fn apply(
    file: &FileArgs,
    plan_id: Option<String>,
    api: &ApiClient,
    format: OutputFormat,
) -> Result<()> {
    let mut body = file.request_body()?;
    if let Some(plan_id) = plan_id {
        set_field(&mut body, "plan_id", plan_id);
    }
    let result = file.post(api, "config/apply/", &body)?;
    format.print_result(&result, &[plan_text::lines(&result), plan_text::outcome(&result)].concat())
}

impl FileArgs {
    fn request_body(&self) -> Result<Value> {
        let bytes = input_file::read(&self.file, MAX_FILE_MIB)?;
        let text = text::decode_file(&bytes, None)
            .with_context(|| format!("cannot read {}", self.file.display()))?;
        if text.trim().is_empty() {
            bail!("{} is empty; `postern config export` shows the format", self.file.display());
        }
        let secrets = secrets::collect(&self.file, &text)?;
        Ok(json!({ "file": text, "secrets": secrets, "delete": self.delete }))
    }

    /// Posts the file. If it has mistakes, prints each with its line.
    fn post(&self, api: &ApiClient, path: &str, body: &Value) -> Result<Value> {
        let error = match api.post(path, body) {
            Ok(reply) => return Ok(reply),
            Err(error) => error,
        };
        let mistakes = error_body(&error).map_or(&[][..], |body| field_items(body, "errors"));
        if mistakes.is_empty() {
            return Err(error);
        }
        for mistake in mistakes {
            let place = match field_count(mistake, "line") {
                0 => self.file.display().to_string(),
                line => format!("{}, line {line}", self.file.display()),
            };
            output::warn(&format!("{place}: {}", field_text(mistake, "message")));
        }
        bail!("nothing was changed, because of {}", pluralize(mistakes.len() as u64, "error"))
    }
}
