//! Converts between JSON values and XML in the dialect of django-tastypie, which the API's existing
//! clients expect.
//!
//! Each field is an element, and a `type` attribute marks anything that is not text:
//!
//! ```xml
//! <object><name>ann</name><id type="integer">7</id><tags type="list"><value>a</value></tags></object>
//! ```

use encoding_rs::Encoding;
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::attributes::AttrError;
use quick_xml::events::{BytesRef, BytesStart, Event};
use serde_json::Value;

const MAX_DEPTH: usize = 16;
/// This has room for a group with as many members as fit in a body.
const MAX_ELEMENTS: usize = 500_000;
/// The most elements that hold other elements. Each takes far more memory than one that holds text.
const MAX_CONTAINERS: usize = 60_000;

/// Why a body is not XML that the API can read. Each message continues a sentence about the body.
#[derive(Debug, thiserror::Error)]
pub(super) enum XmlBodyError {
    #[error(transparent)]
    Syntax(#[from] quick_xml::Error),
    #[error(transparent)]
    Attribute(#[from] AttrError),
    #[error("there are two root elements")]
    TwoRoots,
    #[error("it is nested too deeply, and may have at most {MAX_DEPTH} levels")]
    TooDeep,
    #[error("it may have at most {MAX_ELEMENTS} elements")]
    TooManyElements,
    #[error("at most {MAX_CONTAINERS} of its elements may hold other elements")]
    TooManyContainers,
    #[error("an element ends that never began")]
    UnmatchedEnd,
    #[error("it uses an unknown entity")]
    UnknownEntity,
    #[error("a DTD is not allowed")]
    HasDtd,
    #[error("it ends too soon")]
    Truncated,
    #[error("there is text outside the root element")]
    TextOutsideRoot,
}

/// Writes a whole document whose root element is called `root`.
pub(super) fn write(root: &str, value: &Value) -> String {
    let mut out = String::from("<?xml version='1.0' encoding='utf-8'?>\n");
    write_element(&mut out, root, type_attribute(value), value);
    out
}

fn type_attribute(value: &Value) -> &'static str {
    match value {
        Value::Null => " type=\"null\"",
        Value::Bool(_) => " type=\"boolean\"",
        Value::Number(_) => " type=\"integer\"",
        Value::Array(_) => " type=\"list\"",
        Value::Object(_) | Value::String(_) => "",
    }
}

/// Writes one element. `name` is not escaped, since only text comes from users and never names.
fn write_element(out: &mut String, name: &str, attribute: &str, value: &Value) {
    out.extend(["<", name, attribute, ">"]);
    let content_start = out.len();
    write_content(out, value);
    if out.len() == content_start {
        // Turns `<name>` into `<name/>`.
        out.insert(content_start - 1, '/');
    } else {
        out.extend(["</", name, ">"]);
    }
}

fn write_content(out: &mut String, value: &Value) {
    match value {
        Value::Null => {}
        Value::Bool(flag) => out.push_str(if *flag { "True" } else { "False" }),
        Value::Number(number) => out.push_str(&number.to_string()),
        Value::String(text) => write_escaped(out, text),
        Value::Array(items) => {
            for item in items {
                let name = if item.is_object() { "object" } else { "value" };
                write_element(out, name, type_attribute(item), item);
            }
        }
        Value::Object(fields) => {
            for (name, field) in fields {
                // An object is only marked as one when it is a field of another.
                let attribute =
                    if field.is_object() { " type=\"hash\"" } else { type_attribute(field) };
                write_element(out, name, attribute, field);
            }
        }
    }
}

fn write_escaped(out: &mut String, text: &str) {
    for character in text.chars() {
        match character {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            '\r' => out.push_str("&#13;"),
            '\t' | '\n' => out.push(character),
            // XML 1.0 has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
            _ => out.push(character),
        }
    }
}

/// Returns the encoding that an XML declaration at the start of `bytes` names. The declaration was
/// readable as ASCII, so it is not believed if it names an encoding such as UTF-16.
pub(super) fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let (_, after_keyword) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = after_keyword.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}

pub(super) fn read(document: &str) -> Result<Value, XmlBodyError> {
    let mut reader = Reader::from_str(document);
    reader.config_mut().expand_empty_elements = true;
    let mut tree = TreeBuilder::default();
    loop {
        match reader.read_event()? {
            Event::Start(tag) => tree.open_element(&tag)?,
            Event::End(_) => tree.close_element()?,
            Event::Text(text) => tree.add_text(&text.xml10_content())?,
            Event::CData(text) => tree.add_text(&text.xml10_content())?,
            Event::GeneralRef(reference) => tree.add_reference(&reference)?,
            Event::DocType(_) => return Err(XmlBodyError::HasDtd),
            Event::Eof => return tree.finish(),
            _ => {}
        }
    }
}

/// Builds a JSON value from the parser's events.
#[derive(Default)]
struct TreeBuilder {
    /// The elements whose end tags are still to come, outermost first.
    open_elements: Vec<OpenElement>,
    root: Option<ClosedElement>,
    element_count: usize,
    container_count: usize,
}

