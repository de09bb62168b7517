//! Backups: the file, restoring from it, and uploads on a schedule.

mod file;
mod restore;
mod uploads;

pub use file::{create, decrypt_and_parse, file_name};
pub use restore::restore;
pub use uploads::Uploader;
