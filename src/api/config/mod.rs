//! Configuration as code: writes the server's configuration as a TOML file, and makes the server
//! match such a file.
//!
//! A file has one [`Section`] for each resource. Its keys are the resource's fields, except that
//! records refer to each other by name. Every write goes through the resource's own checks and
//! hooks, so a file can do nothing that the same administrator could not do with the API.
//!
//! A plan is made by applying the file to a copy of the records, and comparing the copy with the
//! original. It therefore shows what really happens, including the effects of deletions.
//!
//! | Part | Where |
//! |---|---|
//! | The configuration that the server has, by name | `state.rs`, `names.rs` |
//! | Writing that as a file | `export.rs` |
//! | Reading a file | `file.rs`, `entry.rs` |
//! | Changing the records to match a file | `apply.rs`, `record_writer.rs`, `attributes.rs` |
//! | Describing the difference | `diff.rs`, `order.rs`, `plan.rs` |

mod apply;
mod attributes;
mod diff;
mod entry;
mod error;
mod export;
mod file;
mod names;
mod order;
mod plan;
mod record_writer;
mod section;
mod state;

pub use diff::Change;
pub use error::FileErrors;
pub use export::export;
pub use file::SecretValues;
pub use plan::{Plan, PlanError, PlanRequest, outdated};
pub use section::{Fields, Rank, Section, Sections};
