//! The TOML configuration file, which `docs/configuration.md` describes for operators.
//!
//! Each struct here is a table of the file and each field is a key, so renaming a field breaks
//! existing configurations. Every key has a default, and an unknown key is an error.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use rustls::pki_types::ServerName;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use crate::audit::LogRetention;
use crate::crypto::CacheLifetime;
use crate::net::https::HttpsLayout;
use crate::provision::system::vendor::VendorConfig;
use crate::store::Cluster;
use crate::tacacs;
use crate::wire::text;

/// Where the .deb and .rpm packages put the configuration.
const INSTALLED_CONFIG_FILE: &str = "/etc/postern/postern.toml";
const DEFAULT_DATA_DIR: &str = "postern-data";
const MAX_NODE_NAME_LEN: usize = 64;
const BYTES_PER_MIB: u64 = 1024 * 1024;

/// The whole configuration file.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub data_dir: PathBuf,
    /// The key that encrypts the store. See [`super::master_key::path`] for the default.
    pub master_key_file: Option<PathBuf>,
    /// The URL of a PostgreSQL database. Setting it makes this server a node of a cluster.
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

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: DEFAULT_DATA_DIR.into(),
            master_key_file: None,
            postgres: None,
            cluster: ClusterConfig::default(),
            listen: ListenConfig::default(),
            auth: AuthConfig::default(),
            radius: RadiusConfig::default(),
            tacacs: TacacsConfig::default(),
            tls: ServerTlsConfig::default(),
            logs: LogsConfig::default(),
            vendor: VendorConfig::default(),
        }
    }
}

impl Config {
    /// Returns the path of the package's configuration, for commands that were given none.
    ///
    /// Returns `None` if that file does not exist, or if the working directory has a data
    /// directory of its own, which the operator presumably means instead.
    pub fn installed_path() -> Option<&'static Path> {
        let path = Path::new(INSTALLED_CONFIG_FILE);
        let applies = path.exists() && !Path::new(DEFAULT_DATA_DIR).exists();
        applies.then_some(path)
    }

    /// Loads the file if there is one, and otherwise returns the defaults.
    pub fn load_or_default(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) => Self::load(path),
            None => Ok(Self::default()),
        }
    }

    /// Reads and validates a file. Relative paths in it are relative to the file's directory.
    pub fn load(path: &Path) -> Result<Self> {
        let bytes =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut config = Self::parse(&bytes).with_context(|| path.display().to_string())?;
        config.resolve_paths(path.parent().unwrap_or(Path::new("")));
        Ok(config)
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        let text = text::decode_file(bytes, None)?;
        // The TOML error is not displayed as it is, because it quotes the line, and the line may
        // hold a password.
        let config: Self = toml::from_str(&text).map_err(|error| {
            let text_before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
            let line_number = 1 + text_before.matches('\n').count();
            anyhow!("line {line_number}: {}", error.message().trim())
        })?;
        config.validate()?;
        Ok(config)
    }

    /// Checks the rules that deserialization does not.
    fn validate(&self) -> Result<()> {
        if let Some(url) = &self.postgres {
            Cluster::check_url(url).map_err(|error| anyhow!("{error}"))?;
        }
        if let Some(name) = &self.cluster.node_name
            && !is_valid_node_name(name)
        {
            bail!(
                "cluster.node_name must be 1 to {MAX_NODE_NAME_LEN} letters, digits, dots, hyphens \
                 and underscores"
            );
        }
        if self.tls.key_file.is_some() && self.tls.certificate_file.is_none() {
            bail!("tls.key_file needs tls.certificate_file");
        }
        if self.data_dir.as_os_str().is_empty() {
            bail!("data_dir is empty; name a directory");
        }
        for address in &self.listen.public {
            // With port 0 the kernel gives each listener a port of its own.
            if address.port() != 0 && self.listen.https.contains(address) {
                bail!("{address} is in both listen.https and listen.public; give each its own");
            }
        }
        Ok(())
    }

    /// Puts `base_dir` in front of every relative path.
    fn resolve_paths(&mut self, base_dir: &Path) {
        let paths = std::iter::once(&mut self.data_dir)
            .chain(&mut self.master_key_file)
            .chain(&mut self.tls.certificate_file)
            .chain(&mut self.tls.key_file)
            .chain(&mut self.radius.dictionaries);
        for path in paths {
            *path = base_dir.join(&path);
        }
    }

    /// Returns the directory of the embedded store. A cluster node does not have one.
    pub fn store_dir(&self) -> PathBuf {
        self.data_dir.join("store")
    }

    pub fn logs_dir(&self) -> PathBuf {
        self.data_dir.join("logs")
    }

    /// Returns the file that holds the certificate of Postern's own CA, for clients to trust.
    pub fn ca_file(&self) -> PathBuf {
        self.data_dir.join("ca.pem")
    }

    /// Returns the file that holds the API key of the administrator `admin`.
    pub fn admin_key_file(&self) -> PathBuf {
        self.data_dir.join("admin.key")
    }

    /// Returns how long the reply to a refused login is held back.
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

/// The `[listen]` table: the addresses of each protocol. An empty list turns the protocol off.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ListenConfig {
    pub radius: Vec<SocketAddr>,
    pub radius_accounting: Vec<SocketAddr>,
    pub tacacs: Vec<SocketAddr>,
    pub https: Vec<SocketAddr>,
    /// HTTPS for the portal, OAuth and the pages behind links, with no console and no REST API.
    pub public: Vec<SocketAddr>,
    pub http: Vec<SocketAddr>,
    pub radsec: Vec<SocketAddr>,
    pub tacacs_tls: Vec<SocketAddr>,
    pub snmp: Vec<SocketAddr>,
}

