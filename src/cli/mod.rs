//! The command line.

mod ask;
mod client;
mod events;
mod explain;
mod group;
mod import;
mod local;
mod login;
mod output;
mod remote;
mod sign;
mod test_radius;
mod test_tacacs;
mod token;
mod user;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
pub use import::freeradius::{Source as FreeRadiusFile, read_clients_file, read_users_file};
use output::Output;
use remote::Remote;

use crate::daemon;

/// What a shell reports for a process that SIGPIPE ended.
const PIPE_CLOSED: u8 = 141;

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
    /// Manage local users
    User(Box<Managing<user::Command>>),
    /// Manage groups and their members
    Group(Managing<group::Command>),
    /// Manage the devices that may send RADIUS or TACACS+ requests
    Client(Managing<client::Command>),
    /// Manage one-time-code tokens
    Token(Managing<token::Command>),
    /// Bring in users from CSV, or users and clients from FreeRADIUS
    Import(Managing<import::Command>),
    /// Show the latest logins, API calls and changes
    Events {
        #[command(flatten)]
        options: events::Options,
        #[command(flatten)]
        common: Common,
    },
    /// Show what a login or a command would meet, changing nothing. Exits with 1 if it is refused
    Explain {
        #[command(flatten)]
        options: explain::Options,
        #[command(flatten)]
        common: Common,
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
    /// Print a script that completes these commands in a shell
    Completions { shell: Shell },
}

#[derive(Subcommand)]
enum Test {
    /// Log in over RADIUS with PAP, and answer any challenge
    Radius(test_radius::Options),
    /// Log in over TACACS+, show the shell that is granted, and check commands
    Tacacs(test_tacacs::Options),
}

// A family of commands that are clients of the REST API. Clap would show a doc comment as help.
#[derive(Args)]
struct Managing<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
struct Common {
    /// Print JSON, for scripts
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(flatten)]
    connection: remote::Options,
}

pub fn run() -> ExitCode {
    let command = Command::parse();
    let failure = if matches!(command, Command::Test(_) | Command::Explain { .. }) { 2 } else { 1 };
    let verdict = |accepted: bool| ExitCode::from(u8::from(!accepted));
    let done = |()| ExitCode::SUCCESS;
    let result = match command {
        Command::Serve { config, demo } => {
            daemon::serve(&daemon::ServeOptions { config_file: config.as_deref(), demo }).map(done)
        }
        Command::User(it) => it.common.run(it.command, user::run).map(done),
        Command::Group(it) => it.common.run(it.command, group::run).map(done),
        Command::Client(it) => it.common.run(it.command, client::run).map(done),
        Command::Token(it) => it.common.run(it.command, token::run).map(done),
        Command::Import(it) => it.common.run(it.command, import::run),
        Command::Events { options, common } => common.run(options, events::run).map(done),
        Command::Explain { options, common } => common.run(options, explain::run).map(verdict),
        Command::Test(Test::Radius(options)) => test_radius::run(options).map(verdict),
        Command::Test(Test::Tacacs(options)) => test_tacacs::run(options).map(verdict),
        Command::Completions { shell } => completions(shell).map(done),
        Command::Check(place) => local::check(&place).map(done),
        Command::Admin(admin) => local::admin(admin).map(done),
        Command::Sign(sign) => sign::run(sign).map(done),
        Command::Manual { dir } => manual(&dir).map(done),
    };
    result.unwrap_or_else(|error| {
        if error.is::<output::Closed>() {
            return ExitCode::from(PIPE_CLOSED);
        }
        output::warn(&format!("{error:#}"));
        ExitCode::from(failure)
    })
}

impl Common {
    fn run<C, T>(self, command: C, run: fn(C, &Remote, Output) -> Result<T>) -> Result<T> {
        run(command, &Remote::new(self.connection)?, Output { json: self.json })
    }
}

fn completions(shell: Shell) -> Result<()> {
    // The generator panics if a write fails, so it gets no pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "postern", &mut script);
    output::write(&script)
}

fn manual(dir: &std::path::Path) -> anyhow::Result<()> {
    Ok(clap_mangen::generate_to(Command::command(), dir)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_options_clash() {
        Command::command().debug_assert();
    }
}
