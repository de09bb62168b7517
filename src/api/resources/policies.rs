//! The fields that RADIUS and TACACS+ policies share.

use crate::api::resource::{Choice, Flag, List, Resource, Uri};
use crate::model::{Area, Attachment, Policy, Record, SecondFactor};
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
    r.save = |w, draft| devices::save_policy(w.transaction, draft.record, draft.extra);
    r.delete = |w, policy| devices::delete_policy(w.transaction, policy);
    r
}
