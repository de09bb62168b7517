//! The fields that RADIUS and TACACS+ policies share.

use crate::api::resource::{
    BoolField, ChoiceField, Lens, ListField, NameReference, Nullable, Resource, UriReference,
};
use crate::model::{
    AccessRules, PermissionArea, Policy, PolicyAttachment, Record, SecondFactorMode, UsernameFormat,
};
use crate::provision::policies::devices::{self, AccessRulesChange};

pub fn declare<P: Policy>(
    path: &'static str,
    area: PermissionArea,
    about: &'static str,
) -> Resource<P, AccessRulesChange>
where
    PolicyAttachment<P>: Record,
{
    let mut r = Resource::<P, AccessRulesChange>::new(
        path,
        area,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    admission(&mut r, (P::access_rules, P::access_rules_mut));
    r.save = |w, draft| devices::save_policy(w.transaction, draft.record, draft.extra);
    r.delete = |w, policy| devices::delete_policy(w.transaction, policy);
    r
}

/// The fields that say who is let in. OAuth clients have them too.
pub fn admission<R: Record>(
    r: &mut Resource<R, AccessRulesChange>,
    (read, write): Lens<R, AccessRules>,
) {
    let second_factor = ChoiceField::new(&[
        ("required", SecondFactorMode::Required),
        ("optional", SecondFactorMode::Optional),
        ("not_asked", SecondFactorMode::NotAsked),
    ]);
    r.field(
        "groups",
        ListField(UriReference::to("usergroups"), 1000),
        "The groups that it admits. Giving this turns all_users off.",
    )
    .getter(move |policy| read(policy).groups.clone())
    .setter(|d, groups| d.extra.groups = Some(groups));
    r.field("all_users", BoolField, "It admits every user. True if groups was never given.")
        .getter(move |policy| read(policy).all_users)
        .setter(|d, all| d.extra.all_users = Some(all));
    r.field(
        "second_factor",
        second_factor,
        "Optional, the default, asks it of users who have one.",
    )
    .getter(move |policy| read(policy).second_factor)
    .setter(move |d, mode| write(&mut d.record).second_factor = mode);
    let realm = || NameReference::in_resource("realms");
    r.field(
        "realms",
        ListField(realm(), 100),
        "Whose users it admits, by name or URI. Only local by default.",
    )
    .getter(move |policy| read(policy).all_realms().collect())
    .setter(|d, realms| d.extra.realms = Some(realms));
    r.field("default_realm", Nullable(realm()), "For a name with no realm; null refuses those.")
        .getter(move |policy| read(policy).default_realm)
        .setter(|d, realm| d.extra.default_realm = Some(realm));
    let forms = ChoiceField::new(&[
        ("user@realm", UsernameFormat::At),
        ("realm\\user", UsernameFormat::Backslash),
        ("realm/user", UsernameFormat::Slash),
    ]);
    r.field("name_form", forms, "How a name carries its realm.")
        .getter(move |policy| read(policy).name_form)
        .setter(move |d, form| write(&mut d.record).name_form = form);
}
