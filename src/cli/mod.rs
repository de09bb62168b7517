//! The command line: parses the arguments, runs one command, and chooses the exit code.
//!
//! Most commands are clients of the REST API (see [`api_client`]), so they work on a local or a
//! remote server. The exceptions are `serve`, which is the server; `check` and `admin`, which use
//! this machine's data directory; `test`, which speaks RADIUS or TACACS+; and `sign`.
//!
//! Clap turns doc comments into help text and field names into flags. The argument types in this
//! module tree are therefore described with plain `//` comments.

mod admin;
mod api_client;
mod client;
mod config;
mod events;
mod explain;
mod group;
mod group_members;
mod harden;
mod impact;
mod import;
mod input_file;
mod json;
mod output;
mod prompt;
mod report;
mod sign;
mod test_client;
mod token;
mod trace;
mod user;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use api_client::{ApiClient, ConnectionArgs};
use clap::{Args, CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
pub use import::freeradius::{FreeRadiusFile, read_clients_file, read_users_file};
use output::OutputFormat;

use crate::daemon::{self, ServeOptions};

/// The exit code of most commands after an error.
const EXIT_ERROR: u8 = 1;
/// The exit code of `test` and `explain` when access is refused.
const EXIT_REFUSED: u8 = 1;
/// The exit code of `test` and `explain` after an error, which scripts must tell from a refusal.
const EXIT_NO_DECISION: u8 = 2;
/// The exit code that a shell reports for a process that SIGPIPE ended.
const EXIT_BROKEN_PIPE: u8 = 141;

/// A RADIUS and TACACS+ server with one-time codes, lockout and a REST API.
#[derive(Parser)]
#[command(name = "postern", version)]
enum Command {
    /// Run the server
    Serve {
        /// The TOML configuration file. Without one, Postern listens on loopback only
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
        /// Add loopback clients and two users, and print commands to try
        #[arg(long)]
        demo: bool,
    },
    /// Manage local users
    User(Box<ApiSubcommand<user::UserCommand>>),
    /// Manage groups and their members
    Group(ApiSubcommand<group::GroupCommand>),
    /// Manage the devices that may send RADIUS or TACACS+ requests
    Client(ApiSubcommand<client::ClientCommand>),
    /// Keep the configuration in a TOML file: export it, plan changes and apply them
    Config(ApiSubcommand<config::ConfigCommand>),
    /// Manage one-time password (OTP) tokens
    Token(ApiSubcommand<token::TokenCommand>),
    /// Import users from CSV, or users and clients from FreeRADIUS
    Import(ApiSubcommand<import::ImportCommand>),
    /// Show the latest logins, API calls and changes
    Events {
        #[command(flatten)]
        args: events::EventsArgs,
        #[command(flatten)]
        api_args: ApiArgs,
    },
    /// Show how a login or a command would be decided, without changing anything. Exits with 1 if
    /// it would be refused
    Explain {
        #[command(flatten)]
        args: explain::ExplainArgs,
        #[command(flatten)]
        api_args: ApiArgs,
    },
    /// List who can log in to a client, or what a user can reach, and with what rights
    Report {
        #[command(flatten)]
        args: report::ReportArgs,
        #[command(flatten)]
        api_args: ApiArgs,
    },
    /// Show each step of one user's or one client's logins as they happen
    Trace {
        #[command(flatten)]
        args: trace::TraceArgs,
        #[command(flatten)]
        api_args: ApiArgs,
    },
    /// Validate the configuration, and warn about anything that needs fixing
    Check(admin::ConfigFileArg),
    /// List the settings that are still at a lax default, and make them strict
    Harden {
        #[command(flatten)]
        args: harden::HardenArgs,
        #[command(flatten)]
        api_args: ApiArgs,
    },
    /// Maintain the data directory on this machine
    Admin(admin::AdminArgs),
    /// Sign packages and licences for appliances that you build
    #[command(subcommand)]
    Sign(sign::SignCommand),
    /// Write the manual pages to a directory
    #[command(hide = true)]
    Manual { dir: PathBuf },
    /// Log in as a network device would. Exits with 0 if accepted, 1 if refused, and 2 if there is
    /// no usable answer
    #[command(subcommand)]
    Test(test_client::TestCommand),
    /// Print a shell completion script
    Completions { shell: Shell },
}

// A family of subcommands, such as `postern user`, that all call the REST API.
#[derive(Args)]
struct ApiSubcommand<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    api_args: ApiArgs,
}

