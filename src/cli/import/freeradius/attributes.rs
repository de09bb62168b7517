//! Finds the vendor and the exact spelling of each reply attribute.
//!
//! A `users` file names no vendors and ignores case, but the API needs both to be right. Only the
//! server knows all its dictionaries. When it refuses a name, its message quotes the right
//! spelling or vendor, so the import learns from the refusal and tries again.

use std::collections::HashMap;
use std::fmt::Display;

use anyhow::Result;
use serde_json::{Value, json};

use super::report::{ImportFinding, ImportReport};
use super::users_file::AttributePair;
use crate::cli::api_client::ApiClient;
use crate::cli::json::resource_uri;
use crate::wire::radius::dictionary::{Dictionary, InvalidAttribute, STANDARD_VENDOR_NAME};

/// The text that comes before the right spelling in a refusal.
const SPELLING_HINT: &str = "case-sensitive: write \"";
/// The text that comes before the right vendor in a refusal.
const VENDOR_HINT: &str = "belongs to the vendor \"";
/// A name may need two corrections: one for its case, and one for its vendor.
const MAX_CORRECTIONS: usize = 2;

#[derive(Default)]
pub struct AttributeNameResolver {
    learned: LearnedAttributeNames,
    /// The built-in attributes, which stand in for the server in a dry run.
    built_in: Dictionary,
}

impl AttributeNameResolver {
    /// Adds a reply attribute to a user on the server.
    pub fn add_to_user(
        &mut self,
        api: &ApiClient,
        user: &Value,
        item: &AttributePair,
    ) -> Result<()> {
        let path = format!("{}radiusattributes/", resource_uri(user)?);
        let post = |vendor: &str, name: &str| {
            let body = json!({ "vendor": vendor, "attribute": name, "attr_val": item.value.text });
            api.post(&path, &body)
        };
        self.learned.try_with_corrections(&item.attribute, post)?;
        Ok(())
    }

    /// Checks a reply attribute against the built-in dictionary, for a dry run. An unknown
    /// attribute is only noted, because one of the server's dictionary files may define it.
    pub fn check_offline(
        &mut self,
        username: &str,
        item: &AttributePair,
        report: &mut ImportReport,
    ) -> Result<(), ImportFinding> {
        let encode = |vendor: &str, name: &str| {
            self.built_in.encode_for_reply(vendor, name, &item.value.text)
        };
        match self.learned.try_with_corrections(&item.attribute, encode) {
            Ok(_) => Ok(()),
            Err(InvalidAttribute::UnknownName(_)) => {
                let note = format!(
                    "{} is not built in; the user is left out unless radius.dictionaries has it",
                    item.attribute
                );
                report.notes.push(item.location.finding(username, note));
                Ok(())
            }
            Err(error) => Err(item.location.finding(username, error)),
        }
    }
}

/// The best guess so far at how the dictionary lists an attribute.
struct AttributeNameGuess {
    vendor: String,
    name: String,
}

/// The guesses so far, by the name as the file writes it, so that each is corrected only once.
#[derive(Default)]
struct LearnedAttributeNames(HashMap<String, AttributeNameGuess>);

impl LearnedAttributeNames {
    /// Calls `attempt` with a vendor and a name, and again after each refusal that corrects one.
    fn try_with_corrections<T, E: Display>(
        &mut self,
        written_name: &str,
        attempt: impl Fn(&str, &str) -> Result<T, E>,
    ) -> Result<T, E> {
        // A tagged attribute is written like `Tunnel-Type:1`. The suffix includes the colon.
        let tag_start = written_name.find(':').unwrap_or(written_name.len());
        let (untagged_name, tag_suffix) = written_name.split_at(tag_start);
        let guess = self.0.entry(untagged_name.into()).or_insert_with(|| AttributeNameGuess {
            vendor: STANDARD_VENDOR_NAME.into(),
            name: untagged_name.into(),
        });

        for _ in 0..MAX_CORRECTIONS {
            let error = match attempt(&guess.vendor, &format!("{}{tag_suffix}", guess.name)) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            let message = error.to_string();
            if let Some(spelling) = quoted_after(&message, SPELLING_HINT) {
                guess.name = spelling.into();
            } else if let Some(vendor) = quoted_after(&message, VENDOR_HINT) {
                guess.vendor = vendor.into();
            } else {
                return Err(error);
            }
        }
        attempt(&guess.vendor, &format!("{}{tag_suffix}", guess.name))
    }
}

/// Returns the text between `hint`, which ends in an opening quote, and the closing quote.
fn quoted_after<'a>(message: &'a str, hint: &str) -> Option<&'a str> {
    let (_, after_hint) = message.split_once(hint)?;
    let (quoted, _) = after_hint.split_once('"')?;
    Some(quoted)
}
