//! `/radiuspolicies/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, ListField, NumberField, ObjectField, Resource, TextRules,
    UriReference, at,
};
use crate::api::resources::policies::policy_fields;
use crate::model::PermissionArea;
use crate::model::{AttributeMatch, AuthMethod, RadiusPolicy, UsernameSource};
use crate::provision::policies::attributes;
use crate::provision::policies::devices::{self, AccessRulesChange};
use crate::store::ValidationError;

pub fn declare() -> Resource<RadiusPolicy, AccessRulesChange> {
    let wanted = ObjectField::<AttributeMatch>::new(|f| {
        f.field("vendor", TextRules::with_max_chars(40), "Default for a standard attribute.")
            .stored_at(at!(vendor));
        f.field("attribute", TextRules::with_max_chars(255), "Its name.")
            .stored_at(at!(attribute))
            .required();
        f.field("attr_val", TextRules::with_max_chars(255), "Its value.")
            .stored_at(at!(value))
            .required();
        f.field("substring", BoolField, "The value may be any part of the request's.")
            .stored_at(at!(substring));
    });
    let mut r = policy_fields::declare::<RadiusPolicy>(
        "radiuspolicies",
        PermissionArea::RadiusPolicies,
        "Who may log in through which RADIUS clients.",
    );
    r.field("name", TextRules::with_max_chars(64), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "priority",
        NumberField::<u32>::ANY,
        "Of a client's policies, the lowest that matches decides.",
    )
    .stored_at(at!(priority));
    r.field(
        "match_attributes",
        ListField(wanted, 2),
        "The policy applies only to requests with all of these.",
    )
    .stored_at(at!(matches));
    r.field(
        "methods",
        ListField(ChoiceField::new(AuthMethod::NAMES), 16),
        "How requests may prove who they are for. All but mab by default.",
    )
    .stored_at(at!(methods));
    r.field(
        "mac_groups",
        ListField(UriReference::to("macgroups"), 1000),
        "The groups that mab admits. Giving this turns all_mac_devices off.",
    )
    .getter(|policy| policy.mac_groups.clone())
    .setter(|d, groups| d.extra.mac_groups = Some(groups));
    r.field("all_mac_devices", BoolField, "With mab, it admits every device in macdevices.")
        .getter(|policy| policy.all_mac_devices)
        .setter(|d, all| d.extra.all_mac_devices = Some(all));
    r.field(
        "certificate_authorities",
        ListField(UriReference::to("trustedcas"), 16),
        "Whose certificates eap_tls takes, beside those in usercerts.",
    )
    .stored_at(at!(external_certificates.trusted_cas));
    let sources = ChoiceField::new(&[
        ("common_name", UsernameSource::CommonName),
        ("upn", UsernameSource::PrincipalName),
        ("email", UsernameSource::Email),
    ]);
    r.field("certificate_username", sources, "Where those name their user.")
        .stored_at(at!(external_certificates.username_source));
    r.save = |w, mut draft| {
        let stored =
            w.transaction.get(draft.record.id).map(|old| old.matches.clone()).unwrap_or_default();
        // Those already stored may come from a dictionary that is no longer loaded.
        for wanted in draft.record.matches.iter_mut().filter(|wanted| !stored.contains(wanted)) {
            attributes::compile_match(w.dictionary, wanted).map_err(|invalid| {
                ValidationError::for_field("match_attributes", invalid.message)
            })?;
        }
        devices::save_radius_policy(w.transaction, draft.record, draft.extra)
    };
    r
}
