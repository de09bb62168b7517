//! RADIUS attributes, checked against the dictionary when they are written.

use crate::model::{AttributeMatch, Id, ReplyAttribute};
use crate::store::{Invalid, Transaction};
use crate::wire::radius::Attribute;
use crate::wire::radius::dictionary::{self, Dictionary, STANDARD};

/// What one user or group may put in a reply. It leaves room for the header and Proxy-State.
const MAX_BYTES: usize = 3500;

pub fn save_reply(
    transaction: &mut Transaction,
    dictionary: &Dictionary,
    mut attribute: ReplyAttribute,
) -> Result<Id<ReplyAttribute>, Invalid> {
    default_vendor(&mut attribute.vendor);
    if attribute.value.expose().is_empty() {
        return Err(Invalid::field("attr_val", "This field is required."));
    }
    // A secret value would become readable under another name.
    if let Some(old) = transaction.get(attribute.id)
        && old.encoded.hiding().is_some()
        && old.attribute != attribute.attribute
        && old.value.matches(attribute.value.expose())
    {
        return Err(Invalid::field("attr_val", "Give a new value along with the new attribute."));
    }
    let value = String::from_utf8_lossy(attribute.value.expose());
    attribute.encoded = encode(dictionary, &attribute.vendor, &attribute.attribute, &value)?;
    let others = transaction.table::<ReplyAttribute>().linked(attribute.owner.link());
    let used: usize = others
        .filter(|other| other.id != attribute.id)
        .map(|other| other.encoded.bytes().len())
        .sum();
    if used + attribute.encoded.bytes().len() > MAX_BYTES {
        return Err(Invalid::new(format!(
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
) -> Result<Attribute, Invalid> {
    dictionary
        .encode(if vendor.is_empty() { STANDARD } else { vendor }, name, value)
        .map_err(by_field)
}

/// Fills in the wire form of `wanted`.
pub fn compile_match(dictionary: &Dictionary, wanted: &mut AttributeMatch) -> Result<(), Invalid> {
    default_vendor(&mut wanted.vendor);
    (wanted.wire_id, wanted.wire_value) =
        dictionary.pattern(&wanted.vendor, &wanted.attribute, &wanted.value).map_err(by_field)?;
    if wanted.is_on_blank_name() {
        let message = "A match on User-Name ignores spaces, so its value needs more than those.";
        return Err(Invalid::field("attr_val", message));
    }
    Ok(())
}

fn default_vendor(vendor: &mut String) {
    if vendor.is_empty() {
        STANDARD.clone_into(vendor);
    }
}

fn by_field(invalid: dictionary::Invalid) -> Invalid {
    match invalid {
        dictionary::Invalid::Vendor(message) => Invalid::field("vendor", message),
        dictionary::Invalid::Name(message) => Invalid::field("attribute", message),
        dictionary::Invalid::Value(message) => Invalid::field("attr_val", message),
    }
}
