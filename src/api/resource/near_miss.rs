//! Catches a misspelt field where ignoring it would let more people in than the caller meant.
//!
//! Unknown keys are normally ignored, because clients send back fields that Postern does not have.
//! But a policy that is sent `group` for `groups` would then admit everyone.

use serde_json::{Map, Value};

/// The conditions that some kinds of record have, and others do not.
const CONDITIONS: [&str; 5] =
    ["device_groups", "expires_at", "match_attributes", "source_addresses", "time_ranges"];

/// The fields whose default allows more than their other values do, each with other names that
/// people give it. A field is guarded in each policy or rule that has one of that name.
const RESTRICTING_FIELDS: &[(&str, &[&str])] = &[
    ("all_mac_devices", &[]),
    ("all_policies", &[]),
    ("all_users", &[]),
    ("certificate_name", &[]),
    ("commands", &[]),
    ("default_realm", &[]),
    ("device_groups", &["devices"]),
    ("expires_at", EXPIRY_NAMES),
    ("groups", &["user_groups", "group_names", "allowed_groups"]),
    ("mac_groups", &[]),
    ("match_attributes", &["matches", "match", "conditions"]),
    ("methods", &["auth_methods", "allowed_methods"]),
    ("negate", &["not", "invert", "operator"]),
    ("policies", &["policy"]),
    ("privilege_level", &["privilege", "priv_lvl"]),
    ("realms", &[]),
    ("regex", &[]),
    ("require_rule", &[]),
    ("second_factor", &["mfa", "2fa", "two_factor", "require_mfa"]),
    ("source_addresses", &["source", "source_ip", "source_networks"]),
    ("substring", &[]),
    ("time_ranges", &["time", "schedule"]),
    ("time_zone", &["tz", "zone"]),
];

/// Other names for the end of a temporary membership, or for its length.
#[rustfmt::skip]
const EXPIRY_NAMES: &[&str] = &[
    "expires", "expiry", "expiration", "expiry_date", "expiry_time", "expiration_date",
    "expiration_time", "expires_in", "expires_after", "exp", "until", "valid_until", "valid_to",
    "valid_for", "not_after", "end", "ends", "ends_at", "end_date", "end_time", "for", "duration",
    "lifetime", "ttl", "minutes", "hours", "days", "temporary",
];

/// A longer key is near no field, and is not worth comparing.
const MAX_KEY_BYTES: usize = 64;

/// Lists the conditions that an object sets to something other than an empty list.
pub(super) fn conditions_in(object: &Map<String, Value>) -> impl Iterator<Item = &'static str> {
    CONDITIONS.into_iter().filter(|name| has_value(object, name))
}

/// Returns true if an object sets `key` to something other than null, empty text or an empty list.
pub(super) fn has_value(object: &Map<String, Value>, key: &str) -> bool {
    object.get(key).is_some_and(|value| {
        !value.is_null() && value != "" && !value.as_array().is_some_and(Vec::is_empty)
    })
}

/// Returns the names, and other names, under which to look for near misses of `field`. Returns
/// `None` if the field restricts nothing.
pub(super) fn spellings_of(
    field: &'static str,
) -> Option<impl Iterator<Item = &'static str> + Clone> {
    let (_, other_names) = RESTRICTING_FIELDS.iter().find(|(name, _)| *name == field)?;
    Some(other_names.iter().copied().chain([field]))
}

/// Returns true if `key` differs from `name` only in case, punctuation and a slip or two.
pub(super) fn is_near(key: &str, name: &str) -> bool {
    if key.len() > MAX_KEY_BYTES {
        return false;
    }
    let name = letters_and_digits(name);
    let max_slips = match name.len() {
        0..=4 => 0,
        5..=8 => 1,
        _ => 2,
    };
    strsim::osa_distance(&letters_and_digits(key), &name) <= max_slips
}

fn letters_and_digits(name: &str) -> String {
    name.chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::field_spec::{FieldShape, FieldSpec};
    use crate::api::resources::ENDPOINTS;

    #[test]
    fn slips_and_other_names_are_near_and_unrelated_keys_are_not() {
        for (key, field, expected) in [
            ("group", "groups", true),
            ("Groups", "groups", true),
            ("gruops", "groups", true),
            ("groups ", "groups", true),
            ("userGroups", "groups", true),
            ("second-factor", "second_factor", true),
            ("MFA", "second_factor", true),
            ("source_address", "source_addresses", true),
            ("timerange", "time_ranges", true),
            ("comment", "commands", false),
            ("description", "groups", false),
            ("mac", "second_factor", false),
        ] {
            let is_near_miss = spellings_of(field).unwrap().any(|name| is_near(key, name));
            assert_eq!(is_near_miss, expected, "{key}");
        }
    }

    fn has_field(spec: &FieldSpec, name: &str) -> bool {
        let FieldShape::List { item, .. } = &spec.shape else {
            return spec.name == name;
        };
        spec.name == name
            || matches!(&**item, FieldShape::Object(fields) if fields.iter().any(|field| field.name == name))
    }

    #[test]
    fn every_guarded_name_is_a_field_of_some_resource() {
        for (name, _) in RESTRICTING_FIELDS {
            let has_it = ENDPOINTS
                .iter()
                .any(|endpoint| endpoint.fields().iter().any(|spec| has_field(spec, name)));
            assert!(has_it, "{name}");
        }
    }
}
