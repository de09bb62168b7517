//! Postern: a RADIUS and TACACS+ server with one-time codes, lockout and a REST API.
//!
//! This library exists for the `postern` binary, its tests and its benchmarks. It has no stable
//! interface.

#![deny(clippy::print_stderr)]

/// Writes a line to standard error. `eprintln!` would panic on a closed pipe or a full disk.
macro_rules! notice {
    ($($part:tt)*) => {{
        let line = format!("postern: {}\n", format_args!($($part)*));
        std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).ok();
    }};
}

mod accounting;
mod api;
mod audit;
mod auth;
mod backup;
mod cli;
mod crypto;
mod daemon;
mod hardening;
mod http;
mod model;
mod net;
mod oauth;
mod page;
mod pki;
mod provision;
mod radius;
mod remote;
mod scep;
mod snmp;
mod store;
mod tacacs;
mod web;
mod wire;

#[doc(hidden)]
pub use cli::run;

/// Exposes private items to the benchmarks, the fuzz targets and the allocation test, which call
/// them directly. Nothing else should use this module.
#[doc(hidden)]
pub mod internals {
    pub use crate::accounting::{AccountingLog, SessionTracker};
    pub use crate::audit::{Audit, LogRetention, trace};
    pub use crate::auth::{
        Auth, AuthSettings, Channel, Credentials, Decision, LoginProgress, LoginRequest,
        LoginResult, RadiusAttributes, RadiusRequest, RequestContext, Requester,
    };
    pub use crate::crypto::chap::{MsChapV2Response, NtHash};
    pub use crate::crypto::{CacheLifetime, MasterKey, Secret};
    pub use crate::model::{
        AuthMethod, CodeCheck, Id, PasswordPolicy, PasswordStorage, PolicyAttachment, RadiusClient,
        RadiusPolicy, Timestamp, Token, TokenState, User,
    };
    pub use crate::provision::system::setup::create_defaults;
    pub use crate::provision::users::passwords::{NewPassword, set_password};
    pub use crate::radius::{Listener, PortRole, RadiusFrontend};
    pub use crate::remote::OutboundClients;
    pub use crate::store::{SledBackend, Store, Transaction};
    pub use crate::wire::radius::{
        MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode, SharedSecret, types,
    };
    pub use crate::wire::tacacs;

    /// Holds the items that only the fuzz targets need.
    pub mod fuzzed {
        pub use crate::api::{ZitadelTransport, decode_body};
        pub use crate::cli::{FreeRadiusFile, read_clients_file, read_users_file};
        pub use crate::crypto::webauthn::{AssertionResponse, RegistrationResponse};
        pub use crate::crypto::{ImportedHash, tls};
        pub use crate::model::{
            AddressRange, CommandLine, Group, LockoutPolicy, MacAddress, Membership,
            MissingUserAction, TacacsClient, TacacsPolicy, TacacsRule,
        };
        pub use crate::net::request;
        pub use crate::pki::CertificateSigningRequest;
        pub use crate::provision::mfa::seed_file::SeedFile;
        pub use crate::provision::users::user_file::{GroupChanges, UserCsvImport};
        pub use crate::remote::ldap::read_sanitized_message as read_ldap_message;
        pub use crate::store::{Snapshot, token_log};
        pub use crate::tacacs::{ConnectionLimits, TacacsFrontend};
        pub use crate::wire::radius::dictionary::Dictionary;
        pub use crate::wire::radius::microsoft;
        pub use crate::wire::{eap, pskc, scep, snmp};
    }
}
