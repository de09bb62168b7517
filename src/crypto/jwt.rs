//! Signs and verifies JSON Web Tokens with RS256 (RFC 7515), and publishes their key (RFC 7517).

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    KeyPair as _, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaPublicKeyComponents,
};
use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use yasna::{ASN1Result, BERReader};

use super::Secret;

/// An RSA key pair for signing tokens.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct JwtKeyPair {
    /// The private key, in PKCS #8.
    #[serde(rename = "private")]
    private_key: Secret,
    /// The public modulus, in Base64url.
    modulus: String,
    /// The public exponent, in Base64url.
    exponent: String,
}

impl JwtKeyPair {
    /// Generates a 2048-bit key pair, which can take most of a second.
    pub fn generate() -> Option<Self> {
        let key_pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).ok()?;
        let private_key = Secret::new(key_pair.as_der().ok()?.as_ref());
        let parsed = yasna::parse_der(key_pair.public_key().as_ref(), |reader| {
            reader.read_sequence(|fields| {
                let modulus = read_unsigned_as_base64url(fields.next())?;
                let exponent = read_unsigned_as_base64url(fields.next())?;
                Ok(Self { private_key, modulus, exponent })
            })
        });
        parsed.ok()
    }

    /// Returns the `kid`, which is the public key's thumbprint (RFC 7638).
    pub fn key_id(&self) -> String {
        let canonical_jwk =
            format!(r#"{{"e":"{}","kty":"RSA","n":"{}"}}"#, self.exponent, self.modulus);
        sha256_base64url(&canonical_jwk)
    }

    /// Returns the public key as a JSON Web Key.
    pub fn public_jwk(&self) -> Value {
        json!({
            "alg": "RS256",
            "use": "sig",
            "kid": self.key_id(),
            "kty": "RSA",
            "n": self.modulus,
            "e": self.exponent,
        })
    }

    /// Returns a signed token that carries `claims`.
    pub fn sign(&self, claims: &Value) -> Option<String> {
        let header = json!({ "typ": "JWT", "alg": "RS256", "kid": self.key_id() });
        let signing_input = format!("{}.{}", encode_json(&header), encode_json(claims));
        let key_pair = rsa::KeyPair::from_pkcs8(self.private_key.expose()).ok()?;
        let mut signature = vec![0; key_pair.public_modulus_len()];
        key_pair
            .sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signing_input.as_bytes(), &mut signature)
            .ok()?;
        Some(format!("{signing_input}.{}", BASE64URL_NOPAD.encode(&signature)))
    }

    /// Returns the claims of `token` if this key signed it. The token's header is ignored, so it
    /// cannot choose a weaker algorithm or another key.
    pub fn verify(&self, token: &str) -> Option<Value> {
        let (signing_input, signature) = token.rsplit_once('.')?;
        let public_key =
            RsaPublicKeyComponents { n: decode(&self.modulus)?, e: decode(&self.exponent)? };
        public_key
            .verify(&RSA_PKCS1_2048_8192_SHA256, signing_input.as_bytes(), &decode(signature)?)
            .ok()?;
        let (_header, claims) = signing_input.split_once('.')?;
        serde_json::from_slice(&decode(claims)?).ok()
    }
}

pub fn sha256_base64url(text: &str) -> String {
    BASE64URL_NOPAD.encode(&Sha256::digest(text))
}

/// Computes the `at_hash` claim of OpenID Connect: the left half of the access token's SHA-256.
pub fn at_hash(access_token: &str) -> String {
    let digest = Sha256::digest(access_token);
    let (left_half, _) = digest.split_at(digest.len() / 2);
    BASE64URL_NOPAD.encode(left_half)
}

/// Reads a DER integer, without the leading zero that DER adds to keep it positive.
fn read_unsigned_as_base64url(reader: BERReader<'_, '_>) -> ASN1Result<String> {
    let (bytes, _is_non_negative) = reader.read_bigint_bytes()?;
    Ok(BASE64URL_NOPAD.encode(bytes.strip_prefix(&[0]).unwrap_or(&bytes)))
}

fn encode_json(value: &Value) -> String {
    BASE64URL_NOPAD.encode(value.to_string().as_bytes())
}

fn decode(base64url: &str) -> Option<Vec<u8>> {
    BASE64URL_NOPAD.decode(base64url.as_bytes()).ok()
}
