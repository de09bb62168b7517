//! One-time-code tokens: TOTP (RFC 6238) and HOTP (RFC 4226).

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use totp_rs::Totp;

use super::{Id, Key, Live, Record, Timestamp, is_default};
use crate::crypto::Secret;

/// How far beyond its window a TOTP code is recognised as out of sync.
const DRIFT_SECONDS: u64 = 3600;
const HOTP_AHEAD: u64 = 3;
const HOTP_RESYNC: u64 = 100;
/// How long the first code of a resynchronisation waits for the second.
const RESYNC_SECONDS: u64 = 600;

#[derive(Clone, Serialize, Deserialize)]
pub struct Token {
    pub id: Id<Self>,
    pub serial: String,
    pub form: TokenType,
    pub kind: TokenKind,
    pub seed: Secret,
    pub algorithm: Algorithm,
    pub digits: u8,
    /// Seconds in a TOTP step.
    pub period: u32,
    /// The first HOTP counter.
    pub counter: u64,
    pub locked: bool,
    pub license: String,
    #[serde(skip)]
    pub state: Live<TokenState>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TokenType {
    Hardware,
    Soft,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TokenKind {
    Totp,
    Hotp,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Sha1,
    Sha256,
    Sha512,
}

/// It belongs to the token, not the user, so reassigning a token revives no code.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TokenState {
    /// Every step or counter below this is spent.
    next: u64,
    /// Steps by which the token's clock is ahead of ours.
    #[serde(skip_serializing_if = "is_default")]
    drift: i64,
    pub last_used: Option<Timestamp>,
    /// The step that would complete a resynchronisation, and until when.
    #[serde(skip)]
    resync: Option<(u64, Timestamp)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeCheck {
    /// The state has changed, and must be synced before anyone is let in.
    Right,
    Used,
    OutOfSync,
    Wrong,
}

impl Token {
    pub fn check(&self, state: &mut TokenState, code: &str, now: Timestamp) -> CodeCheck {
        let generator = self.generator();
        let find = |steps: RangeInclusive<u64>| {
            steps.into_iter().find_map(|step| generator.check(code, step))
        };
        let (next, clock) = (state.next.max(self.counter), self.step_at(now));
        let [near, far] = self.windows(state, now);
        let unspent = |steps: &RangeInclusive<u64>| next.max(*steps.start())..=*steps.end();

        let resync = state.resync.take().filter(|(step, until)| now < *until && *step >= next);
        let second = || resync.and_then(|(step, _)| find(step..=step));
        if let Some(step) = find(unspent(&near)).or_else(second) {
            state.next = step.saturating_add(1);
            state.last_used = Some(now);
            if self.kind == TokenKind::Totp {
                state.drift = step.wrapping_sub(clock).cast_signed();
            }
            return CodeCheck::Right;
        }
        if state.next > 0 && find(next.saturating_sub(3)..=next - 1).is_some() {
            return CodeCheck::Used;
        }
        match find(far) {
            Some(step) => {
                state.resync = Some((step.saturating_add(1), now.plus_seconds(RESYNC_SECONDS)))
                    .filter(|_| step >= next);
                CodeCheck::OutOfSync
            }
            None => CodeCheck::Wrong,
        }
    }

    /// The codes that would be accepted now, and the last one that was. A CHAP response hides the
    /// code, so each has to be tried.
    pub fn likely_codes(&self, state: &TokenState, now: Timestamp) -> Vec<String> {
        let [near, _] = self.windows(state, now);
        near.chain(state.next.checked_sub(1)).map(|step| self.code(step)).collect()
    }

    /// The steps that are accepted, and those that are recognised as out of sync.
    fn windows(&self, state: &TokenState, now: Timestamp) -> [RangeInclusive<u64>; 2] {
        match self.kind {
            TokenKind::Totp => {
                let centre = self.step_at(now).saturating_add_signed(state.drift);
                // One step of drift may be only a code that was typed near the edge of its step.
                let also = if state.drift.unsigned_abs() > 1 { centre } else { self.step_at(now) };
                let (first, last) = (centre.min(also), centre.max(also));
                [1, 1 + DRIFT_SECONDS / u64::from(self.period.max(1))]
                    .map(|by| first.saturating_sub(by)..=last.saturating_add(by))
            }
            TokenKind::Hotp => {
                let next = state.next.max(self.counter);
                [HOTP_AHEAD, HOTP_RESYNC].map(|by| next..=next.saturating_add(by))
            }
        }
    }

    pub fn step_at(&self, now: Timestamp) -> u64 {
        now.seconds() / u64::from(self.period.max(1))
    }

    /// The code for a TOTP step or an HOTP counter.
    pub fn code(&self, step: u64) -> String {
        self.generator().generate(step).to_string()
    }

    /// With one-second steps and no skew, the crate's time argument is the moving factor itself.
    fn generator(&self) -> Totp {
        totp_rs::Builder::new()
            .with_algorithm(match self.algorithm {
                Algorithm::Sha1 => totp_rs::Algorithm::SHA1,
                Algorithm::Sha256 => totp_rs::Algorithm::SHA256,
                Algorithm::Sha512 => totp_rs::Algorithm::SHA512,
            })
            .with_digits(self.digits)
            .with_secret(self.seed.expose().to_vec())
            .with_step_duration(1)
            .with_skew(0)
            .build_noncompliant()
    }

    /// Splits a code off the end of `typed`, if there is one with something before it.
    pub fn split_joined<'a>(&self, typed: &'a str) -> Option<(&'a str, &'a str)> {
        let (password, code) =
            typed.split_at_checked(typed.len().checked_sub(self.digits.into())?)?;
        (!password.is_empty() && code.bytes().all(|byte| byte.is_ascii_digit()))
            .then_some((password, code))
    }

    /// Reads a seed as authenticator apps show it: Base32 in any case, spacing or padding.
    pub fn parse_seed(text: &str) -> Option<Secret> {
        let mut base32 = data_encoding::BASE32_NOPAD_NOCASE.specification();
        base32.ignore.push_str(" -=");
        base32.check_trailing_bits = false;
        let seed = zeroize::Zeroizing::new(base32.encoding().ok()?.decode(text.as_bytes()).ok()?);
        Some(Secret::new(&*seed))
    }
}

impl TokenType {
    pub fn default_period(self) -> u32 {
        match self {
            Self::Hardware => 60,
            // Common phone apps ignore any other.
            Self::Soft => 30,
        }
    }
}

impl Default for Token {
    fn default() -> Self {
        Self {
            id: Id::default(),
            serial: String::new(),
            form: TokenType::Soft,
            kind: TokenKind::Totp,
            seed: Secret::default(),
            algorithm: Algorithm::Sha1,
            digits: 6,
            period: TokenType::Soft.default_period(),
            counter: 0,
            locked: false,
            license: String::new(),
            state: Live::default(),
        }
    }
}

impl Record for Token {
    const NOUN: &'static str = "token";
    const LIMIT: usize = 10_000_000;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "serial", value: super::fold_name(&self.serial) })
    }
}

