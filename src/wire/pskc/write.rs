//! Writes a container that holds one token, protected by a passphrase with PBKDF2, AES-256-CBC and
//! HMAC-SHA-256 (RFC 6030 section 6.2).

use aws_lc_rs::cipher::{AES_256, PaddedBlockEncryptingKey, UnboundCipherKey};
use aws_lc_rs::{hmac, pbkdf2};
use data_encoding::BASE64;
use quick_xml::escape::escape;
use zeroize::Zeroizing;

use super::KeyPackage;
use crate::crypto::random;

/// The number of PBKDF2 iterations that the programs which read these files expect.
const ITERATIONS: u32 = 1000;
const KEY_LEN: usize = 32;
const SALT_LEN: usize = 16;
const PKCS5_NAMESPACE: &str = "http://www.rsasecurity.com/rsalabs/pkcs/schemas/pkcs-5v2-0#";

/// Returns the XML of a container. Returns `None` if `token` lacks a setting that its type needs.
pub fn write(token: &KeyPackage, passphrase: &[u8]) -> Option<String> {
    let salt = random::bytes::<SALT_LEN>();
    let mac_key = random::bytes::<KEY_LEN>();
    let cipher = derive_cipher(passphrase, &salt)?;
    let encrypted_seed = encrypt(&cipher, token.seed.expose())?;
    let seed_mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &mac_key), &encrypted_seed);

    let salt = BASE64.encode(&salt);
    let mac_key_xml = encrypted_value_xml(&encrypt(&cipher, &mac_key)?);
    let seed_xml = encrypted_value_xml(&encrypted_seed);
    let seed_mac = BASE64.encode(seed_mac.as_ref());
    let serial = escape(&token.serial);
    let suite = token.suite.as_ref()?;
    let digits = token.digits?;
    let algorithm = if token.is_totp { "totp" } else { "hotp" };
    let moving_factor = if token.is_totp { "TimeInterval" } else { "Counter" };
    let moving_value = if token.is_totp { token.period? } else { token.counter? };
    Some(format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<KeyContainer Version="1.0" xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:pkcs5="{PKCS5_NAMESPACE}"
 xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:xenc11="http://www.w3.org/2009/xmlenc11#">
<EncryptionKey><xenc11:DerivedKey><xenc11:KeyDerivationMethod Algorithm="{PKCS5_NAMESPACE}pbkdf2">
<pkcs5:PBKDF2-params xmlns=""><Salt><Specified>{salt}</Specified></Salt>
<IterationCount>{ITERATIONS}</IterationCount><KeyLength>{KEY_LEN}</KeyLength></pkcs5:PBKDF2-params>
</xenc11:KeyDerivationMethod></xenc11:DerivedKey></EncryptionKey>
<MACMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"><MACKey>{mac_key_xml}</MACKey></MACMethod>
<KeyPackage><DeviceInfo><SerialNo>{serial}</SerialNo></DeviceInfo>
<Key Id="{serial}" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:{algorithm}"><Issuer>Postern</Issuer>
<AlgorithmParameters><Suite>HMAC-{suite}</Suite><ResponseFormat Length="{digits}" Encoding="DECIMAL"/></AlgorithmParameters>
<Data><Secret><EncryptedValue>{seed_xml}</EncryptedValue><ValueMAC>{seed_mac}</ValueMAC></Secret>
<{moving_factor}><PlainValue>{moving_value}</PlainValue></{moving_factor}></Data></Key></KeyPackage>
</KeyContainer>
"#
    ))
}

fn derive_cipher(passphrase: &[u8], salt: &[u8]) -> Option<PaddedBlockEncryptingKey> {
    let iterations = ITERATIONS.try_into().ok()?;
    let mut key = Zeroizing::new([0; KEY_LEN]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA1, iterations, salt, passphrase, &mut *key);
    PaddedBlockEncryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, &*key).ok()?).ok()
}

/// Returns a random IV followed by the ciphertext.
fn encrypt(cipher: &PaddedBlockEncryptingKey, plaintext: &[u8]) -> Option<Vec<u8>> {
    let mut buffer = plaintext.to_vec();
    let context = cipher.encrypt(&mut buffer).ok()?;
    let iv = <&[u8]>::try_from(&context).ok()?;
    Some([iv, &buffer].concat())
}

fn encrypted_value_xml(cipher_value: &[u8]) -> String {
    format!(
        "<xenc:EncryptionMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#aes256-cbc\"/>\
        <xenc:CipherData><xenc:CipherValue>{}</xenc:CipherValue></xenc:CipherData>",
        BASE64.encode(cipher_value)
    )
}
