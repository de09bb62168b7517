//! Files signed with Ed25519 by whoever builds an appliance.
//!
//! One is a line with the signature, a line of JSON, and any payload. All after the first line is
//! signed.

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use data_encoding::BASE64;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

const MARK: &str = "postern-signed 1 ";

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct VendorPublicKey([u8; 32]);

impl TryFrom<String> for VendorPublicKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes =
            BASE64.decode(text.trim().as_bytes()).ok().and_then(|bytes| bytes.try_into().ok());
        bytes.map(Self).ok_or("this must be the Base64 that `postern sign key` printed")
    }
}

impl VendorPublicKey {
    /// Returns the JSON and the payload.
    pub fn verify_and_parse<'a, T: DeserializeOwned>(
        &self,
        file: &'a [u8],
    ) -> Result<(T, &'a [u8]), &'static str> {
        fn first_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
            let mut parts = bytes.splitn(2, |byte| *byte == b'\n');
            parts.next().zip(parts.next())
        }
        let (signature, signed) = file
            .strip_prefix(MARK.as_bytes())
            .and_then(first_line)
            .ok_or("This is not a signed Postern file.")?;
        let signature = BASE64.decode(signature).unwrap_or_default();
        let verified = UnparsedPublicKey::new(&ED25519, &self.0).verify(signed, &signature);
        verified.map_err(
            |_| "The signature does not fit vendor.public_key, or the file was changed.",
        )?;
        let opened = first_line(signed)
            .and_then(|(json, payload)| Some((serde_json::from_slice(json).ok()?, payload)));
        opened.ok_or("The file is signed, but is of another kind.")
    }
}

pub struct VendorSigningKey(Ed25519KeyPair);

impl VendorSigningKey {
    /// The contents of a new key file.
    pub fn generate_key_file() -> Zeroizing<String> {
        Zeroizing::new(BASE64.encode(&*Zeroizing::new(super::random::bytes::<32>())) + "\n")
    }

    pub fn parse(text: &str) -> Option<Self> {
        let seed = Zeroizing::new(BASE64.decode(text.trim().as_bytes()).ok()?);
        Ed25519KeyPair::from_seed_unchecked(&seed).ok().map(Self)
    }

    pub fn public_key_base64(&self) -> String {
        BASE64.encode(self.0.public_key().as_ref())
    }

    pub fn sign(&self, about: &impl Serialize, payload: &[u8]) -> serde_json::Result<Vec<u8>> {
        let signed = [&serde_json::to_vec(about)?, &b"\n"[..], payload].concat();
        Ok([
            format!("{MARK}{}\n", BASE64.encode(self.0.sign(&signed).as_ref())).into_bytes(),
            signed,
        ]
        .concat())
    }
}
