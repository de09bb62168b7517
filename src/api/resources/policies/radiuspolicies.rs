//! `/radiuspolicies/`: who may log in through which RADIUS clients, and by which methods.

use super::policy_fields::new_policy_resource;
use super::radiusattributes::VENDOR_HELP;
use crate::api::resource::{
    BoolField, ChoiceField, Draft, EXACT, ListField, Nullable, NumberField, ObjectField, Resource,
    TextRules, UriReference, at,
};
use crate::model::{
    AttributeMatch, AuthMethod, Id, PermissionArea, RadiusPolicy, UsernameSource, VLAN_RULES,
};
use crate::provision::policies::access::{self, AccessRulesChange};
use crate::provision::policies::attributes;
use crate::store::{Transaction, ValidationError};
use crate::wire::radius::dictionary::Dictionary;

const MAX_MATCHES: usize = 1000;

const USERNAME_SOURCES: ChoiceField<UsernameSource> = ChoiceField::new(&[
    ("common_name", UsernameSource::CommonName),
    ("upn", UsernameSource::PrincipalName),
    ("email", UsernameSource::Email),
]);

pub fn declare() -> Resource<RadiusPolicy, AccessRulesChange> {
    let mut resource = new_policy_resource::<RadiusPolicy>(
        "radiuspolicies",
        PermissionArea::RadiusPolicies,
        "Policies decide who may log in through which RADIUS clients.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The policy's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "priority",
            NumberField::<u32>::ANY,
            "A client's policies are tried from the lowest number up. The first one that matches \
            the request decides.",
        )
        .stored_at(at!(priority));
    resource
        .field(
            "match_attributes",
            ListField(attribute_match_field(), MAX_MATCHES),
            "Apply the policy only to requests that meet all of these conditions on attributes.",
        )
        .stored_at(at!(matches));
    resource
        .field(
            "fall_through",
            BoolField,
            "Offer a user or a MAC device that is outside this policy's groups to the next policy. \
            Any other refusal is final.",
        )
        .stored_at(at!(fall_through));
    resource
        .field(
            "methods",
            ListField(ChoiceField::new(AuthMethod::NAMES), 16),
            "The authentication methods to allow. By default, all are allowed except mab.",
        )
        .stored_at(at!(methods));
    resource
        .field(
            "mac_groups",
            ListField(UriReference::to("macgroups"), 1000),
            "Allow the devices in these groups to use mab. Setting this turns all_mac_devices off.",
        )
        .getter(|policy| policy.mac_groups.clone())
        .setter(|draft, groups| draft.extra.mac_groups = Some(groups));
    resource
        .field(
            "all_mac_devices",
            BoolField,
            "Allow every device in macdevices to use mab, if that is one of the methods.",
        )
        .getter(|policy| policy.all_mac_devices)
        .setter(|draft, all_devices| draft.extra.all_mac_devices = Some(all_devices));
    resource
        .field(
            "unknown_mac_devices",
            BoolField,
            "Also allow any device that is not in macdevices to use mab, if that is one of the \
            methods. Such a device gets only this policy's VLAN and reply attributes.",
        )
        .stored_at(at!(unknown_mac_devices));
    resource
        .field(
            "vlan",
            Nullable(VLAN_RULES),
            "The VLAN for users and devices that get none from their own attributes or their \
            groups. Give a number from 1 to 4094, or a name.",
        )
        .stored_at(at!(vlan));
    resource
        .field(
            "certificate_authorities",
            ListField(UriReference::to("trustedcas"), 16),
            "Accept certificates from these CAs for eap_tls, as well as those in usercerts.",
        )
        .stored_at(at!(external_certificates.trusted_cas));
    resource
        .field(
            "certificate_username",
            USERNAME_SOURCES,
            "Choose which part of a certificate from those CAs holds the username.",
        )
        .stored_at(at!(external_certificates.username_source));
    resource.save = |writer, draft| save_policy(writer.transaction, writer.dictionary, draft);
    resource
}

fn attribute_match_field() -> ObjectField<AttributeMatch> {
    ObjectField::<AttributeMatch>::new(|fields| {
        fields.refuse_near_misses();
        fields.field("vendor", TextRules::with_max_chars(40), VENDOR_HELP).stored_at(at!(vendor));
        fields
            .field(
                "attribute",
                TextRules::with_max_chars(255),
                "The name of the attribute, or SSID for the name of the Wi-Fi network.",
            )
            .stored_at(at!(attribute))
            .required();
        fields
            .field(
                "attr_val",
                TextRules::with_max_chars(255),
                "The value that the attribute must have.",
            )
            .stored_at(at!(value))
            .required();
        fields
            .field("substring", BoolField, "Match any attribute value that contains this value.")
            .stored_at(at!(substring));
        fields
            .field(
                "regex",
                BoolField,
                "Read the value as a regular expression. It must match the attribute's whole value, \
                unless substring is on too.",
            )
            .stored_at(at!(regex));
        fields
            .field("negate", BoolField, "Require the attribute, with no value that matches.")
            .stored_at(at!(negate));
    })
}

/// Looks up the policy's new attribute matches in the dictionary, and stores the policy.
fn save_policy(
    transaction: &mut Transaction,
    dictionary: &Dictionary,
    draft: Draft<RadiusPolicy, AccessRulesChange>,
) -> Result<Id<RadiusPolicy>, ValidationError> {
    let mut policy = draft.record;
    let stored_policy = transaction.get(policy.id);
    for (index, attribute_match) in policy.matches.iter_mut().enumerate() {
        // A match that is already stored may come from a dictionary that is no longer loaded.
        if stored_policy.is_some_and(|stored| stored.matches.contains(attribute_match)) {
            continue;
        }
        attributes::compile_match(dictionary, attribute_match).map_err(|error| {
            ValidationError::for_field("match_attributes", format!("Item {}: {error}", index + 1))
        })?;
    }
    access::save_radius_policy(transaction, policy, draft.extra)
}
