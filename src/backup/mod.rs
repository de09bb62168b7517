//! Backups: the file, restoring from it, and uploads on a schedule.

mod file;
mod restore;
mod uploads;

pub use file::{make, name, open};
pub use restore::restore;
pub use uploads::Uploads;
