//! Licences and upgrade packages, which are signed by whoever builds the appliance.

use semver::Version;
use serde::{Deserialize, Serialize};

use crate::crypto::signed::VendorPublicKey;
use crate::model::{Id, Licence, LicenceTerms, Timestamp};
use crate::provision::system::usage;
use crate::store::{Transaction, ValidationError};

pub const MAX_PACKAGE_BYTES: u64 = 256 << 20;
/// In the data directory.
pub const STAGED_UPGRADE_FILE: &str = "upgrade.staged";

/// The `[vendor]` table of the configuration.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct VendorConfig {
    public_key: Option<VendorPublicKey>,
    allow_downgrade: bool,
    /// The package's path is added to it.
    pub install_command: Vec<String>,
}

/// What a signed file says that it is.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum SignedManifest {
    Licence(LicenceTerms),
    Package { version: String, architecture: String },
}

impl Default for VendorConfig {
    fn default() -> Self {
        let install_command = ["dpkg", "--force-confold", "--install"].map(String::from).into();
        Self { public_key: None, allow_downgrade: false, install_command }
    }
}

impl VendorConfig {
    pub fn require_public_key(&self) -> Result<&VendorPublicKey, ValidationError> {
        self.public_key.as_ref().ok_or_else(|| {
            ValidationError::new("No vendor.public_key is configured, so there are no licence limits, and upgrades come through the system's package manager.")
        })
    }

    /// Returns the package's version and its bytes.
    pub fn verify_package<'a>(
        &self,
        file: &'a [u8],
        downgrade: bool,
    ) -> Result<(Version, &'a [u8]), ValidationError> {
        let (SignedManifest::Package { version, architecture }, payload) =
            self.require_public_key()?.verify_and_parse(file).map_err(ValidationError::new)?
        else {
            return Err(ValidationError::new("This is a licence, not a package."));
        };
        let parse = |text| {
            Version::parse(text)
                .map_err(|_| ValidationError::new("The package's version is unreadable."))
        };
        let (version, own) = (parse(&version)?, parse(usage::VERSION)?);
        if architecture != std::env::consts::ARCH {
            Err(ValidationError::new(format!(
                "The package is for {architecture}, not {}.",
                std::env::consts::ARCH
            )))
        } else if version < own && !(downgrade && self.allow_downgrade) {
            Err(ValidationError::new(format!(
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
    ) -> Result<LicenceTerms, ValidationError> {
        let terms = self.terms(file)?;
        if terms.expires.is_some_and(|expiry| now >= expiry) {
            return Err(ValidationError::new("This licence has expired."));
        }
        if terms
            .serial
            .as_ref()
            .is_some_and(|serial| *serial != usage::installation_serial(transaction))
        {
            return Err(ValidationError::new("This licence is for another installation."));
        }
        transaction
            .put(Licence { id: Id::FIRST, file: file.into(), terms: terms.clone() })
            .map(|_| terms)
    }

    /// For when the key has been changed or taken away.
    pub fn remove_unverifiable_licence(
        &self,
        transaction: &mut Transaction,
    ) -> Result<(), ValidationError> {
        match transaction.get::<Licence>(Id::FIRST).map(|licence| self.terms(&licence.file)) {
            Some(Err(_)) => transaction.delete(Id::<Licence>::FIRST),
            _ => Ok(()),
        }
    }

    fn terms(&self, file: &[u8]) -> Result<LicenceTerms, ValidationError> {
        // A licence is two lines of text, which mail and editors like to change.
        let text = crate::wire::text::decode_file(file, None).unwrap_or_default();
        let file: String = text
            .split(['\r', '\n'])
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .flat_map(|line| [line, "\n"])
            .collect();
        match self
            .require_public_key()?
            .verify_and_parse(file.as_bytes())
            .map_err(ValidationError::new)?
        {
            (SignedManifest::Licence(terms), _) => Ok(terms),
            _ => Err(ValidationError::new("This is a package, not a licence.")),
        }
    }
}
