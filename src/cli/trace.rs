//! `postern trace`: turns on diagnostic logging for one user or client, and prints it as it comes.

use std::time::Duration;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde_json::{Value, json};

use super::api_client::{ApiClient, with_query};
use super::json::{field_count, field_items, field_text};
use super::output::{self, OutputFormat};

const TRACE_PATH: &str = "trace/";
const POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct TraceArgs {
    /// Trace this user, in any letter case and under any realm
    #[arg(long, visible_alias = "username", value_name = "NAME", group = "what")]
    user: Option<String>,
    /// Trace the RADIUS, TACACS+ or OAuth client with this name
    #[arg(long, value_name = "NAME", group = "what")]
    client: Option<String>,
    /// Stop after this many seconds
    #[arg(long, default_value_t = 600)]
    seconds: u64,
    /// Stop the trace that is running
    #[arg(long, group = "what", conflicts_with_all = ["user", "client", "seconds"])]
    stop: bool,
}

pub fn run(args: TraceArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    if args.stop {
        let state = api.delete_path(TRACE_PATH)?;
        return format.print_result(&state, &["No trace is running now.".into()]);
    }
    let request = json!({
        "username": args.user.unwrap_or_default(),
        "client": args.client.unwrap_or_default(),
        "seconds": args.seconds,
    });
    let started = api.post(TRACE_PATH, &request)?;
    let ends_at = field_text(&started, "ends_at");
    output::warn(&format!("tracing until {ends_at}, or until you run: postern trace --stop"));
    follow(api, format, field_count(&started, "number"))
}

/// Prints the lines of the trace with this number, until it ends or another replaces it.
fn follow(api: &ApiClient, format: OutputFormat, trace_number: u64) -> Result<()> {
    let mut last_sequence = 0;
    loop {
        let page = api.get(&with_query(TRACE_PATH, &[("after", &last_sequence.to_string())]))?;
        let running_number = page.get("number").and_then(Value::as_u64);
        if running_number.is_some_and(|number| number != trace_number) {
            output::warn("another trace has replaced this one");
            return Ok(());
        }
        let missed = field_count(&page, "missed");
        if missed > 0 {
            output::warn(&format!("lines came faster than they were read, and {missed} are lost"));
        }
        let lines = field_items(&page, "lines");
        for line in lines {
            print_trace_line(format, line)?;
        }
        last_sequence = field_count(&page, "last_sequence");
        // Read on until a page is empty, so that the last lines of an ended trace are printed too.
        if !lines.is_empty() {
            continue;
        }
        if running_number.is_none() {
            output::warn("the trace has ended");
            return Ok(());
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

fn print_trace_line(format: OutputFormat, line: &Value) -> Result<()> {
    if format == OutputFormat::Json {
        return output::print_json_line(line);
    }
    let mut text = format!(
        "{} #{} {} at {}: {}",
        field_text(line, "time"),
        field_count(line, "request"),
        field_text(line, "username"),
        field_text(line, "client"),
        field_text(line, "message"),
    );
    for field in field_items(line, "fields") {
        text.push_str(&format!(" {}={}", field_text(field, "name"), field_text(field, "value")));
    }
    output::print_line(&output::sanitize(&text))
}
