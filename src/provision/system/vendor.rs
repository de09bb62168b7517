//! Verifies licences and upgrade packages. The vendor, who builds Postern into an appliance, signs
//! both.

use std::env::consts::ARCH;

use semver::Version;
use serde::{Deserialize, Serialize};

use super::usage;
use crate::crypto::signed::{VendorPublicKey, VerifiedFile};
use crate::model::{Id, Licence, LicenceTerms, Timestamp};
use crate::store::{Transaction, ValidationError};
use crate::wire::text;

pub const MAX_PACKAGE_BYTES: u64 = 256 * 1024 * 1024;
/// The file in the data directory where an uploaded package waits to be installed.
pub const STAGED_UPGRADE_FILE: &str = "upgrade.staged";

/// The `[vendor]` table of the configuration.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct VendorConfig {
    public_key: Option<VendorPublicKey>,
    allow_downgrade: bool,
    /// The program and arguments that install a package. The package's path is appended.
    pub install_command: Vec<String>,
}

/// The signed statement of what a file is.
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

/// Says whether an administrator has asked to install a package even if it is older.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Downgrade {
    Requested,
    NotRequested,
}

impl VendorConfig {
    pub fn require_public_key(&self) -> Result<&VendorPublicKey, ValidationError> {
        self.public_key.as_ref().ok_or_else(|| {
            ValidationError::new(
                "No vendor.public_key is configured, so there are no licence limits, and upgrades \
                come through the system's package manager.",
            )
        })
    }

    /// Verifies a signed package, and returns its version and its contents.
    ///
    /// An older version passes only if the request and the configuration both allow a downgrade.
    pub fn verify_package<'a>(
        &self,
        file: &'a [u8],
        downgrade: Downgrade,
    ) -> Result<(Version, &'a [u8]), ValidationError> {
        let VerifiedFile { manifest, payload } = self.verify_signature(file)?;
        let SignedManifest::Package { version, architecture } = manifest else {
            return Err(ValidationError::new("This is a licence, not a package."));
        };
        let version = parse_version(&version)?;
        let running_version = parse_version(usage::VERSION)?;
        if architecture != ARCH {
            let message = format!("The package is for {architecture}, not {ARCH}.");
            return Err(ValidationError::new(message));
        }
        let may_downgrade = downgrade == Downgrade::Requested && self.allow_downgrade;
        if version < running_version && !may_downgrade {
            return Err(ValidationError::new(format!(
                "Version {version} is older than {running_version}. That needs downgrade, and \
                vendor.allow_downgrade in the configuration."
            )));
        }
        Ok((version, payload))
    }

    /// Verifies a licence file, and stores it in place of the current licence.
    pub fn install_licence(
        &self,
        transaction: &mut Transaction,
        file: &[u8],
        now: Timestamp,
    ) -> Result<LicenceTerms, ValidationError> {
        let terms = self.verify_licence(file)?;
        if terms.expires.is_some_and(|expiry| now >= expiry) {
            return Err(ValidationError::new("This licence has expired."));
        }
        if let Some(serial) = &terms.serial
            && *serial != usage::installation_serial(transaction)
        {
            return Err(ValidationError::new("This licence is for another installation."));
        }
        transaction.put(Licence { id: Id::FIRST, file: file.into(), terms: terms.clone() })?;
        Ok(terms)
    }

    /// Deletes the stored licence if it no longer verifies, as after the vendor's key has been
    /// changed or removed.
    pub fn remove_unverifiable_licence(
        &self,
        transaction: &mut Transaction,
    ) -> Result<(), ValidationError> {
        if let Some(licence) = transaction.get::<Licence>(Id::FIRST)
            && self.verify_licence(&licence.file).is_err()
        {
            transaction.delete(Id::<Licence>::FIRST)?;
        }
        Ok(())
    }

    fn verify_licence(&self, file: &[u8]) -> Result<LicenceTerms, ValidationError> {
        let text = normalize_licence_text(file);
        match self.verify_signature(text.as_bytes())?.manifest {
            SignedManifest::Licence(terms) => Ok(terms),
            SignedManifest::Package { .. } => {
                Err(ValidationError::new("This is a package, not a licence."))
            }
        }
    }

    fn verify_signature<'a>(
        &self,
        file: &'a [u8],
    ) -> Result<VerifiedFile<'a, SignedManifest>, ValidationError> {
        let key = self.require_public_key()?;
        key.verify_file(file).map_err(|error| ValidationError::new(error.to_string()))
    }
}

fn parse_version(text: &str) -> Result<Version, ValidationError> {
    Version::parse(text).map_err(|_| ValidationError::new("The package's version is unreadable."))
}

/// Restores a licence to the two lines of text that were signed. Mail and editors like to change
/// the encoding, the line endings and the white space.
fn normalize_licence_text(file: &[u8]) -> String {
    let text = text::decode_file(file, None).unwrap_or_default();
    let mut normalized = String::new();
    for line in text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty()) {
        normalized.push_str(line);
        normalized.push('\n');
    }
    normalized
}
