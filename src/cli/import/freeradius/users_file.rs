//! Parses the syntax of a FreeRADIUS `users` file.
//!
//! An entry's first line has a name and the check items. Its reply items follow, indented:
//!
//! ```text
//! alice   Cleartext-Password := "secret", Simultaneous-Use := 1
//!         Framed-IP-Address = 192.0.2.7,
//!         Reply-Message = "Hello"
//! ```
//!
//! A line that cannot be parsed stops the whole import, because it may be the line that keeps
//! people out.

use anyhow::Result;

use super::scanner::{LineScanner, NotLiteralError, ScannedWord};
use super::source::{FileLocation, FreeRadiusFile};

/// Every operator. The longer ones come first, so that `==` is not read as `=`.
const OPERATORS: [&str; 15] =
    [":=", "+=", "^=", "-=", "==", "!=", ">=", "<=", "=~", "!~", "=*", "!*", "=", ">", "<"];
const ASSIGNMENT_OPERATORS: [&str; 4] = ["=", ":=", "+=", "^="];
/// The text that starts a run-time expansion, such as `%{User-Name}`.
const EXPANSION_PREFIX: &str = "%{";

pub struct UsersFileEntry {
    pub location: FileLocation,
    /// A username, or `DEFAULT` for an entry that applies to everyone.
    pub name: String,
    /// The conditions on the request, and settings such as the password.
    pub check_items: Vec<AttributePair>,
    /// The attributes to send in the Access-Accept.
    pub reply_items: Vec<AttributePair>,
}

/// One check item or reply item, such as `Session-Timeout := 3600`.
#[derive(Clone)]
pub struct AttributePair {
    pub location: FileLocation,
    pub attribute: String,
    pub operator: &'static str,
    pub value: ScannedWord,
}

/// The error for an attribute whose value cannot be copied as it is.
#[derive(Debug, thiserror::Error)]
#[error("{attribute} {cause}")]
pub struct NonLiteralAttribute {
    attribute: String,
    cause: NotLiteralError,
}

impl AttributePair {
    /// Compares the attribute's name, ignoring case as FreeRADIUS does.
    pub fn is_named(&self, attribute: &str) -> bool {
        self.attribute.eq_ignore_ascii_case(attribute)
    }

    /// Returns true if the operator sets a value, and false if it compares or removes one.
    pub fn is_assignment(&self) -> bool {
        ASSIGNMENT_OPERATORS.contains(&self.operator)
    }

    /// Returns the value, unless it is binary or FreeRADIUS would compute it.
    pub fn literal_value(&self) -> Result<&str, NonLiteralAttribute> {
        self.value
            .literal(&[EXPANSION_PREFIX])
            .map_err(|cause| NonLiteralAttribute { attribute: self.attribute.clone(), cause })
    }
}

/// Parses a `users` file, and the files that it includes, into entries in their order.
pub fn read_users_file(file: &FreeRadiusFile) -> Result<Vec<UsersFileEntry>> {
    let mut entries = Vec::new();
    file.for_each_line(&mut |line| {
        if line.is_indented {
            return add_reply_line(&mut entries, line);
        }
        entries.push(parse_first_line(line)?);
        Ok(())
    })?;
    Ok(entries)
}

fn parse_first_line(mut line: LineScanner<'_>) -> Result<UsersFileEntry> {
    let name = line.read_word(&[])?.text;
    let checks = parse_pairs(&mut line)?;
    // Check items that continued on the next line would be read as reply items, and the
    // conditions among them would be lost.
    if checks.ends_with_comma {
        return Err(line.syntax_error("check items end in a comma and must share one line"));
    }
    let location = line.location;
    Ok(UsersFileEntry { location, name, check_items: checks.pairs, reply_items: Vec::new() })
}

/// Adds an indented line's items to the latest entry, which must be in the same file.
fn add_reply_line(entries: &mut [UsersFileEntry], mut line: LineScanner<'_>) -> Result<()> {
    let entry = entries.last_mut().filter(|entry| entry.location.is_in_same_file(&line.location));
    let Some(entry) = entry else { return Err(line.syntax_error("an entry's name is indented")) };
    entry.reply_items.extend(parse_pairs(&mut line)?.pairs);
    Ok(())
}

struct AttributePairList {
    pairs: Vec<AttributePair>,
    ends_with_comma: bool,
}

/// Parses the comma-separated items in the rest of a line.
fn parse_pairs(line: &mut LineScanner<'_>) -> Result<AttributePairList> {
    let mut pairs = Vec::new();
    let mut ends_with_comma = false;
    while !line.is_at_end() {
        if !pairs.is_empty() && !ends_with_comma {
            return Err(line.syntax_error("a comma or a pair of quotes is missing"));
        }
        let attribute = line.read_word(&OPERATORS)?.text;
        let Some(operator) = OPERATORS.into_iter().find(|operator| line.consume(operator)) else {
            return Err(line.syntax_error("this is not Attribute = value"));
        };
        let value = line.read_word(&[",", "#"])?;
        pairs.push(AttributePair { location: line.location.clone(), attribute, operator, value });
        ends_with_comma = line.consume(",");
    }
    Ok(AttributePairList { pairs, ends_with_comma })
}
