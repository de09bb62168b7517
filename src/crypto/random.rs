//! Random values from the operating system's generator.

pub fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    if aws_lc_rs::rand::fill(&mut bytes).is_err() {
        // Going on would hand out predictable keys and challenges.
        notice!("the system's random number generator failed");
        std::process::abort();
    }
    bytes
}

/// Letters and digits, which pass unquoted through shells and device configurations.
pub fn alphanumeric(length: usize) -> String {
    ascii_matching(length, u8::is_ascii_alphanumeric)
}

/// Each ASCII character that `wanted` takes is equally likely.
pub fn ascii_matching(length: usize, wanted: impl Fn(&u8) -> bool) -> String {
    let all = std::iter::repeat_with(bytes::<64>).flatten().map(|byte| byte & 0x7f);
    all.filter(wanted).take(length).map(char::from).collect()
}
