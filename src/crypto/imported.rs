//! Password hashes that other systems made. Each lasts until its user's first login.

use std::num::NonZeroU32;

use argon2::{Argon2, Params, Version};
use aws_lc_rs::pbkdf2;
use data_encoding::{BASE64, BASE64_NOPAD, HEXLOWER_PERMISSIVE};
use md5::{Digest, Md5};
use sha_crypt::{PasswordVerifier, ShaCrypt};
use sha1::Sha1;
use sha2::{Sha256, Sha384, Sha512};

use super::chap::NtHash;
use super::constant_time_eq;

const UNKNOWN: &str = "This is not a bcrypt, SHA-crypt, MD5-crypt, PBKDF2, Argon2, salted SHA or NT \
    hash in a form that Postern reads.";
const DAMAGED: &str = "This hash is damaged or cut short.";
const COSTLY: &str = "This hash would take too long, or too much memory, to check at a login.";

/// Hashes a password with a salt.
type SaltedDigestFn = fn(&[u8], &[u8]) -> Vec<u8>;

/// A hash taken apart.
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
    /// Whether `text` starts as a hash does, and so is surely not a password.
    pub fn looks_like_hash(text: &str) -> bool {
        // A scheme that we cannot read, or a locked entry, must not become a password in clear.
        let bare = text.trim_start_matches(['!', '*']);
        let scheme = |open, close| bare.strip_prefix(open)?.split_once(close).map(|(name, _)| name);
        let is_name = |name: &str| {
            (1..=20).contains(&name.len())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        // Short texts of that shape are more likely passwords.
        scheme('{', '}').is_some_and(|name| is_name(name) && !name.contains(char::is_lowercase))
            || scheme('{', '}').or(scheme('$', '$')).is_some_and(is_name)
                && (bare.len() > 16 || bare != text)
            || ["*LOCKED*", "*LK*", "*NP*"].iter().any(|mark| text.starts_with(mark))
            || text.contains(['$', '{']) && !matches!(ImportedHash::parse(text), Err(UNKNOWN))
    }

    pub fn parse(text: &'a str) -> Result<Self, &'static str> {
        if let Some((scheme, rest)) = text.strip_prefix('{').and_then(|text| text.split_once('}')) {
            return Self::tagged(&scheme.to_ascii_uppercase(), rest);
        }
        let fields: Vec<_> = text.split('$').collect();
        let is_crypt64 = |hash: &str, length| {
            hash.len() == length
                && hash.bytes().all(|c| c.is_ascii_alphanumeric() || b"./".contains(&c))
        };
        match *fields.as_slice() {
            ["", "2a" | "2b" | "2y", cost, hash] if is_crypt64(hash, 53) && cost.len() == 2 => {
                within(cost, 4, 15).map(|_| Self::Bcrypt(text))
            }
            ["", kind @ ("5" | "6"), ref middle @ .., hash]
                if is_crypt64(hash, if kind == "5" { 43 } else { 86 }) =>
            {
                match *middle {
                    [_salt] => {}
                    [rounds, _salt] => drop(within(setting(rounds, "rounds")?, 1000, 1_000_000)?),
                    _ => return Err(DAMAGED),
                }
                Ok(Self::ShaCrypt(text))
            }
            ["", magic @ ("1" | "apr1"), salt, hash] if is_crypt64(hash, 22) && salt.len() <= 8 => {
                Ok(Self::Md5Crypt { magic, salt, hash })
            }
            ["" | "argon2", kind, version, costs, salt, hash] if kind.starts_with("argon2") => {
                Self::argon2(kind, version, costs, base64(salt)?, base64(hash)?)
            }
            ["", kind, rounds, salt, hash] if kind.starts_with("pbkdf2") => {
                Self::pbkdf2(kind, setting(rounds, "i").unwrap_or(rounds), base64(salt)?, hash)
            }
            // Django's salt is text.
            [kind, rounds, salt, hash] if kind.starts_with("pbkdf2_") => {
                Self::pbkdf2(kind, rounds, salt.into(), hash)
            }
            ["", "NT", hex] | ["", "3", "", hex] => Self::nt(hex),
            ["", "1" | "2a" | "2b" | "2y" | "5" | "6" | "apr1", _, _, ..] => Err(DAMAGED),
            [kind, _, ..] if kind.starts_with("pbkdf2_") => Err(DAMAGED),
            ["", kind, _, ..] if kind.starts_with("argon2") || kind.starts_with("pbkdf2") => {
                Err(DAMAGED)
            }
            [hex] => Self::nt(hex.trim_start_matches("0x")).map_err(|_| UNKNOWN),
            _ => Err(UNKNOWN),
        }
    }

    /// The `{SCHEME}` form of LDAP and mail servers.
    fn tagged(scheme: &str, rest: &'a str) -> Result<Self, &'static str> {
        let (digest, length): (SaltedDigestFn, _) = match scheme {
            "CRYPT" | "ARGON2" | "BCRYPT" if !rest.starts_with('{') => {
                return Self::parse(rest)
                    .map_err(|fault| if fault == UNKNOWN { DAMAGED } else { fault });
            }
            "NT" | "NTHASH" => return Self::nt(rest),
            _ if scheme.starts_with("PBKDF2") => {
                let [rounds, salt, hash] = *rest.split('$').collect::<Vec<_>>() else {
                    return Err(DAMAGED);
                };
                return Self::pbkdf2(&scheme.to_lowercase(), rounds, base64(salt)?, hash);
            }
            "MD5" | "SMD5" => (salted::<Md5>, 16),
            "SHA" | "SSHA" => (salted::<Sha1>, 20),
            "SHA256" | "SSHA256" => (salted::<Sha256>, 32),
            "SHA384" | "SSHA384" => (salted::<Sha384>, 48),
            "SHA512" | "SSHA512" => (salted::<Sha512>, 64),
            _ => return Err(UNKNOWN),
        };
        let bytes = base64(rest)?;
        let (hash, salt) = bytes.split_at_checked(length).ok_or(DAMAGED)?;
        Ok(Self::Salted { digest, salt: salt.into(), hash: hash.into() })
    }

    fn argon2(
        kind: &str,
        version: &str,
        costs: &str,
        salt: Vec<u8>,
        hash: Vec<u8>,
    ) -> Result<Self, &'static str> {
        let cost = |name, most| within(setting(costs, name)?, 1, most);
        let params = Params::new(cost("m", 256 << 10)?, cost("t", 16)?, cost("p", 16)?, None);
        let version = Version::try_from(within(setting(version, "v")?, 16, 19)?);
        match (kind.parse(), version, params) {
            (Ok(kind), Ok(version), Ok(params)) if salt.len() >= 8 && hash.len() >= 16 => {
                Ok(Self::Argon2 {
                    hasher: Box::new(Argon2::new(kind, version, params)),
                    salt,
                    hash,
                })
            }
            _ => Err(DAMAGED),
        }
    }

    fn pbkdf2(kind: &str, rounds: &str, salt: Vec<u8>, hash: &str) -> Result<Self, &'static str> {
        let prf = match kind.trim_start_matches("pbkdf2").trim_start_matches(['-', '_']) {
            "" | "sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
            "sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
            "sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
            _ => return Err(DAMAGED),
        };
        let rounds = NonZeroU32::new(within(rounds, 1, 3_000_000)?).ok_or(DAMAGED)?;
        let hash = Some(base64(hash)?).filter(|hash| (16..=64).contains(&hash.len()));
        Ok(Self::Pbkdf2 { prf, rounds, salt, hash: hash.ok_or(DAMAGED)? })
    }

    fn nt(hex: &str) -> Result<Self, &'static str> {
        let bytes = HEXLOWER_PERMISSIVE.decode(hex.as_bytes()).ok().and_then(|b| b.try_into().ok());
        bytes.map(|bytes| Self::Nt(NtHash::new(bytes))).ok_or(DAMAGED)
    }

    pub fn verify(&self, password: &str) -> bool {
        let bytes = password.as_bytes();
        match self {
            // bcrypt reads 72 bytes, and a longer guess would be upgraded with its wrong tail.
            Self::Bcrypt(text) => bytes.len() <= 72 && bcrypt::verify(bytes, text).unwrap_or(false),
            Self::ShaCrypt(text) => ShaCrypt::default().verify_password(bytes, *text).is_ok(),
            Self::Md5Crypt { magic, salt, hash } => {
                constant_time_eq(&md5_crypt(bytes, magic, salt.as_bytes()), hash.as_bytes())
            }
            Self::Pbkdf2 { prf, rounds, salt, hash } => {
                pbkdf2::verify(*prf, *rounds, salt, bytes, hash).is_ok()
            }
            Self::Argon2 { hasher, salt, hash } => {
                let mut found = vec![0; hash.len()];
                hasher.hash_password_into(bytes, salt, &mut found).is_ok()
                    && constant_time_eq(&found, hash)
            }
            Self::Salted { digest, salt, hash } => constant_time_eq(&digest(bytes, salt), hash),
            Self::Nt(hash) => hash.matches_password(password),
        }
    }
}

