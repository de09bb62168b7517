//! The certificate that the server presents in TLS.
//!
//! The operator may configure one in `tls.certificate_file`. Otherwise the server uses one that
//! its own CA generated, which is kept in the store.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use rustls::pki_types::ServerName;
use zeroize::Zeroizing;

use super::config::Config;
use super::data_dir;
use crate::crypto::tls::CertificateAndKey;
use crate::model::CertificateRole;
use crate::store::{Snapshot, files};
use crate::wire::text;
use crate::{audit, pki};

const LOOPBACK_NAMES: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// Reads the operator's certificate and key. Returns `None` if the configuration names none.
pub fn load_configured(config: &Config) -> Result<Option<CertificateAndKey>> {
    let Some(chain_file) = &config.tls.certificate_file else { return Ok(None) };
    let key_file = config.tls.key_file.as_ref().unwrap_or(chain_file);
    let chain_pem = read_pem(chain_file)?;
    let key_pem = read_pem(key_file)?;
    let certificate = CertificateAndKey::from_pem(&chain_pem, &key_pem).map_err(|error| {
        anyhow!("cannot use {} with {}: {error}", chain_file.display(), key_file.display())
    })?;
    Ok(Some(certificate))
}

fn read_pem(path: &Path) -> Result<Zeroizing<String>> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let bytes = Zeroizing::new(bytes);
    Ok(Zeroizing::new(text::decode_file_lenient(&bytes).into_owned()))
}

/// Finds the generated certificate in the store.
///
/// If the server's names changed while the disk was full, a certificate for the new names could
/// not be stored. Any server certificate is then better than none.
pub fn find_generated(snapshot: &Snapshot, config: &Config) -> Result<CertificateAndKey> {
    let certificate = pki::server_certificate(snapshot, &server_names(config))
        .or_else(|| pki::find_by_role(snapshot, CertificateRole::Server))
        .context("no server certificate")?;
    Ok(certificate.tls_credentials()?)
}

/// Writes the certificate of the store's CA to `ca.pem`, unless the file already holds it.
pub fn update_ca_file(snapshot: &Snapshot, config: &Config) -> Result<()> {
    let ca =
        pki::find_by_role(snapshot, CertificateRole::Ca).context("no certificate authority")?;
    let pem = pki::to_pem(&ca.der);
    let path = config.ca_file();
    if fs::read_to_string(&path).is_ok_and(|existing| existing == pem) {
        return Ok(());
    }
    data_dir::write_file(&path, &pem, files::PUBLIC_MODE)
}

/// Lists the names that the generated certificate must have, without duplicates: those in
/// `tls.names`, and then every name that reaches this machine's TLS listeners.
pub fn server_names(config: &Config) -> Vec<String> {
    let mut candidates = config.tls.names.clone();
    let host_name = audit::host_name();
    if ServerName::try_from(host_name.as_str()).is_ok() {
        candidates.push(host_name);
    }
    candidates.extend(LOOPBACK_NAMES.map(String::from));

    let listen = &config.listen;
    let tls_listeners = [&listen.https, &listen.public, &listen.tacacs_tls, &listen.radsec];
    for address in tls_listeners.into_iter().flatten() {
        if !address.ip().is_unspecified() {
            candidates.push(address.ip().to_string());
        }
    }

    let mut names = Vec::new();
    for name in candidates {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}
