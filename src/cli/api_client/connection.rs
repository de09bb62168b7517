//! Works out which server to call, as which administrator, and which CAs to trust.
//!
//! Whatever the flags do not say comes from the local server's configuration and data directory,
//! so commands on the server's own machine need no flags.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use data_encoding::BASE64;
use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem};
use zeroize::Zeroizing;

use crate::cli::input_file;
use crate::daemon::Config;
use crate::wire::text;

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Connection")]
pub struct ConnectionArgs {
    /// The server, as https://HOST:PORT [default: the local one]
    #[arg(long, global = true, env = "POSTERN_URL")]
    url: Option<String>,
    /// The administrator to act as
    #[arg(long, global = true, env = "POSTERN_ADMIN", value_name = "NAME")]
    #[arg(default_value = "admin")]
    admin: String,
    /// The file that holds the administrator's API key [default: admin.key in the data directory]
    #[arg(long, global = true, env = "POSTERN_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The CA certificates to trust, in PEM [default: ca.pem in the data directory]
    #[arg(long, global = true, env = "POSTERN_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The local server's configuration file [default: /etc/postern/postern.toml, unless
    /// ./postern-data exists]
    #[arg(long, global = true, env = "POSTERN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Everything that is needed to call the API.
pub struct ApiConnectionSettings {
    /// The server, as `https://HOST:PORT`.
    pub origin: String,
    pub authorization_header: Zeroizing<String>,
    pub trusted_cas: Vec<Certificate<'static>>,
}

impl ConnectionArgs {
    /// Applies the defaults, and reads the key and the certificates.
    pub fn resolve(&self) -> Result<ApiConnectionSettings> {
        let local_config = self.local_config()?;
        let origin = match &self.url {
            Some(url) => parse_origin(url)
                .context("write the URL as https://HOST:PORT, with no credentials or path")?,
            None => format!("https://{}", local_server_address(&local_config)?),
        };
        Ok(ApiConnectionSettings {
            origin,
            authorization_header: self.authorization_header(&local_config)?,
            trusted_cas: self.trusted_cas(&local_config)?,
        })
    }

    fn local_config(&self) -> Result<Config> {
        if let Some(path) = &self.config {
            return Config::load(path);
        }
        let installed_config = Config::load_or_default(Config::installed_path());
        // A user who may not read the installed file can still name a server and a key.
        if self.url.is_some() && self.key_file.is_some() {
            return Ok(installed_config.unwrap_or_default());
        }
        installed_config
    }

    /// Returns the value for HTTP Basic authentication with the administrator's name and API key.
    fn authorization_header(&self, local_config: &Config) -> Result<Zeroizing<String>> {
        let key_file = self.key_file.clone().unwrap_or_else(|| local_config.admin_key_file());
        let contents = read_text_file(&key_file).context(
            "no API key (give --key-file or --config, or run this as the server's user)",
        )?;
        let api_key = contents.trim();
        ensure!(!api_key.is_empty(), "{} is empty; put the API key in it", key_file.display());
        let credentials = Zeroizing::new(format!("{}:{api_key}", self.admin));
        Ok(Zeroizing::new(format!("Basic {}", BASE64.encode(credentials.as_bytes()))))
    }

    fn trusted_cas(&self, local_config: &Config) -> Result<Vec<Certificate<'static>>> {
        if let Some(ca_file) = &self.ca_file {
            return read_certificates(ca_file);
        }
        let local_ca = read_certificates(&local_config.ca_file());
        // The local key goes only to a server that the local CA vouches for. Otherwise a mistyped
        // URL could send the key to anyone who has a public certificate.
        if self.key_file.is_none() {
            return local_ca.context("no CA to trust (give --ca-file)");
        }
        let system_cas = rustls_native_certs::load_native_certs().certs;
        let mut cas: Vec<_> =
            system_cas.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        cas.extend(local_ca.unwrap_or_default());
        Ok(cas)
    }
}

/// Reduces the value of `--url` to `https://HOST:PORT`. The value may leave out the scheme, and
/// may end in `/api/v1`. Returns `None` for another scheme, another path, or credentials.
fn parse_origin(url: &str) -> Option<String> {
    let url = url.trim();
    let full_url = if url.contains("://") { url.to_owned() } else { format!("https://{url}") };
    let uri: Uri = full_url.parse().ok()?;
    let host_and_port = uri.authority()?.as_str();
    let is_acceptable = uri.scheme_str() == Some("https")
        && matches!(uri.path().trim_end_matches('/'), "" | "/api/v1")
        && !host_and_port.contains('@');
    is_acceptable.then(|| format!("https://{host_and_port}"))
}

/// Returns an address at which this machine can reach the local server's API.
fn local_server_address(config: &Config) -> Result<SocketAddr> {
    let listener = config.listen.https.iter().find(|address| address.port() != 0);
    let mut address = *listener.context("listen.https names no fixed port; give --url")?;
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    Ok(address)
}

fn read_certificates(path: &Path) -> Result<Vec<Certificate<'static>>> {
    let mut certificates = Vec::new();
    for item in ureq::tls::parse_pem(read_text_file(path)?.as_bytes()) {
        if let Ok(PemItem::Certificate(certificate)) = item {
            certificates.push(certificate);
        }
    }
    ensure!(!certificates.is_empty(), "{} holds no certificate in PEM", path.display());
    Ok(certificates)
}

fn read_text_file(path: &Path) -> Result<Zeroizing<String>> {
    let cannot_read = || format!("cannot read {}", path.display());
    let bytes = input_file::read(path, input_file::MAX_CREDENTIAL_MIB)?;
    let text = text::decode_file(&bytes, None).with_context(cannot_read)?;
    Ok(Zeroizing::new(text.into_owned()))
}
