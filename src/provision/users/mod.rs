//! Changes to users, their groups and their passwords.

pub mod groups;
pub mod membership_expiry;
pub mod password_links;
pub mod password_policies;
pub mod passwords;
mod save;
pub mod save_by_kind;
pub mod self_service;
#[cfg(test)]
mod tests;
pub mod user_file;

pub use save::*;
