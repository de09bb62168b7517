//! The certificate that the server shows: the operator's, or the generated one.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use rustls::pki_types::ServerName;
use zeroize::Zeroizing;

use super::config::Config;
use super::data_dir;
use crate::crypto::tls::CertificateAndKey;
use crate::model::CertificateRole;
use crate::pki;
use crate::store::{Snapshot, files};
use crate::wire::text;

/// `None` if the configuration names none.
pub fn supplied(config: &Config) -> Result<Option<CertificateAndKey>> {
    let Some(chain) = &config.tls.certificate_file else { return Ok(None) };
    let key = config.tls.key_file.as_ref().unwrap_or(chain);
    let read = |path: &Path| {
        let bytes = Zeroizing::new(
            fs::read(path).with_context(|| format!("cannot read {}", path.display()))?,
        );
        anyhow::Ok(Zeroizing::new(text::decode_file_lenient(&bytes).into_owned()))
    };
    let both = CertificateAndKey::from_pem(&read(chain)?, &read(key)?);
    both.map(Some)
        .map_err(|fault| anyhow!("cannot use {} with {}: {fault}", chain.display(), key.display()))
}

pub fn generated(view: &Snapshot, config: &Config) -> Result<CertificateAndKey> {
    // On a full disk, one for new names could not be stored.
    let own = pki::server_certificate(view, &server_names(config))
        .or_else(|| pki::find_by_role(view, CertificateRole::Server));
    Ok(own.context("no server certificate")?.tls_credentials()?)
}

/// Keeps `ca.pem` true to the store.
pub fn write_authority(view: &Snapshot, config: &Config) -> Result<()> {
    let pem = pki::to_pem(
        &pki::find_by_role(view, CertificateRole::Ca).context("no certificate authority")?.der,
    );
    let path = config.data_dir.join("ca.pem");
    match fs::read_to_string(&path) {
        Ok(found) if found == pem => Ok(()),
        _ => data_dir::write(&path, &pem, files::PUBLIC_MODE),
    }
}

/// The configured names, then every name that reaches this machine's listeners.
pub fn server_names(config: &Config) -> Vec<String> {
    let host =
        Some(crate::audit::host_name()).filter(|name| ServerName::try_from(name.as_str()).is_ok());
    let listening = config
        .listen
        .https
        .iter()
        .chain(&config.listen.tacacs_tls)
        .chain(&config.listen.radsec)
        .map(|address| address.ip());
    let mut names = Vec::new();
    for name in (config.tls.names.iter().cloned().chain(host))
        .chain(["localhost", "127.0.0.1", "::1"].map(String::from))
        .chain(listening.filter(|ip| !ip.is_unspecified()).map(|ip| ip.to_string()))
    {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}