impl ListenConfig {
    pub fn https_layout(&self) -> HttpsLayout {
        if !self.public.is_empty() {
            HttpsLayout::Separate
        } else if self.https.is_empty() {
            HttpsLayout::Off
        } else {
            HttpsLayout::Shared
        }
    }
}

impl Default for ListenConfig {
    /// Listens on loopback only, and on ports that need no privileges.
    fn default() -> Self {
        let loopback = |port| vec![SocketAddr::from((Ipv4Addr::LOCALHOST, port))];
        Self {
            radius: loopback(1812),
            radius_accounting: loopback(1813),
            tacacs: loopback(4949),
            https: loopback(8443),
            public: Vec::new(),
            http: Vec::new(),
            radsec: Vec::new(),
            tacacs_tls: Vec::new(),
            snmp: Vec::new(),
        }
    }
}

/// The `[auth]` table.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuthConfig {
    #[serde(deserialize_with = "number_in_range::<0, 10_000, _>")]
    reject_delay_ms: u32,
    /// How long a verified password stays cached after its last use, so that logins skip Argon2.
    idle_password_seconds: Option<u32>,
    /// How long it stays cached after Argon2 verified it, however often it is used.
    warm_password_seconds: Option<u32>,
}

impl AuthConfig {
    /// Five days span a long weekend, from Thursday evening to Tuesday morning.
    const DEFAULT_IDLE_PASSWORD_SECONDS: u32 = 5 * 86_400;

    pub fn password_cache_lifetime(&self) -> CacheLifetime {
        let to_duration = |seconds: u32| Duration::from_secs(seconds.into());
        // A file that sets only `warm_password_seconds` gets that whole lifetime, used or not.
        let idle_seconds = self.idle_password_seconds.or(self.warm_password_seconds);
        CacheLifetime {
            idle: to_duration(idle_seconds.unwrap_or(Self::DEFAULT_IDLE_PASSWORD_SECONDS)),
            absolute: self.warm_password_seconds.map_or(Duration::MAX, to_duration),
        }
    }
}

impl Default for AuthConfig {
    fn default() -> Self {
        Self { reject_delay_ms: 1000, idle_password_seconds: None, warm_password_seconds: None }
    }
}

/// The `[cluster]` table, which matters only when `postgres` is set.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterConfig {
    pub node_name: Option<String>,
    /// How long this node keeps serving logins while it cannot reach the database.
    pub offline_seconds: u32,
}

impl Default for ClusterConfig {
    fn default() -> Self {
        Self { node_name: None, offline_seconds: 3600 }
    }
}

/// The `[radius]` table.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadiusConfig {
    /// Dictionary files that add to the built-in attributes.
    pub dictionaries: Vec<PathBuf>,
}

/// The `[tacacs]` table. [`Config::tacacs_limits`] converts it for the frontend.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct TacacsConfig {
    #[serde(deserialize_with = "number_in_range::<1, 1_000_000, _>")]
    max_connections: u32,
    #[serde(deserialize_with = "number_in_range::<1, 1_000_000, _>")]
    max_connections_per_address: u32,
    // The upper bound is the largest body that a client can send: an authentication CONTINUE, with
    // 5 fixed bytes and two fields of 65,535.
    #[serde(deserialize_with = "number_in_range::<1024, 131_075, _>")]
    max_packet_bytes: u32,
    #[serde(deserialize_with = "number_in_range::<1, 86_400, _>")]
    idle_seconds: u32,
    #[serde(deserialize_with = "number_in_range::<1, 600, _>")]
    transfer_seconds: u32,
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

/// The `[tls]` table: the certificate that every TLS listener presents.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerTlsConfig {
    /// Extra DNS names and IP addresses for the generated certificate.
    #[serde(deserialize_with = "valid_server_names")]
    pub names: Vec<String>,
    /// A PEM certificate chain to present instead of the generated certificate.
    pub certificate_file: Option<PathBuf>,
    /// The chain's private key. By default the key is read from `certificate_file`.
    pub key_file: Option<PathBuf>,
}

/// The `[logs]` table: the size at which a log file is rotated, and how many files are kept.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogsConfig {
    #[serde(deserialize_with = "number_in_range::<1, 100_000, _>")]
    file_mib: u32,
    #[serde(deserialize_with = "number_in_range::<2, 1000, _>")]
    files: u32,
}

impl Default for LogsConfig {
    fn default() -> Self {
        Self { file_mib: 64, files: 8 }
    }
}

impl LogsConfig {
    pub fn retention(&self) -> LogRetention {
        let max_file_bytes = u64::from(self.file_mib) * BYTES_PER_MIB;
        LogRetention { max_file_bytes, max_files: self.files }
    }
}

fn is_valid_node_name(name: &str) -> bool {
    (1..=MAX_NODE_NAME_LEN).contains(&name.len())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
}

/// Deserializes a number from `MIN` to `MAX` inclusive. Checking during deserialization lets the
/// error name the line.
fn number_in_range<'de, const MIN: u32, const MAX: u32, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<u32, D::Error> {
    let number = u32::deserialize(deserializer)?;
    if !(MIN..=MAX).contains(&number) {
        return Err(D::Error::custom(format!("this must be from {MIN} to {MAX}")));
    }
    Ok(number)
}

/// Deserializes a list in which each entry is a DNS name or an IP address.
fn valid_server_names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let names = Vec::<String>::deserialize(deserializer)?;
    for name in &names {
        if ServerName::try_from(name.as_str()).is_err() {
            return Err(D::Error::custom(format!("\"{name}\" is not a DNS name or an IP address")));
        }
    }
    Ok(names)
}
