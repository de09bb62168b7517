//! Backups: the file format, restoring from a backup, and uploading backups and logs on a schedule.

mod file;
mod restore;
mod uploads;

pub use file::{create, file_name, read};
pub use restore::restore;
pub use uploads::{ScheduledUploadError, Uploader};
