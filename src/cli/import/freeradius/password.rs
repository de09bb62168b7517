//! Converts FreeRADIUS's password attributes into the API's `password` or `password_hash`.
//!
//! FreeRADIUS names a password's format either in the attribute, as in `MD5-Password`, or in a
//! header before the value, as in `Password-With-Header := "{md5}..."`.

use data_encoding::{BASE64, BASE64_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};

use super::users_file::{AttributePair, NonLiteralAttribute};

/// The prefixes of the crypt(3) hashes that Postern can verify.
const CRYPT_PREFIXES: [&str; 8] =
    ["$1$", "$5$", "$6$", "$2a$", "$2b$", "$2y$", "$argon2", "$pbkdf2"];

/// A password in a form that the API accepts.
#[derive(Debug, PartialEq)]
pub enum ApiPassword {
    Cleartext(String),
    Hash(String),
}

/// The reason why an entry has no password that can be imported.
#[derive(Debug, thiserror::Error)]
pub enum PasswordImportError {
    #[error("the entry has no password")]
    Missing,
    #[error(transparent)]
    NotLiteral(#[from] NonLiteralAttribute),
    #[error("{attribute} {problem}")]
    BadValue { attribute: String, problem: PasswordValueError },
}

/// The reason why a value cannot be converted. The message follows the attribute's name.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum PasswordValueError {
    #[error("is empty")]
    Empty,
    #[error("has no {{header}}")]
    MissingHeader,
    #[error("has a header that Postern does not know")]
    UnknownHeader,
    #[error("is locked, or in a scheme that Postern lacks")]
    UnsupportedCrypt,
    #[error("is not such a hash in hexadecimal or Base64")]
    MalformedDigest,
}

#[derive(Clone, Copy, PartialEq)]
enum PasswordFormat {
    Cleartext,
    /// A crypt(3) hash, such as `$6$salt$digest`.
    Crypt,
    /// A value that starts with the name of its format in braces.
    WithHeader,
    Digest(DigestFormat),
}

#[derive(Clone, Copy, PartialEq)]
struct DigestFormat {
    /// The name that the API expects in braces before the value.
    scheme: &'static str,
    /// The length of the digest in bytes, without any salt.
    digest_len: usize,
    /// True if a salt of any length follows the digest.
    is_salted: bool,
}

impl PasswordFormat {
    /// Returns the format of a password attribute, or `None` for any other attribute.
    fn from_attribute(item: &AttributePair) -> Option<Self> {
        let attribute = item.attribute.to_ascii_lowercase();
        if attribute == "password-with-header" {
            return Some(Self::WithHeader);
        }
        Self::from_name(attribute.strip_suffix("-password")?)
    }

    /// Looks up a lower-case header, or an attribute's name without its `-password`.
    fn from_name(name: &str) -> Option<Self> {
        let salted = |scheme, digest_len| DigestFormat { scheme, digest_len, is_salted: true };
        let unsalted = |scheme, digest_len| DigestFormat { scheme, digest_len, is_salted: false };
        let digest = match name {
            "cleartext" | "clear" => return Some(Self::Cleartext),
            "crypt" => return Some(Self::Crypt),
            "ssha2-512" | "ssha512" => salted("SSHA512", 64),
            "ssha2-256" | "ssha256" => salted("SSHA256", 32),
            "ssha" | "ssha1" => salted("SSHA", 20),
            "smd5" => salted("SMD5", 16),
            "sha" | "sha1" => unsalted("SHA", 20),
            "md5" => unsalted("MD5", 16),
            "nt" | "nthash" | "x-nthash" => unsalted("NT", 16),
            _ => return None,
        };
        Some(Self::Digest(digest))
    }
}

/// Returns true if a check item sets a password in a known format. With any other operator than
/// these, FreeRADIUS 3 treats the item as a comparison.
pub fn sets_password(item: &AttributePair) -> bool {
    let is_setting = match item.operator {
        ":=" | "+=" => true,
        "=" => item.is_named("Crypt-Password"),
        _ => false,
    };
    is_setting && PasswordFormat::from_attribute(item).is_some()
}

