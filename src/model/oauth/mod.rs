//! The records of OAuth, OpenID Connect and IAM accounts.

mod authorization;
mod client;
mod iam;
mod session;
mod settings;

pub use authorization::*;
pub use client::*;
pub use iam::*;
pub use session::*;
pub use settings::*;
