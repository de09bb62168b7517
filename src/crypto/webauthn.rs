//! Verifies the registration and use of security keys (Web Authentication Level 2, section 7).
//!
//! Postern asks for no attestation, so the browser's own reading of the public key is as good as
//! the authenticator's, and there is no CBOR to parse. Binary values arrive in unpadded Base64url.

use aws_lc_rs::signature::{self, ParsedPublicKey, VerificationAlgorithm};
use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// The port that an origin has if it names none.
pub const HTTPS_PORT: u16 = 443;

const FLAG_USER_PRESENT: u8 = 0x01;
/// The length of the AAGUID, which identifies the model of an authenticator.
const AAGUID_LEN: usize = 16;
const MAX_CREDENTIAL_ID_LEN: usize = 1023;
/// This is enough for RSA with 8,192 bits.
const MAX_PUBLIC_KEY_LEN: usize = 1100;

// The COSE identifiers of the signature algorithms that are supported.
const COSE_ES256: i32 = -7;
const COSE_EDDSA: i32 = -8;
const COSE_RS256: i32 = -257;

/// A registered security key.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WebAuthnCredential {
    pub id: String,
    /// The origin at which the key was registered, whose host is the only one where it works.
    pub origin: String,
    /// The COSE identifier of the signature algorithm.
    algorithm: i32,
    /// The public key, as a SubjectPublicKeyInfo.
    #[serde(with = "serde_bytes")]
    public_key: Vec<u8>,
    /// The last signature counter that the key reported.
    pub counter: u32,
}

/// What the browser sends after `navigator.credentials.create()`.
#[derive(Deserialize)]
pub struct RegistrationResponse {
    client_data: String,
    authenticator_data: String,
    public_key: String,
    algorithm: i32,
}

/// What the browser sends after `navigator.credentials.get()`.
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
    ceremony_type: String,
    challenge: String,
    origin: String,
    #[serde(default, rename = "crossOrigin")]
    is_cross_origin: bool,
}

/// The parts of the authenticator data (section 6.1) that remain of use once it has been checked.
///
/// ```text
/// | rpIdHash (32) | flags (1) | signCount (4) | attestedCredentialData ... |
/// ```
struct AuthenticatorData<'a> {
    sign_count: u32,
    attested_credential_data: &'a [u8],
}

impl RegistrationResponse {
    /// Verifies a registration at `origin` (section 7.1), and returns the new credential.
    pub fn verify(
        &self,
        origin: &str,
        is_our_challenge: impl Fn(&[u8]) -> bool,
    ) -> Option<WebAuthnCredential> {
        let authenticator_bytes = decode(&self.authenticator_data)?;
        let client_data = decode(&self.client_data)?;
        let challenge = verify_client_data(&client_data, "webauthn.create", origin)?;
        if !is_our_challenge(&challenge) {
            return None;
        }
        let authenticator_data = AuthenticatorData::verify(&authenticator_bytes, origin)?;
        let id = authenticator_data.credential_id()?;
        let public_key = decode(&self.public_key)?;
        if id.is_empty()
            || id.len() > MAX_CREDENTIAL_ID_LEN
            || public_key.len() > MAX_PUBLIC_KEY_LEN
        {
            return None;
        }
        let credential = WebAuthnCredential {
            id: BASE64URL_NOPAD.encode(id),
            origin: origin.into(),
            algorithm: self.algorithm,
            public_key,
            counter: authenticator_data.sign_count,
        };
        // Refuse a key that could never verify a login.
        credential.parse_public_key()?;
        Some(credential)
    }
}

