//! MD5-crypt, the `$1$` password hash of old Unix systems and the `$apr1$` hash of Apache.
//!
//! Its steps have no deeper logic. They copy the original FreeBSD implementation.

use md5::{Digest, Md5};

const ROUNDS: usize = 1000;
/// The order in which the bytes of the final digest are encoded.
const OUTPUT_ORDER: [usize; 16] = [12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11];

/// Returns the 22 characters that follow the salt in a hash. `magic` is `1` or `apr1`.
pub(super) fn md5_crypt(password: &[u8], magic: &str, salt: &[u8]) -> Vec<u8> {
    let mut digest = initial_digest(password, magic, salt);
    for round in 0..ROUNDS {
        let is_odd = round % 2 == 1;
        let mut md5 = Md5::new();
        md5.update(if is_odd { password } else { &digest });
        if round % 3 != 0 {
            md5.update(salt);
        }
        if round % 7 != 0 {
            md5.update(password);
        }
        md5.update(if is_odd { &digest } else { password });
        digest = md5.finalize().into();
    }
    let reordered: Vec<u8> =
        OUTPUT_ORDER.iter().filter_map(|index| digest.get(*index).copied()).collect();
    encode_crypt64(&reordered)
}

fn initial_digest(password: &[u8], magic: &str, salt: &[u8]) -> [u8; 16] {
    let mut md5 = Md5::new();
    for part in [password, b"$", magic.as_bytes(), b"$", salt] {
        md5.update(part);
    }

    // Add as many bytes of a second digest as the password has, repeating it if necessary.
    let alternate: [u8; 16] =
        Md5::new_with_prefix(password).chain_update(salt).chain_update(password).finalize().into();
    for byte in alternate.into_iter().cycle().take(password.len()) {
        md5.update([byte]);
    }

    // Add one byte for each bit of the password's length.
    let first_byte = password.first().copied().unwrap_or(0);
    let mut length_bits = password.len();
    while length_bits > 0 {
        md5.update([if length_bits & 1 == 1 { 0 } else { first_byte }]);
        length_bits >>= 1;
    }
    md5.finalize().into()
}

/// Encodes in crypt's variant of Base64: the alphabet `./0-9A-Za-z`, lowest bits first.
fn encode_crypt64(bytes: &[u8]) -> Vec<u8> {
    let mut specification = data_encoding::Specification::new();
    specification.symbols.extend(('.'..='9').chain('A'..='Z').chain('a'..='z'));
    specification.bit_order = data_encoding::BitOrder::LeastSignificantFirst;
    match specification.encoding() {
        Ok(encoding) => encoding.encode(bytes).into_bytes(),
        // This cannot happen with a fixed, valid alphabet. An empty result matches no hash.
        Err(_) => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected values are from `openssl passwd -1` and `openssl passwd -apr1`.
    #[test]
    fn hashes_agree_with_openssl() {
        assert_eq!(md5_crypt(b"right", "1", b"salt"), b"I7mUw4uf7gbe.mLJ1fX2S.");
        assert_eq!(
            md5_crypt(b"longer than one MD5 digest", "apr1", b"saltsalt"),
            b"z0dOs8Qu1d4.3LVQDVhfv0"
        );
    }
}
