//! The builds of Postern that a workload compares: this one, and the `--baseline` binary.

use crate::support::TestServer;
use crate::{Options, setup};

const THIS_BUILD: &str = "Postern";
const BASELINE: &str = "Postern, baseline";

/// A running server, and the name of its row in the results.
pub struct Build {
    pub name: &'static str,
    pub server: TestServer,
}

/// Starts this build, and then the baseline if there is one. Both are set up in the same way, each
/// with its own data directory and `user_count` users.
pub fn start(options: &Options, user_count: usize) -> Vec<Build> {
    let mut builds = vec![Build { name: THIS_BUILD, server: setup::start(user_count) }];
    if let Some(binary) = &options.baseline {
        builds.push(Build { name: BASELINE, server: setup::start_binary(binary, "", user_count) });
    }
    builds
}

/// Returns the rows that a table of results gives ratios to. These are `references`, followed by
/// this build if there is a baseline to compare with it.
pub fn ratio_columns(options: &Options, references: &[&'static str]) -> Vec<&'static str> {
    let mut columns = references.to_vec();
    if options.baseline.is_some() {
        columns.push(THIS_BUILD);
    }
    columns
}
