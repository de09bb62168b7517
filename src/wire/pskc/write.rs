//! Writes a container under a passphrase: PBKDF2, AES-256-CBC and HMAC-SHA-256.

use aws_lc_rs::cipher::{AES_256, PaddedBlockEncryptingKey, UnboundCipherKey};
use aws_lc_rs::{hmac, pbkdf2};
use data_encoding::BASE64;
use quick_xml::escape::escape;
use zeroize::Zeroizing;

use super::KeyPackage;
use crate::crypto::random;

/// What the programs that read it expect.
const ITERATIONS: u32 = 1000;
const PKCS5: &str = "http://www.rsasecurity.com/rsalabs/pkcs/schemas/pkcs-5v2-0#";

pub fn write(token: &KeyPackage, passphrase: &[u8]) -> Option<String> {
    let (salt, mac_key, mut key) =
        (random::bytes::<16>(), random::bytes::<32>(), Zeroizing::new([0; 32]));
    pbkdf2::derive(
        pbkdf2::PBKDF2_HMAC_SHA1,
        ITERATIONS.try_into().ok()?,
        &salt,
        passphrase,
        &mut *key,
    );
    let cipher =
        PaddedBlockEncryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, &*key).ok()?).ok()?;
    let encrypt = |clear: &[u8]| {
        let mut body = clear.to_vec();
        let context = cipher.encrypt(&mut body).ok()?;
        Some([<&[u8]>::try_from(&context).ok()?, &body].concat())
    };
    let element = |sealed: &[u8]| {
        format!(
            "<xenc:EncryptionMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#aes256-cbc\"/>\
            <xenc:CipherData><xenc:CipherValue>{}</xenc:CipherValue></xenc:CipherData>",
            BASE64.encode(sealed)
        )
    };
    let seed = encrypt(token.seed.expose())?;
    let mac =
        BASE64.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &mac_key), &seed).as_ref());
    let (seed, mac_key, salt) =
        (element(&seed), element(&encrypt(&mac_key)?), BASE64.encode(&salt));
    let (serial, suite, digits) = (escape(&token.serial), token.suite.as_ref()?, token.digits?);
    let (kind, moving, value) = match token.is_totp {
        true => ("totp", "TimeInterval", token.period?),
        false => ("hotp", "Counter", token.counter?),
    };
    Some(format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<KeyContainer Version="1.0" xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:pkcs5="{PKCS5}"
 xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:xenc11="http://www.w3.org/2009/xmlenc11#">
<EncryptionKey><xenc11:DerivedKey><xenc11:KeyDerivationMethod Algorithm="{PKCS5}pbkdf2">
<pkcs5:PBKDF2-params xmlns=""><Salt><Specified>{salt}</Specified></Salt>
<IterationCount>{ITERATIONS}</IterationCount><KeyLength>32</KeyLength></pkcs5:PBKDF2-params>
</xenc11:KeyDerivationMethod></xenc11:DerivedKey></EncryptionKey>
<MACMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"><MACKey>{mac_key}</MACKey></MACMethod>
<KeyPackage><DeviceInfo><SerialNo>{serial}</SerialNo></DeviceInfo>
<Key Id="{serial}" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:{kind}"><Issuer>Postern</Issuer>
<AlgorithmParameters><Suite>HMAC-{suite}</Suite><ResponseFormat Length="{digits}" Encoding="DECIMAL"/></AlgorithmParameters>
<Data><Secret><EncryptedValue>{seed}</EncryptedValue><ValueMAC>{mac}</ValueMAC></Secret>
<{moving}><PlainValue>{value}</PlainValue></{moving}></Data></Key></KeyPackage>
</KeyContainer>
"#
    ))
}
