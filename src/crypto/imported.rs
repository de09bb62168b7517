//! Parses and verifies password hashes that other systems made.
//!
//! An imported hash is kept only until its user's first login, which replaces it. Two notations are
//! read: `$id$...` as in crypt(3), and `{SCHEME}...` as in LDAP and mail servers.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use argon2::{Argon2, Params, Version};
use aws_lc_rs::pbkdf2;
use data_encoding::{BASE64, BASE64_NOPAD, HEXLOWER_PERMISSIVE};
use md5::{Digest, Md5};
use sha_crypt::{PasswordVerifier, ShaCrypt};
use sha1::Sha1;
use sha2::{Sha256, Sha384, Sha512};

use super::chap::NtHash;
use super::constant_time_eq;
use super::md5_crypt::md5_crypt;

// The costs that are accepted. The upper ends bound the time and memory that one login can take.
const BCRYPT_COST: RangeInclusive<u32> = 4..=15;
const SHA_CRYPT_ROUNDS: RangeInclusive<u32> = 1000..=1_000_000;
const PBKDF2_ROUNDS: RangeInclusive<u32> = 1..=3_000_000;
const ARGON2_MEMORY_KIB: RangeInclusive<u32> = 1..=256 * 1024;
const ARGON2_PASSES: RangeInclusive<u32> = 1..=16;
const ARGON2_PARALLELISM: RangeInclusive<u32> = 1..=16;

const ARGON2_VERSION: RangeInclusive<u32> = 0x10..=0x13;
const ARGON2_MIN_SALT_LEN: usize = 8;
const ARGON2_MIN_HASH_LEN: usize = 16;
const PBKDF2_HASH_LEN: RangeInclusive<usize> = 16..=64;
const MD5_CRYPT_MAX_SALT_LEN: usize = 8;
const BCRYPT_MAX_PASSWORD_LEN: usize = 72;

// The number of characters in the last field of a crypt(3) hash. That of bcrypt includes the salt.
const BCRYPT_CHARS: usize = 53;
const MD5_CRYPT_CHARS: usize = 22;
const SHA256_CRYPT_CHARS: usize = 43;
const SHA512_CRYPT_CHARS: usize = 86;

const SCHEME_NAME_LEN: RangeInclusive<usize> = 1..=20;
/// Text up to this length is more likely a password than a hash, even if it starts like a hash.
const MAX_AMBIGUOUS_LEN: usize = 16;
/// What shadow files hold in place of the hash of a locked account.
const LOCKED_MARKERS: [&str; 3] = ["*LOCKED*", "*LK*", "*NP*"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ImportedHashError {
    #[error(
        "This is not a bcrypt, SHA-crypt, MD5-crypt, PBKDF2, Argon2, salted SHA or NT \
        hash in a form that Postern reads."
    )]
    UnknownFormat,
    #[error("This hash is damaged or cut short.")]
    Damaged,
    #[error("This hash would take too long, or too much memory, to check at a login.")]
    TooCostly,
}

use ImportedHashError::{Damaged, TooCostly, UnknownFormat};

type SaltedDigestFn = fn(password: &[u8], salt: &[u8]) -> Vec<u8>;

