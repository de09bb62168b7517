//! `/iamaccounts/` and `/iamusers/`.

use crate::api::resource::{Draft, EXACT, Flag, Nullable, Number, Resource, Scope, Text, at};
use crate::model::{Area, IamAccount, IamUser, Id, User};
use crate::provision::oauth;
use crate::store::{Invalid, Snapshot};

const DETAIL: &str = "GET PUT PATCH DELETE";

pub fn accounts() -> Resource<IamAccount> {
    let about = "Name spaces for OAuth's password grant.";
    let mut r = Resource::<IamAccount>::new("iamaccounts", Area::Iam, "GET POST", DETAIL, about);
    r.field("name", Text::max(255), "Unique among names and aliases, in any case.")
        .stored(at!(name))
        .key()
        .filter(EXACT);
    r.field("alias", Text::max(255), "A second name.").stored(at!(alias)).required().filter(EXACT);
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
    let mut r = Resource::<IamUser, Target>::new("iamusers", Area::Iam, "GET POST", DETAIL, about);
    r.field("username", Text::USERNAME, "Unique in its account, in any case.")
        .stored(at!(name))
        .required()
        .filter(EXACT);
    r.field("account", Number::<u32>::ANY, "The id of an IAM account.")
        .get(|member| member.account.number())
        .set(|d, id| d.record.account = Id::new(id))
        .required()
        .filter(EXACT);
    r.field("is_admin", Flag, "Told to applications. It gives no rights here.")
        .stored(at!(is_admin));
    let id_in = |part| {
        move |scope: &Scope<'_>, member: &IamUser| of_part(scope.view, part, member.user.number())
    };
    r.field("localuser", Nullable(Number::<u32>::ANY), "The id of a local user.")
        .join(id_in(User::LOCAL))
        .set(|d, id| d.extra.local = Some(id))
        .filter(EXACT);
    r.field("ldapuser", Nullable(Number::<u32>::ANY), "Or else that of an LDAP user.")
        .join(id_in(User::LDAP))
        .set(|d, id| d.extra.ldap = Some(id))
        .filter(EXACT);
    r.save = |w, draft| {
        if w.transaction.get(draft.record.account).is_none() {
            return Err(Invalid::field("account", "There is no such IAM account."));
        }
        let user = user(w.transaction, &draft)?;
        w.transaction.put(IamUser { user, ..draft.record })
    };
    r
}

fn of_part(view: &Snapshot, part: u8, id: u32) -> Option<u32> {
    view.account_in(part, id).map(|_| id)
}

fn user(view: &Snapshot, draft: &Draft<IamUser, Target>) -> Result<Id<User>, Invalid> {
    let old = |part| of_part(view, part, draft.record.user.number());
    let Target { local, ldap } = draft.extra;
    let (field, part, id) =
        match (local.unwrap_or(old(User::LOCAL)), ldap.unwrap_or(old(User::LDAP))) {
            (Some(id), None) => ("localuser", User::LOCAL, id),
            (None, Some(id)) => ("ldapuser", User::LDAP, id),
            _ => return Err(Invalid::field("localuser", "Set either this or ldapuser, not both.")),
        };
    of_part(view, part, id)
        .map(Id::new)
        .ok_or_else(|| Invalid::field(field, "There is no such user."))
}
