//! The records of users, their groups and their passwords.

mod group;
mod password;
mod user;

pub use group::{Group, Membership};
pub use password::{PasswordPolicy, PasswordStorage, StoredPassword};
pub use user::{
    DeliveryChannel, DisabledReason, ProfileField, RecoveryQuestion, SecondFactorKind, User,
    UserKind, normalize_username, with_normalized_username,
};