/// A parsed hash. The first two variants keep the whole text, which their libraries parse again.
pub enum ImportedHash<'a> {
    Bcrypt(&'a str),
    ShaCrypt(&'a str),
    Md5Crypt { magic: &'a str, salt: &'a str, hash: &'a str },
    Pbkdf2 { prf: pbkdf2::Algorithm, rounds: NonZeroU32, salt: Vec<u8>, hash: Vec<u8> },
    Argon2 { hasher: Box<Argon2<'static>>, salt: Vec<u8>, hash: Vec<u8> },
    Salted { digest: SaltedDigestFn, salt: Vec<u8>, hash: Vec<u8> },
    Nt(NtHash),
}

impl<'a> ImportedHash<'a> {
    /// Returns true if `text` starts as a hash does, and so is surely not a password.
    ///
    /// This recognises more than [`parse`](Self::parse) accepts, because a scheme that we cannot
    /// read, or a locked entry, must not be imported as a cleartext password.
    pub fn looks_like_hash(text: &str) -> bool {
        // Shadow files lock an account by putting one of these characters before its hash.
        let unlocked = text.trim_start_matches(['!', '*']);
        let is_locked = unlocked != text;
        let ldap_scheme = scheme_name(unlocked, '{', '}');
        let crypt_scheme = scheme_name(unlocked, '$', '$');

        // A scheme with no lower-case letters, such as `{SSHA}`, marks a hash of any length.
        if ldap_scheme.is_some_and(|name| !name.contains(char::is_lowercase)) {
            return true;
        }
        let has_scheme = ldap_scheme.is_some() || crypt_scheme.is_some();
        if has_scheme && (unlocked.len() > MAX_AMBIGUOUS_LEN || is_locked) {
            return true;
        }
        if LOCKED_MARKERS.iter().any(|marker| text.starts_with(marker)) {
            return true;
        }
        text.contains(['$', '{']) && !matches!(ImportedHash::parse(text), Err(UnknownFormat))
    }

    pub fn parse(text: &'a str) -> Result<Self, ImportedHashError> {
        match text.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
            Some((scheme, rest)) => Self::parse_ldap_notation(&scheme.to_ascii_uppercase(), rest),
            None => Self::parse_crypt_notation(text),
        }
    }

    pub fn verify(&self, password: &str) -> bool {
        let password_bytes = password.as_bytes();
        match self {
            Self::Bcrypt(text) => {
                // bcrypt ignores the end of a longer password. Such a guess could pass with a wrong
                // ending, which would then become part of the hash that replaces this one.
                password_bytes.len() <= BCRYPT_MAX_PASSWORD_LEN
                    && bcrypt::verify(password_bytes, text).unwrap_or(false)
            }
            Self::ShaCrypt(text) => {
                ShaCrypt::default().verify_password(password_bytes, *text).is_ok()
            }
            Self::Md5Crypt { magic, salt, hash } => {
                let computed = md5_crypt(password_bytes, magic, salt.as_bytes());
                constant_time_eq(&computed, hash.as_bytes())
            }
            Self::Pbkdf2 { prf, rounds, salt, hash } => {
                pbkdf2::verify(*prf, *rounds, salt, password_bytes, hash).is_ok()
            }
            Self::Argon2 { hasher, salt, hash } => {
                let mut computed = vec![0; hash.len()];
                hasher.hash_password_into(password_bytes, salt, &mut computed).is_ok()
                    && constant_time_eq(&computed, hash)
            }
            Self::Salted { digest, salt, hash } => {
                constant_time_eq(&digest(password_bytes, salt), hash)
            }
            Self::Nt(hash) => hash.matches_password(password),
        }
    }

    /// Parses fields that are separated by `$`. A leading `$` makes the first field empty.
    fn parse_crypt_notation(text: &'a str) -> Result<Self, ImportedHashError> {
        let fields: Vec<_> = text.split('$').collect();
        match *fields.as_slice() {
            ["", "2a" | "2b" | "2y", cost, hash]
                if is_crypt64(hash, BCRYPT_CHARS) && cost.len() == 2 =>
            {
                parse_cost(cost, BCRYPT_COST)?;
                Ok(Self::Bcrypt(text))
            }
            ["", "5", ref settings @ .., hash] if is_crypt64(hash, SHA256_CRYPT_CHARS) => {
                Self::parse_sha_crypt(text, settings)
            }
            ["", "6", ref settings @ .., hash] if is_crypt64(hash, SHA512_CRYPT_CHARS) => {
                Self::parse_sha_crypt(text, settings)
            }
            ["", magic @ ("1" | "apr1"), salt, hash]
                if is_crypt64(hash, MD5_CRYPT_CHARS) && salt.len() <= MD5_CRYPT_MAX_SALT_LEN =>
            {
                Ok(Self::Md5Crypt { magic, salt, hash })
            }
            // Django puts "argon2" before the usual notation.
            ["" | "argon2", id, version, costs, salt, hash] if id.starts_with("argon2") => {
                Self::parse_argon2(id, version, costs, decode_base64(salt)?, decode_base64(hash)?)
            }
            ["", id, rounds, salt, hash] if id.starts_with("pbkdf2") => {
                let rounds = find_parameter(rounds, "i").unwrap_or(rounds);
                Self::parse_pbkdf2(id, rounds, decode_base64(salt)?, hash)
            }
            // Django's PBKDF2 has no leading `$`, and its salt is plain text.
            [id, rounds, salt, hash] if id.starts_with("pbkdf2_") => {
                Self::parse_pbkdf2(id, rounds, salt.into(), hash)
            }
            // An NT hash is written as `$NT$hex`, as `$3$$hex`, or as hexadecimal digits alone.
            ["", "NT", hex] | ["", "3", "", hex] => Self::parse_nt(hex),
            [hex] => Self::parse_nt(hex.trim_start_matches("0x")).map_err(|_| UnknownFormat),
            _ if starts_with_known_id(&fields) => Err(Damaged),
            _ => Err(UnknownFormat),
        }
    }

    /// Parses what follows `{SCHEME}`. `scheme` is in upper case.
    fn parse_ldap_notation(scheme: &str, rest: &'a str) -> Result<Self, ImportedHashError> {
        if scheme.starts_with("PBKDF2") {
            let fields: Vec<_> = rest.split('$').collect();
            let [rounds, salt, hash] = *fields.as_slice() else { return Err(Damaged) };
            return Self::parse_pbkdf2(&scheme.to_lowercase(), rounds, decode_base64(salt)?, hash);
        }
        match scheme {
            "CRYPT" | "ARGON2" | "BCRYPT" if !rest.starts_with('{') => {
                match Self::parse_crypt_notation(rest) {
                    Err(UnknownFormat) => Err(Damaged),
                    result => result,
                }
            }
            "NT" | "NTHASH" => Self::parse_nt(rest),
            "MD5" | "SMD5" => Self::parse_salted::<Md5>(rest),
            "SHA" | "SSHA" => Self::parse_salted::<Sha1>(rest),
            "SHA256" | "SSHA256" => Self::parse_salted::<Sha256>(rest),
            "SHA384" | "SSHA384" => Self::parse_salted::<Sha384>(rest),
            "SHA512" | "SSHA512" => Self::parse_salted::<Sha512>(rest),
            _ => Err(UnknownFormat),
        }
    }

    /// Parses the Base64 of a digest followed by its salt, which may be empty.
    fn parse_salted<D: Digest>(base64: &str) -> Result<Self, ImportedHashError> {
        let bytes = decode_base64(base64)?;
        let (hash, salt) = bytes.split_at_checked(<D as Digest>::output_size()).ok_or(Damaged)?;
        Ok(Self::Salted { digest: salted_digest::<D>, salt: salt.into(), hash: hash.into() })
    }

    /// Checks `settings`, the fields between the id and the hash of `text`.
    fn parse_sha_crypt(text: &'a str, settings: &[&str]) -> Result<Self, ImportedHashError> {
        match settings {
            [_salt] => {}
            [rounds, _salt] => {
                parse_cost(find_parameter(rounds, "rounds")?, SHA_CRYPT_ROUNDS)?;
            }
            _ => return Err(Damaged),
        }
        Ok(Self::ShaCrypt(text))
    }

    fn parse_argon2(
        id: &str,
        version: &str,
        costs: &str,
        salt: Vec<u8>,
        hash: Vec<u8>,
    ) -> Result<Self, ImportedHashError> {
        let memory_kib = parse_cost(find_parameter(costs, "m")?, ARGON2_MEMORY_KIB)?;
        let passes = parse_cost(find_parameter(costs, "t")?, ARGON2_PASSES)?;
        let parallelism = parse_cost(find_parameter(costs, "p")?, ARGON2_PARALLELISM)?;
        let version = parse_cost(find_parameter(version, "v")?, ARGON2_VERSION)?;

        let algorithm = id.parse().map_err(|_| Damaged)?;
        let version = Version::try_from(version).map_err(|_| Damaged)?;
        let params = Params::new(memory_kib, passes, parallelism, None).map_err(|_| Damaged)?;
        if salt.len() < ARGON2_MIN_SALT_LEN || hash.len() < ARGON2_MIN_HASH_LEN {
            return Err(Damaged);
        }
        let hasher = Box::new(Argon2::new(algorithm, version, params));
        Ok(Self::Argon2 { hasher, salt, hash })
    }

    fn parse_pbkdf2(
        id: &str,
        rounds: &str,
        salt: Vec<u8>,
        hash: &str,
    ) -> Result<Self, ImportedHashError> {
        let prf = match id.trim_start_matches("pbkdf2").trim_start_matches(['-', '_']) {
            "" | "sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
            "sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
            "sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
            _ => return Err(Damaged),
        };
        let rounds = NonZeroU32::new(parse_cost(rounds, PBKDF2_ROUNDS)?).ok_or(Damaged)?;
        let hash = decode_base64(hash)?;
        if !PBKDF2_HASH_LEN.contains(&hash.len()) {
            return Err(Damaged);
        }
        Ok(Self::Pbkdf2 { prf, rounds, salt, hash })
    }

    fn parse_nt(hex: &str) -> Result<Self, ImportedHashError> {
        let bytes = HEXLOWER_PERMISSIVE.decode(hex.as_bytes()).map_err(|_| Damaged)?;
        let bytes = bytes.try_into().map_err(|_| Damaged)?;
        Ok(Self::Nt(NtHash::new(bytes)))
    }
}

/// Makes an `{SSHA256}` hash. That is fast, so it suits only a password that was stored reversibly
/// anyway.
pub(super) fn salted_sha256(password: &str, salt: &[u8]) -> String {
    let hash = salted_digest::<Sha256>(password.as_bytes(), salt);
    format!("{{SSHA256}}{}", BASE64.encode(&[&hash, salt].concat()))
}

fn salted_digest<D: Digest>(password: &[u8], salt: &[u8]) -> Vec<u8> {
    D::new().chain_update(password).chain_update(salt).finalize().to_vec()
}

/// Returns the name between `open` and `close` at the start of `text`, if it could name a scheme.
fn scheme_name(text: &str, open: char, close: char) -> Option<&str> {
    let (name, _) = text.strip_prefix(open)?.split_once(close)?;
    let is_plausible = SCHEME_NAME_LEN.contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'));
    is_plausible.then_some(name)
}

/// Returns true if the `$`-separated `fields` start like a hash of a scheme that we can read.
fn starts_with_known_id(fields: &[&str]) -> bool {
    match fields {
        ["", "1" | "2a" | "2b" | "2y" | "5" | "6" | "apr1", _, _, ..] => true,
        ["", id, _, ..] => id.starts_with("argon2") || id.starts_with("pbkdf2"),
        [id, _, ..] => id.starts_with("pbkdf2_"),
        _ => false,
    }
}

/// Returns true if `text` is exactly `length` characters of crypt's Base64 alphabet.
fn is_crypt64(text: &str, length: usize) -> bool {
    text.len() == length
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'/'))
}

