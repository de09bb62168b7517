//! The REST resources for logins, lockout and browser sessions.

pub(super) mod accessreport;
pub(super) mod auth;
pub(super) mod blockedsources;
pub(super) mod explain;
pub(super) mod lockedusers;
pub(super) mod loginprotection;
pub(super) mod userlockoutpolicy;
pub(super) mod websettings;
