//! The fields that RADIUS and TACACS+ policies share.

use crate::api::resource::{Choice, Flag, Lens, List, Name, Nullable, Resource, Uri};
use crate::model::{Admission, Area, Attachment, NameForm, Policy, Record, SecondFactor};
use crate::provision::devices::{self, Audience};

pub fn declare<P: Policy>(
    path: &'static str,
    area: Area,
    about: &'static str,
) -> Resource<P, Audience>
where
    Attachment<P>: Record,
{
    let mut r = Resource::<P, Audience>::new(path, area, "GET POST", "GET PUT PATCH DELETE", about);
    admission(&mut r, (P::admission, P::admission_mut));
    r.save = |w, draft| devices::save_policy(w.transaction, draft.record, draft.extra);
    r.delete = |w, policy| devices::delete_policy(w.transaction, policy);
    r
}

/// The fields that say who is let in. OAuth clients have them too.
pub fn admission<R: Record>(r: &mut Resource<R, Audience>, (read, write): Lens<R, Admission>) {
    let second_factor = Choice::of(&[
        ("required", SecondFactor::Required),
        ("optional", SecondFactor::Optional),
        ("not_asked", SecondFactor::NotAsked),
    ]);
    r.field(
        "groups",
        List(Uri::to("usergroups"), 1000),
        "The groups that it admits. Giving this turns all_users off.",
    )
    .get(move |policy| read(policy).groups.clone())
    .set(|d, groups| d.extra.groups = Some(groups));
    r.field("all_users", Flag, "It admits every user. True if groups was never given.")
        .get(move |policy| read(policy).all_users)
        .set(|d, all| d.extra.all_users = Some(all));
    r.field(
        "second_factor",
        second_factor,
        "Optional, the default, asks it of users who have one.",
    )
    .get(move |policy| read(policy).second_factor)
    .set(move |d, mode| write(&mut d.record).second_factor = mode);
    let realm = || Name::in_resource("realms");
    r.field(
        "realms",
        List(realm(), 100),
        "Whose users it admits, by name or URI. Only local by default.",
    )
    .get(move |policy| read(policy).all_realms().collect())
    .set(|d, realms| d.extra.realms = Some(realms));
    r.field("default_realm", Nullable(realm()), "For a name with no realm; null refuses those.")
        .get(move |policy| read(policy).default_realm)
        .set(|d, realm| d.extra.default_realm = Some(realm));
    let forms = Choice::of(&[
        ("user@realm", NameForm::At),
        ("realm\\user", NameForm::Backslash),
        ("realm/user", NameForm::Slash),
    ]);
    r.field("name_form", forms, "How a name carries its realm.")
        .get(move |policy| read(policy).name_form)
        .set(move |d, form| write(&mut d.record).name_form = form);
}
