//! Reply attributes, under the vendor and spelling that the server's dictionary has.
//!
//! A `users` file names no vendors and ignores case. Only the server knows all its dictionaries,
//! and its refusals quote what it wants, so they are how the right form is learned.

use std::collections::HashMap;

use anyhow::Result;
use serde_json::{Value, json};

use super::Candidate;
use super::report::Report;
use super::users_file::Item;
use crate::cli::remote::{Remote, uri};
use crate::wire::radius::dictionary::{AttributeError, Dictionary, STANDARD_VENDOR_NAME};

#[derive(Default)]
pub struct Spellings {
    /// The vendor and the name, by the name as it was written.
    learned: HashMap<String, (String, String)>,
    built_in: Dictionary,
}

impl Spellings {
    pub fn add(&mut self, api: &Remote, user: &Value, item: &Item) -> Result<()> {
        let path = format!("{}radiusattributes/", uri(user)?);
        let post = |vendor: &str, name: &str| {
            let body = json!({ "vendor": vendor, "attribute": name, "attr_val": item.value.text });
            api.post(&path, &body).map(drop)
        };
        learn(&mut self.learned, item, post, ToString::to_string)
    }

    /// Checks `item` as far as can be done without writing to the server.
    pub fn rehearse(&mut self, user: &Candidate, item: &Item, report: &mut Report) -> Result<()> {
        let encode = |vendor: &str, name: &str| {
            self.built_in.encode_reply_attribute(vendor, name, &item.value.text).map(drop)
        };
        match learn(&mut self.learned, item, encode, message) {
            Ok(()) => {}
            Err(AttributeError::Name(why)) if why.starts_with("Unknown") => {
                let why = format!(
                    "{} is not built in; the user is left out unless radius.dictionaries has it",
                    item.attribute
                );
                report.notes.push(item.place.finding(&user.name, why));
            }
            Err(invalid) => return Err(item.place.finding(&user.name, message(&invalid)).into()),
        }
        Ok(())
    }
}

fn learn<E>(
    learned: &mut HashMap<String, (String, String)>,
    item: &Item,
    attempt: impl Fn(&str, &str) -> Result<(), E>,
    describe: impl Fn(&E) -> String,
) -> Result<(), E> {
    let (bare, tag) =
        item.attribute.split_at(item.attribute.find(':').unwrap_or(item.attribute.len()));
    let (vendor, name) =
        learned.entry(bare.into()).or_insert_with(|| (STANDARD_VENDOR_NAME.into(), bare.into()));
    // Once for the case, and once for the vendor.
    for _ in 0..2 {
        let Err(error) = attempt(vendor, &format!("{name}{tag}")) else { return Ok(()) };
        let refusal = describe(&error);
        let quoted = |before| Some(refusal.split_once(before)?.1.split_once('"')?.0.to_owned());
        match (quoted("case-sensitive: write \""), quoted("belongs to the vendor \"")) {
            (Some(spelling), _) => *name = spelling,
            (_, Some(owner)) => *vendor = owner,
            _ => return Err(error),
        }
    }
    attempt(vendor, &format!("{name}{tag}"))
}

fn message(invalid: &AttributeError) -> String {
    let (AttributeError::Vendor(text) | AttributeError::Name(text) | AttributeError::Value(text)) =
        invalid;
    text.clone()
}
