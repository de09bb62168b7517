//! `postern explain`: asks the server how it would decide a login or a command, and why.

use anyhow::Result;
use clap::Args;
use serde_json::Value;

use super::api_client::{ApiClient, with_query};
use super::json::{field_items, field_text};
use super::output::OutputFormat;

/// The fields of an explanation that the text output shows, in order.
const TEXT_FIELDS: [&str; 16] = [
    "outcome",
    "reason",
    "hint",
    "protocol",
    "policy",
    "realm",
    "device",
    "state",
    "locked_until",
    "groups",
    "factors",
    "rules",
    "permitted_by",
    "refused_part",
    "rule",
    "pattern",
];

/// The length of the longest name in [`TEXT_FIELDS`].
const LABEL_WIDTH: usize = 12;

#[derive(Args)]
pub struct ExplainArgs {
    /// The username as the user would type it, including any realm. For mab, the MAC address
    #[arg(value_name = "USER")]
    username: String,
    /// The name of a RADIUS or TACACS+ client
    client: String,
    /// A TACACS+ command to authorize
    command: Vec<String>,
    /// The client's protocol. Needed only if a RADIUS client and a TACACS+ client share the name
    #[arg(long, value_parser = ["radius", "tacacs"])]
    protocol: Option<String>,
    /// How the device sends the password
    #[arg(long, default_value = "pap")]
    #[arg(value_parser = ["pap", "chap", "mschapv2", "mab", "peap", "eap_ttls", "eap_tls", "eap_mschapv2"])]
    method: String,
    /// Where the user is: the Calling-Station-Id, or the TACACS+ remote address
    #[arg(long)]
    source: Option<String>,
    /// When the login is made, such as 2031-01-31T22:00+01:00. The default is now
    #[arg(long)]
    time: Option<String>,
    /// An attribute of the RADIUS request, for policies that match on it
    #[arg(long, value_name = "NAME=VALUE")]
    attribute: Vec<String>,
}

/// Prints the explanation. Returns false if the request would be refused.
pub fn run(args: ExplainArgs, api: &ApiClient, format: OutputFormat) -> Result<bool> {
    let command = args.command.join(" ");
    let mut query = vec![
        ("username", args.username.as_str()),
        ("client", &args.client),
        ("command", &command),
        ("protocol", args.protocol.as_deref().unwrap_or("")),
        ("method", &args.method),
        ("time", args.time.as_deref().unwrap_or("")),
        ("source", args.source.as_deref().unwrap_or("")),
    ];
    for attribute in &args.attribute {
        query.push(("attribute", attribute));
    }
    let explanation = api.get(&with_query("explain/", &query))?;
    format.print_result(&explanation, &text_lines(&explanation))?;
    Ok(field_text(&explanation, "outcome") != "reject")
}

fn text_lines(explanation: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for field in TEXT_FIELDS {
        let value = field_text(explanation, field);
        if !value.is_empty() {
            lines.push(format!("{field:LABEL_WIDTH$}  {value}"));
        }
    }
    for skipped in field_items(explanation, "skipped_policies") {
        let policy = field_text(skipped, "policy");
        let cause = field_text(skipped, "cause");
        lines.push(format!("{:LABEL_WIDTH$}  {policy}, because of its {cause}", "skipped"));
    }
    if explanation.get("familiar_source") == Some(&Value::Bool(true)) {
        lines.push(format!("{:LABEL_WIDTH$}  familiar", "source"));
    }
    for attribute in field_items(explanation, "reply_attributes") {
        let name = field_text(attribute, "attribute");
        let value = field_text(attribute, "value");
        let source = field_text(attribute, "source");
        lines.push(format!("{:LABEL_WIDTH$}  {name} = {value} ({source})", "reply"));
    }
    lines
}
