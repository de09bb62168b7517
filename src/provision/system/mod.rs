//! Changes to the installation itself, and reports on it: first set-up, messaging, uploads, the
//! licence and warnings.

pub mod licence;
pub mod messaging;
pub mod migrations;
pub mod setup;
#[cfg(test)]
mod tests;
pub mod uploads;
pub mod usage;
pub mod vendor;
pub mod warnings;
