//! Signs and verifies the files that an appliance's vendor issues, such as licences and update
//! packages.
//!
//! The Ed25519 signature covers everything after the first line:
//!
//! ```text
//! postern-signed 1 <signature in Base64>
//! <the manifest, as one line of JSON>
//! <the payload, which may be empty or binary>
//! ```

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use data_encoding::BASE64;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::random;

const FILE_PREFIX: &str = "postern-signed 1 ";
/// The length of an Ed25519 public key, and of the seed of a private key.
const KEY_LEN: usize = 32;

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct VendorPublicKey([u8; KEY_LEN]);

#[derive(Debug, thiserror::Error)]
#[error("this must be the Base64 that `postern sign key` printed")]
pub struct InvalidVendorKey;

/// The contents of a file whose signature has been verified.
pub struct VerifiedFile<'a, T> {
    pub manifest: T,
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SignedFileError {
    #[error("This is not a signed Postern file.")]
    NotSigned,
    #[error("The signature does not fit vendor.public_key, or the file was changed.")]
    InvalidSignature,
    #[error("The file is signed, but is of another kind.")]
    UnexpectedManifest,
}

impl TryFrom<String> for VendorPublicKey {
    type Error = InvalidVendorKey;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = BASE64.decode(text.trim().as_bytes()).map_err(|_| InvalidVendorKey)?;
        bytes.try_into().map(Self).map_err(|_| InvalidVendorKey)
    }
}

impl VendorPublicKey {
    /// Verifies the signature of `file`, and only then parses its manifest.
    pub fn verify_file<'a, T: DeserializeOwned>(
        &self,
        file: &'a [u8],
    ) -> Result<VerifiedFile<'a, T>, SignedFileError> {
        let rest = file.strip_prefix(FILE_PREFIX.as_bytes()).ok_or(SignedFileError::NotSigned)?;
        let (signature, signed_part) = split_first_line(rest).ok_or(SignedFileError::NotSigned)?;
        // A signature that is not Base64 becomes empty, and so fails like any other wrong one.
        let signature = BASE64.decode(signature).unwrap_or_default();
        UnparsedPublicKey::new(&ED25519, &self.0)
            .verify(signed_part, &signature)
            .map_err(|_| SignedFileError::InvalidSignature)?;

        let (json, payload) =
            split_first_line(signed_part).ok_or(SignedFileError::UnexpectedManifest)?;
        let manifest =
            serde_json::from_slice(json).map_err(|_| SignedFileError::UnexpectedManifest)?;
        Ok(VerifiedFile { manifest, payload })
    }
}

pub struct VendorSigningKey(Ed25519KeyPair);

impl VendorSigningKey {
    /// Generates a key, and returns the contents of its key file.
    pub fn generate_key_file() -> Zeroizing<String> {
        let seed = Zeroizing::new(random::bytes::<KEY_LEN>());
        Zeroizing::new(BASE64.encode(&*seed) + "\n")
    }

    /// Parses the contents of a key file.
    pub fn parse(text: &str) -> Option<Self> {
        let seed = Zeroizing::new(BASE64.decode(text.trim().as_bytes()).ok()?);
        Ed25519KeyPair::from_seed_unchecked(&seed).ok().map(Self)
    }

    pub fn public_key_base64(&self) -> String {
        BASE64.encode(self.0.public_key().as_ref())
    }

    /// Returns the contents of a signed file.
    pub fn sign(&self, manifest: &impl Serialize, payload: &[u8]) -> serde_json::Result<Vec<u8>> {
        let json = serde_json::to_vec(manifest)?;
        let signed_part = [json.as_slice(), b"\n", payload].concat();
        let signature = BASE64.encode(self.0.sign(&signed_part).as_ref());
        let first_line = format!("{FILE_PREFIX}{signature}\n");
        Ok([first_line.as_bytes(), &signed_part].concat())
    }
}

/// Splits `bytes` at the first line feed, which belongs to neither part.
fn split_first_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut parts = bytes.splitn(2, |byte| *byte == b'\n');
    Some((parts.next()?, parts.next()?))
}
