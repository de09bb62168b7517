//! The records of administrators and their permissions.

mod admin;
mod permission;

pub use admin::{Admin, AdminProfile};
pub use permission::*;
