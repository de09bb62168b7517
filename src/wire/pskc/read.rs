//! Reads a container that is in clear, or under AES-CBC with a passphrase or a shared key.

use aws_lc_rs::cipher::{self, DecryptingKey, DecryptionContext, UnboundCipherKey};
use aws_lc_rs::{hmac, pbkdf2};
use roxmltree::{Document, Node};
use zeroize::Zeroizing;

use super::KeyPackage;
use crate::crypto::Secret;

const MAX_ITERATIONS: u32 = 2_000_000;
const MAX_DEPTH: usize = 32;
const WRONG_KEY: &str = "The passphrase or key is wrong, or the file was changed.";

type SecretBytes = Zeroizing<Vec<u8>>;

/// Either may be empty.
pub struct DecryptionSecrets<'a> {
    pub passphrase: &'a [u8],
    pub pre_shared_key: &'a [u8],
}

pub fn read(text: &str, unlock: &DecryptionSecrets<'_>) -> Result<Vec<KeyPackage>, String> {
    check_depth(text)?;
    let document =
        Document::parse(text).map_err(|error| format!("The file is not valid XML: {error}."))?;
    let root =
        Some(document.root_element()).filter(|root| root.tag_name().name() == "KeyContainer");
    let root = root.ok_or("The file is XML, but not a PSKC KeyContainer.")?;
    let is_encrypted = find(root, "EncryptedValue").is_some();
    let opener = is_encrypted.then(|| ValueDecryptor::new(root, unlock)).transpose()?;

    let mut keys = Vec::new();
    for package in root.children().filter(|node| node.tag_name().name() == "KeyPackage") {
        let algorithm =
            |key: &Node<'_, '_>| key.attribute("Algorithm").unwrap_or("").to_lowercase();
        // A token's PIN comes as a key of its own.
        let Some(key) = find(package, "Key").filter(|key| !algorithm(key).ends_with("pin")) else {
            continue;
        };
        let serial = text_of(package, "SerialNo").or(key.attribute("Id")).unwrap_or("");
        let read = read_key(key, serial, &algorithm(&key), opener.as_ref());
        keys.push(read.map_err(|fault| format!("Key {} ({serial}): {fault}", keys.len() + 1))?);
    }
    Ok(keys)
}

/// The parser recurses, so it must not be given a deep tree.
fn check_depth(text: &str) -> Result<(), String> {
    use quick_xml::events::Event;
    let (mut reader, mut depth) = (quick_xml::Reader::from_str(text), 0usize);
    while depth <= MAX_DEPTH {
        match reader.read_event().map_err(|error| format!("The file is not valid XML: {error}."))? {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth = depth.saturating_sub(1),
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
    Err("The file is nested too deeply.".into())
}

fn read_key(
    key: Node<'_, '_>,
    serial: &str,
    algorithm: &str,
    opener: Option<&ValueDecryptor>,
) -> Result<KeyPackage, String> {
    if !algorithm.ends_with("totp") && !algorithm.ends_with("hotp") {
        return Err("Its algorithm is neither TOTP nor HOTP.".into());
    }
    let format = find(key, "ResponseFormat");
    if format
        .and_then(|format| format.attribute("Encoding"))
        .is_some_and(|name| !name.eq_ignore_ascii_case("DECIMAL"))
    {
        return Err("Its codes are not decimal.".into());
    }
    let whole = |text: &str, name: &str| {
        text.trim().parse().map_err(|_| format!("Its {name} is not a whole number."))
    };
    let number = |name| {
        let read = |node| match (text_of(node, "PlainValue"), opener) {
            (None, Some(opener)) => match opener.open(node)? {
                // Some vendors encrypt a period as text. A counter could be either, so RFC 6030 holds.
                bytes
                    if bytes.len() <= 8
                        && (name == "Counter" || !bytes.iter().all(u8::is_ascii_digit)) =>
                {
                    Ok(bytes.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte)))
                }
                bytes => whole(&String::from_utf8_lossy(&bytes), name),
            },
            (text, _) => whole(text.unwrap_or(""), name),
        };
        find(key, name).map(read).transpose()
    };
    let secret = find(key, "Secret").ok_or("It has no Secret.")?;
    let seed = match (find(secret, "EncryptedValue"), opener) {
        (Some(_), Some(opener)) => opener.open(secret)?,
        _ => bytes_of(secret, "PlainValue")?,
    };
    Ok(KeyPackage {
        serial: serial.into(),
        is_totp: algorithm.ends_with("totp"),
        seed: Secret::new(&*seed),
        suite: text_of(key, "Suite").map(Into::into),
        digits: format
            .and_then(|format| format.attribute("Length"))
            .map(|text| whole(text, "Length"))
            .transpose()?,
        period: number("TimeInterval")?,
        counter: number("Counter")?,
    })
}

struct ValueDecryptor {
    key: SecretBytes,
    mac: hmac::Key,
}

