//! The records of users, their groups and their passwords.

mod group;
mod password;
mod profile;
mod user;

pub use group::{Group, Membership};
pub use password::*;
pub use profile::{DeliveryChannel, ProfileField};
pub use user::{
    DisabledReason, RecoveryQuestion, SecondFactorKind, User, UserKind, normalize_username,
    with_normalized_username,
};