#[cfg(test)]
mod tests {
    use super::CodeCheck::*;
    use super::*;

    fn token(kind: TokenKind, digits: u8) -> Token {
        Token { kind, digits, seed: Secret::new("12345678901234567890"), ..Token::default() }
    }

    #[test]
    fn rfc_4226_appendix_d() {
        let (token, mut state) = (token(TokenKind::Hotp, 6), TokenState::default());
        for code in
            "755224 287082 359152 969429 338314 254676 287922 162583 399871 520489".split(' ')
        {
            assert_eq!(token.check(&mut state, code, Timestamp::default()), Right);
            assert_eq!(token.check(&mut state, code, Timestamp::default()), Used);
        }
    }

    #[test]
    fn rfc_6238_appendix_b() {
        for (time, codes) in [
            (59, ["94287082", "46119246", "90693936"]),
            (1_111_111_109, ["07081804", "68084774", "25091201"]),
            (1_111_111_111, ["14050471", "67062674", "99943326"]),
            (1_234_567_890, ["89005924", "91819424", "93441116"]),
            (2_000_000_000, ["69279037", "90698825", "38618901"]),
            (20_000_000_000, ["65353130", "77737706", "47863826"]),
        ] {
            let kinds = [(Algorithm::Sha1, 20), (Algorithm::Sha256, 32), (Algorithm::Sha512, 64)];
            for ((algorithm, length), code) in kinds.into_iter().zip(codes) {
                let seed = Secret::new(&b"1234567890".repeat(7)[..length]);
                let token = Token { algorithm, seed, ..token(TokenKind::Totp, 8) };
                let now = Timestamp::from_seconds(time);
                assert_eq!(token.check(&mut TokenState::default(), code, now), Right);
            }
        }
    }

    #[test]
    fn totp_follows_drift_and_resynchronises() {
        let (token, mut state) = (token(TokenKind::Totp, 8), TokenState::default());
        let mut check = |step, clock: u64| {
            token.check(&mut state, &token.code(step), Timestamp::from_seconds(clock * 30))
        };
        assert_eq!(check(1002, 1000), OutOfSync);
        assert_eq!(check(1001, 1000), Right);
        assert_eq!(check(1000, 1000), Used);
        assert_eq!(check(1003, 1004), Right, "one early code does not move the window");
        assert_eq!(check(1007, 1006), Right);
        assert_eq!(check(1012, 1010), Right, "one step beyond the drift");
        assert_eq!(check(2124, 2000), Wrong, "more than an hour beyond the window");
        assert_eq!(check(2100, 2000), OutOfSync);
        assert_eq!(check(2102, 2000), OutOfSync, "not consecutive");
        assert_eq!(check(2103, 2001), Right);
        assert_eq!(check(2112, 2010), Right, "the new drift holds");
        assert_eq!(check(2050, 2010), OutOfSync);
        assert_eq!(check(2051, 2010), OutOfSync, "spent steps never resynchronise");
        assert_eq!(check(2200, 2010), OutOfSync);
        assert_eq!(check(2201, 2031), OutOfSync, "the first code was too long ago");
    }

    #[test]
    fn hotp_looks_ahead_and_resynchronises() {
        let (token, mut state) = (token(TokenKind::Hotp, 8), TokenState::default());
        let mut check = |step| token.check(&mut state, &token.code(step), Timestamp::default());
        assert_eq!(check(4), OutOfSync);
        assert_eq!(check(3), Right);
        assert_eq!(check(105), Wrong);
        assert_eq!(check(104), OutOfSync);
        assert_eq!(check(105), Right);
        assert_eq!(check(106), Right);
    }

    #[test]
    fn no_order_of_codes_and_clock_steps_accepts_a_step_twice() {
        let mut rng = fastrand::Rng::with_seed(6238);
        for kind in [TokenKind::Totp, TokenKind::Hotp] {
            let (token, mut state) = (token(kind, 8), TokenState::default());
            let (mut step, mut clock, mut accepted) = (20u64, 20u64, Vec::new());
            for _ in 0..400 {
                step = step.saturating_add_signed(rng.i64(-2..=3));
                clock = clock.saturating_add_signed(rng.i64(-2..=3));
                let now = Timestamp::from_seconds(clock * 30);
                if token.check(&mut state, &token.code(step), now) == Right {
                    accepted.push(step);
                }
            }
            assert!(accepted.len() > 20 && accepted.is_sorted_by(|a, b| a < b), "{accepted:?}");
        }
    }
}
