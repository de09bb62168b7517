//! One-time-code tokens: TOTP (RFC 6238) and HOTP (RFC 4226).

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use totp_rs::Totp;
use zeroize::Zeroizing;

use crate::crypto::{KeyDigest, Secret};
use crate::model::{Id, Mergeable, Record, SharedState, Timestamp, UniqueKey, is_default};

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
    #[serde(rename = "form")]
    pub form_factor: TokenFormFactor,
    pub kind: OtpKind,
    pub seed: Secret,
    pub algorithm: OtpAlgorithm,
    pub digits: u8,
    /// Seconds in a TOTP step.
    pub period: u32,
    /// The first HOTP counter.
    pub counter: u64,
    pub locked: bool,
    pub license: String,
    /// Postern made it, and gives it a new seed for each holder.
    #[serde(default, skip_serializing_if = "is_default")]
    pub generated: bool,
    /// Someone has had it, so its seed is never shown to anyone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub issued: bool,
    /// Until when its holder may fetch the seed, if they have not yet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pending_until: Option<Timestamp>,
    #[serde(skip)]
    pub state: SharedState<TokenState>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TokenFormFactor {
    Hardware,
    Soft,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum OtpKind {
    Totp,
    Hotp,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum OtpAlgorithm {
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
    /// What `next` became with the first code that is not yet committed.
    #[serde(skip)]
    claimed: Option<u64>,
    /// How often another node turned out to have committed such a code first.
    #[serde(skip)]
    pub lost_races: u32,
}

impl Mergeable for TokenState {
    fn mark_committing(&mut self) {
        self.claimed = None;
    }

    fn merge(&mut self, theirs: Self, _changed: bool) {
        self.lost_races += u32::from(self.claimed.is_some_and(|claimed| theirs.next >= claimed));
        if theirs.next >= self.next {
            (self.next, self.drift, self.last_used) = (theirs.next, theirs.drift, theirs.last_used);
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeCheck {
    /// The state has changed, and must be synced before anyone is let in.
    Valid,
    AlreadyUsed,
    OutOfSync,
    Wrong,
}

impl Token {
    pub fn verify_code(&self, state: &mut TokenState, code: &str, now: Timestamp) -> CodeCheck {
        let generator = self.generator();
        let find = |steps: RangeInclusive<u64>| {
            steps.into_iter().find_map(|step| generator.check(code, step))
        };
        let (next, clock) = (state.next.max(self.counter), self.step_at(now));
        let [near, far] = self.windows(state, now);
        let unspent = |steps: &RangeInclusive<u64>| next.max(*steps.start())..=*steps.end();

        let resync = state.resync.take().filter(|(step, until)| now < *until && *step >= next);
        let second = || resync.and_then(|(step, _)| find(step..=step));
        // Nearly every TOTP code is the clock's own, so that one is not left for second.
        let usual = clock.saturating_add_signed(state.drift);
        let first = Some(usual).filter(|step| unspent(&near).contains(step));
        let first = first.and_then(|step| generator.check(code, step));
        if let Some(step) = first.or_else(|| find(unspent(&near))).or_else(second) {
            state.next = step.saturating_add(1);
            state.claimed.get_or_insert(state.next);
            state.last_used = Some(now);
            if self.kind == OtpKind::Totp {
                state.drift = step.wrapping_sub(clock).cast_signed();
            }
            return CodeCheck::Valid;
        }
        if state.next > 0 && find(next.saturating_sub(3)..=next - 1).is_some() {
            return CodeCheck::AlreadyUsed;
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
    pub fn candidate_codes(&self, state: &TokenState, now: Timestamp) -> Vec<String> {
        let [near, _] = self.windows(state, now);
        near.chain(state.next.checked_sub(1)).map(|step| self.code_at_step(step)).collect()
    }

    /// The steps that are accepted, and those that are recognised as out of sync.
    fn windows(&self, state: &TokenState, now: Timestamp) -> [RangeInclusive<u64>; 2] {
        match self.kind {
            OtpKind::Totp => {
                let centre = self.step_at(now).saturating_add_signed(state.drift);
                // One step of drift may be only a code that was typed near the edge of its step.
                let also = if state.drift.unsigned_abs() > 1 { centre } else { self.step_at(now) };
                let (first, last) = (centre.min(also), centre.max(also));
                [1, 1 + DRIFT_SECONDS / u64::from(self.period.max(1))]
                    .map(|by| first.saturating_sub(by)..=last.saturating_add(by))
            }
            OtpKind::Hotp => {
                let next = state.next.max(self.counter);
                [HOTP_AHEAD, HOTP_RESYNC].map(|by| next..=next.saturating_add(by))
            }
        }
    }

    pub fn step_at(&self, now: Timestamp) -> u64 {
        now.seconds() / u64::from(self.period.max(1))
    }

    /// The code for a TOTP step or an HOTP counter.
    pub fn code_at_step(&self, step: u64) -> String {
        self.generator().generate(step).to_string()
    }

    /// With one-second steps and no skew, the crate's time argument is the moving factor itself.
    fn generator(&self) -> Totp {
        totp_rs::Builder::new()
            .with_algorithm(match self.algorithm {
                OtpAlgorithm::Sha1 => totp_rs::Algorithm::SHA1,
                OtpAlgorithm::Sha256 => totp_rs::Algorithm::SHA256,
                OtpAlgorithm::Sha512 => totp_rs::Algorithm::SHA512,
            })
            .with_digits(self.digits)
            .with_secret(self.seed.expose().to_vec())
            .with_step_duration(1)
            .with_skew(0)
            .build_noncompliant()
    }

    pub fn has_activation_expired(&self, now: Timestamp) -> bool {
        self.pending_until.is_some_and(|until| now >= until)
    }

    /// The same for two tokens if their steps give the same codes.
    pub fn seed_digest(&self) -> String {
        let period = if self.kind == OtpKind::Totp { self.period } else { 0 };
        KeyDigest::from_key(&Zeroizing::new([self.seed.expose(), &period.to_be_bytes()].concat()))
            .to_hex()
    }

    /// Spends every step or counter below `next`.
    pub fn mark_used_below(&self, next: u64) {
        let mut state = self.state.lock();
        state.next = state.next.max(next);
    }

    /// Spends every TOTP code that could have been accepted by now.
    pub fn mark_used_until(&self, now: Timestamp) {
        let [near, _] = self.windows(&self.state.lock(), now);
        self.mark_used_below(near.end().saturating_add(1));
    }

    /// The step or counter of the next code that is not spent.
    pub fn next_counter(&self) -> u64 {
        self.state.lock().next.max(self.counter)
    }

    /// What an authenticator app reads from a QR code.
    pub fn otpauth_uri(&self, username: &str) -> Zeroizing<String> {
        let (kind, moving) = match self.kind {
            OtpKind::Totp => ("totp", format!("period={}", self.period)),
            OtpKind::Hotp => ("hotp", format!("counter={}", self.next_counter())),
        };
        let name = crate::wire::text::percent_encode(username);
        let (algorithm, digits) = (self.algorithm.name(), self.digits);
        Zeroizing::new(format!(
            "otpauth://{kind}/Postern:{name}?secret={}&issuer=Postern&algorithm={algorithm}&digits={digits}&{moving}",
            *self.base32_seed(),
        ))
    }

    pub fn base32_seed(&self) -> Zeroizing<String> {
        Zeroizing::new(data_encoding::BASE32_NOPAD.encode(self.seed.expose()))
    }

    /// Reads a seed as authenticator apps show it: Base32 in any case, spacing or padding.
    pub fn parse_seed(text: &str) -> Option<Secret> {
        let mut base32 = data_encoding::BASE32_NOPAD_NOCASE.specification();
        base32.ignore.push_str(" -=");
        base32.check_trailing_bits = false;
        let seed = Zeroizing::new(base32.encoding().ok()?.decode(text.as_bytes()).ok()?);
        Some(Secret::new(&*seed))
    }
}

impl OtpAlgorithm {
    pub const ALL: [Self; 3] = [Self::Sha1, Self::Sha256, Self::Sha512];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sha1 => "SHA1",
            Self::Sha256 => "SHA256",
            Self::Sha512 => "SHA512",
        }
    }
}

impl TokenFormFactor {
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
            form_factor: TokenFormFactor::Soft,
            kind: OtpKind::Totp,
            seed: Secret::default(),
            algorithm: OtpAlgorithm::Sha1,
            digits: 6,
            period: TokenFormFactor::Soft.default_period(),
            counter: 0,
            locked: false,
            license: String::new(),
            generated: false,
            issued: false,
            pending_until: None,
            state: SharedState::default(),
        }
    }
}

impl Record for Token {
    fn inherit_runtime_state(&mut self, old: &Self) {
        // After a restore, the id may be another token's.
        if self.seed_digest() == old.seed_digest() {
            self.state = old.state.clone();
        }
    }

    const NOUN: &'static str = "token";
    const MAX_RECORDS: usize = 10_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "serial", value: crate::model::normalize_username(&self.serial) })
    }
}

#[cfg(test)]
mod tests;
