//! Reads a configuration file, and checks as much of it as needs no records.

use std::collections::BTreeMap;

use zeroize::Zeroizing;

use super::entry::{Entry, EntryReader};
use super::error::FileErrors;
use super::section::{Section, Sections};
use crate::api::call::parse_bool;
use crate::wire::toml_tree::{self, TomlNode, TomlTable};

/// The key that lists the sections which the file manages even if it has none of their records.
pub(super) const SECTIONS_KEY: &str = "sections";

/// The secrets that came with a file, by their source, such as `env:NAME` or `file:PATH`. The server
/// never reads a variable or a file on a caller's behalf.
pub type SecretValues = BTreeMap<String, Zeroizing<String>>;

pub struct ConfigFile<'a> {
    /// The sections that the file manages, in the order of [`Sections`].
    pub(super) sections: Vec<FileSection<'a>>,
}

pub(super) struct FileSection<'a> {
    pub section: &'a Section,
    pub entries: Vec<Entry>,
}

impl<'a> ConfigFile<'a> {
    pub fn parse(
        sections: &'a Sections,
        text: &str,
        secrets: &SecretValues,
    ) -> Result<Self, FileErrors> {
        let mut errors = FileErrors::default();
        let mut tree = toml_tree::parse(text).unwrap_or_else(|error| {
            errors.add(error.line, error.cause.to_string());
            TomlTable::new()
        });
        errors.check()?;

        let known = Vec::from_iter(sections.iter().map(Section::name));
        let listed = listed_sections(tree.remove(SECTIONS_KEY), &known, &mut errors);
        let mut file = Self { sections: Vec::new() };
        for section in sections.iter() {
            let mut reader = EntryReader { secrets, errors: &mut errors };
            if let Some(node) = tree.remove(section.name()) {
                let entries = reader.read_section(section, node);
                check_exclusive_flag(section, &entries, &mut errors);
                file.sections.push(FileSection { section, entries });
            } else if listed.contains(&section.name()) {
                file.sections.push(FileSection { section, entries: Vec::new() });
            }
        }
        for (key, node) in &tree {
            errors.add_unknown(node.line, "section", key, &known);
        }
        errors.check()?;
        if file.sections.is_empty() {
            // A failed export leaves an empty file, which must not pass for one that matches.
            errors.add(None, "The file has no sections. `postern config export` shows the format.");
        }
        errors.check()?;
        Ok(file)
    }
}

/// Refuses a flag on two records where only one can have it. Each apply would move it to the other.
fn check_exclusive_flag(section: &Section, entries: &[Entry], errors: &mut FileErrors) {
    let Some(flag) = section.exclusive_flag else { return };
    let nodes = entries.iter().filter_map(|entry| entry.fields.get(flag));
    let is_set = |node: &&TomlNode| {
        node.to_json() == true || node.as_text().and_then(parse_bool) == Some(true)
    };
    if let Some(second) = nodes.filter(is_set).nth(1) {
        errors.add(
            second.line,
            format!("{flag}: Only one {} can have this.", section.resource.noun()),
        );
    }
}

fn listed_sections(
    list: Option<TomlNode>,
    known: &[&'static str],
    errors: &mut FileErrors,
) -> Vec<&'static str> {
    let mut listed = Vec::new();
    let Some(list) = list else { return listed };
    let Some(items) = list.as_list() else {
        errors.add(list.line, format!("{SECTIONS_KEY} must be a list of names."));
        return listed;
    };
    for item in items {
        let name = item.as_text().unwrap_or_default();
        match known.iter().find(|known| **known == name) {
            Some(section) => listed.push(*section),
            None => errors.add_unknown(item.line, "section", name, known),
        }
    }
    listed
}
