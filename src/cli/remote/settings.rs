//! Which server to call, as whom, and whose certificates to believe.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use data_encoding::BASE64;
use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem};
use zeroize::Zeroizing;

use crate::daemon::Config;
use crate::wire::text;

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Connection")]
pub struct Options {
    /// The server, as https://HOST:PORT [default: the local one]
    #[arg(long, global = true, env = "POSTERN_URL")]
    url: Option<String>,
    /// The administrator to act as
    #[arg(
        long,
        global = true,
        env = "POSTERN_ADMIN",
        value_name = "NAME",
        default_value = "admin"
    )]
    admin: String,
    /// Holds that administrator's API key [default: admin.key in the data directory]
    #[arg(long, global = true, env = "POSTERN_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The authorities to trust, in PEM [default: ca.pem in the data directory]
    #[arg(long, global = true, env = "POSTERN_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The local server's configuration [default: none beside ./postern-data, or else
    /// /etc/postern/postern.toml]
    #[arg(long, global = true, env = "POSTERN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

pub struct Settings {
    pub origin: String,
    pub authorization: Zeroizing<String>,
    pub authorities: Vec<Certificate<'static>>,
}

impl Options {
    pub fn resolve(self) -> Result<Settings> {
        let local = self.local_config()?;
        let origin = match &self.url {
            Some(url) => origin(url)?,
            None => format!("https://{}", reachable(&local.listen.https)?),
        };
        let key_file = self.key_file.clone().unwrap_or_else(|| local.data_dir.join("admin.key"));
        let key = read(&key_file).context(
            "no API key (give --key-file or --config, or run this as the server's user)",
        )?;
        ensure!(!key.trim().is_empty(), "{} is empty; put the API key in it", key_file.display());
        let credentials = Zeroizing::new(format!("{}:{}", self.admin, key.trim()));
        let authorization = format!("Basic {}", BASE64.encode(credentials.as_bytes())).into();

        let own = local.data_dir.join("ca.pem");
        let authorities = match (&self.ca_file, &self.key_file) {
            (Some(file), _) => certificates(file)?,
            // A mistyped URL must not take the local key to whoever has a public certificate.
            (None, None) => certificates(&own).context("no authority to trust (give --ca-file)")?,
            (None, Some(_)) => {
                let system = rustls_native_certs::load_native_certs().certs;
                let system = system.iter().map(|der| Certificate::from_der(der).to_owned());
                system.chain(certificates(&own).unwrap_or_default()).collect()
            }
        };
        Ok(Settings { origin, authorization, authorities })
    }

    fn local_config(&self) -> Result<Config> {
        match (&self.config, Config::installed_path()) {
            (Some(path), _) => Config::load(path),
            (None, None) => Ok(Config::default()),
            // Someone who may not read it can still name a server and a key.
            (None, Some(path)) if self.url.is_some() && self.key_file.is_some() => {
                Ok(Config::load(path).unwrap_or_default())
            }
            (None, Some(path)) => Config::load(path),
        }
    }
}

fn origin(url: &str) -> Result<String> {
    let url = url.trim();
    let full = if url.contains("://") { url.into() } else { format!("https://{url}") };
    let uri = full.parse::<Uri>().ok().filter(|uri| uri.scheme_str() == Some("https"));
    let uri = uri.filter(|uri| ["", "/api/v1"].contains(&uri.path().trim_end_matches('/')));
    match uri.as_ref().and_then(Uri::authority) {
        Some(host) if !host.as_str().contains('@') => Ok(format!("https://{host}")),
        _ => bail!("write the URL as https://HOST:PORT, with no credentials or path"),
    }
}

fn reachable(listeners: &[SocketAddr]) -> Result<SocketAddr> {
    let mut address = *listeners
        .iter()
        .find(|address| address.port() != 0)
        .context("listen.https names no fixed port; give --url")?;
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    Ok(address)
}

fn certificates(path: &Path) -> Result<Vec<Certificate<'static>>> {
    let mut found = Vec::new();
    for item in ureq::tls::parse_pem(read(path)?.as_bytes()) {
        if let Ok(PemItem::Certificate(certificate)) = item {
            found.push(certificate);
        }
    }
    ensure!(!found.is_empty(), "{} holds no certificate in PEM", path.display());
    Ok(found)
}

fn read(path: &Path) -> Result<Zeroizing<String>> {
    let unreadable = || format!("cannot read {}", path.display());
    let bytes = Zeroizing::new(std::fs::read(path).with_context(unreadable)?);
    Ok(Zeroizing::new(text::decode_file(&bytes, None).with_context(unreadable)?.into()))
}
