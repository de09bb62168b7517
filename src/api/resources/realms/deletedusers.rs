//! Declares `/deletedldapusers/` and `/deletedradiususers/`: the remote users who are kept out
//! because their record was deleted while it restricted them.

use crate::api::resource::{BoolField, Nullable, Resource, SEARCH, TextRules, TimestampField};
use crate::model::{DeletedRemoteUser, PermissionArea, UserKind};
use crate::provision::realms::deleted_users;

const DESCRIPTION: &str = "Users whose record was deleted while it had a second factor, a lock or \
    an expiry, or was disabled. They are refused, but refuses_name says whether another directory \
    entry with the same name is too. Delete one to let that user start afresh, with a password \
    alone.";

pub fn declare_ldap_users() -> Resource<DeletedRemoteUser> {
    declare("deletedldapusers", PermissionArea::LdapUsers, UserKind::Ldap)
}

pub fn declare_radius_users() -> Resource<DeletedRemoteUser> {
    declare("deletedradiususers", PermissionArea::RadiusUsers, UserKind::Radius)
}

fn declare(
    path: &'static str,
    area: PermissionArea,
    kind: UserKind,
) -> Resource<DeletedRemoteUser> {
    let mut resource =
        Resource::<DeletedRemoteUser>::new(path, area, "GET", "GET DELETE", DESCRIPTION);
    resource.partition = kind.partition();
    resource.is_current = Some(|deleted, now| deleted.restrictions.are_in_force(now));
    resource
        .field("username", TextRules::with_max_chars(253), "The name that the user had.")
        .getter(|deleted| deleted.name.clone())
        .filterable(SEARCH);
    resource
        .field(
            "refuses_name",
            BoolField,
            "Whoever has this username is refused. If this is false, the name has passed to \
             another directory entry, and these restrictions hold only for the old entry.",
        )
        .getter_with_context(|context, deleted| deleted_users::covers_name(context.view, deleted));
    resource
        .field("server_name", TextRules::with_max_chars(255), "The name that their server had.")
        .getter(|deleted| deleted.server_name.clone())
        .filterable(SEARCH);
    resource
        .field("deleted_at", TimestampField, "When the record was deleted.")
        .getter(|deleted| deleted.deleted_at);
    resource
        .field(
            "had_second_factor",
            BoolField,
            "The user had a token, codes by mail or SMS, or fido. A new record is refused until it \
             has one of them.",
        )
        .getter(|deleted| deleted.restrictions.had_second_factor);
    resource
        .field(
            "had_enable_secret",
            BoolField,
            "The user had an enable secret, which a new record gets.",
        )
        .getter(|deleted| deleted.restrictions.had_enable_secret);
    resource
        .field("was_disabled", BoolField, "A new record will be disabled, as the old one was.")
        .getter(|deleted| deleted.restrictions.disabled.is_some());
    resource
        .field("was_locked", BoolField, "A new record will have is_locked, as the old one did.")
        .getter(|deleted| deleted.restrictions.is_locked);
    resource
        .field("expires_at", Nullable(TimestampField), "A new record will expire at this time.")
        .getter(|deleted| deleted.restrictions.expires_at);
    resource
        .field(
            "locked_until",
            Nullable(TimestampField),
            "Failed logins had locked the user until this time.",
        )
        .getter(|deleted| deleted.restrictions.locked_until);
    resource
}
