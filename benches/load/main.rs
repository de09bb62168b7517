//! Measures whole servers under load, side by side: `cargo bench --bench load [-- OPTIONS]`.
//!
//! Each server runs on one core, and this process generates the load on another, over loopback.
//! Requests are unique and are built in advance. Replies are verified after the clock has stopped.
//! Results go to standard output as Markdown tables, and progress goes to standard error.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod builds;
mod echo;
mod freeradius;
mod measure;
mod radius;
mod setup;
mod table;
mod tcp;
mod udp;
mod users;
mod workloads;

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/postern/support/mod.rs"]
mod support;

use std::io;
use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use workloads::Workload;

#[derive(Parser)]
pub struct Options {
    /// What to measure; everything if not given
    workloads: Vec<Workload>,
    #[arg(long, default_value_t = 10_000)]
    users: usize,
    /// Users in the plan workload, which has a client for every 100 of them
    #[arg(long, default_value_t = 100_000)]
    plan_users: usize,
    /// Requests in one round of the fastest workloads
    #[arg(long, default_value_t = 500_000)]
    requests: usize,
    /// The median round is reported
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// How long the overload lasts
    #[arg(long, default_value_t = 600)]
    seconds: u64,
    /// Another postern binary, such as an earlier release, to measure beside this build in the
    /// pap, totp, tacacs and spray workloads
    #[arg(long, value_name = "PATH", value_parser = parse_existing_file)]
    baseline: Option<PathBuf>,
    /// Run as the UDP echo server on this port, and measure nothing
    #[arg(long, hide = true)]
    udp_echo: Option<u16>,
    /// Run as the TCP echo server on this port, and measure nothing
    #[arg(long, hide = true)]
    tcp_echo: Option<u16>,
    /// Ignored, but `cargo bench` always passes it
    #[arg(long, hide = true)]
    bench: bool,
}

/// Refuses a mistyped path at once, before minutes are spent on other workloads.
fn parse_existing_file(path: &str) -> io::Result<PathBuf> {
    let path = std::fs::canonicalize(path)?;
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    Ok(path)
}

fn main() {
    let options = Options::parse();
    if let Some(port) = options.udp_echo {
        return echo::serve_udp(port);
    }
    if let Some(port) = options.tcp_echo {
        return echo::serve_tcp(port);
    }

    measure::pin_to_generator_core();
    let workloads =
        if options.workloads.is_empty() { Workload::value_variants() } else { &options.workloads };
    for workload in workloads {
        workload.run(&options);
    }
}
