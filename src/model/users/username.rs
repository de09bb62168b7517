//! Normalizes usernames, so that every spelling of a name finds the same user.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// The longest name that [`with_normalized_username`] converts without allocating.
const STACK_BUFFER_BYTES: usize = 64;

/// Returns `name` in lower case and in Unicode normal form C. Names are compared in this form, so
/// neither their case nor the way that their accents are composed matters.
pub fn normalize_username(name: &str) -> Cow<'_, str> {
    if is_lowercase_ascii(name) { name.into() } else { name.to_lowercase().nfc().collect() }
}

/// Calls `use_name` with the result of [`normalize_username`]. A short ASCII name is converted on
/// the stack, so that a typical login allocates nothing.
pub fn with_normalized_username<T>(name: &str, use_name: impl FnOnce(&str) -> T) -> T {
    if is_lowercase_ascii(name) {
        return use_name(name);
    }
    let mut buffer = [0; STACK_BUFFER_BYTES];
    if let Some(lowercase) = buffer.get_mut(..name.len())
        && name.is_ascii()
    {
        lowercase.copy_from_slice(name.as_bytes());
        lowercase.make_ascii_lowercase();
        // ASCII is always valid UTF-8, so the fallback is never used.
        return use_name(str::from_utf8(lowercase).unwrap_or(name));
    }
    use_name(&normalize_username(name))
}

fn is_lowercase_ascii(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase())
}
