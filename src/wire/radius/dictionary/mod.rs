//! The attribute dictionary, which knows the name, number and data type of each RADIUS attribute.
//!
//! It turns what an administrator writes (`Session-Timeout`, `3600`) into bytes, and bytes back into
//! text. It starts with the tables in `builtin`, and FreeRADIUS dictionary files can add to it.

mod builtin;
mod error;
mod file;
mod value;

use std::collections::{BTreeMap, HashMap};

pub use error::{AttributePart, InvalidAttribute};
pub use file::IncludeDirective;
pub use value::DataType;
use value::NamedValue;

use super::attribute::MAX_TAG;
use super::{AttributeId, EncodedAttribute, Packet, VendorFormat, types};

/// The vendor name under which the API lists standard attributes.
pub const STANDARD_VENDOR_NAME: &str = "Default";

/// The number of value names that an error message lists.
const MAX_SUGGESTED_NAMES: usize = 20;

pub struct Dictionary {
    /// The vendors, by [`vendor_key`].
    vendors: BTreeMap<String, VendorDefinition>,
    /// The attributes, by lower-case name.
    attributes: BTreeMap<String, AttributeDefinition>,
    /// The named values of integer attributes, by the attribute's lower-case name.
    values: HashMap<String, Vec<NamedValue>>,
}

#[derive(Clone)]
struct VendorDefinition {
    name: String,
    vendor_id: u32,
    format: VendorFormat,
}

struct AttributeDefinition {
    name: String,
    /// `None` if we cannot put the attribute in a packet: it is nested, internal to a server, or
    /// encrypted by an obsolete method.
    id: Option<AttributeId>,
    vendor_id: Option<u32>,
    data_type: DataType,
    /// True if the value carries a tag that groups the attributes of one tunnel (RFC 2868).
    has_tag: bool,
    /// True if the value is encrypted like Tunnel-Password (RFC 2868 section 3.5).
    is_salt_encrypted: bool,
}

/// The attribute that a name such as `Tunnel-Type:1` refers to.
struct ResolvedAttribute<'a> {
    definition: &'a AttributeDefinition,
    id: AttributeId,
    /// The tag after the colon, or 0 if there is none.
    tag: u8,
}

/// An attribute value to look for in requests.
pub struct MatchPattern {
    pub id: AttributeId,
    pub value: Vec<u8>,
    pub is_text: bool,
}

impl Dictionary {
    /// Encodes an attribute to send in replies. `name` may end in a tag, as in `Tunnel-Type:1`.
    pub fn encode_for_reply(
        &self,
        vendor: &str,
        name: &str,
        text: &str,
    ) -> Result<EncodedAttribute, InvalidAttribute> {
        let ResolvedAttribute { definition, id, tag } = self.resolve(vendor, name)?;
        if let AttributeId::Standard(types::STATE | types::PROXY_STATE | types::CHAP_PASSWORD) = id
        {
            return Err(InvalidAttribute::NotAllowedInReply(name.into()));
        }
        let mut value = self.encode_value(definition, text)?;
        let encoded = if definition.is_salt_encrypted {
            EncodedAttribute::salt_encrypted(id, definition.has_tag.then_some(tag), &value)
        } else {
            if definition.has_tag {
                add_tag(definition.data_type, tag, &mut value)?;
            }
            EncodedAttribute::unencrypted(id, &value)
        };
        encoded.map_err(|_| InvalidAttribute::ValueTooLong(name.into()))
    }

    /// Encodes an attribute that a policy compares with those of a request.
    pub fn encode_for_match(
        &self,
        vendor: &str,
        name: &str,
        text: &str,
    ) -> Result<MatchPattern, InvalidAttribute> {
        let ResolvedAttribute { definition, id, tag } = self.resolve(vendor, name)?;
        if definition.is_salt_encrypted {
            return Err(InvalidAttribute::CannotMatchEncrypted(name.into()));
        }
        let mut value = self.encode_value(definition, text)?;
        if definition.has_tag {
            add_tag(definition.data_type, tag, &mut value)?;
        }
        let is_text = matches!(definition.data_type, DataType::Text) && !definition.has_tag;
        Ok(MatchPattern { id, value, is_text })
    }

    /// Returns a `Name = value` line for each known attribute in `packet`, sorted by name.
    pub fn format_attributes(&self, packet: &Packet<'_>) -> Vec<String> {
        let mut lines = Vec::new();
        for definition in self.attributes.values() {
            let Some(id) = definition.id else { continue };
            for value in id.values_in(packet) {
                let text = self.format_value(definition, value);
                lines.push(format!("{} = {text}", definition.name));
            }
        }
        lines
    }

