//! Checks RADIUS attributes against the dictionary, and encodes them when they are saved, so that
//! a login only has to copy or compare bytes.

use super::selection::SelectionChange;
use crate::model::{AttributeMatch, Id, RadiusPolicy, ReplyAttribute, ValueReading};
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::radius::EncodedAttribute;
use crate::wire::radius::dictionary::{
    AttributePart, Dictionary, InvalidAttribute, STANDARD_VENDOR_NAME,
};

/// The most that one owner may put in a reply. A packet holds 4,096 bytes, so this leaves
/// room for the header and Proxy-State.
const MAX_REPLY_BYTES: usize = 3500;

/// What a request says about the policies under which an attribute is sent. `None` means "not
/// mentioned".
#[derive(Default)]
pub struct AttributeScopeChange {
    pub all_policies: Option<bool>,
    pub policies: Option<Vec<Id<RadiusPolicy>>>,
}

impl AttributeScopeChange {
    /// Applies the change. Naming policies always limits an attribute, and only `all_policies`
    /// widens it again.
    fn apply(self, attribute: &mut ReplyAttribute) {
        let mut all_policies = attribute.policies.is_none();
        let mut policies = attribute.policies.take().unwrap_or_default();
        SelectionChange { all: self.all_policies, items: self.policies }
            .apply(&mut all_policies, &mut policies);
        attribute.policies = if all_policies { None } else { Some(policies) };
    }
}

/// Encodes and stores an attribute that its owner adds to an Access-Accept.
pub fn save_reply_attribute(
    transaction: &mut Transaction,
    dictionary: &Dictionary,
    mut attribute: ReplyAttribute,
    scope: AttributeScopeChange,
) -> Result<Id<ReplyAttribute>, ValidationError> {
    scope.apply(&mut attribute);
    fill_in_default_vendor(&mut attribute.vendor);
    if attribute.value.expose().is_empty() {
        return Err(ValidationError::for_field("attr_val", "This field is required."));
    }
    // Refuse to change only the name of a secret attribute, such as a Tunnel-Password. Its stored
    // value would become readable as the value of an ordinary attribute.
    if let Some(existing) = transaction.get(attribute.id)
        && existing.is_secret()
        && existing.attribute != attribute.attribute
        && existing.value.matches(attribute.value.expose())
    {
        return Err(ValidationError::for_field(
            "attr_val",
            "Give a new value along with the new attribute.",
        ));
    }
    let value = String::from_utf8_lossy(attribute.value.expose());
    attribute.encoded = encode(dictionary, &attribute.vendor, &attribute.attribute, &value)?;
    check_fits_reply(transaction, &attribute)?;
    transaction.put(attribute)
}

fn check_fits_reply(view: &Snapshot, attribute: &ReplyAttribute) -> Result<(), ValidationError> {
    let other_bytes: usize = view
        .attributes_owned_by(attribute.owner)
        .filter(|other| other.id != attribute.id)
        .map(|other| other.encoded.bytes().len())
        .sum();
    if other_bytes + attribute.encoded.bytes().len() > MAX_REPLY_BYTES {
        return Err(ValidationError::new(format!(
            "The attributes of one user, device, group or policy may total {MAX_REPLY_BYTES} bytes."
        )));
    }
    Ok(())
}

/// Encodes an attribute for the wire. An empty `vendor` means a standard attribute.
pub fn encode(
    dictionary: &Dictionary,
    vendor: &str,
    name: &str,
    value: &str,
) -> Result<EncodedAttribute, ValidationError> {
    let vendor = if vendor.is_empty() { STANDARD_VENDOR_NAME } else { vendor };
    dictionary.encode_for_reply(vendor, name, value).map_err(to_field_error)
}

/// Fills in the wire form of a policy's condition on a request attribute.
pub fn compile_match(
    dictionary: &Dictionary,
    condition: &mut AttributeMatch,
) -> Result<(), ValidationError> {
    fill_in_default_vendor(&mut condition.vendor);
    let is_on_ssid = condition.vendor == STANDARD_VENDOR_NAME
        && condition.attribute.eq_ignore_ascii_case(AttributeMatch::SSID);
    // An SSID is text like the attribute that usually carries it, and has the same limits.
    let attribute = if is_on_ssid { "Called-Station-Id" } else { &condition.attribute };
    let pattern = dictionary
        .encode_for_match(&condition.vendor, attribute, &condition.value)
        .map_err(|error| {
            if condition.regex && error.part() == AttributePart::Value {
                regex_needs_text()
            } else {
                to_field_error(error)
            }
        })?;
    condition.wire_id = pattern.id;
    condition.wire_value = pattern.value;
    condition.reading = match (is_on_ssid, pattern.is_text) {
        (true, _) => ValueReading::Ssid,
        (false, true) => ValueReading::Text,
        (false, false) => ValueReading::Bytes,
    };
    if condition.regex {
        if !pattern.is_text {
            return Err(regex_needs_text());
        }
        condition
            .compile_pattern()
            .map_err(|error| ValidationError::for_field("attr_val", error.to_string()))?;
    }
    if condition.is_unmatchable_username_pattern() {
        return Err(ValidationError::for_field(
            "attr_val",
            "A name is compared in lower case and without spaces, so write its pattern that way.",
        ));
    }
    if condition.is_blank_username_match() {
        return Err(ValidationError::for_field(
            "attr_val",
            "A match on User-Name ignores spaces, so its value needs more than those.",
        ));
    }
    Ok(())
}

fn regex_needs_text() -> ValidationError {
    let message = "A regular expression needs an attribute that is text, and at most 253 bytes.";
    ValidationError::for_field("regex", message)
}

fn fill_in_default_vendor(vendor: &mut String) {
    if vendor.is_empty() {
        STANDARD_VENDOR_NAME.clone_into(vendor);
    }
}

fn to_field_error(error: InvalidAttribute) -> ValidationError {
    let field = match error.part() {
        AttributePart::Vendor => "vendor",
        AttributePart::Name => "attribute",
        AttributePart::Value => "attr_val",
    };
    ValidationError::for_field(field, error.to_string())
}
