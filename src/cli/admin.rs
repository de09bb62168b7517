//! `postern check` and `postern admin`, which work on this machine's data directory.
//!
//! This file holds their arguments. The work is done in [`maintenance`] and [`upgrade`].

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};

use super::output;
use crate::daemon::{Config, maintenance, upgrade};

#[derive(Args)]
pub struct ConfigFileArg {
    /// The configuration file. By default this is /etc/postern/postern.toml, unless ./postern-data
    /// exists
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

impl ConfigFileArg {
    fn load(&self) -> Result<Config> {
        Config::load_or_default(self.config.as_deref().or(Config::installed_path()))
    }
}

#[derive(Args)]
pub struct AdminArgs {
    #[command(flatten)]
    config_file: ConfigFileArg,
    #[command(subcommand)]
    command: AdminCommand,
}

#[derive(Subcommand)]
enum AdminCommand {
    /// Print a new API key for an administrator, and give them Full access from any address
    ResetKey {
        /// The administrator, who is created if need be. The key of admin is also saved in admin.key
        #[arg(default_value = "admin")]
        name: String,
    },
    /// Print a one-time link at which an administrator sets a password and a token for the console
    SetupLink {
        #[arg(default_value = "admin")]
        name: String,
    },
    /// Check every record in the store. Stop the server first
    Verify,
    /// Rewrite the store to reclaim unused space. Stop the server first
    Compact,
    /// Encrypt the store with a new master key. Stop the server first
    RotateMasterKey {
        /// Use the key in this file, which you then install yourself. By default a key is generated
        /// and installed
        #[arg(long, value_name = "FILE")]
        new_key: Option<PathBuf>,
    },
    /// Verify and install the uploaded package. postern-upgrade.service runs this as root
    ApplyUpgrade,
}

/// Runs `postern check`.
pub fn check(config_file: &ConfigFileArg) -> Result<()> {
    let config = config_file.load()?;
    for warning in block_on(maintenance::check_config(&config))? {
        println!("warning: {}", output::sanitize(&warning));
    }
    println!("The configuration is valid.");
    Ok(())
}

/// Runs `postern admin`.
pub fn run(args: AdminArgs) -> Result<()> {
    let config = &args.config_file.load()?;
    let message = match args.command {
        AdminCommand::ResetKey { name } => block_on(maintenance::reset_admin_key(config, &name))?,
        AdminCommand::SetupLink { name } => block_on(maintenance::issue_setup_link(config, name))?,
        AdminCommand::Verify => block_on(maintenance::verify_store(config))?,
        AdminCommand::Compact => block_on(maintenance::compact_store(config))?,
        AdminCommand::RotateMasterKey { new_key } => {
            block_on(maintenance::rotate_master_key(config, new_key.as_deref()))?
        }
        AdminCommand::ApplyUpgrade => upgrade::install_staged_package(config)?,
    };
    println!("{message}");
    Ok(())
}

/// Runs a future to completion on this thread.
fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(future)
}
