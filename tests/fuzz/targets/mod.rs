//! The fuzz targets. Each passes arbitrary bytes to some of Postern's code, and panics on a bug.
//!
//! A target that tries several parsers joins their results with `|` rather than `||`, so that every
//! parser runs on every input.

mod files;
mod handlers;
mod packets;
mod streams;

#[derive(Clone, Copy)]
pub struct Target {
    pub name: &'static str,
    /// Runs one input, and returns true if it was well-formed.
    pub run: fn(&[u8]) -> bool,
    /// Returns the inputs that the fuzzer starts from. Each must be well-formed.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target. `tests/fuzz/run` finds their names in this file with `sed`, so each name must stay
/// a string literal.
pub const ALL: &[Target] = &[
    Target { name: "radius_packet", run: packets::radius, seeds: packets::radius_seeds },
    Target { name: "tacacs_packet", run: packets::tacacs, seeds: packets::tacacs_seeds },
    Target { name: "snmp", run: packets::snmp, seeds: packets::snmp_seeds },
    Target { name: "scep", run: packets::scep, seeds: packets::scep_seeds },
    Target { name: "ldap_message", run: streams::ldap, seeds: streams::ldap_seeds },
    Target { name: "http_parts", run: streams::http, seeds: streams::http_seeds },
    Target { name: "api_text", run: files::api_text, seeds: files::api_text_seeds },
    Target { name: "user_file", run: files::user_csv, seeds: files::user_csv_seeds },
    Target { name: "seed_file", run: files::token_file, seeds: files::token_file_seeds },
    Target { name: "freeradius", run: files::freeradius, seeds: files::freeradius_seeds },
    Target { name: "backup", run: files::backup, seeds: files::backup_seeds },
    Target { name: "used_codes", run: files::token_log, seeds: files::token_log_seeds },
    Target { name: "radius_handler", run: handlers::radius::run, seeds: handlers::radius::seeds },
    Target { name: "eap_handler", run: handlers::eap::run, seeds: handlers::eap::seeds },
    Target { name: "tacacs_handler", run: handlers::tacacs::run, seeds: handlers::tacacs::seeds },
];
