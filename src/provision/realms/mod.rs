//! Changes to realms, the remote servers behind them, and the records of those servers' users.

mod delete;
pub mod deleted_users;
pub mod directory;
pub mod directory_import;
mod lockout;
mod save;
pub mod server_groups;
#[cfg(test)]
mod tests;

pub use delete::*;
pub use lockout::*;
pub use save::*;