impl ValueDecryptor {
    fn new(root: Node<'_, '_>, unlock: &DecryptionSecrets<'_>) -> Result<Self, String> {
        let key = match find(root, "PBKDF2-params") {
            _ if !unlock.pre_shared_key.is_empty() => Zeroizing::new(unlock.pre_shared_key.into()),
            Some(params) if !unlock.passphrase.is_empty() => derive(params, unlock.passphrase)?,
            Some(_) => return Err("The file is encrypted. Give its passphrase.".into()),
            None => return Err("The file is encrypted. Give its key, in hexadecimal.".into()),
        };
        // Without a MAC, a wrong key could give a wrong seed and no error.
        let method = find(root, "MACMethod").zip(find(root, "MACKey"));
        let (method, mac_key) =
            method.ok_or("Postern reads encrypted files that use AES-CBC with a MAC.")?;
        let algorithm = match fragment(method) {
            "hmac-sha1" => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            "hmac-sha224" => hmac::HMAC_SHA224,
            "hmac-sha256" => hmac::HMAC_SHA256,
            "hmac-sha384" => hmac::HMAC_SHA384,
            "hmac-sha512" => hmac::HMAC_SHA512,
            other => return Err(format!("The MAC \"{other}\" is not supported.")),
        };
        Ok(Self { mac: hmac::Key::new(algorithm, &decrypt(&key, mac_key)?), key })
    }

    fn open(&self, value: Node<'_, '_>) -> Result<SecretBytes, String> {
        let (sealed, mac) = (bytes_of(value, "CipherValue")?, bytes_of(value, "ValueMAC")?);
        hmac::verify(&self.mac, &sealed, &mac).map_err(|_| WRONG_KEY)?;
        decrypt(&self.key, value)
    }
}

fn derive(params: Node<'_, '_>, passphrase: &[u8]) -> Result<SecretBytes, String> {
    let number = |name, most| {
        let number =
            text_of(params, name).and_then(|text| text.parse::<std::num::NonZeroU32>().ok());
        number
            .filter(|number| number.get() <= most)
            .ok_or(format!("The file's {name} must be from 1 to {most}."))
    };
    let prf = match find(params, "PRF").map_or("", fragment) {
        "" | "hmac-sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
        "hmac-sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
        "hmac-sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
        other => return Err(format!("The PRF \"{other}\" is not supported.")),
    };
    let mut key = Zeroizing::new(vec![0; number("KeyLength", 32)?.get() as usize]);
    let (rounds, salt) =
        (number("IterationCount", MAX_ITERATIONS)?, bytes_of(params, "Specified")?);
    pbkdf2::derive(prf, rounds, &salt, passphrase, &mut key);
    Ok(key)
}

fn decrypt(key: &[u8], value: Node<'_, '_>) -> Result<SecretBytes, String> {
    let algorithm = match find(value, "EncryptionMethod").map_or("", fragment) {
        "aes128-cbc" => &cipher::AES_128,
        "aes192-cbc" => &cipher::AES_192,
        "aes256-cbc" => &cipher::AES_256,
        other => return Err(format!("The cipher \"{other}\" is not supported. Use AES-CBC.")),
    };
    let mut sealed = bytes_of(value, "CipherValue")?;
    let mut open = || {
        let (iv, body) = sealed.split_first_chunk_mut::<16>()?;
        let cipher = DecryptingKey::cbc(UnboundCipherKey::new(algorithm, key).ok()?).ok()?;
        let clear = cipher.decrypt(body, DecryptionContext::Iv128((*iv).into())).ok()?;
        // XML Encryption fixes only the last byte of the padding.
        let padding =
            clear.last().map(|last| usize::from(*last)).filter(|n| (1..=16).contains(n))?;
        Some(Zeroizing::new(clear.get(..clear.len() - padding)?.to_vec()))
    };
    open().ok_or_else(|| WRONG_KEY.into())
}

/// By local name, since vendors disagree on namespaces.
fn find<'a, 'i>(within: Node<'a, 'i>, name: &str) -> Option<Node<'a, 'i>> {
    within.descendants().find(|node| node.tag_name().name() == name)
}

fn text_of<'a>(within: Node<'a, '_>, name: &str) -> Option<&'a str> {
    find(within, name)?.text().map(str::trim).filter(|text| !text.is_empty())
}

fn bytes_of(within: Node<'_, '_>, name: &str) -> Result<SecretBytes, String> {
    let text =
        text_of(within, name).map(|text| Zeroizing::new(text.replace(char::is_whitespace, "")));
    let bytes = text.and_then(|text| data_encoding::BASE64.decode(text.as_bytes()).ok());
    bytes.map(Zeroizing::new).ok_or_else(|| format!("Its {name} is missing, or is not Base64."))
}

/// The end of an algorithm's URI.
fn fragment<'a>(node: Node<'a, '_>) -> &'a str {
    node.attribute("Algorithm").and_then(|uri| uri.rsplit('#').next()).unwrap_or("")
}
