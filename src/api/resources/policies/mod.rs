//! The REST resources for RADIUS and TACACS+ clients, their policies and their rules.
//!
//! Most files are named for the path that they serve. `client_fields` and `policy_fields` hold the
//! fields that several resources share.

mod client_fields;
pub(super) mod conditions;
pub(super) mod macs;
pub(super) mod policy_fields;
pub(super) mod policyclient;
pub(super) mod radiusattributes;
pub(super) mod radiusclients;
pub(super) mod radiuspolicies;
pub(super) mod tacplusclients;
pub(super) mod tacpluspolicies;
pub(super) mod tacplusrules;
pub(super) mod tacplusruletemplates;
