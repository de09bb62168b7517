//! The life of users, tokens and administrators.

mod admins;
mod messages;
mod passwords;
mod tokens;
mod user_file;
mod zitadel;
