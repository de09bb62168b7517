//! `/radiuspolicies/`.

use super::policies;
use crate::api::resource::{Choice, EXACT, Flag, List, Nested, Number, Resource, Text, Uri, at};
use crate::model::Area;
use crate::model::{AttributeMatch, Method, NameSource, RadiusPolicy};
use crate::provision::attributes;
use crate::provision::devices::{self, Audience};
use crate::store::Invalid;

pub fn declare() -> Resource<RadiusPolicy, Audience> {
    let wanted = Nested::<AttributeMatch>::new(|f| {
        f.field("vendor", Text::max(40), "Default for a standard attribute.").stored(at!(vendor));
        f.field("attribute", Text::max(255), "Its name.").stored(at!(attribute)).required();
        f.field("attr_val", Text::max(255), "Its value.").stored(at!(value)).required();
        f.field("substring", Flag, "The value may be any part of the request's.")
            .stored(at!(substring));
    });
    let mut r = policies::declare::<RadiusPolicy>(
        "radiuspolicies",
        Area::RadiusPolicies,
        "Who may log in through which RADIUS clients.",
    );
    r.field("name", Text::max(64), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field(
        "priority",
        Number::<u32>::ANY,
        "Of a client's policies, the lowest that matches decides.",
    )
    .stored(at!(priority));
    r.field(
        "match_attributes",
        List(wanted, 2),
        "The policy applies only to requests with all of these.",
    )
    .stored(at!(matches));
    r.field(
        "methods",
        List(Choice::of(Method::NAMES), 16),
        "How requests may prove who they are for. All but mab by default.",
    )
    .stored(at!(methods));
    r.field(
        "mac_groups",
        List(Uri::to("macgroups"), 1000),
        "The groups that mab admits. Giving this turns all_mac_devices off.",
    )
    .get(|policy| policy.mac_groups.clone())
    .set(|d, groups| d.extra.mac_groups = Some(groups));
    r.field("all_mac_devices", Flag, "With mab, it admits every device in macdevices.")
        .get(|policy| policy.all_mac_devices)
        .set(|d, all| d.extra.all_mac_devices = Some(all));
    r.field(
        "certificate_authorities",
        List(Uri::to("trustedcas"), 16),
        "Whose certificates eap_tls takes, beside those in usercerts.",
    )
    .stored(at!(outside.authorities));
    let sources = Choice::of(&[
        ("common_name", NameSource::CommonName),
        ("upn", NameSource::PrincipalName),
        ("email", NameSource::Email),
    ]);
    r.field("certificate_username", sources, "Where those name their user.")
        .stored(at!(outside.name));
    r.save = |w, mut draft| {
        let stored =
            w.transaction.get(draft.record.id).map(|old| old.matches.clone()).unwrap_or_default();
        // Those already stored may come from a dictionary that is no longer loaded.
        for wanted in draft.record.matches.iter_mut().filter(|wanted| !stored.contains(wanted)) {
            attributes::compile_match(w.dictionary, wanted)
                .map_err(|invalid| Invalid::field("match_attributes", invalid.message))?;
        }
        devices::save_radius_policy(w.transaction, draft.record, draft.extra)
    };
    r
}
