//! Waits for the impact of a proposed change, and prints it.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::api_client::ApiClient;
use super::json::{field_count, field_items, field_text, resource_uri, to_text};
use super::output;

const PROGRESS_LABEL: &str = "Working out the impact";
/// How often a line of progress is written when standard error is not a terminal.
const PROGRESS_LINE_INTERVAL: Duration = Duration::from_secs(2);

/// Polls an impact until it is no longer running, and returns it. Fails if it has failed.
///
/// The server holds each poll for a moment, so there is no need to sleep between them.
pub fn wait_for(api: &ApiClient, mut impact: Value) -> Result<Value> {
    if is_running(&impact) {
        let uri = resource_uri(&impact)?.to_owned();
        let bar = output::progress(PROGRESS_LABEL, Some(field_count(&impact, "total")));
        let mut next_line_at = Instant::now();
        while is_running(&impact) {
            let done = field_count(&impact, "done");
            bar.set_position(done);
            if !io::stderr().is_terminal() && Instant::now() >= next_line_at {
                let percent = 100 * done / field_count(&impact, "total").max(1);
                output::warn(&format!("{}: {percent}%", PROGRESS_LABEL.to_lowercase()));
                next_line_at = Instant::now() + PROGRESS_LINE_INTERVAL;
            }
            impact = api.get(&uri).context("cannot follow the impact of the change")?;
        }
    }
    if field_text(&impact, "status") == "failed" {
        bail!("cannot work out the impact of the change: {}", field_text(&impact, "message"));
    }
    Ok(impact)
}

fn is_running(impact: &Value) -> bool {
    field_text(impact, "status") == "running"
}

/// Prints a completed impact as sentences, each with its examples indented below it.
pub fn print(impact: &Value) -> Result<()> {
    for finding in field_items(impact, "summary") {
        output::print_line(&field_text(finding, "text"))?;
        for example in field_items(finding, "examples") {
            output::print_line(&format!("  {}", to_text(example)))?;
        }
    }
    Ok(())
}
