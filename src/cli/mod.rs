//! The command line.

mod login;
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
        Command::Test(Test::Radius(options)) => (test_radius::run(options).map(verdict), 2),
        Command::Test(Test::Tacacs(options)) => (test_tacacs::run(options).map(verdict), 2),
    };
    result.unwrap_or_else(|error| {
        eprintln!("postern: {error:#}");
        ExitCode::from(failure)
    })
}
