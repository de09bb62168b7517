//! Tests of the real binary. Those marked `ignore` need a tool that `tests/run` installs.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::indexing_slicing, clippy::string_slice)]

mod access_report;
mod api;
mod cli;
mod clock;
mod cluster;
mod conditions;
mod crash;
mod daemon;
mod devices;
mod events;
mod formats;
mod ignored_keys;
mod impact;
mod limits;
mod lockout;
mod oauth;
mod operations;
mod otp;
mod packaging;
mod policies;
mod protection;
mod provisioning;
mod radclient;
mod radius;
mod realms;
mod release;
mod support;
mod tacacs;
mod temporary_access;
mod users;
mod web;
mod wifi;
