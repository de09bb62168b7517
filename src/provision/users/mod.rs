//! Changes to users, their groups and their passwords.

pub mod groups;
pub mod passwords;
mod save;
pub mod self_service;
pub mod user_file;

pub use save::*;
