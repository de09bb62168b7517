//! The REST resources for users, their groups and their passwords.

pub(super) mod localusers;
pub(super) mod memberships;
pub(super) mod passwordpolicies;
pub(super) mod recoveryanswer;
mod second_factor_fields;
pub(super) mod user_fields;
pub(super) mod user_kinds;
pub(super) mod userfile;
pub(super) mod usergroups;
