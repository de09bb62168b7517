//! `postern events`: prints the event log, and with `--follow` polls it for new events.
//!
//! The API marks a position in the log with a cursor. The command first fetches the current
//! cursor, then prints the history up to it, and then follows from it. That way no event is
//! missed or printed twice.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::Value;

use super::api_client::{ApiClient, ApiClientError, MAX_PAGE_SIZE, QueryPairs, with_query};
use super::json::{field_count, field_is_true, field_text, page_meta, page_records};
use super::output::{self, OutputFormat, pad_cell};
use crate::audit::search::SortableTime;
use crate::model::{Reason, Timestamp};

const EVENTS_PATH: &str = "events/";
/// How many events are shown without `--limit` or `--since`.
const DEFAULT_LIMIT: usize = 20;
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// A column of the text output. Its width is fixed, because `--follow` cannot measure the events
/// that are still to come.
struct EventColumn {
    field: &'static str,
    width: usize,
}

const COLUMNS: [EventColumn; 7] = [
    EventColumn { field: "time", width: 24 },
    EventColumn { field: "protocol", width: 8 },
    EventColumn { field: "outcome", width: 9 },
    EventColumn { field: "reason", width: 19 },
    EventColumn { field: "username", width: 16 },
    EventColumn { field: "client", width: 12 },
    EventColumn { field: "address", width: 15 },
];

#[derive(Args)]
pub struct EventsArgs {
    /// Only events of this user, ignoring case
    #[arg(long, visible_alias = "username", value_name = "NAME")]
    user: Option<String>,
    /// Only events from this device or administrator
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// Only events from this IP address
    #[arg(long)]
    address: Option<IpAddr>,
    /// Only these outcomes, separated by commas
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = ["accept", "challenge", "reject", "drop", "resend", "error", "read", "change"])]
    outcome: Vec<String>,
    /// Only these reasons, such as wrong_password
    #[arg(long, value_delimiter = ',', hide_possible_values = true, value_parser = reason_codes())]
    reason: Vec<String>,
    /// Only these protocols: radius, tacacs, api, web, oauth, scep, snmp or system
    #[arg(long, value_delimiter = ',')]
    protocol: Vec<String>,
    /// Only events from this time on. Give a UTC time like 2031-02-03T04:05, or an age like 90s,
    /// 15m, 2h or 7d
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<String>,
    /// Only events before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time, conflicts_with = "follow")]
    until: Option<String>,
    /// How many of the latest events to show [default: 20, or all with --since]
    #[arg(short = 'n', long, value_name = "COUNT")]
    limit: Option<usize>,
    /// Keep printing events as they happen
    #[arg(short, long)]
    follow: bool,
}

impl EventsArgs {
    /// Translates the flags into the API's query parameters.
    fn filters(&self) -> Vec<(&'static str, String)> {
        let address = self.address.map(|address| address.to_canonical().to_string());
        // People write "TACACS+", and the API knows it as "tacacs".
        let protocols = comma_list(&self.protocol).map(|list| list.to_lowercase().replace('+', ""));
        let parameters = [
            ("username__iexact", self.user.clone()),
            ("client__iexact", self.client.clone()),
            ("address", address),
            ("outcome__in", comma_list(&self.outcome)),
            ("reason__in", comma_list(&self.reason)),
            ("protocol__in", protocols),
            ("time__gte", self.since.clone()),
            ("time__lt", self.until.clone()),
        ];
        parameters.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }

    /// Returns how many past events to show, or `None` for all of them.
    fn history_limit(&self) -> Option<usize> {
        if self.limit.is_none() && self.since.is_none() { Some(DEFAULT_LIMIT) } else { self.limit }
    }
}

pub fn run(args: EventsArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    let filters = args.filters();
    let filters: Vec<_> = filters.iter().map(|(name, value)| (*name, value.as_str())).collect();
    // Only this page's cursor is used, and not its one event.
    let start_cursor = page_cursor(&api.get(&with_query(EVENTS_PATH, &[("limit", "1")]))?)?;
    if format == OutputFormat::Text {
        print_headings()?;
    }

    let mut history_filters = filters.clone();
    history_filters.push(("cursor__lte", &start_cursor));
    if let Some(limit) = args.history_limit() {
        // The API lists the newest event first, and the output has the oldest first.
        let newest_first = api.list_up_to(EVENTS_PATH, &history_filters, limit)?;
        for event in newest_first.iter().rev() {
            print_event(format, event)?;
        }
    } else {
        history_filters.push(("order_by", "time"));
        api.for_each(EVENTS_PATH, &history_filters, |event| print_event(format, event))?;
    }

    if args.follow {
        follow(api, format, &filters, start_cursor)?;
    }
    Ok(())
}

