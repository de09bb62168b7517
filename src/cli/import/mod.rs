//! `postern import`.

mod csv;
pub mod freeradius;

use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;
use encoding_rs::Encoding;

use super::client::Policies;
use super::output::Output;
use super::remote::Remote;

#[derive(Subcommand)]
pub enum Command {
    /// Add and update users from a CSV file: all of them, or none
    Csv(csv::Options),
    /// Add users from a FreeRADIUS `users` file. Exits with 3 if any entry is left out
    FreeradiusUsers {
        #[command(flatten)]
        options: freeradius::Options,
        /// Pass over DEFAULT entries that only test the request and set reply attributes
        #[arg(long)]
        ignore_conditional_defaults: bool,
    },
    /// Add RADIUS clients from a FreeRADIUS `clients.conf`. Exits with 3 if any is left out
    FreeradiusClients {
        #[command(flatten)]
        options: freeradius::Options,
        #[command(flatten)]
        policies: Policies,
    },
}

pub fn run(command: Command, api: &Remote, out: Output) -> Result<ExitCode> {
    match command {
        Command::Csv(options) => csv::run(options, api, out).map(|()| ExitCode::SUCCESS),
        Command::FreeradiusUsers { options, ignore_conditional_defaults } => {
            freeradius::import_users(&options, ignore_conditional_defaults, api, out)
        }
        Command::FreeradiusClients { options, policies } => {
            freeradius::import_clients(&options, policies, api, out)
        }
    }
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label(label.as_bytes()).ok_or("name an encoding like windows-1252 or shift_jis")
}
