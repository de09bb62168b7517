//! Licences and upgrade packages, which are signed by whoever builds the appliance.

use semver::Version;
use serde::{Deserialize, Serialize};

use super::usage;
use crate::crypto::signed::PublicKey;
use crate::model::{Id, Licence, Terms, Timestamp};
use crate::store::{Invalid, Transaction};

pub const MAX_PACKAGE: u64 = 256 << 20;
/// In the data directory.
pub const STAGED: &str = "upgrade.staged";

/// The `[vendor]` table of the configuration.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Vendor {
    public_key: Option<PublicKey>,
    allow_downgrade: bool,
    /// The package's path is added to it.
    pub install_command: Vec<String>,
}

/// What a signed file says that it is.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Signed {
    Licence(Terms),
    Package { version: String, architecture: String },
}

impl Default for Vendor {
    fn default() -> Self {
        let install_command = ["dpkg", "--force-confold", "--install"].map(String::from).into();
        Self { public_key: None, allow_downgrade: false, install_command }
    }
}

impl Vendor {
    pub fn key(&self) -> Result<&PublicKey, Invalid> {
        self.public_key.as_ref().ok_or_else(|| {
            Invalid::new("No vendor.public_key is configured, so there are no licence limits, and upgrades come through the system's package manager.")
        })
    }

    /// Returns the package's version and its bytes.
    pub fn check_package<'a>(
        &self,
        file: &'a [u8],
        downgrade: bool,
    ) -> Result<(Version, &'a [u8]), Invalid> {
        let (Signed::Package { version, architecture }, payload) =
            self.key()?.open(file).map_err(Invalid::new)?
        else {
            return Err(Invalid::new("This is a licence, not a package."));
        };
        let parse = |text| {
            Version::parse(text).map_err(|_| Invalid::new("The package's version is unreadable."))
        };
        let (version, own) = (parse(&version)?, parse(usage::VERSION)?);
        if architecture != std::env::consts::ARCH {
            Err(Invalid::new(format!(
                "The package is for {architecture}, not {}.",
                std::env::consts::ARCH
            )))
        } else if version < own && !(downgrade && self.allow_downgrade) {
            Err(Invalid::new(format!(
                "Version {version} is older than {own}. That needs downgrade, and vendor.allow_downgrade in the configuration."
            )))
        } else {
            Ok((version, payload))
        }
    }

    pub fn install_licence(
        &self,
        transaction: &mut Transaction,
        file: &[u8],
        now: Timestamp,
    ) -> Result<Terms, Invalid> {
        let terms = self.terms(file)?;
        if terms.expires.is_some_and(|expiry| now >= expiry) {
            return Err(Invalid::new("This licence has expired."));
        }
        if terms.serial.as_ref().is_some_and(|serial| *serial != usage::serial(transaction)) {
            return Err(Invalid::new("This licence is for another installation."));
        }
        transaction
            .put(Licence { id: Id::FIRST, file: file.into(), terms: terms.clone() })
            .map(|_| terms)
    }

    /// For when the key has been changed or taken away.
    pub fn drop_foreign_licence(&self, transaction: &mut Transaction) -> Result<(), Invalid> {
        match transaction.get::<Licence>(Id::FIRST).map(|licence| self.terms(&licence.file)) {
            Some(Err(_)) => transaction.delete(Id::<Licence>::FIRST),
            _ => Ok(()),
        }
    }

    fn terms(&self, file: &[u8]) -> Result<Terms, Invalid> {
        // A licence is two lines of text, which mail and editors like to change.
        let text = crate::wire::text::from_file(file, None).unwrap_or_default();
        let file: String = text
            .split(['\r', '\n'])
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .flat_map(|line| [line, "\n"])
            .collect();
        match self.key()?.open(file.as_bytes()).map_err(Invalid::new)? {
            (Signed::Licence(terms), _) => Ok(terms),
            _ => Err(Invalid::new("This is a package, not a licence.")),
        }
    }
}
