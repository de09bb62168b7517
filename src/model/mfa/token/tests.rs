//! Tests of code verification: the RFCs' test vectors, clock drift and replay.

use super::CodeCheck::{AlreadyUsed, OutOfSync, Valid, Wrong};
use super::*;

const STEP_SECONDS: u64 = 30;

/// Returns a token that has the seed of the RFCs' examples.
fn rfc_token(kind: OtpKind, digits: u8) -> Token {
    Token { kind, digits, seed: Secret::new("12345678901234567890"), ..Token::default() }
}

/// An eight-digit token together with its state.
struct TokenInUse {
    token: Token,
    state: TokenState,
}

impl TokenInUse {
    fn new(kind: OtpKind) -> Self {
        Self { token: rfc_token(kind, 8), state: TokenState::default() }
    }

    /// Submits the code for `code_step` while the server's clock is at `server_step`.
    fn submit_at(&mut self, code_step: u64, server_step: u64) -> CodeCheck {
        let code = self.token.code_at_step(code_step);
        let now = Timestamp::from_seconds(server_step * STEP_SECONDS);
        self.token.verify_code(&mut self.state, &code, now)
    }

    /// Submits the code for an HOTP counter, for which the time does not matter.
    fn submit(&mut self, counter: u64) -> CodeCheck {
        self.submit_at(counter, 0)
    }
}

#[test]
fn rfc_4226_appendix_d() {
    let token = rfc_token(OtpKind::Hotp, 6);
    let mut state = TokenState::default();
    for code in "755224 287082 359152 969429 338314 254676 287922 162583 399871 520489".split(' ') {
        assert_eq!(token.verify_code(&mut state, code, Timestamp::default()), Valid);
        assert_eq!(token.verify_code(&mut state, code, Timestamp::default()), AlreadyUsed);
    }
}

#[test]
fn rfc_6238_appendix_b() {
    struct Vector {
        time: u64,
        sha1: &'static str,
        sha256: &'static str,
        sha512: &'static str,
    }
    let vectors = [
        Vector { time: 59, sha1: "94287082", sha256: "46119246", sha512: "90693936" },
        Vector { time: 1_111_111_109, sha1: "07081804", sha256: "68084774", sha512: "25091201" },
        Vector { time: 1_111_111_111, sha1: "14050471", sha256: "67062674", sha512: "99943326" },
        Vector { time: 1_234_567_890, sha1: "89005924", sha256: "91819424", sha512: "93441116" },
        Vector { time: 2_000_000_000, sha1: "69279037", sha256: "90698825", sha512: "38618901" },
        Vector { time: 20_000_000_000, sha1: "65353130", sha256: "77737706", sha512: "47863826" },
    ];
    for vector in vectors {
        let verify = |algorithm, seed_length: usize, code| {
            let seed = Secret::new(&b"1234567890".repeat(7)[..seed_length]);
            let token = Token { algorithm, seed, ..rfc_token(OtpKind::Totp, 8) };
            let now = Timestamp::from_seconds(vector.time);
            token.verify_code(&mut TokenState::default(), code, now)
        };
        assert_eq!(verify(OtpAlgorithm::Sha1, 20, vector.sha1), Valid, "{}", vector.time);
        assert_eq!(verify(OtpAlgorithm::Sha256, 32, vector.sha256), Valid, "{}", vector.time);
        assert_eq!(verify(OtpAlgorithm::Sha512, 64, vector.sha512), Valid, "{}", vector.time);
    }
}

#[test]
fn totp_follows_drift_and_resynchronises() {
    let mut totp = TokenInUse::new(OtpKind::Totp);
    assert_eq!(totp.submit_at(1002, 1000), OutOfSync);
    assert_eq!(totp.submit_at(1001, 1000), Valid);
    assert_eq!(totp.submit_at(1000, 1000), AlreadyUsed);
    assert_eq!(totp.submit_at(1003, 1004), Valid, "one early code does not move the window");
    assert_eq!(totp.submit_at(1007, 1006), Valid);
    assert_eq!(totp.submit_at(1012, 1010), Valid, "one step beyond the drift");

    assert_eq!(totp.submit_at(2124, 2000), Wrong, "more than an hour beyond the window");
    assert_eq!(totp.submit_at(2100, 2000), OutOfSync);
    assert_eq!(totp.submit_at(2102, 2000), OutOfSync, "not consecutive");
    assert_eq!(totp.submit_at(2103, 2001), Valid);
    assert_eq!(totp.submit_at(2112, 2010), Valid, "the new drift holds");

    assert_eq!(totp.submit_at(2050, 2010), OutOfSync);
    assert_eq!(totp.submit_at(2051, 2010), OutOfSync, "used steps never resynchronise");
    assert_eq!(totp.submit_at(2200, 2010), OutOfSync);
    assert_eq!(totp.submit_at(2201, 2031), OutOfSync, "the first code was too long ago");
}

#[test]
fn hotp_looks_ahead_and_resynchronises() {
    let mut hotp = TokenInUse::new(OtpKind::Hotp);
    assert_eq!(hotp.submit(4), OutOfSync);
    assert_eq!(hotp.submit(3), Valid);
    assert_eq!(hotp.submit(105), Wrong);
    assert_eq!(hotp.submit(104), OutOfSync);
    assert_eq!(hotp.submit(105), Valid);
    assert_eq!(hotp.submit(106), Valid);
}

#[test]
fn no_order_of_codes_and_clock_steps_accepts_a_step_twice() {
    let mut rng = fastrand::Rng::with_seed(6238);
    for kind in [OtpKind::Totp, OtpKind::Hotp] {
        let mut token = TokenInUse::new(kind);
        let mut code_step = 20u64;
        let mut server_step = 20u64;
        let mut accepted = Vec::new();
        for _ in 0..400 {
            code_step = code_step.saturating_add_signed(rng.i64(-2..=3));
            server_step = server_step.saturating_add_signed(rng.i64(-2..=3));
            if token.submit_at(code_step, server_step) == Valid {
                accepted.push(code_step);
            }
        }
        assert!(accepted.len() > 20, "{accepted:?}");
        assert!(accepted.is_sorted_by(|earlier, later| earlier < later), "{accepted:?}");
    }
}

#[test]
fn the_otpauth_uri_describes_the_token() {
    assert_eq!(
        *rfc_token(OtpKind::Totp, 6).otpauth_uri("alice"),
        "otpauth://totp/Postern:alice?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ\
        &issuer=Postern&algorithm=SHA1&digits=6&period=30"
    );
}
