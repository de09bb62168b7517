//! The RFCs' vectors, drift and replay.

use super::CodeCheck::*;
use super::*;

fn token(kind: OtpKind, digits: u8) -> Token {
    Token { kind, digits, seed: Secret::new("12345678901234567890"), ..Token::default() }
}

#[test]
fn rfc_4226_appendix_d() {
    let (token, mut state) = (token(OtpKind::Hotp, 6), TokenState::default());
    for code in "755224 287082 359152 969429 338314 254676 287922 162583 399871 520489".split(' ') {
        assert_eq!(token.verify_code(&mut state, code, Timestamp::default()), Valid);
        assert_eq!(token.verify_code(&mut state, code, Timestamp::default()), AlreadyUsed);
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
        let kinds =
            [(OtpAlgorithm::Sha1, 20), (OtpAlgorithm::Sha256, 32), (OtpAlgorithm::Sha512, 64)];
        for ((algorithm, length), code) in kinds.into_iter().zip(codes) {
            let seed = Secret::new(&b"1234567890".repeat(7)[..length]);
            let token = Token { algorithm, seed, ..token(OtpKind::Totp, 8) };
            let now = Timestamp::from_seconds(time);
            assert_eq!(token.verify_code(&mut TokenState::default(), code, now), Valid);
        }
    }
}

#[test]
fn totp_follows_drift_and_resynchronises() {
    let (token, mut state) = (token(OtpKind::Totp, 8), TokenState::default());
    let mut check = |step, clock: u64| {
        token.verify_code(
            &mut state,
            &token.code_at_step(step),
            Timestamp::from_seconds(clock * 30),
        )
    };
    assert_eq!(check(1002, 1000), OutOfSync);
    assert_eq!(check(1001, 1000), Valid);
    assert_eq!(check(1000, 1000), AlreadyUsed);
    assert_eq!(check(1003, 1004), Valid, "one early code does not move the window");
    assert_eq!(check(1007, 1006), Valid);
    assert_eq!(check(1012, 1010), Valid, "one step beyond the drift");
    assert_eq!(check(2124, 2000), Wrong, "more than an hour beyond the window");
    assert_eq!(check(2100, 2000), OutOfSync);
    assert_eq!(check(2102, 2000), OutOfSync, "not consecutive");
    assert_eq!(check(2103, 2001), Valid);
    assert_eq!(check(2112, 2010), Valid, "the new drift holds");
    assert_eq!(check(2050, 2010), OutOfSync);
    assert_eq!(check(2051, 2010), OutOfSync, "spent steps never resynchronise");
    assert_eq!(check(2200, 2010), OutOfSync);
    assert_eq!(check(2201, 2031), OutOfSync, "the first code was too long ago");
}

#[test]
fn hotp_looks_ahead_and_resynchronises() {
    let (token, mut state) = (token(OtpKind::Hotp, 8), TokenState::default());
    let mut check =
        |step| token.verify_code(&mut state, &token.code_at_step(step), Timestamp::default());
    assert_eq!(check(4), OutOfSync);
    assert_eq!(check(3), Valid);
    assert_eq!(check(105), Wrong);
    assert_eq!(check(104), OutOfSync);
    assert_eq!(check(105), Valid);
    assert_eq!(check(106), Valid);
}

#[test]
fn no_order_of_codes_and_clock_steps_accepts_a_step_twice() {
    let mut rng = fastrand::Rng::with_seed(6238);
    for kind in [OtpKind::Totp, OtpKind::Hotp] {
        let (token, mut state) = (token(kind, 8), TokenState::default());
        let (mut step, mut clock, mut accepted) = (20u64, 20u64, Vec::new());
        for _ in 0..400 {
            step = step.saturating_add_signed(rng.i64(-2..=3));
            clock = clock.saturating_add_signed(rng.i64(-2..=3));
            let now = Timestamp::from_seconds(clock * 30);
            if token.verify_code(&mut state, &token.code_at_step(step), now) == Valid {
                accepted.push(step);
            }
        }
        assert!(accepted.len() > 20 && accepted.is_sorted_by(|a, b| a < b), "{accepted:?}");
    }
}
