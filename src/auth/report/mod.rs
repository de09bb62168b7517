//! Says who can log in where, and how that differs between two snapshots.
//!
//! Everything here reads snapshots, and changes nothing. The work is divided like this:
//!
//! - `verdict` asks steps 1 to 3 of the access decision what one policy does with one `subject`, given
//!   that the request meets the policy's conditions. `rights` describes what an admitted login gets.
//! - `requests` knows which conditions one request can meet together. With it, a subject's `standing`
//!   gives the routes that requests take through a client's policies.
//! - `second_factor` says which of the requests on a route are asked for a second factor.
//! - `profile` and `site` say which subjects and which clients the decision cannot tell apart.
//! - `comparison` finds the `differences` for each pair of classes, by a `search` of their routes.
//!   `shared_findings` spares it most searches, and `tally` adds the results up into `changes`.
//! - `listing` makes the access report of one snapshot, and `row` puts each of its lines into words.

mod bit_set;
mod catalog;
mod changes;
mod comparison;
mod differences;
mod listing;
mod profile;
mod requests;
mod rights;
mod row;
mod search;
mod second_factor;
mod shared_findings;
mod site;
mod standing;
mod subject;
mod tally;
mod verdict;

pub use changes::{
    AccessChanges, ChangeGroup, ChangeKind, ChangeTotal, ComparisonCancelled, ComparisonProgress,
};
pub use listing::AccessReport;
pub(super) use rights::Right;
pub use row::AccessRow;
pub use site::{Protocol, ReportedClient};
pub use subject::{Subject, SubjectKind};

#[cfg(test)]
mod tests;
