//! The fields that RADIUS and TACACS+ policies share.

use crate::api::resource::{Choice, Flag, List, Name, Nullable, Resource, Uri};
use crate::model::{Area, Attachment, NameForm, Policy, Record, SecondFactor};
use crate::provision::devices::{self, Audience};

pub fn declare<P: Policy>(
    path: &'static str,
    area: Area,
    about: &'static str,
) -> Resource<P, Audience>
where
    Attachment<P>: Record,
{
    let second_factor = Choice::of(&[
        ("required", SecondFactor::Required),
        ("optional", SecondFactor::Optional),
        ("not_asked", SecondFactor::NotAsked),
    ]);
    let mut r = Resource::<P, Audience>::new(path, area, "GET POST", "GET PUT PATCH DELETE", about);
    r.field(
        "groups",
        List(Uri::to("usergroups"), 1000),
        "The groups that it admits. Giving this turns all_users off.",
    )
    .get(|policy| policy.admission().groups.clone())
    .set(|d, groups| d.extra.groups = Some(groups));
    r.field("all_users", Flag, "It admits every user. True if groups was never given.")
        .get(|policy| policy.admission().all_users)
        .set(|d, all| d.extra.all_users = Some(all));
    r.field(
        "second_factor",
        second_factor,
        "Optional, the default, asks it of users who have one.",
    )
    .get(|policy| policy.admission().second_factor)
    .set(|d, mode| d.record.admission_mut().second_factor = mode);
    let realm = || Name::in_resource("realms");
    r.field(
        "realms",
        List(realm(), 100),
        "Whose users it admits, by name or URI. Only local by default.",
    )
    .get(|policy| policy.admission().all_realms().collect())
    .set(|d, realms| d.extra.realms = Some(realms));
    r.field("default_realm", Nullable(realm()), "For a name with no realm; null refuses those.")
        .get(|policy| policy.admission().default_realm)
        .set(|d, realm| d.extra.default_realm = Some(realm));
    let forms = Choice::of(&[
        ("user@realm", NameForm::At),
        ("realm\\user", NameForm::Backslash),
        ("realm/user", NameForm::Slash),
    ]);
    r.field("name_form", forms, "How a name carries its realm.")
        .get(|policy| policy.admission().name_form)
        .set(|d, form| d.record.admission_mut().name_form = form);
    r.save = |w, draft| devices::save_policy(w.transaction, draft.record, draft.extra);
    r.delete = |w, policy| devices::delete_policy(w.transaction, policy);
    r
}
