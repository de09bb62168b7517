//! `postern harden`: shows the changes that make the lax defaults strict, and applies them.

use std::io::{self, IsTerminal};

use anyhow::{Result, bail};
use clap::Args;
use clap::builder::PossibleValuesParser;
use serde_json::{Value, json};

use super::api_client::{ApiClient, with_query};
use super::json::{field_count, field_items, field_text, set_field};
use super::output::{self, OutputFormat, pluralize};
use super::prompt;
use crate::hardening::Step;

const PATH: &str = "harden/";
/// The text shows this many changes of one step that have the same status, and counts the rest.
const MAX_SHOWN_CHANGES: usize = 50;

/// Each status that the server gives a change, with its heading, in the order of the output.
const SECTIONS: [(&str, &str); 4] = [
    ("ready", "Changes to make:"),
    ("held", "Held back, because they would shut someone out:"),
    ("manual", "Manual steps, which this command cannot take:"),
    ("skipped", "Skipped:"),
];

#[derive(Args)]
pub struct HardenArgs {
    /// Show the changes and who they would affect, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Apply the changes without asking
    #[arg(short, long)]
    yes: bool,
    /// Take only these steps
    #[arg(long, value_name = "STEP", value_delimiter = ',', value_parser = step_names())]
    only: Vec<String>,
    /// Leave these steps out
    #[arg(long, value_name = "STEP", value_delimiter = ',', value_parser = step_names())]
    skip: Vec<String>,
    /// Take these steps even where they would shut out users or devices that are in use
    #[arg(long, value_name = "STEP", value_delimiter = ',', value_parser = step_names())]
    force: Vec<String>,
}

fn step_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Step::all().map(Step::name))
}

pub fn run(args: HardenArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    let must_ask = !args.dry_run && !args.yes;
    if must_ask && format == OutputFormat::Json {
        bail!("nothing was changed; with --json, give --yes to apply or --dry-run to look");
    }
    if must_ask && !io::stdin().is_terminal() {
        bail!(
            "there is no terminal to ask at, so nothing was changed; give --yes to apply the \
            changes, or --dry-run to list them"
        );
    }

    let mut query = Vec::new();
    let mut body = json!({});
    for (key, steps) in [("only", &args.only), ("skip", &args.skip), ("force", &args.force)] {
        if !steps.is_empty() {
            query.extend(steps.iter().map(|step| (key, step.as_str())));
            set_field(&mut body, key, steps.clone());
        }
    }
    let plan = api.get(&with_query(PATH, &query))?;
    if format == OutputFormat::Text {
        format.print_result(&plan, &plan_lines(&plan))?;
    }

    let ready = pluralize(count_with_status(&plan, "ready"), "change");
    if count_with_status(&plan, "ready") == 0 {
        return format.print_result(&plan, &[summary("There is nothing to apply.", &plan)]);
    }
    if args.dry_run {
        let outcome = format!("This was a dry run. It would make {ready}.");
        return format.print_result(&plan, &[summary(&outcome, &plan)]);
    }
    if must_ask {
        prompt::ask_yes_or_no(&format!("Make {ready}?"))?;
    }
    // With the id, the server applies exactly what was shown, or nothing.
    set_field(&mut body, "plan_id", field_text(&plan, "plan_id"));
    let result = api.post(PATH, &body)?;
    if format == OutputFormat::Json {
        return output::print_json_line(&result);
    }
    let applied = pluralize(count_with_status(&result, "applied"), "change");
    output::print_line(&summary(&format!("Made {applied}."), &result))
}

fn with_status<'a>(plan: &'a Value, status: &str) -> Vec<&'a Value> {
    let changes = field_items(plan, "changes").iter();
    changes.filter(|change| field_text(change, "status") == status).collect()
}

fn count_with_status(plan: &Value, status: &str) -> u64 {
    with_status(plan, status).len() as u64
}

/// Follows `outcome` with what is still lax.
fn summary(outcome: &str, plan: &Value) -> String {
    let mut remaining = Vec::new();
    for (status, label) in [("held", "held back"), ("manual", "manual"), ("skipped", "skipped")] {
        let count = count_with_status(plan, status);
        if count > 0 {
            remaining.push(format!("{count} {label}"));
        }
    }
    if remaining.is_empty() {
        return outcome.into();
    }
    format!("{outcome} Not fixed: {}.", remaining.join(", "))
}

fn plan_lines(plan: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for (status, heading) in SECTIONS {
        let changes = with_status(plan, status);
        if changes.is_empty() {
            continue;
        }
        lines.extend([heading.into(), String::new()]);
        for of_step in changes.chunk_by(|left, right| left.get("step") == right.get("step")) {
            for change in of_step.iter().take(MAX_SHOWN_CHANGES) {
                lines.extend(change_lines(change));
            }
            if of_step.len() > MAX_SHOWN_CHANGES {
                let count = of_step.len() - MAX_SHOWN_CHANGES;
                lines.push(format!("  There are {count} more like these, which --json lists."));
                lines.push(String::new());
            }
        }
    }
    if !lines.is_empty() {
        lines.push(coverage_line(plan));
    }
    // A risk that is about to be taken comes last, where it is seen just before the question.
    for change in with_status(plan, "ready") {
        let risk = field_text(change, "risk");
        if !risk.is_empty() {
            lines.push(format!("WARNING ({}): {risk}", field_text(change, "step")));
        }
    }
    lines
}

fn change_lines(change: &Value) -> Vec<String> {
    let step = field_text(change, "step");
    let mut lines = vec![
        format!("  {step}: {}", field_text(change, "change")),
        format!("    {}", field_text(change, "problem")),
    ];
    let risk = field_text(change, "risk");
    if !risk.is_empty() {
        lines.push(format!("    {risk}"));
    }
    if field_text(change, "status") == "held" {
        lines.push(format!("    To make this change anyway, add --force {step}."));
    }
    if let Some(affected) = change.get("affected").filter(|affected| !affected.is_null()) {
        lines.push(format!("    {}", affected_line(affected)));
    }
    lines.push(String::new());
    lines
}

fn affected_line(affected: &Value) -> String {
    let total = field_count(affected, "total");
    if total == 0 {
        return "Recent events show nobody who is affected.".into();
    }
    let mut names = Vec::new();
    for user in field_items(affected, "users") {
        let events = pluralize(field_count(user, "count"), "time");
        names.push(format!("{} ({events})", field_text(user, "username")));
    }
    let unlisted = total.saturating_sub(names.len() as u64);
    if unlisted > 0 {
        names.push(format!("and {unlisted} more"));
    }
    let effect = field_text(affected, "effect");
    format!("{effect} ({}): {}.", pluralize(total, "user"), names.join(", "))
}

fn coverage_line(plan: &Value) -> String {
    let Some(events) = plan.get("events").filter(|events| !events.is_null()) else {
        return "To see who is affected, you need the permission view_logs.".into();
    };
    let count = field_count(events, "count");
    if count == 0 {
        return "This node has no recent events, so it cannot tell who is affected.".into();
    }
    let since = field_text(events, "since");
    format!("This goes by {} on this node since {since}.", pluralize(count, "event"))
}
