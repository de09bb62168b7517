//! The records of users, their groups and their passwords.

mod disabled_reason;
mod group;
mod membership;
mod password;
mod profile;
mod recovery;
mod user;
mod username;

pub use disabled_reason::*;
pub use group::*;
pub use membership::*;
pub use password::*;
pub use profile::*;
pub use recovery::*;
pub use user::*;
pub use username::*;
