//! Tests of each kind of body at its limits and just past them, within a cap on memory.
//!
//! The cap is on the server's peak resident memory. An rlimit would not do, because mimalloc
//! reserves far more address space than it uses.

mod bodies;
mod files;
mod outside;

use crate::support::*;

const MIB: usize = 1 << 20;

/// A server, and the memory that it had used before the test sent anything large.
struct MeasuredServer {
    server: TestServer,
    baseline_mib: usize,
}

impl MeasuredServer {
    fn start() -> Self {
        let server = TestSite::new("").start();
        server.get("usergroups/");
        Self { baseline_mib: peak_memory_mib(&server), server }
    }

    /// Asserts that the server still answers, and has never used `cap_mib` more than at its start.
    #[track_caller]
    fn assert_grew_less_than(&self, cap_mib: usize) {
        self.server.get("systeminfo/");
        let growth_mib = peak_memory_mib(&self.server) - self.baseline_mib;
        println!("the peak grew by {growth_mib} of {cap_mib} MiB");
        assert!(growth_mib < cap_mib, "{growth_mib} MiB");
    }
}

impl std::ops::Deref for MeasuredServer {
    type Target = TestServer;

    fn deref(&self) -> &TestServer {
        &self.server
    }
}

fn peak_memory_mib(server: &TestServer) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let (_, after_label) = status.split_once("VmHWM:").unwrap();
    after_label.split_whitespace().next().unwrap().parse::<usize>().unwrap() / 1024
}

/// Joins the texts that `item` makes of the numbers below `count`.
fn numbered(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}
