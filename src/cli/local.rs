//! `postern check` and `postern admin`, which work on this machine's data directory.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};

use crate::daemon::{Config, maintenance, upgrade};

#[derive(Args)]
pub struct Where {
    /// The configuration; by default none if ./postern-data exists, and else the installed one
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

#[derive(Args)]
pub struct Admin {
    #[command(flatten)]
    place: Where,
    #[command(subcommand)]
    task: Task,
}

#[derive(Subcommand)]
enum Task {
    /// Print a new API key for an administrator, who then has Full access from anywhere
    ResetKey {
        /// Created if there is none. The key of admin also goes to admin.key
        #[arg(default_value = "admin")]
        name: String,
    },
    /// Print a one-time link at which an administrator sets a password and a token for the console
    SetupLink {
        #[arg(default_value = "admin")]
        name: String,
    },
    /// Check every record of a stopped server
    Verify,
    /// Rewrite a stopped server's store without its garbage
    Compact,
    /// Seal a stopped server's store under a new master key
    RotateMasterKey {
        /// Use this key, and leave installing it to you; by default one is made and installed
        #[arg(long, value_name = "FILE")]
        new_key: Option<PathBuf>,
    },
    /// Check and install the staged package; postern-upgrade.service runs this as root
    ApplyUpgrade,
}

impl Where {
    fn load(&self) -> Result<Config> {
        self.config
            .as_deref()
            .or(Config::installed_path())
            .map_or_else(|| Ok(Config::default()), Config::load)
    }
}

pub fn check(place: &Where) -> Result<()> {
    let warnings = block_on(maintenance::check_config(&place.load()?))?;
    warnings
        .iter()
        .for_each(|warning| println!("warning: {}", super::login::printable(warning.as_bytes())));
    println!("The configuration is valid.");
    Ok(())
}

pub fn admin(Admin { place, task }: Admin) -> Result<()> {
    let config = &place.load()?;
    let said = match task {
        Task::ResetKey { name } => block_on(maintenance::reset_admin_key(config, &name)),
        Task::SetupLink { name } => block_on(maintenance::issue_setup_link(config, name)),
        Task::Verify => block_on(maintenance::verify_store(config)),
        Task::Compact => block_on(maintenance::compact_store(config)),
        Task::RotateMasterKey { new_key } => {
            block_on(maintenance::rotate_master_key(config, new_key.as_deref()))
        }
        Task::ApplyUpgrade => upgrade::install_staged_package(config),
    };
    said.map(|text| println!("{text}"))
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}
