//! Changes to realms and the remote servers behind them.

pub mod directory;
pub mod directory_import;
mod save;

pub use save::*;
