//! Checks what a browser says of a security key (Web Authentication Level 2, section 7).
//!
//! No attestation is asked for, so the browser's own reading of the public key is as good as the
//! authenticator's, and there is no CBOR to parse. Binary values are in unpadded base64url.

use aws_lc_rs::signature::{self, ParsedPublicKey, VerificationAlgorithm};
use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const USER_PRESENT: u8 = 1;
const MAX_ID_BYTES: usize = 1023;
/// Room for RSA with 8,192 bits.
const MAX_KEY_BYTES: usize = 1100;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WebAuthnCredential {
    pub id: String,
    /// Where it was registered, which is the one place that it works.
    pub origin: String,
    /// As COSE numbers it.
    algorithm: i32,
    /// A SubjectPublicKeyInfo.
    #[serde(with = "serde_bytes")]
    public_key: Vec<u8>,
    pub counter: u32,
}

#[derive(Deserialize)]
pub struct RegistrationResponse {
    client_data: String,
    authenticator_data: String,
    public_key: String,
    algorithm: i32,
}

#[derive(Deserialize)]
pub struct AssertionResponse {
    pub id: String,
    client_data: String,
    authenticator_data: String,
    signature: String,
}

#[derive(Deserialize)]
struct ClientData {
    #[serde(rename = "type")]
    kind: String,
    challenge: String,
    origin: String,
    #[serde(default, rename = "crossOrigin")]
    cross_origin: bool,
}

impl RegistrationResponse {
    pub fn verify(
        &self,
        origin: &str,
        is_ours: impl Fn(&[u8]) -> bool,
    ) -> Option<WebAuthnCredential> {
        let data = decode(&self.authenticator_data)?;
        is_ours(&challenge_in(&decode(&self.client_data)?, "webauthn.create", origin)?)
            .then_some(())?;
        let (counter, attested) = read_head(&data, origin)?;
        // Section 6.5.1: the model's id, then the credential's with its length.
        let (length, rest) = attested.get(16..)?.split_first_chunk()?;
        let id = rest.get(..u16::from_be_bytes(*length).into())?;
        let credential = WebAuthnCredential {
            id: BASE64URL_NOPAD.encode(id),
            origin: origin.into(),
            algorithm: self.algorithm,
            public_key: decode(&self.public_key).filter(|key| key.len() <= MAX_KEY_BYTES)?,
            counter,
        };
        ((1..=MAX_ID_BYTES).contains(&id.len()) && credential.key().is_some()).then_some(credential)
    }
}

impl WebAuthnCredential {
    /// Returns the key's new counter.
    pub fn verify(&self, assertion: &AssertionResponse, challenge: &[u8]) -> Option<u32> {
        let (client, data) =
            (decode(&assertion.client_data)?, decode(&assertion.authenticator_data)?);
        (challenge_in(&client, "webauthn.get", &self.origin)? == challenge).then_some(())?;
        let (counter, _) = read_head(&data, &self.origin)?;
        let signed = [data.as_slice(), Sha256::digest(&client).as_slice()].concat();
        self.key()?.verify_sig(&signed, &decode(&assertion.signature)?).ok()?;
        self.is_valid_sign_count(counter).then_some(counter)
    }

    /// Section 6.1.1: a count that does not rise means a copied key, unless the key keeps none.
    pub fn is_valid_sign_count(&self, counter: u32) -> bool {
        counter > self.counter || counter == 0 && self.counter == 0
    }

    fn key(&self) -> Option<ParsedPublicKey> {
        let algorithm: &'static dyn VerificationAlgorithm = match self.algorithm {
            -7 => &signature::ECDSA_P256_SHA256_ASN1,
            -8 => &signature::ED25519,
            -257 => &signature::RSA_PKCS1_2048_8192_SHA256,
            _ => return None,
        };
        ParsedPublicKey::new(algorithm, &self.public_key).ok()
    }
}

fn challenge_in(client_data: &[u8], kind: &str, origin: &str) -> Option<Vec<u8>> {
    let said: ClientData = serde_json::from_slice(client_data).ok()?;
    decode(&said.challenge)
        .filter(|_| said.kind == kind && said.origin == origin && !said.cross_origin)
}

/// Section 6.1. Returns the counter, and what follows it.
fn read_head<'a>(data: &'a [u8], origin: &str) -> Option<(u32, &'a [u8])> {
    let host = origin.strip_prefix("https://")?.split(':').next()?;
    let (flags, rest) = data.strip_prefix(Sha256::digest(host).as_slice())?.split_first()?;
    let (counter, rest) = rest.split_first_chunk()?;
    (flags & USER_PRESENT != 0).then_some((u32::from_be_bytes(*counter), rest))
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64URL_NOPAD.decode(text.as_bytes()).ok()
}
