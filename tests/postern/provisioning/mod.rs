//! Tests of creating and managing users, their passwords and tokens, and administrators.

mod admin_guards;
mod admin_links;
mod admins;
mod factor_notices;
mod messages;
mod passwords;
mod tokens;
pub mod user_file;
mod zitadel;
