//! Reads a PostgreSQL connection URL as libpq does.
//!
//! `tokio_postgres` parses most of it. It does not know `sslrootcert`, or the values of `sslmode`
//! that verify the server's certificate, so those are handled here.

use std::io;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::connect::{PostgresConnector, describe_error};
use crate::crypto::{tls, trust};
use crate::wire::text;

const DEFAULT_PORT: u16 = 5432;
/// The value of `sslrootcert` that means the system's CAs, and not a file.
const SYSTEM_CAS: &str = "system";

/// Why a connection URL cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum PostgresUrlError {
    #[error("postgres must be a URL like postgres://user:password@host/database")]
    WrongScheme,
    #[error("{}", describe_error(.0))]
    Malformed(tokio_postgres::Error),
    #[error("cannot read {path}: {error}")]
    UnreadableCaFile { path: String, error: io::Error },
    #[error("{path}: {error}")]
    CaFileIsNotText { path: String, error: text::EncodingError },
    #[error("postgres names no host")]
    NoHost,
    #[error("{0}")]
    Tls(rustls::Error),
}

/// Parses `url`, and reads the CA file that it names.
pub(super) fn parse(url: &str) -> Result<PostgresConnector, PostgresUrlError> {
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err(PostgresUrlError::WrongScheme);
    }
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let mut other_parameters = Vec::new();
    let mut ca_path = None;
    let mut verifies_server = false;
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        match parameter.split_once('=') {
            Some(("sslrootcert", path)) => {
                ca_path = Some(percent_decode_str(path).decode_utf8_lossy());
                verifies_server = true;
            }
            // Unlike libpq, this treats `verify-ca` just as it does `verify-full`.
            Some(("sslmode", "verify-full" | "verify-ca")) => verifies_server = true,
            _ => other_parameters.push(parameter),
        }
    }
    // This goes last, so that it overrides any weaker `sslmode`.
    if verifies_server {
        other_parameters.push("sslmode=require");
    }
    let config: Config = format!("{base}?{}", other_parameters.join("&"))
        .parse()
        .map_err(PostgresUrlError::Malformed)?;

    let ca_pem = match ca_path.as_deref() {
        None | Some(SYSTEM_CAS) => None,
        Some(path) => Some(read_ca_file(path)?),
    };
    let tls_config = if verifies_server {
        tls::client_config(trust::root_certificates(ca_pem.as_deref()))
    } else {
        tls::unverified_client_config()
    };
    let hosts = split_by_host(&config);
    if hosts.is_empty() {
        return Err(PostgresUrlError::NoHost);
    }
    let tls = MakeRustlsConnect::new(tls_config.map_err(PostgresUrlError::Tls)?);
    Ok(PostgresConnector { hosts, tls })
}

fn read_ca_file(path: &str) -> Result<String, PostgresUrlError> {
    let bytes = std::fs::read(path)
        .map_err(|error| PostgresUrlError::UnreadableCaFile { path: path.into(), error })?;
    let pem = text::decode_file(&bytes, None)
        .map_err(|error| PostgresUrlError::CaFileIsNotText { path: path.into(), error })?;
    Ok(pem.into_owned())
}

/// Returns separate settings for each host in `config`. Each host is then tried with a timeout of
/// its own, so one that accepts a connection and then hangs does not hide the next.
fn split_by_host(config: &Config) -> Vec<Config> {
    let ports = config.get_ports();
    let mut host_configs = Vec::new();
    for (index, host) in config.get_hosts().iter().enumerate() {
        // A single port applies to every host.
        let port = ports.get(index).or(ports.first()).copied().unwrap_or(DEFAULT_PORT);
        host_configs.push(config_for_host(config, host, port));
    }
    host_configs
}

fn config_for_host(shared: &Config, host: &Host, port: u16) -> Config {
    let mut config = Config::new();
    match host {
        Host::Tcp(name) => config.host(name),
        Host::Unix(path) => config.host_path(path),
    };
    config.port(port);
    if let Some(user) = shared.get_user() {
        config.user(user);
    }
    if let Some(password) = shared.get_password() {
        config.password(password);
    }
    if let Some(database) = shared.get_dbname() {
        config.dbname(database);
    }
    if let Some(options) = shared.get_options() {
        config.options(options);
    }
    config.ssl_mode(shared.get_ssl_mode());
    config.channel_binding(shared.get_channel_binding());
    config.application_name(shared.get_application_name().unwrap_or("postern"));
    // This passes over read-only standbys.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    config
}