    fn resolve(
        &self,
        vendor: &str,
        name_and_tag: &str,
    ) -> Result<ResolvedAttribute<'_>, InvalidAttribute> {
        let vendor_id = self.resolve_vendor(vendor)?;
        let (name, tag) = match name_and_tag.split_once(':') {
            Some((name, tag)) => (name, Some(tag)),
            None => (name_and_tag, None),
        };
        let Some(definition) = self.attributes.get(&name.to_ascii_lowercase()) else {
            return Err(InvalidAttribute::UnknownName(name.into()));
        };
        if definition.name != name {
            return Err(InvalidAttribute::WrongCase { correct_name: definition.name.clone() });
        }
        if definition.vendor_id != vendor_id {
            let vendor = self.vendor_name(definition.vendor_id).into();
            return Err(InvalidAttribute::BelongsToOtherVendor { name: name.into(), vendor });
        }
        let Some(id) = definition.id else {
            return Err(InvalidAttribute::Unsupported(name.into()));
        };
        let Some(tag) = tag else {
            return Ok(ResolvedAttribute { definition, id, tag: 0 });
        };
        if !definition.has_tag {
            return Err(InvalidAttribute::TagNotAllowed(name.into()));
        }
        match tag.parse() {
            Ok(tag @ 0..=MAX_TAG) => Ok(ResolvedAttribute { definition, id, tag }),
            _ => Err(InvalidAttribute::TagOutOfRange),
        }
    }

    /// Returns the Vendor-Id for `name`, or `None` if the name stands for the standard attributes.
    fn resolve_vendor(&self, name: &str) -> Result<Option<u32>, InvalidAttribute> {
        if name.is_empty() || name == STANDARD_VENDOR_NAME {
            return Ok(None);
        }
        match self.vendors.get(&vendor_key(name)) {
            Some(vendor) => Ok(Some(vendor.vendor_id)),
            None => Err(InvalidAttribute::UnknownVendor(name.into())),
        }
    }

    fn vendor_name(&self, vendor_id: Option<u32>) -> &str {
        let vendor = self.vendors.values().find(|vendor| Some(vendor.vendor_id) == vendor_id);
        vendor.map_or(STANDARD_VENDOR_NAME, |vendor| &vendor.name)
    }

    fn encode_value(
        &self,
        definition: &AttributeDefinition,
        text: &str,
    ) -> Result<Vec<u8>, InvalidAttribute> {
        let named_values = self.named_values(definition);
        if let Some(value) = definition.data_type.encode(text, named_values) {
            return Ok(value);
        }
        let mut expected = definition.data_type.describe();
        if !named_values.is_empty() {
            let suggested = named_values.iter().take(MAX_SUGGESTED_NAMES);
            let names: Vec<_> = suggested.map(|value| value.name.as_str()).collect();
            expected = format!("{expected}, or one of {}", names.join(", "));
        }
        Err(InvalidAttribute::WrongValue { name: definition.name.clone(), expected })
    }

    fn format_value(&self, definition: &AttributeDefinition, value: &[u8]) -> String {
        if definition.is_salt_encrypted {
            return "(encrypted)".into();
        }
        let mut value = value.to_vec();
        if definition.has_tag {
            remove_tag(definition.data_type, &mut value);
        }
        definition.data_type.decode(&value, self.named_values(definition))
    }

    fn named_values(&self, definition: &AttributeDefinition) -> &[NamedValue] {
        self.values.get(&definition.name.to_ascii_lowercase()).map_or(&[], Vec::as_slice)
    }
}

/// Adds a tag as RFC 2868 section 3 describes. An integer gives up its first byte to the tag. Other
/// values follow the tag, but may omit a tag of 0 if their first byte cannot be mistaken for one.
fn add_tag(data_type: DataType, tag: u8, value: &mut Vec<u8>) -> Result<(), InvalidAttribute> {
    if let DataType::Unsigned(_) = data_type {
        let Some(first_byte @ 0) = value.first_mut() else {
            return Err(InvalidAttribute::TaggedNumberTooLarge);
        };
        *first_byte = tag;
        return Ok(());
    }
    let can_omit_tag = tag == 0 && value.first().is_some_and(|byte| *byte > MAX_TAG);
    if !can_omit_tag {
        value.insert(0, tag);
    }
    Ok(())
}

/// Removes the tag from text that has one, and clears the tag byte of any other type.
fn remove_tag(data_type: DataType, value: &mut Vec<u8>) {
    let Some(first_byte) = value.first_mut() else { return };
    if data_type != DataType::Text {
        *first_byte = 0;
    } else if *first_byte <= MAX_TAG {
        value.remove(0);
    }
}

/// Reduces a vendor's name to lower-case letters and digits, so that spellings such as `MikroTik`
/// and `Palo Alto` are found.
fn vendor_key(name: &str) -> String {
    let alphanumeric = name.chars().filter(|character| character.is_alphanumeric());
    alphanumeric.flat_map(char::to_lowercase).collect()
}