/// A fast hash, for a password that was stored in clear anyway.
pub(super) fn salted_sha256(password: &str, salt: &[u8]) -> String {
    let hash = salted::<Sha256>(password.as_bytes(), salt);
    format!("{{SSHA256}}{}", BASE64.encode(&[&hash, salt].concat()))
}

fn salted<D: Digest>(password: &[u8], salt: &[u8]) -> Vec<u8> {
    D::new().chain_update(password).chain_update(salt).finalize().to_vec()
}

/// With or without padding, and with `.` for `+` as passlib writes it.
fn base64(text: &str) -> Result<Vec<u8>, &'static str> {
    BASE64_NOPAD
        .decode(text.trim_end_matches('=').replace('.', "+").as_bytes())
        .map_err(|_| DAMAGED)
}

/// The value of `name` in `a=1,b=2`.
fn setting<'a>(list: &'a str, name: &str) -> Result<&'a str, &'static str> {
    list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).ok_or(DAMAGED)
}

fn within(text: &str, least: u32, most: u32) -> Result<u32, &'static str> {
    match text.parse() {
        Ok(number) if number > most => Err(COSTLY),
        Ok(number) if number >= least => Ok(number),
        _ => Err(DAMAGED),
    }
}

fn md5_crypt(password: &[u8], magic: &str, salt: &[u8]) -> Vec<u8> {
    let hash = |parts: &[&[u8]]| -> [u8; 16] {
        parts.iter().fold(Md5::new(), |md5, part| md5.chain_update(part)).finalize().into()
    };
    let repeated = hash(&[password, salt, password]).into_iter().cycle().take(password.len());
    let bits = std::iter::successors(Some(password.len()), |n| Some(n >> 1)).take_while(|n| *n > 0);
    let first = password.first().copied().unwrap_or(0);
    let tail: Vec<_> = repeated.chain(bits.map(|n| if n & 1 == 1 { 0 } else { first })).collect();
    let mut sum = hash(&[password, b"$", magic.as_bytes(), b"$", salt, &tail]);
    for round in 0..1000 {
        let unless = |divisor, part| if round % divisor == 0 { &[][..] } else { part };
        let (head, end) = if round % 2 == 1 { (password, &sum[..]) } else { (&sum[..], password) };
        sum = hash(&[head, unless(3, salt), unless(7, password), end]);
    }
    let order = [12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11];
    let mut crypt64 = data_encoding::Specification::new();
    crypt64.symbols.extend(('.'..='9').chain('A'..='Z').chain('a'..='z'));
    crypt64.bit_order = data_encoding::BitOrder::LeastSignificantFirst;
    let bytes: Vec<_> = order.iter().filter_map(|at: &usize| sum.get(*at).copied()).collect();
    crypt64.encoding().map(|encoding| encoding.encode(&bytes).into_bytes()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_with_any_character_changed_never_panics_or_takes_a_wrong_password() {
        let mut rng = fastrand::Rng::with_seed(2307);
        let samples = [
            salted_sha256("right", b"salt"),
            format!("$1$salt${}", String::from_utf8(md5_crypt(b"right", "1", b"salt")).unwrap()),
            format!("$pbkdf2-sha256$2$c2FsdA${}", "A".repeat(43)),
            format!("$argon2id$v=19$m=8,t=1,p=1$c2FsdHNhbHQ${}", "A".repeat(43)),
        ];
        assert!(samples[..2].iter().all(|text| ImportedHash::parse(text).unwrap().verify("right")));
        for _ in 0..400 {
            let mut text = rng.choice(&samples).unwrap().clone();
            let at = rng.usize(..text.len());
            text.replace_range(at..=at, rng.choice(["", "$", "=", "é", "0", "}"]).unwrap());
            assert!(!ImportedHash::parse(&text).is_ok_and(|hash| hash.verify("wrong")), "{text}");
        }
        for password in ["$ecret$1", "{braces}x", "$5$0ff", &"ab".repeat(16)] {
            assert!(!ImportedHash::looks_like_hash(password), "{password}");
        }
    }
}
