//! The fields that RADIUS policies, TACACS+ policies and OAuth clients share.
//!
//! All three say whom they admit in an [`AccessRules`]. The conditions on a request, which only
//! policies and TACACS+ rules have, are in `conditions.rs`.

use super::conditions::add_condition_fields;
use crate::api::resource::{
    BoolField, ChoiceField, Lens, ListField, NameReference, Nullable, Resource, UriReference,
};
use crate::model::{
    AccessRules, PermissionArea, Policy, PolicyAttachment, Record, SecondFactorMode, UsernameFormat,
};
use crate::provision::policies::access::{self, AccessRulesChange};

const SECOND_FACTOR_MODES: ChoiceField<SecondFactorMode> = ChoiceField::new(&[
    ("required", SecondFactorMode::Required),
    ("optional", SecondFactorMode::Optional),
    ("not_asked", SecondFactorMode::NotAsked),
]);

const USERNAME_FORMATS: ChoiceField<UsernameFormat> = ChoiceField::new(&[
    ("user@realm", UsernameFormat::At),
    ("realm\\user", UsernameFormat::Backslash),
    ("realm/user", UsernameFormat::Slash),
    ("any", UsernameFormat::Any),
]);

/// Starts the resource for one protocol's policies. The caller adds that protocol's own fields.
pub fn new_policy_resource<P: Policy>(
    path: &'static str,
    area: PermissionArea,
    description: &'static str,
) -> Resource<P, AccessRulesChange>
where
    PolicyAttachment<P>: Record,
{
    let mut resource = Resource::<P, AccessRulesChange>::new(
        path,
        area,
        "GET POST",
        "GET PUT PATCH DELETE",
        description,
    );
    add_access_rule_fields(&mut resource, (P::access_rules, P::access_rules_mut));
    add_condition_fields(&mut resource, (P::conditions, P::conditions_mut));
    resource.save =
        |writer, draft| access::save_policy(writer.transaction, draft.record, draft.extra);
    resource.delete = |writer, policy| access::delete_policy(writer.transaction, policy);
    resource
}

/// Adds the fields that say who may log in, and with which factors.
///
/// A field that stands alone, like `second_factor`, writes straight to the record's rules. Fields
/// that affect each other, like `groups` and `all_users`, are gathered in an [`AccessRulesChange`],
/// which is applied when the record is saved.
pub fn add_access_rule_fields<R: Record>(
    resource: &mut Resource<R, AccessRulesChange>,
    access_rules: Lens<R, AccessRules>,
) {
    let (rules, rules_mut) = access_rules;
    resource.refuse_near_misses();
    resource
        .field(
            "groups",
            ListField(UriReference::to("usergroups"), 1000),
            "Allow the members of these groups. Setting this turns all_users off.",
        )
        .getter(move |record| rules(record).groups.clone())
        .setter(|draft, groups| draft.extra.groups = Some(groups));
    resource
        .field(
            "all_users",
            BoolField,
            "Allow every user. Turn this off to allow only the listed groups. It is on until \
            groups is first set.",
        )
        .getter(move |record| rules(record).all_users)
        .setter(|draft, all_users| draft.extra.all_users = Some(all_users));
    resource
        .field(
            "second_factor",
            SECOND_FACTOR_MODES,
            "Choose when a login needs a second factor (MFA). The default is optional, which asks \
            only the users who have one.",
        )
        .getter(move |record| rules(record).second_factor)
        .setter(move |draft, mode| rules_mut(&mut draft.record).second_factor = mode);
    resource
        .field(
            "realms",
            ListField(NameReference::in_resource("realms"), 100),
            "Allow the users of these realms, by name or URI. By default, only the local realm is \
            allowed.",
        )
        .getter(move |record| rules(record).all_realms().collect())
        .setter(|draft, realms| draft.extra.realms = Some(realms));
    resource
        .field(
            "default_realm",
            Nullable(NameReference::in_resource("realms")),
            "The realm to use when a username does not include one. If this is null, such \
            usernames are refused.",
        )
        .getter(move |record| rules(record).default_realm)
        .setter(|draft, realm| draft.extra.default_realm = Some(realm));
    resource
        .field("name_form", USERNAME_FORMATS, "Choose how users write a realm in their username. With any, a user of Active Directory \
            can also give their domain's NetBIOS name, or their UPN.")
        .getter(move |record| rules(record).name_form)
        .setter(move |draft, format| rules_mut(&mut draft.record).name_form = format);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::resources::ENDPOINTS;
    use crate::model::TacacsPolicy;

    #[test]
    fn every_access_rule_field_is_on_both_kinds_of_policy_and_on_oauth_clients() {
        let mut shared = Resource::new("", PermissionArea::TacacsPolicies, "GET", "", "");
        add_access_rule_fields(
            &mut shared,
            (TacacsPolicy::access_rules, TacacsPolicy::access_rules_mut),
        );
        for path in ["radiuspolicies", "tacpluspolicies", "oauthclients"] {
            let endpoint = ENDPOINTS.iter().find(|endpoint| endpoint.spec().path == path).unwrap();
            let names: Vec<_> = endpoint.fields().iter().map(|field| field.name).collect();
            for field in shared.specs() {
                assert!(names.contains(&field.name), "{path} lacks {}", field.name);
            }
        }
    }
}
