//! Reads the tokens in a container, which may be encrypted or not.

use roxmltree::Node;

use super::decrypt::{DecryptionSecrets, ValueDecryptor};
use super::xml::{find, find_base64, find_text, parse_document};
use super::{KeyPackage, PskcError};
use crate::crypto::Secret;

/// Returns every token in the container `text`, or the first error.
pub fn parse(text: &str, secrets: &DecryptionSecrets<'_>) -> Result<Vec<KeyPackage>, PskcError> {
    let document = parse_document(text)?;
    let container = document.root_element();
    if container.tag_name().name() != "KeyContainer" {
        return Err(PskcError::NotAKeyContainer);
    }
    let decryptor = match find(container, "EncryptedValue") {
        Some(_) => Some(ValueDecryptor::new(container, secrets)?),
        None => None,
    };

    let mut tokens = Vec::new();
    for package in container.children().filter(|node| node.tag_name().name() == "KeyPackage") {
        let Some(key) = find(package, "Key") else { continue };
        let algorithm = key.attribute("Algorithm").unwrap_or("").to_lowercase();
        // A token's PIN comes as a key of its own.
        if algorithm.ends_with("pin") {
            continue;
        }
        let serial = find_text(package, "SerialNo").or(key.attribute("Id")).unwrap_or("");
        match parse_key(key, serial, &algorithm, decryptor.as_ref()) {
            Ok(token) => tokens.push(token),
            Err(error) => {
                return Err(PskcError::InKey {
                    position: tokens.len() + 1,
                    serial: serial.into(),
                    error: Box::new(error),
                });
            }
        }
    }
    Ok(tokens)
}

fn parse_key(
    key: Node<'_, '_>,
    serial: &str,
    algorithm: &str,
    decryptor: Option<&ValueDecryptor>,
) -> Result<KeyPackage, PskcError> {
    let is_totp = algorithm.ends_with("totp");
    if !is_totp && !algorithm.ends_with("hotp") {
        return Err(PskcError::UnsupportedAlgorithm);
    }
    let response_format = find(key, "ResponseFormat");
    let encoding = response_format.and_then(|format| format.attribute("Encoding"));
    if encoding.is_some_and(|encoding| !encoding.eq_ignore_ascii_case("DECIMAL")) {
        return Err(PskcError::NotDecimal);
    }

    let secret = find(key, "Secret").ok_or(PskcError::MissingSecret)?;
    let seed = match (find(secret, "EncryptedValue"), decryptor) {
        (Some(_), Some(decryptor)) => decryptor.decrypt(secret)?,
        _ => find_base64(secret, "PlainValue")?,
    };
    let digits = match response_format.and_then(|format| format.attribute("Length")) {
        Some(text) => Some(parse_decimal(text, "Length")?),
        None => None,
    };
    Ok(KeyPackage {
        serial: serial.into(),
        is_totp,
        seed: Secret::new(&*seed),
        suite: find_text(key, "Suite").map(Into::into),
        digits,
        period: find_integer(key, "TimeInterval", decryptor)?,
        counter: find_integer(key, "Counter", decryptor)?,
    })
}

/// Reads the plain or encrypted integer in the element called `name`, if `key` has one.
fn find_integer(
    key: Node<'_, '_>,
    name: &'static str,
    decryptor: Option<&ValueDecryptor>,
) -> Result<Option<u64>, PskcError> {
    let Some(element) = find(key, name) else { return Ok(None) };
    let number = match (find_text(element, "PlainValue"), decryptor) {
        (Some(text), _) => parse_decimal(text, name)?,
        (None, Some(decryptor)) => parse_decrypted_integer(&decryptor.decrypt(element)?, name)?,
        (None, None) => return Err(PskcError::NotAnInteger { name }),
    };
    Ok(Some(number))
}

/// RFC 6030 encrypts an integer in big-endian binary, but some vendors encrypt a period as decimal
/// text. A counter that looks like text could be either, so there the RFC decides.
fn parse_decrypted_integer(bytes: &[u8], name: &'static str) -> Result<u64, PskcError> {
    let is_text = name != "Counter" && bytes.iter().all(u8::is_ascii_digit);
    if is_text || bytes.len() > size_of::<u64>() {
        return parse_decimal(&String::from_utf8_lossy(bytes), name);
    }
    Ok(bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)))
}

fn parse_decimal(text: &str, name: &'static str) -> Result<u64, PskcError> {
    text.trim().parse().map_err(|_| PskcError::NotAnInteger { name })
}
