//! `/iamaccounts/` and `/iamusers/`.

use crate::api::resource::{
    BoolField, Draft, EXACT, FieldContext, Nullable, NumberField, Resource, TextRules, at,
};
use crate::model::{IamAccount, IamUser, Id, PermissionArea, User, UserKind};
use crate::provision::oauth;
use crate::store::{Snapshot, ValidationError};

const DETAIL: &str = "GET PUT PATCH DELETE";

pub fn accounts() -> Resource<IamAccount> {
    let about = "Name spaces for OAuth's password grant.";
    let mut r =
        Resource::<IamAccount>::new("iamaccounts", PermissionArea::Iam, "GET POST", DETAIL, about);
    r.field("name", TextRules::with_max_chars(255), "Unique among names and aliases, in any case.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("alias", TextRules::with_max_chars(255), "A second name.")
        .stored_at(at!(alias))
        .required()
        .filterable(EXACT);
    r.save = |w, draft| oauth::save_iam_account(w.transaction, draft.record);
    r
}

/// What a request says of each. The outer `None` is "not mentioned".
#[derive(Default)]
pub struct Target {
    local: Option<Option<u32>>,
    ldap: Option<Option<u32>>,
}

pub fn users() -> Resource<IamUser, Target> {
    let about = "A local or LDAP user's name in an IAM account.";
    let mut r = Resource::<IamUser, Target>::new(
        "iamusers",
        PermissionArea::Iam,
        "GET POST",
        DETAIL,
        about,
    );
    r.field("username", TextRules::USERNAME, "Unique in its account, in any case.")
        .stored_at(at!(name))
        .required()
        .filterable(EXACT);
    r.field("account", NumberField::<u32>::ANY, "The id of an IAM account.")
        .getter(|member| member.account.number())
        .setter(|d, id| d.record.account = Id::new(id))
        .required()
        .filterable(EXACT);
    r.field("is_admin", BoolField, "Told to applications. It gives no rights here.")
        .stored_at(at!(is_admin));
    let id_in = |part| {
        move |scope: &FieldContext<'_>, member: &IamUser| {
            of_part(scope.view, part, member.user.number())
        }
    };
    r.field("localuser", Nullable(NumberField::<u32>::ANY), "The id of a local user.")
        .getter_with_context(id_in(UserKind::Local.partition()))
        .setter(|d, id| d.extra.local = Some(id))
        .filterable(EXACT);
    r.field("ldapuser", Nullable(NumberField::<u32>::ANY), "Or else that of an LDAP user.")
        .getter_with_context(id_in(UserKind::Ldap.partition()))
        .setter(|d, id| d.extra.ldap = Some(id))
        .filterable(EXACT);
    r.save = |w, draft| {
        if w.transaction.get(draft.record.account).is_none() {
            return Err(ValidationError::for_field("account", "There is no such IAM account."));
        }
        let user = user(w.transaction, &draft)?;
        w.transaction.put(IamUser { user, ..draft.record })
    };
    r
}

fn of_part(view: &Snapshot, part: u8, id: u32) -> Option<u32> {
    view.account_in_partition(part, id).map(|_| id)
}

fn user(view: &Snapshot, draft: &Draft<IamUser, Target>) -> Result<Id<User>, ValidationError> {
    let old = |part| of_part(view, part, draft.record.user.number());
    let Target { local, ldap } = draft.extra;
    let (field, part, id) = match (
        local.unwrap_or(old(UserKind::Local.partition())),
        ldap.unwrap_or(old(UserKind::Ldap.partition())),
    ) {
        (Some(id), None) => ("localuser", UserKind::Local.partition(), id),
        (None, Some(id)) => ("ldapuser", UserKind::Ldap.partition(), id),
        _ => {
            return Err(ValidationError::for_field(
                "localuser",
                "Set either this or ldapuser, not both.",
            ));
        }
    };
    of_part(view, part, id)
        .map(Id::new)
        .ok_or_else(|| ValidationError::for_field(field, "There is no such user."))
}
