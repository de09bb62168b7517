//! Attribute names and types: turns what an administrator writes into bytes, and back.

mod builtin;
mod file;
mod value;

use std::collections::{BTreeMap, HashMap};

pub use value::DataType;

use super::{AttributeId, EncodedAttribute, VendorFormat, types};

/// The vendor name under which the API lists standard attributes.
pub const STANDARD_VENDOR_NAME: &str = "Default";

pub struct Dictionary {
    /// By name without case or punctuation, so that `MikroTik` and `Palo Alto` are found.
    vendors: BTreeMap<String, VendorDefinition>,
    /// By lower-case name.
    attributes: BTreeMap<String, AttributeDefinition>,
    /// Named numbers, by the attribute's lower-case name.
    values: HashMap<String, Vec<(String, u64)>>,
}

#[derive(Clone)]
struct VendorDefinition {
    name: String,
    number: u32,
    format: VendorFormat,
}

struct AttributeDefinition {
    name: String,
    /// `None` for one that cannot be put in a packet: nested, internal, or hidden in an old way.
    id: Option<AttributeId>,
    vendor: Option<u32>,
    data: DataType,
    tagged: bool,
    hidden: bool,
}

/// What is wrong with an attribute, by the part to mend.
#[derive(Debug, PartialEq, Eq)]
pub enum AttributeError {
    Vendor(String),
    Name(String),
    Value(String),
}

impl Dictionary {
    /// Encodes a reply attribute. `name` may end in a tag, as in `Tunnel-Type:1`.
    pub fn encode_reply_attribute(
        &self,
        vendor: &str,
        name: &str,
        text: &str,
    ) -> Result<EncodedAttribute, AttributeError> {
        let (definition, id, tag) = self.find(vendor, name)?;
        if let AttributeId::Standard(types::STATE | types::PROXY_STATE | types::CHAP_PASSWORD) = id
        {
            return Err(AttributeError::Name(format!(
                "{name} cannot be set as a reply attribute."
            )));
        }
        let mut value = self.value(definition, text)?;
        let encoded = if definition.hidden {
            EncodedAttribute::salt_encrypted(id, definition.tagged.then_some(tag), &value)
        } else {
            if definition.tagged {
                add_tag(definition.data, tag, &mut value)?;
            }
            EncodedAttribute::unencrypted(id, &value)
        };
        encoded.map_err(|_| AttributeError::Value(format!("The value is too long for {name}.")))
    }

    /// The attribute and bytes to look for in a request.
    pub fn encode_match_pattern(
        &self,
        vendor: &str,
        name: &str,
        text: &str,
    ) -> Result<(AttributeId, Vec<u8>), AttributeError> {
        let (definition, id, tag) = self.find(vendor, name)?;
        if definition.hidden {
            return Err(AttributeError::Name(format!(
                "{name} is encrypted, so it cannot be matched."
            )));
        }
        let mut value = self.value(definition, text)?;
        if definition.tagged {
            add_tag(definition.data, tag, &mut value)?;
        }
        Ok((id, value))
    }

    fn find(
        &self,
        vendor: &str,
        name: &str,
    ) -> Result<(&AttributeDefinition, AttributeId, u8), AttributeError> {
        let number = match vendor {
            "" | STANDARD_VENDOR_NAME => None,
            _ => Some(self.vendors.get(&vendor_key(vendor)).map(|found| found.number).ok_or_else(|| {
                AttributeError::Vendor(format!(
                    "Unknown vendor \"{vendor}\". List its dictionary file under radius.dictionaries."
                ))
            })?),
        };
        let refuse = |message: String| Err(AttributeError::Name(message));
        let (bare, tag) =
            name.split_once(':').map_or((name, None), |(bare, tag)| (bare, Some(tag)));
        let Some(definition) = self.attributes.get(&bare.to_ascii_lowercase()) else {
            return refuse(format!("Unknown RADIUS attribute \"{bare}\"."));
        };
        if definition.name != bare {
            return refuse(format!("Names are case-sensitive: write \"{}\".", definition.name));
        }
        if definition.vendor != number {
            let owner =
                self.vendors.values().find(|vendor| Some(vendor.number) == definition.vendor);
            let owner = owner.map_or(STANDARD_VENDOR_NAME, |vendor| &vendor.name);
            return refuse(format!("{bare} belongs to the vendor \"{owner}\"."));
        }
        let Some(id) = definition.id else {
            return refuse(format!("{bare} is of a kind that Postern cannot set or match."));
        };
        match tag.map(str::parse) {
            None => Ok((definition, id, 0)),
            Some(Ok(tag @ 0..=31)) if definition.tagged => Ok((definition, id, tag)),
            Some(_) if definition.tagged => refuse("A tag is a number from 0 to 31.".into()),
            Some(_) => refuse(format!("{bare} takes no tag.")),
        }
    }

    fn value(
        &self,
        definition: &AttributeDefinition,
        text: &str,
    ) -> Result<Vec<u8>, AttributeError> {
        let names = self.names(definition);
        definition.data.encode(text, names).ok_or_else(|| {
            let mut wanted = definition.data.describe();
            if !names.is_empty() {
                let names: Vec<_> = names.iter().take(20).map(|(name, _)| name.as_str()).collect();
                wanted = format!("{wanted}, or one of {}", names.join(", "));
            }
            AttributeError::Value(format!("{} takes {wanted}.", definition.name))
        })
    }

    fn names(&self, definition: &AttributeDefinition) -> &[(String, u64)] {
        self.values.get(&definition.name.to_ascii_lowercase()).map_or(&[], Vec::as_slice)
    }

    /// `Name = value` for each known attribute in `packet`, by name.
    pub fn format_attributes(&self, packet: &super::Packet<'_>) -> Vec<String> {
        let mut lines = Vec::new();
        for definition in self.attributes.values() {
            for value in definition.id.into_iter().flat_map(|id| id.values_in(packet)) {
                let mut value = value.to_vec();
                match value.first() {
                    Some(0..=0x1f) if definition.tagged && definition.data == DataType::Text => {
                        value.remove(0);
                    }
                    Some(_) if definition.tagged && definition.data != DataType::Text => {
                        value.iter_mut().take(1).for_each(|tag| *tag = 0)
                    }
                    _ => {}
                }
                let text = match definition.hidden {
                    true => "(encrypted)".into(),
                    false => definition.data.decode(&value, self.names(definition)),
                };
                lines.push(format!("{} = {text}", definition.name));
            }
        }
        lines
    }
}

/// RFC 2868 section 3: an integer gives up its first byte to the tag, and text may omit a tag of 0.
fn add_tag(data: DataType, tag: u8, value: &mut Vec<u8>) -> Result<(), AttributeError> {
    match (data, value.first_mut()) {
        (DataType::Unsigned(_), Some(first @ 0)) => *first = tag,
        (DataType::Unsigned(_), _) => {
            return Err(AttributeError::Value("A tagged number is at most 16777215.".into()));
        }
        (_, Some(0x20..)) if tag == 0 => {}
        _ => value.insert(0, tag),
    }
    Ok(())
}

fn vendor_key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
