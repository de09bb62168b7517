//! A RADIUS attribute that a request must carry for a policy to apply.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::model::with_normalized_username;
use crate::wire::radius::{AttributeId, Packet, types};
use crate::wire::text;

/// A policy's condition on one attribute of a request.
///
/// The attribute is kept both as the administrator wrote it and as it is on the wire, so matching
/// needs no dictionary.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct AttributeMatch {
    pub vendor: String,
    pub attribute: String,
    pub value: String,
    /// If this is set, the value may be any part of the request's.
    pub substring: bool,
    pub wire_id: AttributeId,
    #[serde(with = "serde_bytes")]
    pub wire_value: Vec<u8>,
}

impl AttributeMatch {
    pub fn is_on_username(&self) -> bool {
        self.wire_id == AttributeId::Standard(types::USER_NAME)
    }

    /// Returns true for a match on a name that is all spaces. Spaces in a name are ignored, so
    /// nothing would be left to compare.
    pub fn is_blank_username_match(&self) -> bool {
        self.is_on_username() && text::decode_c_string(&self.wire_value).trim().is_empty()
    }

    /// Returns true if any instance of the attribute in `request` has the value.
    pub fn matches_packet(&self, request: &Packet<'_>) -> bool {
        self.wire_id.values_in(request).any(|found| self.compare(found, &self.wire_value))
    }

    /// Compares a username. Letter case, spaces and a Windows domain can all vary for one account,
    /// so none of them may lead to another policy. A domain counts only if the match has one.
    pub fn matches_username(&self, username: &str) -> bool {
        let wanted = text::decode_c_string(&self.wire_value);
        let username = match username.split_once('\\') {
            Some((_domain, bare_name)) if !wanted.contains('\\') => bare_name,
            _ => username,
        };
        // Spaces are removed only after the change to lower case, because a Greek sigma has another
        // lower case at the end of a word.
        with_normalized_username(username, |username| {
            with_normalized_username(&wanted, |wanted| {
                self.compare(without_spaces(username).as_bytes(), without_spaces(wanted).as_bytes())
            })
        })
    }

    fn compare(&self, found: &[u8], wanted: &[u8]) -> bool {
        if self.substring {
            // `windows` panics on a length of 0. An empty `wanted` matches nothing.
            found.windows(wanted.len().max(1)).any(|part| part == wanted)
        } else {
            found == wanted
        }
    }
}

fn without_spaces(name: &str) -> Cow<'_, str> {
    if name.contains(char::is_whitespace) {
        Cow::Owned(name.replace(char::is_whitespace, ""))
    } else {
        Cow::Borrowed(name)
    }
}
