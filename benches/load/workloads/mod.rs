//! The workloads that can be named on the command line. Each starts its own servers, and prints its
//! own results.

mod accounting;
mod cluster;
mod eap;
mod hashed;
mod https;
mod import;
mod mschapv2;
mod overload;
mod pap;
mod plan;
mod policies;
mod scale;
mod spray;
mod tacacs;
mod totp;

use clap::ValueEnum;

use crate::Options;

#[derive(Clone, Copy, ValueEnum)]
pub enum Workload {
    Pap,
    Policies,
    Plan,
    Hashed,
    Spray,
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

impl Workload {
    pub fn run(self, options: &Options) {
        match self {
            Self::Pap => pap::run(options),
            Self::Policies => policies::run(options),
            Self::Plan => plan::run(options),
            Self::Hashed => hashed::run(options),
            Self::Spray => spray::run(options),
            Self::Totp => totp::run(options),
            Self::Mschapv2 => mschapv2::run(options),
            Self::Eap => eap::run(options),
            Self::Accounting => accounting::run(options),
            Self::Cluster => cluster::run(options),
            Self::Import => import::run(),
            Self::Tacacs => tacacs::run(options),
            Self::Https => https::run(options),
            Self::Scale => scale::run(options),
            Self::Overload => overload::run(options),
        }
    }
}
