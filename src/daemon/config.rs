//! The configuration file.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::{Deserialize, Deserializer};

use crate::audit::LogRetention;
use crate::provision::system::vendor::VendorConfig;
use crate::tacacs;
use crate::wire::text;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub data_dir: PathBuf,
    pub master_key_file: Option<PathBuf>,
    pub postgres: Option<String>,
    pub cluster: ClusterConfig,
    pub listen: ListenConfig,
    pub auth: AuthConfig,
    pub radius: RadiusConfig,
    tacacs: TacacsConfig,
    pub tls: ServerTlsConfig,
    pub logs: LogsConfig,
    pub vendor: VendorConfig,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ListenConfig {
    pub radius: Vec<SocketAddr>,
    pub radius_accounting: Vec<SocketAddr>,
    pub tacacs: Vec<SocketAddr>,
    pub https: Vec<SocketAddr>,
    pub http: Vec<SocketAddr>,
    pub radsec: Vec<SocketAddr>,
    pub tacacs_tls: Vec<SocketAddr>,
    pub snmp: Vec<SocketAddr>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuthConfig {
    #[serde(deserialize_with = "within::<0, 10_000, _>")]
    reject_delay_ms: u32,
    pub warm_password_seconds: u32,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterConfig {
    pub node_name: Option<String>,
    pub offline_seconds: u32,
}

impl Default for ClusterConfig {
    fn default() -> Self {
        Self { node_name: None, offline_seconds: 3600 }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadiusConfig {
    pub dictionaries: Vec<PathBuf>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct TacacsConfig {
    #[serde(deserialize_with = "within::<1, 1_000_000, _>")]
    max_connections: u32,
    #[serde(deserialize_with = "within::<1, 1_000_000, _>")]
    max_connections_per_address: u32,
    #[serde(deserialize_with = "within::<1024, 131_075, _>")]
    max_packet_bytes: u32,
    #[serde(deserialize_with = "within::<1, 86_400, _>")]
    idle_seconds: u32,
    #[serde(deserialize_with = "within::<1, 600, _>")]
    transfer_seconds: u32,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerTlsConfig {
    #[serde(deserialize_with = "server_names")]
    pub names: Vec<String>,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogsConfig {
    #[serde(deserialize_with = "within::<1, 100_000, _>")]
    file_mib: u32,
    #[serde(deserialize_with = "within::<2, 1000, _>")]
    files: u32,
}

impl Config {
    /// The package's file, unless this directory has data of its own.
    pub fn installed_path() -> Option<&'static Path> {
        let path = Path::new("/etc/postern/postern.toml");
        (path.exists() && !Self::default().data_dir.exists()).then_some(path)
    }

    pub fn load(path: &Path) -> Result<Self> {
        let bytes =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut config = Self::parse(&bytes).with_context(|| path.display().to_string())?;
        let base = path.parent().unwrap_or(Path::new(""));
        let paths = [&mut config.data_dir].into_iter().chain(&mut config.master_key_file);
        let paths = paths.chain(&mut config.tls.certificate_file).chain(&mut config.tls.key_file);
        paths.chain(&mut config.radius.dictionaries).for_each(|path| *path = base.join(&path));
        Ok(config)
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        let text = text::decode_file(bytes, None)?;
        // The error's own display quotes the line, which may hold a password.
        let config: Self = toml::from_str(&text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
            anyhow!("line {}: {}", 1 + before.matches('\n').count(), error.message().trim())
        })?;
        config
            .postgres
            .as_deref()
            .map(crate::store::Cluster::check_url)
            .transpose()
            .map_err(|fault| anyhow!(fault))?;
        let is_name = |name: &String| {
            (1..=64).contains(&name.len())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
        };
        if !config.cluster.node_name.iter().all(is_name) {
            bail!(
                "cluster.node_name must be 1 to 64 letters, digits, dots, hyphens and underscores"
            );
        }
        if config.tls.key_file.is_some() && config.tls.certificate_file.is_none() {
            bail!("tls.key_file needs tls.certificate_file");
        }
        if config.data_dir.as_os_str().is_empty() {
            bail!("data_dir is empty; name a directory");
        }
        Ok(config)
    }

    pub fn reject_delay(&self) -> Duration {
        Duration::from_millis(self.auth.reject_delay_ms.into())
    }

    pub fn tacacs_limits(&self) -> tacacs::ConnectionLimits {
        tacacs::ConnectionLimits {
            max_connections: self.tacacs.max_connections as usize,
            max_connections_per_address: self.tacacs.max_connections_per_address as usize,
            max_body_bytes: self.tacacs.max_packet_bytes as usize,
            idle_timeout: Duration::from_secs(self.tacacs.idle_seconds.into()),
            transfer_timeout: Duration::from_secs(self.tacacs.transfer_seconds.into()),
            reject_delay: self.reject_delay(),
        }
    }
}

impl LogsConfig {
    pub fn retention(&self) -> LogRetention {
        LogRetention { max_file_bytes: u64::from(self.file_mib) << 20, max_files: self.files }
    }
}

fn within<'de, const MIN: u32, const MAX: u32, D: Deserializer<'de>>(
    from: D,
) -> Result<u32, D::Error> {
    let number = Some(u32::deserialize(from)?).filter(|number| (MIN..=MAX).contains(number));
    number.ok_or_else(|| serde::de::Error::custom(format!("this must be from {MIN} to {MAX}")))
}

fn server_names<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    let names = Vec::<String>::deserialize(from)?;
    match names.iter().find(|name| rustls::pki_types::ServerName::try_from(name.as_str()).is_err())
    {
        Some(name) => {
            Err(serde::de::Error::custom(format!("\"{name}\" is not a DNS name or an IP address")))
        }
        None => Ok(names),
    }
}

impl Default for Config {
    fn default() -> Self {
        let (master_key_file, postgres, listen, auth, radius, tacacs, tls, logs, vendor) =
            Default::default();
        Self {
            data_dir: "postern-data".into(),
            master_key_file,
            postgres,
            cluster: ClusterConfig::default(),
            listen,
            auth,
            radius,
            tacacs,
            tls,
            logs,
            vendor,
        }
    }
}

impl Default for ListenConfig {
    fn default() -> Self {
        let loopback = |port| vec![SocketAddr::from(([127, 0, 0, 1], port))];
        Self {
            radius: loopback(1812),
            radius_accounting: loopback(1813),
            tacacs: loopback(4949),
            https: loopback(8443),
            http: Vec::new(),
            radsec: Vec::new(),
            tacacs_tls: Vec::new(),
            snmp: Vec::new(),
        }
    }
}

impl Default for AuthConfig {
    fn default() -> Self {
        Self { reject_delay_ms: 1000, warm_password_seconds: 8 * 3600 }
    }
}

impl Default for TacacsConfig {
    fn default() -> Self {
        Self {
            max_connections: 8192,
            max_connections_per_address: 512,
            max_packet_bytes: 65_536,
            idle_seconds: 600,
            transfer_seconds: 10,
        }
    }
}

impl Default for LogsConfig {
    fn default() -> Self {
        Self { file_mib: 64, files: 8 }
    }
}