impl WebAuthnCredential {
    /// Verifies a login (section 7.2), and returns the key's new signature counter.
    ///
    /// The page must be at the origin of the registration, or at one of `other_ports` on its host.
    pub fn verify(
        &self,
        assertion: &AssertionResponse,
        challenge: &[u8],
        other_ports: &[u16],
    ) -> Option<u32> {
        let client_data = decode(&assertion.client_data)?;
        let authenticator_bytes = decode(&assertion.authenticator_data)?;
        let mut origins = vec![self.origin.clone()];
        origins.extend(other_ports.iter().filter_map(|port| with_port(&self.origin, *port)));
        let signed_challenge = origins
            .iter()
            .find_map(|origin| verify_client_data(&client_data, "webauthn.get", origin))?;
        if signed_challenge != challenge {
            return None;
        }
        let sign_count = AuthenticatorData::verify(&authenticator_bytes, &self.origin)?.sign_count;

        let client_data_hash = Sha256::digest(&client_data);
        let signed = [authenticator_bytes.as_slice(), client_data_hash.as_slice()].concat();
        self.parse_public_key()?.verify_sig(&signed, &decode(&assertion.signature)?).ok()?;
        self.is_valid_sign_count(sign_count).then_some(sign_count)
    }

    /// Returns true if `sign_count` may follow the stored counter. A counter that does not rise
    /// means that the key was cloned, unless the key keeps no counter at all (section 6.1.1).
    pub fn is_valid_sign_count(&self, sign_count: u32) -> bool {
        let has_no_counter = sign_count == 0 && self.counter == 0;
        sign_count > self.counter || has_no_counter
    }

    fn parse_public_key(&self) -> Option<ParsedPublicKey> {
        let algorithm: &'static dyn VerificationAlgorithm = match self.algorithm {
            COSE_ES256 => &signature::ECDSA_P256_SHA256_ASN1,
            COSE_EDDSA => &signature::ED25519,
            COSE_RS256 => &signature::RSA_PKCS1_2048_8192_SHA256,
            _ => return None,
        };
        ParsedPublicKey::new(algorithm, &self.public_key).ok()
    }
}

impl<'a> AuthenticatorData<'a> {
    /// Parses `bytes`, and checks that they are for the host of `origin` and that a user was present.
    fn verify(bytes: &'a [u8], origin: &str) -> Option<Self> {
        let rp_id = host_of(origin)?;
        let after_rp_id_hash = bytes.strip_prefix(Sha256::digest(rp_id).as_slice())?;
        let (flags, rest) = after_rp_id_hash.split_first()?;
        let (sign_count, attested_credential_data) = rest.split_first_chunk()?;
        if flags & FLAG_USER_PRESENT == 0 {
            return None;
        }
        Some(Self { sign_count: u32::from_be_bytes(*sign_count), attested_credential_data })
    }

    /// Returns the credentialId, which follows the AAGUID and its own length (section 6.5.1).
    fn credential_id(&self) -> Option<&'a [u8]> {
        let (length, rest) =
            self.attested_credential_data.get(AAGUID_LEN..)?.split_first_chunk()?;
        rest.get(..usize::from(u16::from_be_bytes(*length)))
    }
}

/// Checks that the browser ran the expected ceremony for `origin` itself, and not in another site's
/// frame. Returns the challenge that it used.
fn verify_client_data(json: &[u8], ceremony_type: &str, origin: &str) -> Option<Vec<u8>> {
    let client_data: ClientData = serde_json::from_slice(json).ok()?;
    if client_data.ceremony_type != ceremony_type
        || client_data.origin != origin
        || client_data.is_cross_origin
    {
        return None;
    }
    decode(&client_data.challenge)
}

fn host_of(origin: &str) -> Option<&str> {
    origin.strip_prefix("https://")?.split(':').next()
}

/// Returns the origin at another port of the same host, as a browser would write it.
fn with_port(origin: &str, port: u16) -> Option<String> {
    let host = host_of(origin)?;
    if port == HTTPS_PORT {
        return Some(format!("https://{host}"));
    }
    Some(format!("https://{host}:{port}"))
}

fn decode(base64url: &str) -> Option<Vec<u8>> {
    BASE64URL_NOPAD.decode(base64url.as_bytes()).ok()
}