/// Chooses one of a user's password items, and converts it.
///
/// The first cleartext password is preferred, because every authentication method can use it.
/// Otherwise the first item is used.
pub fn choose(items: &[&AttributePair]) -> Result<ApiPassword, PasswordImportError> {
    let mut passwords =
        items.iter().filter_map(|item| Some((item, PasswordFormat::from_attribute(item)?)));
    let cleartext = passwords.clone().find(|(_, format)| *format == PasswordFormat::Cleartext);
    let (item, format) = cleartext.or(passwords.next()).ok_or(PasswordImportError::Missing)?;
    convert(format, item.literal_value()?).map_err(|problem| PasswordImportError::BadValue {
        attribute: item.attribute.clone(),
        problem,
    })
}

fn convert(format: PasswordFormat, value: &str) -> Result<ApiPassword, PasswordValueError> {
    if value.is_empty() {
        return Err(PasswordValueError::Empty);
    }
    match format {
        PasswordFormat::Cleartext => Ok(ApiPassword::Cleartext(value.into())),
        PasswordFormat::WithHeader => {
            let (header, after_header) = value
                .strip_prefix('{')
                .and_then(|rest| rest.split_once('}'))
                .ok_or(PasswordValueError::MissingHeader)?;
            let format = PasswordFormat::from_name(&header.to_ascii_lowercase())
                .ok_or(PasswordValueError::UnknownHeader)?;
            convert(format, after_header)
        }
        PasswordFormat::Crypt => {
            if !CRYPT_PREFIXES.iter().any(|prefix| value.starts_with(prefix)) {
                return Err(PasswordValueError::UnsupportedCrypt);
            }
            Ok(ApiPassword::Hash(value.into()))
        }
        PasswordFormat::Digest(digest) => Ok(ApiPassword::Hash(digest.to_api_hash(value)?)),
    }
}

impl DigestFormat {
    /// Rewrites a digest in hexadecimal or Base64 as the API's `{SCHEME}value`.
    fn to_api_hash(self, value: &str) -> Result<String, PasswordValueError> {
        // Hexadecimal text is often valid Base64 too, so the decoded length has to decide.
        let as_hex = HEXLOWER_PERMISSIVE.decode(value.trim_start_matches("0x").as_bytes());
        let as_base64 = BASE64_NOPAD.decode(value.trim_end_matches('=').as_bytes());
        let bytes = [as_hex, as_base64]
            .into_iter()
            .flatten()
            .find(|bytes| self.accepts_len(bytes.len()))
            .ok_or(PasswordValueError::MalformedDigest)?;

        // The API takes an NT hash in hexadecimal, and every other digest in Base64.
        let encoding = if self.scheme == "NT" { &HEXLOWER } else { &BASE64 };
        Ok(format!("{{{}}}{}", self.scheme, encoding.encode(&bytes)))
    }

    fn accepts_len(self, len: usize) -> bool {
        if self.is_salted { len > self.digest_len } else { len == self.digest_len }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEX: &str = "5f4dcc3b5aa765d61d8327deb882cf99";
    const SAME_IN_BASE64: &str = "X03MO1qnZdYdgyfeuILPmQ==";

    #[test]
    fn digests_are_respelled_for_the_api() {
        struct Case {
            value: String,
            expected_hash: String,
        }
        let cases = [
            Case {
                value: format!("{{md5}}{HEX}"),
                expected_hash: format!("{{MD5}}{SAME_IN_BASE64}"),
            },
            Case {
                value: format!("{{MD5}}0x{}", HEX.to_uppercase()),
                expected_hash: format!("{{MD5}}{SAME_IN_BASE64}"),
            },
            Case {
                value: format!("{{nthash}}{SAME_IN_BASE64}"),
                expected_hash: format!("{{NT}}{HEX}"),
            },
            Case {
                value: format!("{{smd5}}{HEX}0000"),
                expected_hash: "{SMD5}X03MO1qnZdYdgyfeuILPmQAA".into(),
            },
            Case { value: "{crypt}$6$salt$digest".into(), expected_hash: "$6$salt$digest".into() },
        ];
        for Case { value, expected_hash } in cases {
            let converted = convert(PasswordFormat::WithHeader, &value);
            assert_eq!(converted, Ok(ApiPassword::Hash(expected_hash)), "{value}");
        }
    }

    #[test]
    fn unusable_values_are_refused() {
        for value in ["{md5}5f4d", "{crypt}!$6$salt$digest", "{clear}", "{rot13}a", "bare"] {
            assert!(convert(PasswordFormat::WithHeader, value).is_err(), "{value}");
        }
    }
}
