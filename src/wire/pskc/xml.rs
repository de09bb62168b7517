//! Parses a container's XML, and looks up elements in it.

use roxmltree::{Document, Node, ParsingOptions};
use zeroize::Zeroizing;

use super::{PskcError, limits};

pub(super) type SecretBytes = Zeroizing<Vec<u8>>;

pub(super) fn parse_document(text: &str) -> Result<Document<'_>, PskcError> {
    limits::check(text)?;
    let options = ParsingOptions { nodes_limit: limits::MAX_NODES, ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|error| PskcError::InvalidXml(error.into()))
}

/// Finds the first element called `name` at any depth in `parent`. Only the local name is compared,
/// because vendors disagree on namespaces.
pub(super) fn find<'a, 'input>(parent: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    parent.descendants().find(|node| node.tag_name().name() == name)
}

/// Returns the trimmed text of the element called `name`, unless it is missing or empty.
pub(super) fn find_text<'a>(parent: Node<'a, '_>, name: &str) -> Option<&'a str> {
    find(parent, name)?.text().map(str::trim).filter(|text| !text.is_empty())
}

/// Decodes the Base64 text of the element called `name`.
pub(super) fn find_base64(
    parent: Node<'_, '_>,
    name: &'static str,
) -> Result<SecretBytes, PskcError> {
    let text = find_text(parent, name).ok_or(PskcError::InvalidBase64 { name })?;
    let text = Zeroizing::new(text.replace(char::is_whitespace, ""));
    match data_encoding::BASE64.decode(text.as_bytes()) {
        Ok(bytes) => Ok(Zeroizing::new(bytes)),
        Err(_) => Err(PskcError::InvalidBase64 { name }),
    }
}

/// Returns what follows the `#` in an element's Algorithm URI, or "" if it has no such attribute.
pub(super) fn algorithm_name<'a>(element: Node<'a, '_>) -> &'a str {
    element.attribute("Algorithm").and_then(|uri| uri.rsplit('#').next()).unwrap_or("")
}
