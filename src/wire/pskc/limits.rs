//! Measures a container with a streaming parser, before its tree is built in memory.
//!
//! The limits have room for 100,000 tokens in an indented file.

use quick_xml::events::{BytesStart, Event};

use super::PskcError;

/// The tree's parser recurses, so a deep tree could overflow the stack.
const MAX_DEPTH: usize = 32;
/// Counts elements, texts and comments.
pub(super) const MAX_NODES: u32 = 6_000_000;
const MAX_ATTRIBUTES: usize = 2_000_000;
/// The tree's parser compares each attribute of an element with all the others.
const MAX_ATTRIBUTES_PER_ELEMENT: usize = 32;
/// The tree's parser copies the namespaces in scope to every element that declares another.
const MAX_NAMESPACES_IN_SCOPE: usize = 32;

pub(super) fn check(text: &str) -> Result<(), PskcError> {
    // The tree's parser reserves room for an attribute at each equals sign, wherever that is.
    let equals_signs = text.bytes().filter(|byte| *byte == b'=').count();
    check_limit(equals_signs, MAX_ATTRIBUTES, "attributes and other equals signs")?;

    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    // The number of namespaces that each open element declares.
    let mut open_elements = Vec::new();
    // The document itself is the first node.
    let mut nodes = 1;
    loop {
        match reader.read_event().map_err(|error| PskcError::InvalidXml(error.into()))? {
            Event::Start(tag) => {
                nodes += 1;
                open_elements.push(count_namespaces(&tag)?);
                if open_elements.len() > MAX_DEPTH {
                    return Err(PskcError::NestedTooDeeply { max: MAX_DEPTH });
                }
                let namespaces = open_elements.iter().sum();
                check_limit(namespaces, MAX_NAMESPACES_IN_SCOPE, "namespaces in scope")?;
            }
            Event::End(_) => {
                open_elements.pop();
            }
            Event::Eof => return Ok(()),
            _ => nodes += 1,
        }
        check_limit(nodes, MAX_NODES as usize, "elements, texts and comments")?;
    }
}

/// Counts the namespaces that an element declares. Fails if it has too many attributes.
fn count_namespaces(tag: &BytesStart<'_>) -> Result<usize, PskcError> {
    let mut namespaces = 0;
    for (index, attribute) in tag.attributes().enumerate() {
        check_limit(index + 1, MAX_ATTRIBUTES_PER_ELEMENT, "attributes on one element")?;
        let attribute = attribute.map_err(|error| PskcError::InvalidXml(error.into()))?;
        if attribute.key.as_namespace_binding().is_some() {
            namespaces += 1;
        }
    }
    Ok(namespaces)
}

fn check_limit(count: usize, max: usize, what: &'static str) -> Result<(), PskcError> {
    if count > max {
        return Err(PskcError::OverLimit { max, what });
    }
    Ok(())
}