/// Prints the events after `cursor` as they happen. Returns only with an error.
fn follow(
    api: &ApiClient,
    format: OutputFormat,
    filters: &QueryPairs<'_>,
    mut cursor: String,
) -> Result<()> {
    let page_size = MAX_PAGE_SIZE.to_string();
    loop {
        let query = [filters, &[("cursor__gt", &cursor), ("limit", &page_size)]].concat();
        let page = get_with_retries(api, &with_query(EVENTS_PATH, &query))?;
        if page_meta(&page, "missed") == true {
            output::warn("a log was deleted before it was read, so events may be missing here");
        }
        for event in page_records(&page) {
            print_event(format, event)?;
        }
        cursor = page_cursor(&page)?;
        let has_caught_up = page_meta(&page, "next").is_null();
        if has_caught_up {
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

/// Fetches a page, retrying for as long as the error is temporary, as it is during a restart.
/// Warns once when an outage begins, and once when it ends.
fn get_with_retries(api: &ApiClient, path: &str) -> Result<Value> {
    let mut has_warned = false;
    loop {
        let error = match api.get(path) {
            Ok(page) => {
                if has_warned {
                    output::warn("following again");
                }
                return Ok(page);
            }
            Err(error) => error,
        };
        if !error.downcast_ref().is_some_and(ApiClientError::is_temporary) {
            return Err(error);
        }
        if !has_warned {
            output::warn(&format!("{error:#}; trying again"));
            has_warned = true;
        }
        std::thread::sleep(RETRY_INTERVAL);
    }
}

fn page_cursor(page: &Value) -> Result<String> {
    let cursor = page_meta(page, "cursor").as_str();
    cursor.map(String::from).context("the server's reply has no cursor; check --url")
}

fn print_headings() -> Result<()> {
    let headings = COLUMNS.map(|column| pad_cell(&column.field.to_uppercase(), column.width));
    output::print_line(&format!("{}DETAIL", headings.concat()))
}

fn print_event(format: OutputFormat, event: &Value) -> Result<()> {
    if format == OutputFormat::Json {
        return output::print_json_line(event);
    }
    let mut line = String::new();
    for column in COLUMNS {
        let cell = output::sanitize(&field_text(event, column.field));
        line.push_str(&pad_cell(&cell, column.width));
    }
    line.push_str(&detail_cell(event));
    output::print_line(line.trim_end())
}

/// Returns the last column: the event's detail, how often it happened, its effect and its hint.
fn detail_cell(event: &Value) -> String {
    let mut parts = vec![field_text(event, "detail")];
    let rule = field_text(event, "rule");
    let pattern = field_text(event, "pattern");
    if !pattern.is_empty() {
        parts.push(format!("(rule {rule}: {pattern})"));
    } else if !rule.is_empty() {
        parts.push(format!("(rule {rule})"));
    }
    let count = field_count(event, "count");
    if count > 1 {
        parts.push(format!("({count} times)"));
    }
    if field_is_true(event, "locked") {
        parts.push("This locked the account.".into());
    }
    parts.push(field_text(event, "hint"));
    parts.retain(|part| !part.is_empty());
    parts.join(" ")
}

/// Joins values with commas. Returns `None` if the result would be empty.
fn comma_list(values: &[String]) -> Option<String> {
    let list = values.join(",");
    if list.is_empty() { None } else { Some(list) }
}

fn reason_codes() -> Vec<&'static str> {
    Reason::ALL.iter().map(|reason| reason.code()).collect()
}

#[derive(Debug, thiserror::Error)]
#[error("write a time like 2031-02-03T04:05, or an age like 90s, 15m, 2h or 7d")]
struct InvalidTimeArg;

/// Converts the value of `--since` or `--until` into a time that the API accepts.
fn parse_time(text: &str) -> Result<String, InvalidTimeArg> {
    if let Some(age) = parse_duration_in_seconds(text) {
        let seconds = Timestamp::now().seconds().saturating_sub(age);
        return Ok(Timestamp::from_seconds(seconds).to_string());
    }
    if SortableTime::parse(text).is_none() {
        return Err(InvalidTimeArg);
    }
    Ok(text.into())
}

/// Parses a length of time such as `15m`.
pub(super) fn parse_duration_in_seconds(text: &str) -> Option<u64> {
    let mut chars = text.chars();
    let seconds_per_unit = match chars.next_back()? {
        's' => 1,
        'm' => 60,
        'h' => 60 * 60,
        'd' => 24 * 60 * 60,
        _ => return None,
    };
    let count: u64 = chars.as_str().parse().ok()?;
    Some(count.saturating_mul(seconds_per_unit))
}
