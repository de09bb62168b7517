//! `postern report`: lists who can log in to a client, or what a user can reach.

use anyhow::{Result, bail};
use clap::{ArgGroup, Args};

use super::api_client::{ApiClient, with_query};
use super::json::{field_text, with_field};
use super::output::{self, ListColumn, ListPrinter, OutputFormat};

const COLUMNS: &[ListColumn] = &[
    ListColumn { heading: "LOGIN NAME", field: "login_name" },
    ListColumn { heading: "CLIENT", field: "client" },
    ListColumn { heading: "PROTOCOL", field: "protocol" },
    ListColumn { heading: "POLICY", field: "policy" },
    ListColumn { heading: "FACTORS", field: "factors" },
    ListColumn { heading: "CONDITIONS", field: "conditions" },
    ListColumn { heading: "EXCEPT", field: "except_policies" },
    ListColumn { heading: "UNTIL", field: "until" },
    ListColumn { heading: "RIGHTS", field: "rights" },
];

#[derive(Args)]
#[command(group = ArgGroup::new("about").args(["client", "username"]).required(true).multiple(true))]
pub struct ReportArgs {
    /// List who can log in to this RADIUS or TACACS+ client
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// List what this user, or the device with this MAC address, can reach
    #[arg(long, value_name = "NAME")]
    username: Option<String>,
    /// Leave out the clients of the other protocol
    #[arg(long, value_parser = ["radius", "tacacs"])]
    protocol: Option<String>,
    /// Print a CSV file, with every column
    #[arg(long)]
    csv: bool,
}

pub fn run(args: ReportArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    if args.csv && format == OutputFormat::Json {
        bail!("give either --csv or --json");
    }
    let query = [
        ("client", args.client.as_deref().unwrap_or("")),
        ("username", args.username.as_deref().unwrap_or("")),
        ("protocol", args.protocol.as_deref().unwrap_or("")),
    ];
    let first_row = [query.as_slice(), &[("limit", "1")]].concat();
    let summary = api.get(&with_query("accessreport/", &first_row))?;

    if args.csv {
        output::write_raw(&api.get_bytes(&with_query("csv/accessreport/", &query))?)?;
    } else {
        let mut printer = ListPrinter::new(format, COLUMNS);
        api.for_each("accessreport/", &query, |row| {
            if format == OutputFormat::Json {
                return printer.push(row);
            }
            // A row has reply attributes or rules, and never both.
            let rights = field_text(row, "reply_attributes") + &field_text(row, "rules");
            printer.push(&with_field(row, "rights", rights))
        })?;
        printer.finish()?;
    }

    output::warn(&field_text(&summary, "note"));
    let withheld = field_text(&summary, "withheld");
    if !withheld.is_empty() {
        output::warn(&format!("left out, because you may not view them: {withheld}"));
    }
    Ok(())
}
