//! The parts that the REST API's paths are made of.

pub const API_ROOT: &str = "/api/v1/";

/// Parses a record's id, which must be digits alone.
pub fn parse_id(text: &str) -> Option<u32> {
    // Rust's own parser would accept a leading plus sign.
    if text.starts_with('+') {
        return None;
    }
    text.parse().ok()
}
