//! The records of RADIUS sessions, usage limits and single sign-on.

mod session;
mod sso;
mod usage;

pub use session::{AccountingSession, SessionAttributes, SessionEndReason};
pub use sso::{
    FirewallNotification, SsoFilterObject, SsoGroup, SsoGroupFilter, SsoLogon, SsoObjectType,
    SsoSettings,
};
pub use usage::{UsageLimits, UsageProfile, UsageTotals};
