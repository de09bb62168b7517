//! Declares `/localgroup-memberships/`, where each record puts one user in one group.

use std::sync::Arc;

use serde_json::Value;

use super::user_kinds::resource_path;
use crate::api::resource::{
    COMPARISONS, Draft, EXACT_OR_IN, FieldShape, FieldType, FieldValueError, NameReference,
    Nullable, Resource, ResourceWriter, SEARCH_OR_IN, TextRules, TimestampField, UriReference, at,
    index_by_reference, parse_record_uri, record_uri,
};
use crate::model::{
    Group, Id, Membership, MembershipExpiry, PermissionArea, Record, Timestamp, User, UserKind,
};
use crate::provision::users::groups;
use crate::store::{Snapshot, ValidationError};

#[derive(Default)]
pub struct MembershipInput {
    /// The new expiry. `Some(None)` makes the membership permanent, and `None` leaves it as it is.
    expires_at: Option<Option<Timestamp>>,
}

pub fn declare() -> Resource<Membership, MembershipInput> {
    let mut resource = Resource::<Membership, MembershipInput>::new(
        "localgroup-memberships",
        PermissionArea::Groups,
        "GET POST",
        "GET PATCH DELETE",
        "Puts a user in a group, for good or until a set time.",
    );
    resource.refuse_near_misses();
    resource
        .field("user", MemberReference, "The member, from localusers, ldapusers or radiususers.")
        .stored_at(at!(user))
        .required()
        .create_only()
        .filterable(EXACT_OR_IN)
        .normalize_filter_with(normalize_remote_user_uri)
        .indexed_by(index_by_reference::<_, User>);
    resource
        .field("group", UriReference::to("usergroups"), "The group that the user is in.")
        .stored_at(at!(group))
        .required()
        .create_only()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, Group>);
    resource
        .field(
            "expires_at",
            Nullable(TimestampField),
            "The time at which the user leaves the group. Leave it empty for a permanent membership.",
        )
        .getter(Membership::expires_at)
        .setter(|draft, time| draft.extra.expires_at = Some(time))
        .filterable(COMPARISONS);
    resource
        .field("username", TextRules::with_max_chars(253), "The member's username.")
        .getter_with_context(|context, membership| match context.view.get(membership.user) {
            Some(user) => user.name.clone(),
            None => String::new(),
        })
        .filterable(SEARCH_OR_IN)
        .indexed_by(index_by_username);
    resource
        .field("group_name", NameReference::in_resource("usergroups"), "The group's name.")
        .getter(|membership| membership.group)
        .filterable(SEARCH_OR_IN);
    resource.save = save_membership;
    resource.delete = |writer, membership| {
        groups::delete_membership(writer.transaction, membership, writer.context.now)
    };
    resource
}

fn save_membership(
    writer: &mut ResourceWriter<'_>,
    draft: Draft<Membership, MembershipInput>,
) -> Result<Id<Membership>, ValidationError> {
    let now = writer.context.now;
    let mut membership = draft.record;
    if let Some(expires_at) = draft.extra.expires_at {
        let expiry = expires_at.map(|time| MembershipExpiry::new(time, now)).transpose();
        membership.expiry =
            expiry.map_err(|error| ValidationError::for_field("expires_at", error.to_string()))?;
    }
    groups::save_membership(writer.transaction, membership, now)
}

fn index_by_username(view: &Snapshot, username: &str) -> Vec<Arc<Membership>> {
    let local = view.local_account_by_name(username);
    let accounts = local.into_iter().chain(view.remote_accounts_by_name(username));
    let table = view.table::<Membership>();
    accounts.flat_map(|account| table.linking_to(account.user.id.link())).cloned().collect()
}

/// A reference to a local or a remote user. A bare id means a local user.
struct MemberReference;

impl MemberReference {
    const LOCAL: UriReference<User> = UriReference::to("localusers");
}

impl FieldType for MemberReference {
    type Value = Id<User>;

    fn shape(&self) -> FieldShape {
        Self::LOCAL.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Id<User>, FieldValueError> {
        let uri = json.get("resource_uri").unwrap_or(json).as_str();
        let Some((kind, id)) = uri.and_then(parse_remote_user_uri) else {
            return Self::LOCAL.parse(view, json);
        };
        let account = view.account_of_kind(kind, id);
        Ok(account.ok_or(FieldValueError::UnknownId { noun: User::NOUN, id })?.user.id)
    }

    fn to_json(&self, view: &Snapshot, id: &Id<User>) -> Value {
        let kind = view.get(*id).map_or(UserKind::Local, |user| user.kind());
        record_uri(resource_path(kind), id.number()).into()
    }
}

/// Reads the URI of an LDAP or RADIUS user. Returns `None` for any other text.
fn parse_remote_user_uri(text: &str) -> Option<(UserKind, u32)> {
    let mut kinds = [UserKind::Ldap, UserKind::Radius].into_iter();
    let kind = kinds.find(|kind| text.contains(resource_path(*kind)))?;
    Some((kind, parse_record_uri(resource_path(kind), text)?))
}

fn normalize_remote_user_uri(text: &str) -> Option<String> {
    let (kind, id) = parse_remote_user_uri(text)?;
    Some(record_uri(resource_path(kind), id))
}
