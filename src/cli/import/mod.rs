//! `postern import`: adds users from a CSV file, or users and clients from FreeRADIUS.

mod csv;
pub mod freeradius;

use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;
use encoding_rs::Encoding;
use freeradius::{ConditionalDefaults, FreeRadiusImportArgs};

use super::api_client::ApiClient;
use super::client::PolicyArgs;
use super::output::OutputFormat;

#[derive(Subcommand)]
pub enum ImportCommand {
    /// Add and update users from a CSV file. If any row is invalid, nothing is imported
    Csv(csv::CsvImportArgs),
    /// Add users from a FreeRADIUS `users` file. Exits with 3 if any entry is left out
    FreeradiusUsers {
        #[command(flatten)]
        args: FreeRadiusImportArgs,
        /// Ignore DEFAULT entries that only test the request and set reply attributes
        #[arg(long)]
        ignore_conditional_defaults: bool,
    },
    /// Add RADIUS clients from a FreeRADIUS `clients.conf`. Exits with 3 if any is left out
    FreeradiusClients {
        #[command(flatten)]
        args: FreeRadiusImportArgs,
        #[command(flatten)]
        policies: PolicyArgs,
    },
}

pub fn run(command: ImportCommand, api: &ApiClient, format: OutputFormat) -> Result<ExitCode> {
    match command {
        ImportCommand::Csv(args) => {
            csv::run(&args, api, format)?;
            Ok(ExitCode::SUCCESS)
        }
        ImportCommand::FreeradiusUsers { args, ignore_conditional_defaults } => {
            let conditional_defaults = if ignore_conditional_defaults {
                ConditionalDefaults::Ignore
            } else {
                ConditionalDefaults::Respect
            };
            freeradius::import_users(&args, conditional_defaults, api, format)
        }
        ImportCommand::FreeradiusClients { args, policies } => {
            freeradius::import_clients(&args, &policies, api, format)
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("name an encoding like windows-1252 or shift_jis")]
struct InvalidEncodingArg;

/// Parses the value of `--encoding`.
fn parse_encoding(label: &str) -> Result<&'static Encoding, InvalidEncodingArg> {
    Encoding::for_label(label.as_bytes()).ok_or(InvalidEncodingArg)
}
