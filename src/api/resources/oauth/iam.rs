//! `/iamaccounts/` and `/iamusers/`. An identity and access management (IAM) account is a namespace
//! in which users have names of their own, for logging in with OAuth's password grant.

use crate::api::resource::{
    BoolField, Draft, EXACT, Nullable, NumberField, Resource, TextRules, at,
};
use crate::model::{IamAccount, IamUser, Id, PermissionArea, User, UserKind};
use crate::provision::oauth;
use crate::store::{Snapshot, Transaction, ValidationError};

pub fn accounts() -> Resource<IamAccount> {
    let mut resource = Resource::<IamAccount>::new(
        "iamaccounts",
        PermissionArea::Iam,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Namespaces for the usernames that OAuth's password grant accepts.",
    );
    resource
        .field(
            "name",
            TextRules::with_max_chars(255),
            "The name must be unique among all accounts' names and aliases, ignoring case.",
        )
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field("alias", TextRules::with_max_chars(255), "A second name for the account.")
        .stored_at(at!(alias))
        .required()
        .filterable(EXACT);
    resource.save = |writer, draft| oauth::save_iam_account(writer.transaction, draft.record);
    resource
}

/// What a request says about the user behind an IAM name. `None` means that a field was not
/// mentioned, and `Some(None)` that it was set to null.
#[derive(Default)]
pub struct IamUserChange {
    local_user: Option<Option<u32>>,
    ldap_user: Option<Option<u32>>,
}

pub fn users() -> Resource<IamUser, IamUserChange> {
    let mut resource = Resource::<IamUser, IamUserChange>::new(
        "iamusers",
        PermissionArea::Iam,
        "GET POST",
        "GET PUT PATCH DELETE",
        "The names that local and LDAP users have in IAM accounts.",
    );
    resource
        .field(
            "username",
            TextRules::USERNAME,
            "The name must be unique within its account, ignoring case.",
        )
        .stored_at(at!(name))
        .required()
        .filterable(EXACT);
    resource
        .field("account", NumberField::<u32>::ANY, "The id of the IAM account.")
        .getter(|iam_user| iam_user.account.number())
        .setter(|draft, id| draft.record.account = Id::new(id))
        .required()
        .filterable(EXACT);
    resource
        .field(
            "is_admin",
            BoolField,
            "Tell applications that this user is an administrator. It grants no rights in Postern.",
        )
        .stored_at(at!(is_admin));
    resource
        .field(
            "localuser",
            Nullable(NumberField::<u32>::ANY),
            "The id of the local user who has this name. Set either this or ldapuser.",
        )
        .getter_with_context(|context, iam_user| {
            linked_user_id(context.view, iam_user, UserKind::Local)
        })
        .setter(|draft, id| draft.extra.local_user = Some(id))
        .filterable(EXACT);
    resource
        .field(
            "ldapuser",
            Nullable(NumberField::<u32>::ANY),
            "The id of the LDAP user who has this name. Set either this or localuser.",
        )
        .getter_with_context(|context, iam_user| {
            linked_user_id(context.view, iam_user, UserKind::Ldap)
        })
        .setter(|draft, id| draft.extra.ldap_user = Some(id))
        .filterable(EXACT);
    resource.save = |writer, draft| save_iam_user(writer.transaction, draft);
    resource
}

/// Returns the id of the user behind `iam_user`, if that user is of this `kind`.
fn linked_user_id(view: &Snapshot, iam_user: &IamUser, kind: UserKind) -> Option<u32> {
    find_user_of_kind(view, kind, iam_user.user.number()).map(|id| id.number())
}

fn find_user_of_kind(view: &Snapshot, kind: UserKind, id: u32) -> Option<Id<User>> {
    view.account_of_kind(kind, id).map(|account| account.user.id)
}

fn save_iam_user(
    transaction: &mut Transaction,
    draft: Draft<IamUser, IamUserChange>,
) -> Result<Id<IamUser>, ValidationError> {
    if transaction.get(draft.record.account).is_none() {
        return Err(ValidationError::for_field("account", "There is no such IAM account."));
    }
    let user = resolve_user(transaction, &draft.record, &draft.extra)?;
    transaction.put(IamUser { user, ..draft.record })
}

/// Returns the user that `localuser` or `ldapuser` names after `change`. Exactly one must be set.
fn resolve_user(
    view: &Snapshot,
    iam_user: &IamUser,
    change: &IamUserChange,
) -> Result<Id<User>, ValidationError> {
    let local_id = change.local_user.unwrap_or(linked_user_id(view, iam_user, UserKind::Local));
    let ldap_id = change.ldap_user.unwrap_or(linked_user_id(view, iam_user, UserKind::Ldap));
    let no_such_user = |field| ValidationError::for_field(field, "There is no such user.");
    match (local_id, ldap_id) {
        (Some(id), None) => {
            find_user_of_kind(view, UserKind::Local, id).ok_or_else(|| no_such_user("localuser"))
        }
        (None, Some(id)) => {
            find_user_of_kind(view, UserKind::Ldap, id).ok_or_else(|| no_such_user("ldapuser"))
        }
        _ => Err(ValidationError::for_field("localuser", "Set either this or ldapuser, not both.")),
    }
}
