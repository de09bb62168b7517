//! The command line.

mod local;
mod login;
mod sign;
mod test_radius;
mod test_tacacs;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::daemon;

/// A RADIUS and TACACS+ server with one-time codes, lockout and a REST API.
#[derive(Parser)]
#[command(name = "postern", version)]
enum Command {
    /// Run the server
    Serve {
        /// A TOML configuration; without one, Postern listens on loopback only
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
        /// Add loopback clients and two users, and print commands to try
        #[arg(long)]
        demo: bool,
    },
    /// Validate the configuration, and warn of what needs mending
    Check(local::Where),
    /// Look after this machine's data directory
    Admin(local::Admin),
    /// Sign packages and licences for appliances that you build
    #[command(subcommand)]
    Sign(sign::Sign),
    /// Write the manual pages to a directory
    #[command(hide = true)]
    Manual { dir: PathBuf },
    /// Act as a device. Exits with 0 if accepted, 1 if refused, and 2 with no usable answer
    #[command(subcommand)]
    Test(Test),
}

#[derive(Subcommand)]
enum Test {
    /// Log in over RADIUS with PAP, and answer any challenge
    Radius(test_radius::Options),
    /// Log in over TACACS+, show the shell that is granted, and check commands
    Tacacs(test_tacacs::Options),
}

pub fn run() -> ExitCode {
    let verdict = |accepted: bool| ExitCode::from(u8::from(!accepted));
    let (result, failure) = match Command::parse() {
        Command::Serve { config, demo } => {
            (daemon::serve(config.as_deref(), demo).map(|()| ExitCode::SUCCESS), 1)
        }
        Command::Check(place) => (local::check(&place).map(|()| ExitCode::SUCCESS), 1),
        Command::Admin(admin) => (local::admin(admin).map(|()| ExitCode::SUCCESS), 1),
        Command::Sign(sign) => (sign::run(sign).map(|()| ExitCode::SUCCESS), 1),
        Command::Manual { dir } => {
            let written =
                clap_mangen::generate_to(<Command as clap::CommandFactory>::command(), dir);
            (written.map(|()| ExitCode::SUCCESS).map_err(Into::into), 1)
        }
        Command::Test(Test::Radius(options)) => (test_radius::run(options).map(verdict), 2),
        Command::Test(Test::Tacacs(options)) => (test_tacacs::run(options).map(verdict), 2),
    };
    result.unwrap_or_else(|error| {
        eprintln!("postern: {error:#}");
        ExitCode::from(failure)
    })
}
