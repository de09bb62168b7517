//! Whole servers under load, side by side: `cargo bench --bench load [-- OPTIONS]`.
//!
//! Each server runs on one core and the generator on another, over loopback. Requests are unique
//! and built ahead, and every reply is verified once the clock has stopped.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod accounting;
mod builds;
mod cluster;
mod eap;
mod freeradius;
mod hashed;
mod https;
mod import;
mod measure;
mod mschap;
mod overload;
mod pap;
mod scale;
mod site;
mod tacacs;
mod tcp;
mod totp;
mod udp;

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/postern/support/mod.rs"]
mod support;

use std::io;
use std::path::PathBuf;

use clap::{Parser, ValueEnum};

#[derive(Parser)]
pub struct Options {
    /// What to measure; everything if not given
    workloads: Vec<Workload>,
    #[arg(long, default_value_t = 10_000)]
    users: usize,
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
    /// pap, totp and tacacs workloads
    #[arg(long, value_name = "PATH", value_parser = parse_existing_file)]
    baseline: Option<PathBuf>,
    /// Be the bare echo server on this port
    #[arg(long, hide = true)]
    udp_echo: Option<u16>,
    #[arg(long, hide = true)]
    tcp_echo: Option<u16>,
    /// cargo passes it
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Workload {
    Pap,
    Hashed,
    Totp,
    Mschapv2,
    Eap,
    Accounting,
    Cluster,
    Import,
    Tacacs,
    Https,
    Scale,
    Overload,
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
        return udp::echo(port);
    }
    if let Some(port) = options.tcp_echo {
        return tcp::echo(port);
    }
    measure::take_generator_core();
    let all = Workload::value_variants();
    for workload in if options.workloads.is_empty() { all } else { &options.workloads } {
        match workload {
            Workload::Pap => pap::run(&options),
            Workload::Hashed => hashed::run(&options),
            Workload::Totp => totp::run(&options),
            Workload::Https => https::run(&options),
            Workload::Scale => scale::run(&options),
            Workload::Overload => overload::run(&options),
            Workload::Mschapv2 => mschap::run(&options),
            Workload::Eap => eap::run(&options),
            Workload::Accounting => accounting::run(&options),
            Workload::Cluster => cluster::run(&options),
            Workload::Import => import::run(),
            Workload::Tacacs => tacacs::run(&options),
        }
    }
}
