//! RADIUS attributes, checked against the dictionary when they are written.

use crate::model::{AttributeMatch, Id, ReplyAttribute};
use crate::store::{Transaction, ValidationError};
use crate::wire::radius::EncodedAttribute;
use crate::wire::radius::dictionary::{self, Dictionary, STANDARD_VENDOR_NAME};

/// What one user or group may put in a reply. It leaves room for the header and Proxy-State.
const MAX_BYTES: usize = 3500;

pub fn save_reply_attribute(
    transaction: &mut Transaction,
    dictionary: &Dictionary,
    mut attribute: ReplyAttribute,
) -> Result<Id<ReplyAttribute>, ValidationError> {
    default_vendor(&mut attribute.vendor);
    if attribute.value.expose().is_empty() {
        return Err(ValidationError::for_field("attr_val", "This field is required."));
    }
    // A secret value would become readable under another name.
    if let Some(old) = transaction.get(attribute.id)
        && old.encoded.salt_encryption().is_some()
        && old.attribute != attribute.attribute
        && old.value.matches(attribute.value.expose())
    {
        return Err(ValidationError::for_field(
            "attr_val",
            "Give a new value along with the new attribute.",
        ));
    }
    let value = String::from_utf8_lossy(attribute.value.expose());
    attribute.encoded = encode(dictionary, &attribute.vendor, &attribute.attribute, &value)?;
    let others = transaction.table::<ReplyAttribute>().linking_to(attribute.owner.link());
    let used: usize = others
        .filter(|other| other.id != attribute.id)
        .map(|other| other.encoded.bytes().len())
        .sum();
    if used + attribute.encoded.bytes().len() > MAX_BYTES {
        return Err(ValidationError::new(format!(
            "A user's or group's attributes may total {MAX_BYTES} bytes."
        )));
    }
    transaction.put(attribute)
}

pub fn encode(
    dictionary: &Dictionary,
    vendor: &str,
    name: &str,
    value: &str,
) -> Result<EncodedAttribute, ValidationError> {
    dictionary
        .encode_reply_attribute(
            if vendor.is_empty() { STANDARD_VENDOR_NAME } else { vendor },
            name,
            value,
        )
        .map_err(by_field)
}

/// Fills in the wire form of `wanted`.
pub fn compile_match(
    dictionary: &Dictionary,
    wanted: &mut AttributeMatch,
) -> Result<(), ValidationError> {
    default_vendor(&mut wanted.vendor);
    (wanted.wire_id, wanted.wire_value) = dictionary
        .encode_match_pattern(&wanted.vendor, &wanted.attribute, &wanted.value)
        .map_err(by_field)?;
    if wanted.is_blank_username_match() {
        let message = "A match on User-Name ignores spaces, so its value needs more than those.";
        return Err(ValidationError::for_field("attr_val", message));
    }
    Ok(())
}

fn default_vendor(vendor: &mut String) {
    if vendor.is_empty() {
        STANDARD_VENDOR_NAME.clone_into(vendor);
    }
}

fn by_field(invalid: dictionary::AttributeError) -> ValidationError {
    match invalid {
        dictionary::AttributeError::Vendor(message) => {
            ValidationError::for_field("vendor", message)
        }
        dictionary::AttributeError::Name(message) => {
            ValidationError::for_field("attribute", message)
        }
        dictionary::AttributeError::Value(message) => {
            ValidationError::for_field("attr_val", message)
        }
    }
}