// The flags of every command that calls the REST API.
#[derive(Args)]
struct ApiArgs {
    /// Print JSON, for scripts
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionArgs,
}

/// Runs the command that the process's arguments name. This is the whole of `main`.
pub fn run() -> ExitCode {
    let command = Command::parse();
    let error_code = match command {
        Command::Test(_) | Command::Explain { .. } => EXIT_NO_DECISION,
        _ => EXIT_ERROR,
    };
    match command.run() {
        Ok(code) => code,
        Err(error) if error.is::<output::StdoutClosed>() => ExitCode::from(EXIT_BROKEN_PIPE),
        Err(error) => {
            output::warn(&format!("{error:#}"));
            ExitCode::from(error_code)
        }
    }
}

impl Command {
    fn run(self) -> Result<ExitCode> {
        match self {
            Self::Serve { config, demo } => {
                daemon::serve(&ServeOptions { config_file: config.as_deref(), demo })?;
            }
            Self::User(args) => args.run(user::run)?,
            Self::Group(args) => args.run(group::run)?,
            Self::Client(args) => args.run(client::run)?,
            Self::Config(args) => args.run(config::run)?,
            Self::Token(args) => args.run(token::run)?,
            Self::Events { args, api_args } => api_args.run(args, events::run)?,
            Self::Report { args, api_args } => api_args.run(args, report::run)?,
            Self::Trace { args, api_args } => api_args.run(args, trace::run)?,
            Self::Check(config_file) => admin::check(&config_file)?,
            Self::Harden { args, api_args } => api_args.run(args, harden::run)?,
            Self::Admin(args) => admin::run(args)?,
            Self::Sign(command) => sign::run(command)?,
            Self::Manual { dir } => clap_mangen::generate_to(Self::command(), dir)?,
            Self::Completions { shell } => print_completions(shell)?,

            // These commands report their outcome in the exit code.
            Self::Import(args) => return args.run(import::run),
            Self::Explain { args, api_args } => {
                return api_args.run(args, explain::run).map(access_exit_code);
            }
            Self::Test(command) => return test_client::run(command).map(access_exit_code),
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// The `run` function of a command that takes the arguments `A` and calls the REST API.
type ApiCommandFn<A, T> = fn(A, &ApiClient, OutputFormat) -> Result<T>;

impl<C: Subcommand> ApiSubcommand<C> {
    fn run<T>(self, run_command: ApiCommandFn<C, T>) -> Result<T> {
        self.api_args.run(self.command, run_command)
    }
}

impl ApiArgs {
    /// Sets up the API client and the output format, and runs a command with them.
    fn run<A, T>(self, args: A, run_command: ApiCommandFn<A, T>) -> Result<T> {
        let api = ApiClient::new(&self.connection)?;
        let format = if self.json { OutputFormat::Json } else { OutputFormat::Text };
        run_command(args, &api, format)
    }
}

fn access_exit_code(is_accepted: bool) -> ExitCode {
    if is_accepted { ExitCode::SUCCESS } else { ExitCode::from(EXIT_REFUSED) }
}

fn print_completions(shell: Shell) -> Result<()> {
    // The generator panics if a write fails, so it writes to memory and not to a pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "postern", &mut script);
    output::write_raw(&script)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_options_clash() {
        Command::command().debug_assert();
    }
}
