//! One-time codes for the tests' tokens. None is computed with Postern's own code.

use std::process::Command;

use super::{PASSWORD, run_command};

/// The test seed from RFC 4226, appendix D, in base32.
pub const OTP_SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
const OTP_SEED_BYTES: &[u8] = b"12345678901234567890";

/// The HOTP codes of [`OTP_SEED`] for the counters 0 to 9, as the RFC lists them.
pub const HOTP_CODES: [&str; 10] = [
    "755224", "287082", "359152", "969429", "338314", "254676", "287922", "162583", "399871",
    "520489",
];

/// Returns [`PASSWORD`] followed by one of [`HOTP_CODES`], as a user types both in one field.
pub fn password_with_hotp(counter: usize) -> String {
    format!("{PASSWORD}{}", HOTP_CODES[counter])
}

/// Computes the HOTP code of [`OTP_SEED`] for any counter.
pub fn hotp_code(counter: u64, digits: u8) -> String {
    // TOTP with a step of one second is HOTP with the time as its counter.
    let generator = totp_rs::Builder::new()
        .with_secret(OTP_SEED_BYTES.to_vec())
        .with_digits(digits)
        .with_step_duration(1)
        .build()
        .unwrap();
    generator.generate(counter).to_string()
}

/// Runs `oathtool`, and returns the code that it prints.
pub fn oathtool(arguments: &[&str]) -> String {
    let (status, output) = run_command(Command::new("oathtool").args(arguments));
    assert_eq!(status, 0, "{output}");
    output.trim().into()
}
