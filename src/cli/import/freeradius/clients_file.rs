//! Parses the syntax of a FreeRADIUS `clients.conf`: settings, and sections in braces.
//!
//! ```text
//! client office-switch {
//!     ipaddr = 192.0.2.1
//!     secret = "testing123"
//! }
//! ```

use anyhow::{Result, bail};

use super::scanner::{LineScanner, ScannedWord};
use super::source::{FileLocation, FreeRadiusFile};

const MAX_SECTION_DEPTH: usize = 16;

/// A setting (`key = value`) or a section (`key value { children }`). The value is optional.
pub struct ClientsFileItem {
    pub location: FileLocation,
    pub key: String,
    pub value: Option<ScannedWord>,
    /// The items in a section, or `None` if this is a setting.
    pub children: Option<Vec<ClientsFileItem>>,
}

/// Parses a `clients.conf`, and the files that it includes, into its top-level items.
pub fn read_clients_file(file: &FreeRadiusFile) -> Result<Vec<ClientsFileItem>> {
    let mut parser = ClientsFileParser::default();
    file.for_each_line(&mut |mut line| {
        while !line.is_at_end() {
            parser.parse_next(&mut line)?;
        }
        Ok(())
    })?;
    parser.finish()
}

#[derive(Default)]
struct ClientsFileParser {
    top_level_items: Vec<ClientsFileItem>,
    /// The sections whose `}` has not been read yet, outermost first.
    open_sections: Vec<ClientsFileItem>,
    /// A section whose `{` must come next, possibly on the next line.
    awaiting_brace: Option<ClientsFileItem>,
}

impl ClientsFileParser {
    /// Reads one brace, one setting, or the heading of one section.
    fn parse_next(&mut self, line: &mut LineScanner<'_>) -> Result<()> {
        if let Some(section) = self.awaiting_brace.take() {
            return self.open_section(section, line);
        }
        if line.consume("}") {
            let Some(section) = self.open_sections.pop() else {
                return Err(line.syntax_error("a } closes nothing"));
            };
            self.add_complete_item(section);
            return Ok(());
        }

        let key = line.read_word(&["=", "{", "}"])?.text;
        let location = line.location.clone();
        let mut item = ClientsFileItem { location, key, value: None, children: None };
        if line.consume("=") {
            if !line.is_at_end() {
                item.value = Some(line.read_word(&[","])?);
            }
            line.consume(",");
            self.add_complete_item(item);
        } else {
            if !line.is_at_end() && !line.is_at("{") {
                item.value = Some(line.read_word(&["{"])?);
            }
            self.awaiting_brace = Some(item);
        }
        Ok(())
    }

    fn open_section(
        &mut self,
        mut section: ClientsFileItem,
        line: &mut LineScanner<'_>,
    ) -> Result<()> {
        if !line.consume("{") {
            return Err(line.syntax_error("a { or a = is missing here or just above"));
        }
        if self.open_sections.len() >= MAX_SECTION_DEPTH {
            return Err(line.syntax_error("sections are nested too deeply"));
        }
        section.children = Some(Vec::new());
        self.open_sections.push(section);
        Ok(())
    }

    /// Adds an item to the innermost open section, or to the top level if no section is open.
    fn add_complete_item(&mut self, item: ClientsFileItem) {
        match self.open_sections.last_mut() {
            Some(parent) => parent.children.get_or_insert_default().push(item),
            None => self.top_level_items.push(item),
        }
    }

    fn finish(mut self) -> Result<Vec<ClientsFileItem>> {
        if let Some(section) = self.awaiting_brace.or(self.open_sections.pop()) {
            bail!("{}: a brace is missing, so nothing was imported; add it", section.location);
        }
        Ok(self.top_level_items)
    }
}
