//! JSON Web Tokens signed by RS256 (RFC 7515), and their keys (RFC 7517).

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    KeyPair as _, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaPublicKeyComponents,
};
use data_encoding::BASE64URL_NOPAD as BASE64URL;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::Secret;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct JwtKeyPair {
    /// PKCS #8.
    private: Secret,
    /// In Base64url, like the exponent.
    modulus: String,
    exponent: String,
}

impl JwtKeyPair {
    /// It takes a good part of a second.
    pub fn generate() -> Option<Self> {
        let pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).ok()?;
        let unsigned = |reader: yasna::BERReader<'_, '_>| {
            let (bytes, _) = reader.read_bigint_bytes()?;
            yasna::ASN1Result::Ok(BASE64URL.encode(bytes.strip_prefix(&[0]).unwrap_or(&bytes)))
        };
        let (modulus, exponent) = yasna::parse_der(pair.public_key().as_ref(), |reader| {
            reader.read_sequence(|parts| Ok((unsigned(parts.next())?, unsigned(parts.next())?)))
        })
        .ok()?;
        Some(Self { private: Secret::new(pair.as_der().ok()?.as_ref()), modulus, exponent })
    }

    /// Its thumbprint, by RFC 7638.
    pub fn key_id(&self) -> String {
        sha256_base64url(&format!(
            r#"{{"e":"{}","kty":"RSA","n":"{}"}}"#,
            self.exponent, self.modulus
        ))
    }

    pub fn public_jwk(&self) -> Value {
        let (kid, n, e) = (self.key_id(), &self.modulus, &self.exponent);
        json!({ "alg": "RS256", "use": "sig", "kid": kid, "kty": "RSA", "n": n, "e": e })
    }

    pub fn sign(&self, claims: &Value) -> Option<String> {
        let header = json!({ "typ": "JWT", "alg": "RS256", "kid": self.key_id() });
        let signed =
            [&header, claims].map(|part| BASE64URL.encode(part.to_string().as_bytes())).join(".");
        let pair = rsa::KeyPair::from_pkcs8(self.private.expose()).ok()?;
        let mut signature = vec![0; pair.public_modulus_len()];
        pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature)
            .ok()?;
        Some(format!("{signed}.{}", BASE64URL.encode(&signature)))
    }

    /// The claims, if this key signed them. The token's header has no say in how that is checked.
    pub fn verify(&self, token: &str) -> Option<Value> {
        let decode = |text: &str| BASE64URL.decode(text.as_bytes()).ok();
        let (signed, signature) = token.rsplit_once('.')?;
        RsaPublicKeyComponents { n: decode(&self.modulus)?, e: decode(&self.exponent)? }
            .verify(&RSA_PKCS1_2048_8192_SHA256, signed.as_bytes(), &decode(signature)?)
            .ok()?;
        serde_json::from_slice(&decode(signed.split_once('.')?.1)?).ok()
    }
}

/// SHA-256, in Base64url.
pub fn sha256_base64url(text: &str) -> String {
    BASE64URL.encode(&Sha256::digest(text))
}

/// The left half of that, for `at_hash`.
pub fn at_hash(text: &str) -> String {
    BASE64URL.encode(Sha256::digest(text).split_at(16).0)
}
