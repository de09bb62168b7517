//! `postern explain`.

use anyhow::Result;
use clap::Args;
use serde_json::Value;

use super::output::{Output, field};
use super::remote::{Remote, query};

#[derive(Args)]
pub struct Options {
    /// The name as it would be typed, with any realm
    #[arg(value_name = "USER")]
    username: String,
    /// The name of a RADIUS or TACACS+ client
    client: String,
    /// A TACACS+ command to authorize
    command: Vec<String>,
    /// Which client is meant, if one of each has that name
    #[arg(long, value_parser = ["radius", "tacacs"])]
    protocol: Option<String>,
    /// How the device sends the password
    #[arg(long, default_value = "pap", value_parser = ["pap", "chap", "mschapv2", "peap", "eap_ttls", "eap_tls", "eap_mschapv2"])]
    method: String,
    /// An attribute of the RADIUS request, for policies that match on it
    #[arg(long, value_name = "NAME=VALUE")]
    attribute: Vec<String>,
}

/// Returns false if the login would be refused.
pub fn run(options: Options, remote: &Remote, output: Output) -> Result<bool> {
    let command = options.command.join(" ");
    let mut pairs = vec![
        ("username", options.username.as_str()),
        ("client", &options.client),
        ("command", &command),
        ("protocol", options.protocol.as_deref().unwrap_or("")),
        ("method", &options.method),
    ];
    pairs.extend(options.attribute.iter().map(|text| ("attribute", text.as_str())));
    let found = remote.get(&query("explain/", &pairs))?;
    let names = "outcome reason hint protocol policy realm state locked_until groups factors \
                 rules permitted_by refused_part";
    let mut rows: Vec<_> = names.split(' ').map(|name| (name, field(&found, name))).collect();
    let reply = found.get("reply_attributes").and_then(Value::as_array).into_iter().flatten();
    rows.extend(reply.map(|one| {
        let [name, value, source] = ["attribute", "value", "source"].map(|key| field(one, key));
        ("reply", format!("{name} = {value} ({source})"))
    }));
    rows.retain(|(_, value)| !value.is_empty());
    let lines: Vec<_> = rows.iter().map(|(name, value)| format!("{name:12}  {value}")).collect();
    output.done(&found, &lines)?;
    Ok(field(&found, "outcome") != "reject")
}
