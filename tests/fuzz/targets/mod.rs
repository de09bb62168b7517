//! The fuzz targets. Each returns whether its input was well-formed, which its seeds must be.

mod files;
mod handlers;
mod packets;
mod streams;

pub type Run = fn(&[u8]) -> bool;
type Seeds = fn() -> Vec<Vec<u8>>;

pub const ALL: [(&str, Run, Seeds); 15] = [
    ("radius_packet", packets::radius, packets::radius_seeds),
    ("tacacs_packet", packets::tacacs, packets::tacacs_seeds),
    ("snmp", packets::snmp, packets::snmp_seeds),
    ("scep", packets::scep, packets::scep_seeds),
    ("ldap_message", streams::ldap, streams::ldap_seeds),
    ("http_parts", streams::http, streams::http_seeds),
    ("api_text", files::api_text, files::api_text_seeds),
    ("user_file", files::users, files::users_seeds),
    ("seed_file", files::tokens, files::tokens_seeds),
    ("freeradius", files::freeradius, files::freeradius_seeds),
    ("backup", files::backup, files::backup_seeds),
    ("used_codes", files::used_codes, files::used_codes_seeds),
    ("radius_handler", handlers::radius, handlers::radius_seeds),
    ("eap_handler", handlers::eap, handlers::eap_seeds),
    ("tacacs_handler", handlers::tacacs, handlers::tacacs_seeds),
];
