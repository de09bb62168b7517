//! A RADIUS attribute that a request must carry for a policy to apply.

use std::borrow::Cow;

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use crate::model::{CommandPatternError, UsernameFormat, is_default, with_normalized_username};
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
    /// If this is set, the value is a regular expression, and `pattern` is its compiled form.
    #[serde(default, skip_serializing_if = "is_default")]
    pub regex: bool,
    /// If this is set, the request must have the attribute, and none of its values may match.
    #[serde(default, skip_serializing_if = "is_default")]
    pub negate: bool,

    pub wire_id: AttributeId,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reading: ValueReading,
    #[serde(with = "serde_bytes")]
    pub wire_value: Vec<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pattern: Option<ValuePattern>,
}

/// How the values to compare are taken from a request.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ValueReading {
    #[default]
    Bytes,
    /// The attribute is text, so the NUL with which some devices end it is left out.
    Text,
    /// The value is the name of the Wi-Fi network, in whichever attribute the request has it.
    Ssid,
}

/// A regular expression over an attribute's bytes.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ValuePattern(Regex);

impl AttributeMatch {
    /// The name under which a match on the SSID is written. No dictionary has such an attribute.
    pub const SSID: &str = "SSID";

    pub fn is_on_username(&self) -> bool {
        self.wire_id == AttributeId::Standard(types::USER_NAME)
    }

    /// Returns true for a match on a name that is all spaces. Spaces in a name are ignored, so
    /// nothing would be left to compare.
    pub fn is_blank_username_match(&self) -> bool {
        self.is_on_username() && text::decode_c_string(&self.wire_value).trim().is_empty()
    }

    /// Returns true if a match on the name compares its Windows domain too.
    pub fn includes_domain(&self) -> bool {
        let backslash: &[u8] = if self.regex { br"\\" } else { br"\" };
        contains(&self.wire_value, backslash)
    }

    /// Returns true for a match on the name that leaves its Windows domain out.
    pub fn is_on_bare_username(&self) -> bool {
        self.is_on_username() && !self.includes_domain()
    }

    /// Compiles [`Self::value`] as a regular expression. It must match a whole value unless
    /// [`Self::substring`] is set.
    pub fn compile_pattern(&mut self) -> Result<(), CommandPatternError> {
        // The pattern must be valid alone, or `a)|(b` could break out of the group around it.
        ValuePattern::try_from(self.value.clone())?;
        // `.` matches any byte, so that no odd value slips past a negated pattern. A name is compared
        // in lower case, so its pattern ignores case.
        let flags = if self.is_on_username() { "is-u" } else { "s-u" };
        let group = format!("(?{flags}:{})", self.value);
        let source = if self.substring { group } else { format!(r"\A{group}\z") };
        self.pattern = Some(source.try_into()?);
        Ok(())
    }

    /// Returns true if the request meets this condition. One that lacks the attribute never does.
    pub fn matches_packet(&self, request: &Packet<'_>) -> bool {
        let mut has_attribute = false;
        for found in self.reading.values_in(self.wire_id, request) {
            if self.compare(found, &self.wire_value) {
                return !self.negate;
            }
            has_attribute = true;
        }
        has_attribute && self.negate
    }

    /// Compares a username. Letter case, spaces and a Windows domain can all vary for one account,
    /// so none of them may lead to another policy. A domain counts only if the match has one.
    pub fn matches_username(&self, username: &str) -> bool {
        let username = if self.includes_domain() { username } else { without_domain(username) };
        let is_match = |name| {
            with_comparable_name(name, |found| {
                self.with_wanted_value(|wanted| self.compare(found, wanted))
            })
        };
        if !self.negate {
            return is_match(username);
        }
        // A user who is excluded must not get past by adding their realm.
        let formats = [UsernameFormat::At, UsernameFormat::Slash];
        let mut qualified_names = formats.into_iter().filter_map(|format| format.split(username));
        !is_match(username) && !qualified_names.any(|qualified| is_match(qualified.username))
    }

    /// Returns true for a pattern on the name that has a space, or a capital letter outside ASCII.
    /// A name is compared in lower case and without spaces, so that part could never match.
    pub fn is_unmatchable_username_pattern(&self) -> bool {
        let is_unmatchable = |character: char| {
            character.is_whitespace() || (character.is_uppercase() && !character.is_ascii())
        };
        self.regex && self.is_on_username() && self.value.contains(is_unmatchable)
    }

    /// Calls `use_value` with the bytes that a request's value is compared with.
    pub fn with_wanted_value<T>(&self, use_value: impl FnOnce(&[u8]) -> T) -> T {
        if !self.is_on_username() {
            return use_value(&self.wire_value);
        }
        with_comparable_name(&text::decode_c_string(&self.wire_value), use_value)
    }

    /// Compares one value of a request with the wanted one. This does not apply [`Self::negate`].
    pub fn compare(&self, found: &[u8], wanted: &[u8]) -> bool {
        match &self.pattern {
            Some(pattern) => pattern.0.is_match(found),
            None if self.substring => contains(found, wanted),
            None => found == wanted,
        }
    }
}

impl ValueReading {
    /// Returns the values of the attribute `id` in `request`, as matches compare them.
    pub fn values_in<'a>(
        self,
        id: AttributeId,
        request: &Packet<'a>,
    ) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let ssid = if self == Self::Ssid { request.ssid() } else { None };
        let values = (self != Self::Ssid).then(|| id.values_in(request));
        values.into_iter().flatten().chain(ssid).map(move |mut value| {
            while let [rest @ .., 0] = value
                && self != Self::Bytes
            {
                value = rest;
            }
            value
        })
    }
}

impl ValuePattern {
    /// Bounds the memory of one compiled pattern, and of its matching cache.
    const MAX_COMPILED_BYTES: usize = 64 * 1024;

    /// Returns the expression with all of its flags and anchors, so that it stands alone.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl TryFrom<String> for ValuePattern {
    type Error = CommandPatternError;

    fn try_from(source: String) -> Result<Self, Self::Error> {
        let mut builder = RegexBuilder::new(&source);
        builder.unicode(false);
        builder.size_limit(Self::MAX_COMPILED_BYTES).dfa_size_limit(Self::MAX_COMPILED_BYTES);
        Ok(Self(builder.build()?))
    }
}

impl From<ValuePattern> for String {
    fn from(pattern: ValuePattern) -> Self {
        pattern.as_str().into()
    }
}

impl PartialEq for ValuePattern {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

/// Returns a name without its leading `DOMAIN\`.
pub fn without_domain(username: &str) -> &str {
    username.split_once('\\').map_or(username, |(_domain, bare_name)| bare_name)
}

/// Calls `use_name` with a name as matches compare it: in lower case, and without spaces.
pub fn with_comparable_name<T>(name: &str, use_name: impl FnOnce(&[u8]) -> T) -> T {
    // Spaces are removed only after the change to lower case, because a Greek sigma has another
    // lower case at the end of a word.
    with_normalized_username(name, |name| use_name(without_spaces(name).as_bytes()))
}

/// An empty `part` is in nothing.
fn contains(bytes: &[u8], part: &[u8]) -> bool {
    // `windows` panics on a length of 0.
    bytes.windows(part.len().max(1)).any(|window| window == part)
}

fn without_spaces(name: &str) -> Cow<'_, str> {
    if name.contains(char::is_whitespace) {
        Cow::Owned(name.replace(char::is_whitespace, ""))
    } else {
        Cow::Borrowed(name)
    }
}
