//! The records of RADIUS sessions, usage limits and single sign-on.

mod session;
mod sso;
mod usage;

pub use session::*;
pub use sso::*;
pub use usage::*;