impl TreeBuilder {
    fn open_element(&mut self, tag: &BytesStart<'_>) -> Result<(), XmlBodyError> {
        if self.root.is_some() {
            return Err(XmlBodyError::TwoRoots);
        }
        if self.open_elements.len() >= MAX_DEPTH {
            return Err(XmlBodyError::TooDeep);
        }
        self.element_count += 1;
        if self.element_count > MAX_ELEMENTS {
            return Err(XmlBodyError::TooManyElements);
        }
        if self.open_elements.last().is_some_and(|parent| parent.children.is_empty()) {
            self.container_count += 1;
        }
        if self.container_count > MAX_CONTAINERS {
            return Err(XmlBodyError::TooManyContainers);
        }
        self.open_elements.push(OpenElement::new(tag)?);
        Ok(())
    }

    fn close_element(&mut self) -> Result<(), XmlBodyError> {
        let element = self.open_elements.pop().ok_or(XmlBodyError::UnmatchedEnd)?.close();
        match self.open_elements.last_mut() {
            Some(parent) => parent.children.push(element),
            None => self.root = Some(element),
        }
        Ok(())
    }

    fn add_text(&mut self, text: &str) -> Result<(), XmlBodyError> {
        if let Some(element) = self.open_elements.last_mut() {
            element.text.push_str(text);
        } else if !text.trim().is_empty() {
            return Err(XmlBodyError::TextOutsideRoot);
        }
        Ok(())
    }

    /// Adds what a reference such as `&#13;` or `&amp;` stands for.
    fn add_reference(&mut self, reference: &BytesRef<'_>) -> Result<(), XmlBodyError> {
        if let Some(character) = reference.resolve_char_ref()? {
            return self.add_text(&character.to_string());
        }
        self.add_text(resolve_xml_entity(reference).ok_or(XmlBodyError::UnknownEntity)?)
    }

    fn finish(self) -> Result<Value, XmlBodyError> {
        let mut root = self.root.ok_or(XmlBodyError::Truncated)?;
        // Some clients wrap their `<object>` in a `<request>`.
        if root.name == "request"
            && let Some(object) = root.value.get_mut("object")
        {
            return Ok(object.take());
        }
        Ok(root.value)
    }
}

struct OpenElement {
    name: String,
    /// The `type` attribute, or `""` if there is none.
    declared_type: String,
    text: String,
    children: Vec<ClosedElement>,
}

struct ClosedElement {
    name: String,
    value: Value,
}

impl OpenElement {
    fn new(tag: &BytesStart<'_>) -> Result<Self, XmlBodyError> {
        let attribute = tag.try_get_attribute("type")?;
        Ok(Self {
            name: tag.local_name().as_ref().into(),
            declared_type: attribute.map(|found| found.value.into_owned()).unwrap_or_default(),
            text: String::new(),
            children: Vec::new(),
        })
    }

    /// Converts the element to a value. Numbers and booleans stay text, which every field accepts.
    fn close(self) -> ClosedElement {
        let value = if self.declared_type == "null" {
            Value::Null
        } else if self.is_list() {
            self.children.into_iter().map(|child| child.value).collect()
        } else if self.is_marked_as_object() || !self.children.is_empty() {
            self.children.into_iter().map(|child| (child.name, child.value)).collect()
        } else {
            self.text.into()
        };
        ClosedElement { name: self.name, value }
    }

    fn is_marked_as_object(&self) -> bool {
        self.declared_type == "hash" || matches!(&*self.name, "object" | "request" | "response")
    }

    /// Returns true if the element says that it is a list, or holds nothing but list items.
    fn is_list(&self) -> bool {
        if self.declared_type == "list" || self.name == "objects" {
            return true;
        }
        let is_item = |child: &ClosedElement| matches!(&*child.name, "value" | "object");
        !self.is_marked_as_object()
            && !self.children.is_empty()
            && self.children.iter().all(is_item)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn any_text_survives_the_round_trip() {
        let mut rng = fastrand::Rng::with_seed(10);
        let pieces = ["<", "&", "]]>", "\"", "\r\n", " ", "é", "&amp;", "<a/>", "𝄞"];
        for _ in 0..300 {
            let text: String = (0..rng.usize(..8)).map(|_| *rng.choice(&pieces).unwrap()).collect();
            let value =
                json!({ "a": text, "b": [text, { "c": null }], "d": { "value": text }, "e": [] });
            assert_eq!(read(&write("object", &value)).unwrap(), value);
        }
    }

    #[track_caller]
    fn assert_refused(document: &str, expected_words: &str) {
        let message = read(document).unwrap_err().to_string();
        assert!(message.contains(expected_words), "{message}");
    }

    #[test]
    fn an_error_says_what_is_wrong() {
        assert_refused("<!DOCTYPE a [<!ENTITY b 'c'>]><object/>", "DTD");
        assert_refused("<object><a>&b;</a></object>", "entity");
        assert_refused("<object><a>", "too soon");
        assert_refused("<object/><object/>", "two root");
        assert_refused(&"<a>".repeat(100), "deeply");
    }
}
