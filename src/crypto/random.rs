//! Cryptographically secure random values, for keys, salts, challenges and generated passwords.

const ASCII_MASK: u8 = 0x7f;

/// Returns random bytes. Aborts the process if the generator fails.
pub fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    if aws_lc_rs::rand::fill(&mut bytes).is_err() {
        // Going on would hand out predictable keys and challenges.
        notice!("the system's random number generator failed");
        std::process::abort();
    }
    bytes
}

/// Returns random letters and digits, which need no quoting in shells and device configurations.
pub fn alphanumeric(length: usize) -> String {
    ascii_matching(length, u8::is_ascii_alphanumeric)
}

/// Returns random ASCII text in which each character that `is_allowed` accepts is equally likely.
pub fn ascii_matching(length: usize, is_allowed: impl Fn(&u8) -> bool) -> String {
    let random_ascii = std::iter::repeat_with(bytes::<64>).flatten().map(|byte| byte & ASCII_MASK);
    random_ascii.filter(is_allowed).take(length).map(char::from).collect()
}
