//! `postern events`.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::Value;

use super::output::{self, Output, field, padded};
use super::remote::{Failure, PAGE, Remote, is_set, meta, objects, query};
use crate::audit::search::SortableTime;
use crate::model::{Reason, Timestamp};

const EVENTS: &str = "events/";
const POLL: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(2);

/// The widths are fixed, since a follower cannot know what is to come.
const COLUMNS: [(&str, usize); 7] = [
    ("time", 24),
    ("protocol", 8),
    ("outcome", 9),
    ("reason", 19),
    ("username", 16),
    ("client", 12),
    ("address", 15),
];

#[derive(Args)]
pub struct Options {
    /// Only this user's, in any case
    #[arg(long, visible_alias = "username", value_name = "NAME")]
    user: Option<String>,
    /// Only this device's or administrator's
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// Only those from this address
    #[arg(long)]
    address: Option<std::net::IpAddr>,
    /// Only these outcomes, with commas between
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = ["accept", "challenge", "reject", "drop", "resend", "error", "read", "change"])]
    outcome: Vec<String>,
    /// Only these reasons, such as wrong_password
    #[arg(long, value_delimiter = ',', hide_possible_values = true)]
    #[arg(value_parser = Vec::from_iter(Reason::ALL.iter().map(|reason| reason.code())))]
    reason: Vec<String>,
    /// Only these protocols: radius, tacacs, api, web, oauth, scep, snmp or system
    #[arg(long, value_delimiter = ',')]
    protocol: Vec<String>,
    /// All from this time on: 2031-02-03T04:05 in UTC, or 90s, 15m, 2h or 7d ago
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<String>,
    /// Only those before this time
    #[arg(long, value_name = "TIME", value_parser = time, conflicts_with = "follow")]
    until: Option<String>,
    /// The latest so many [default: 20, or all with --since]
    #[arg(short = 'n', long, value_name = "COUNT")]
    limit: Option<usize>,
    /// Go on printing events as they happen
    #[arg(short, long)]
    follow: bool,
}

pub fn run(options: Options, api: &Remote, out: Output) -> Result<()> {
    let filters = options.filters();
    let filters: Vec<_> = filters.iter().map(|(key, value)| (*key, value.as_str())).collect();
    // All before this point is history, and all after it is followed.
    let now = cursor(&api.get(&query(EVENTS, &[("limit", "1")]))?)?;
    let history = [&filters[..], &[("cursor__lte", &now)]].concat();
    if !out.json {
        let headings = COLUMNS.map(|(name, width)| padded(&name.to_uppercase(), width));
        output::say(&format!("{}DETAIL", headings.concat()))?;
    }
    match options.limit.or(options.since.is_none().then_some(20)) {
        Some(limit) => {
            let mut latest = Vec::new();
            api.each(EVENTS, &history, limit, |event| {
                latest.push(event.clone());
                Ok(())
            })?;
            latest.iter().rev().try_for_each(|event| print(out, event))?;
        }
        None => {
            let history = [&history[..], &[("order_by", "time")]].concat();
            api.each(EVENTS, &history, usize::MAX, |event| print(out, event))?;
        }
    }
    if options.follow { follow(api, out, &filters, now) } else { Ok(()) }
}

fn follow(api: &Remote, out: Output, filters: &[(&str, &str)], mut after: String) -> Result<()> {
    let (limit, mut failing) = (PAGE.to_string(), false);
    loop {
        let filters = [filters, &[("cursor__gt", &after), ("limit", &limit)]].concat();
        let page = match api.get(&query(EVENTS, &filters)) {
            Ok(page) => page,
            Err(error) if !may_pass(&error) => return Err(error),
            Err(error) => {
                if !std::mem::replace(&mut failing, true) {
                    output::warn(&format!("{error:#}; trying again"));
                }
                std::thread::sleep(RETRY);
                continue;
            }
        };
        if std::mem::take(&mut failing) {
            output::warn("following again");
        }
        if meta(&page, "missed") == true {
            output::warn("a log was deleted before it was read, so events may be missing here");
        }
        objects(&page).iter().try_for_each(|event| print(out, event))?;
        after = cursor(&page)?;
        if meta(&page, "next").is_null() {
            std::thread::sleep(POLL);
        }
    }
}

/// As while the server restarts.
fn may_pass(error: &anyhow::Error) -> bool {
    let failure = error.downcast_ref::<Failure>();
    failure.is_some_and(|failure| failure.status.is_none_or(|status| status >= 500))
}

fn cursor(page: &Value) -> Result<String> {
    let cursor = meta(page, "cursor").as_str();
    cursor.map(String::from).context("the server's reply has no cursor; check --url")
}

fn print(out: Output, event: &Value) -> Result<()> {
    if out.json {
        return output::write_json(event, "\n");
    }
    let count = event.get("count").and_then(Value::as_u64).filter(|count| *count > 1);
    let mut notes = vec![field(event, "detail")];
    notes.extend(count.map(|count| format!("({count} times)")));
    notes.extend(is_set(event, "locked").then(|| "This locked the account.".into()));
    notes.push(field(event, "hint"));
    notes.retain(|note| !note.is_empty());
    let cells = COLUMNS.map(|(name, width)| padded(&output::printable(&field(event, name)), width));
    output::say((cells.concat() + &notes.join(" ")).trim_end())
}

impl Options {
    fn filters(&self) -> Vec<(&'static str, String)> {
        let any = |values: &[String]| Some(values.join(",")).filter(|all| !all.is_empty());
        let all = [
            ("username__iexact", self.user.clone()),
            ("client__iexact", self.client.clone()),
            ("address", self.address.map(|address| address.to_canonical().to_string())),
            ("outcome__in", any(&self.outcome)),
            ("reason__in", any(&self.reason)),
            (
                "protocol__in",
                any(&self.protocol).map(|names| names.to_lowercase().replace('+', "")),
            ),
            ("time__gte", self.since.clone()),
            ("time__lt", self.until.clone()),
        ];
        all.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}

fn time(text: &str) -> Result<String, &'static str> {
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let ago = units.into_iter().find_map(|(unit, seconds)| {
        Some(text.strip_suffix(unit)?.parse::<u64>().ok()?.saturating_mul(seconds))
    });
    match ago {
        Some(ago) => {
            Ok(Timestamp::from_seconds(Timestamp::now().seconds().saturating_sub(ago)).to_string())
        }
        None if SortableTime::parse(text).is_some() => Ok(text.into()),
        None => Err("write a time like 2031-02-03T04:05, or an age like 90s, 15m, 2h or 7d"),
    }
}
