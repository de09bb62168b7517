//! Reads and writes a token's seed in the forms that authenticator apps use.

use zeroize::Zeroizing;

use super::{OtpKind, Token};
use crate::crypto::{KeyDigest, Secret};
use crate::wire::text::percent_encode;

impl Token {
    /// Returns a digest of the seed and, for TOTP, the period. It recognises a token whatever its
    /// id or serial number, so that used codes stay used after a restore.
    pub fn seed_digest(&self) -> String {
        let period = match self.kind {
            OtpKind::Totp => self.period,
            OtpKind::Hotp => 0,
        };
        let input = Zeroizing::new([self.seed.expose(), &period.to_be_bytes()].concat());
        KeyDigest::from_key(&input).to_hex()
    }

    /// Returns the `otpauth://` URI that an authenticator app reads from a QR code.
    pub fn otpauth_uri(&self, username: &str) -> Zeroizing<String> {
        let kind = match self.kind {
            OtpKind::Totp => "totp",
            OtpKind::Hotp => "hotp",
        };
        let moving_factor = match self.kind {
            OtpKind::Totp => format!("period={}", self.period),
            OtpKind::Hotp => format!("counter={}", self.next_counter()),
        };
        Zeroizing::new(format!(
            "otpauth://{kind}/Postern:{username}?secret={seed}&issuer=Postern\
            &algorithm={algorithm}&digits={digits}&{moving_factor}",
            username = percent_encode(username),
            seed = *self.base32_seed(),
            algorithm = self.algorithm.name(),
            digits = self.digits,
        ))
    }

    pub fn base32_seed(&self) -> Zeroizing<String> {
        Zeroizing::new(data_encoding::BASE32_NOPAD.encode(self.seed.expose()))
    }

    /// Parses a seed as authenticator apps show it: Base32 in either case, with any spaces, dashes
    /// or padding.
    pub fn parse_seed(text: &str) -> Option<Secret> {
        let mut specification = data_encoding::BASE32_NOPAD_NOCASE.specification();
        specification.ignore.push_str(" -=");
        specification.check_trailing_bits = false;
        let lenient_base32 = specification.encoding().ok()?;
        let seed = Zeroizing::new(lenient_base32.decode(text.as_bytes()).ok()?);
        Some(Secret::new(&*seed))
    }
}
