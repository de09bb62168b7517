//! XML as django-tastypie writes and reads it.

use encoding_rs::Encoding;
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use serde_json::Value;

const MAX_DEPTH: usize = 16;

pub(super) fn write(root: &str, value: &Value) -> String {
    let mut out = String::from("<?xml version='1.0' encoding='utf-8'?>\n");
    element(&mut out, root, value, false);
    out
}

/// Names are our own; only text comes from users.
fn element(out: &mut String, name: &str, value: &Value, named: bool) {
    let hint = match value {
        Value::Null => " type=\"null\"",
        Value::Bool(_) => " type=\"boolean\"",
        Value::Number(_) => " type=\"integer\"",
        Value::Array(_) => " type=\"list\"",
        Value::Object(_) if named => " type=\"hash\"",
        Value::Object(_) | Value::String(_) => "",
    };
    out.extend(["<", name, hint, ">"]);
    let start = out.len();
    match value {
        Value::Null => {}
        Value::Bool(flag) => out.push_str(if *flag { "True" } else { "False" }),
        Value::Number(number) => out.push_str(&number.to_string()),
        Value::String(text) => text.chars().for_each(|c| escape(out, c)),
        Value::Array(items) => {
            items.iter().for_each(|item| {
                element(out, if item.is_object() { "object" } else { "value" }, item, false)
            });
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(name, value)| element(out, name, value, true))
        }
    }
    if out.len() == start {
        out.insert(start - 1, '/');
    } else {
        out.extend(["</", name, ">"]);
    }
}

fn escape(out: &mut String, c: char) {
    match c {
        '<' => out.push_str("&lt;"),
        '>' => out.push_str("&gt;"),
        '&' => out.push_str("&amp;"),
        '\r' => out.push_str("&#13;"),
        '\t' | '\n' => out.push(c),
        // XML 1.0 has no way to write these.
        '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
        _ => out.push(c),
    }
}

/// The encoding that an XML declaration at the start of `bytes` names, if it can be that.
pub(super) fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}

pub(super) fn read(text: &str) -> Result<Value, String> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut root) = (Vec::<OpenElement>::new(), None);
    loop {
        let text = match reader.read_event().map_err(|error| error.to_string())? {
            Event::Start(_) if root.is_some() => return Err("there are two root elements".into()),
            Event::Start(_) if open.len() >= MAX_DEPTH => {
                return Err("it is nested too deeply".into());
            }
            Event::Start(start) => {
                open.push(OpenElement::new(&start)?);
                continue;
            }
            Event::End(_) => {
                let closed = open.pop().ok_or("an element ends that never began")?.close();
                match open.last_mut() {
                    Some(parent) => parent.children.push(closed),
                    None => root = Some(closed),
                }
                continue;
            }
            Event::Text(text) => text.xml10_content(),
            Event::CData(text) => text.xml10_content(),
            Event::GeneralRef(name) => {
                match name.resolve_char_ref().map_err(|error| error.to_string())? {
                    Some(c) => c.to_string().into(),
                    None => resolve_xml_entity(&name).ok_or("it uses an unknown entity")?.into(),
                }
            }
            Event::DocType(_) => return Err("a DTD is not allowed".into()),
            Event::Eof => return root.map(unwrap_request).ok_or_else(|| "it ends too soon".into()),
            _ => continue,
        };
        match open.last_mut() {
            Some(element) => element.text.push_str(&text),
            None if text.trim().is_empty() => {}
            None => return Err("there is text outside the root element".into()),
        }
    }
}

fn unwrap_request((name, mut value): (String, Value)) -> Value {
    match value.get_mut("object") {
        Some(object) if name == "request" => object.take(),
        _ => value,
    }
}

struct OpenElement {
    name: String,
    hint: String,
    text: String,
    children: Vec<(String, Value)>,
}

impl OpenElement {
    fn new(start: &BytesStart<'_>) -> Result<Self, String> {
        let hint = start.try_get_attribute("type").map_err(|error| error.to_string())?;
        let hint = hint.map(|hint| hint.value.into_owned()).unwrap_or_default();
        Ok(Self {
            name: start.local_name().as_ref().into(),
            hint,
            text: String::new(),
            children: Vec::new(),
        })
    }

    /// Numbers and booleans stay text, which every field accepts.
    fn close(self) -> (String, Value) {
        let is_record = ["object", "request", "response"].contains(&self.name.as_str());
        let has_items = !self.children.is_empty()
            && self.children.iter().all(|(name, _)| name == "value" || name == "object");
        let value = if self.hint == "null" {
            Value::Null
        } else if self.hint == "list"
            || self.name == "objects"
            || has_items && !is_record && self.hint != "hash"
        {
            self.children.into_iter().map(|(_, value)| value).collect()
        } else if is_record || self.hint == "hash" || !self.children.is_empty() {
            self.children.into_iter().collect()
        } else {
            self.text.into()
        };
        (self.name, value)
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

    #[test]
    fn faults_are_named() {
        for (text, fault) in [
            ("<!DOCTYPE a [<!ENTITY b 'c'>]><object/>", "DTD"),
            ("<object><a>&b;</a></object>", "entity"),
            ("<object><a>", "too soon"),
            ("<object/><object/>", "two root"),
            (&"<a>".repeat(100), "deeply"),
        ] {
            assert!(read(text).unwrap_err().contains(fault), "{text}");
        }
    }
}