/// Decodes Base64 with or without padding, and accepts `.` for `+`, as passlib writes it.
fn decode_base64(text: &str) -> Result<Vec<u8>, ImportedHashError> {
    let standard = text.trim_end_matches('=').replace('.', "+");
    BASE64_NOPAD.decode(standard.as_bytes()).map_err(|_| Damaged)
}

/// Finds the value of `name` in a list such as `m=8,t=1`.
fn find_parameter<'a>(list: &'a str, name: &str) -> Result<&'a str, ImportedHashError> {
    list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).ok_or(Damaged)
}

/// Parses a number. One above the `allowed` range is too costly, and one below it is damage.
fn parse_cost(text: &str, allowed: RangeInclusive<u32>) -> Result<u32, ImportedHashError> {
    let cost: u32 = text.parse().map_err(|_| Damaged)?;
    if cost > *allowed.end() {
        return Err(TooCostly);
    }
    if cost < *allowed.start() {
        return Err(Damaged);
    }
    Ok(cost)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_with_any_character_changed_never_panics_or_accepts_a_wrong_password() {
        let mut rng = fastrand::Rng::with_seed(2307);
        let samples = [
            salted_sha256("right", b"salt"),
            format!("$1$salt${}", String::from_utf8(md5_crypt(b"right", "1", b"salt")).unwrap()),
            format!("$pbkdf2-sha256$2$c2FsdA${}", "A".repeat(43)),
            format!("$argon2id$v=19$m=8,t=1,p=1$c2FsdHNhbHQ${}", "A".repeat(43)),
        ];
        for text in &samples[..2] {
            assert!(ImportedHash::parse(text).unwrap().verify("right"), "{text}");
        }
        for _ in 0..400 {
            let mut text = rng.choice(&samples).unwrap().clone();
            let offset = rng.usize(..text.len());
            let replacement = rng.choice(["", "$", "=", "é", "0", "}"]).unwrap();
            text.replace_range(offset..=offset, replacement);
            assert!(!ImportedHash::parse(&text).is_ok_and(|hash| hash.verify("wrong")), "{text}");
        }
    }

    #[test]
    fn passwords_that_only_resemble_hashes_are_not_taken_for_them() {
        for password in ["$ecret$1", "{braces}x", "$5$0ff", &"ab".repeat(16)] {
            assert!(!ImportedHash::looks_like_hash(password), "{password}");
        }
    }
}
