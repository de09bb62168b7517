//! `radiusattributes/`, below a user, a group or a MAC group: the attributes, such as a VLAN, that
//! Postern adds to an Access-Accept.

use crate::api::resource::{EXACT, ParentRelation, Resource, SEARCH_OR_IN, TextRules, at};
use crate::api::resources::users::user_kinds;
use crate::crypto::Secret;
use crate::model::{AttributeOwner, Group, Id, MacGroup, PermissionArea, ReplyAttribute, UserKind};
use crate::provision::policies::attributes;

/// The help for the `vendor` field, wherever a request names a RADIUS attribute.
pub const VENDOR_HELP: &str =
    "The vendor that defines the attribute. For a standard attribute, use Default.";

/// Declares the attributes of one kind of user: local, LDAP or RADIUS.
pub fn of_user(kind: UserKind) -> Resource<ReplyAttribute> {
    let path = user_kinds::path_below_user(kind, "radiusattributes");
    let mut resource = declare(path, kind.permission_area());
    resource.nest_under(ParentRelation {
        find: move |view, id| view.account_of_kind(kind, id).map(|account| account.user.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::User(Id::new(id)),
    });
    resource
}

pub fn of_group() -> Resource<ReplyAttribute> {
    let mut resource = declare("usergroups/{parent}/radiusattributes", PermissionArea::Groups);
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<Group>::new(id)).map(|group| group.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::Group(Id::new(id)),
    });
    resource
}

pub fn of_mac_group() -> Resource<ReplyAttribute> {
    let mut resource = declare("macgroups/{parent}/radiusattributes", PermissionArea::Macs);
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<MacGroup>::new(id)).map(|group| group.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::MacGroup(Id::new(id)),
    });
    resource
}

fn declare(path: &'static str, area: PermissionArea) -> Resource<ReplyAttribute> {
    let mut resource = Resource::<ReplyAttribute>::new(
        path,
        area,
        "GET POST PUT DELETE",
        "GET PATCH DELETE",
        "RADIUS attributes that are added to the Access-Accept.",
    );
    resource
        .field(
            "owner",
            TextRules::with_max_chars(200),
            "The URI of the user or group that has this attribute.",
        )
        .getter_with_context(|context, _| {
            context.list_uri.trim_end_matches("radiusattributes/").into()
        });
    resource
        .field("vendor", TextRules::with_max_chars(40), VENDOR_HELP)
        .stored_at(at!(vendor))
        .filterable(EXACT);
    resource
        .field(
            "attribute",
            TextRules::with_max_chars(255),
            "The name of the attribute. A tag follows a colon, as in Tunnel-Type:1.",
        )
        .stored_at(at!(attribute))
        .required()
        .filterable(EXACT);
    resource
        .field(
            "attr_val",
            TextRules::with_max_chars(255),
            "The value is required. If RADIUS encrypts this attribute, its value is shown as \
            empty.",
        )
        .getter(visible_value)
        .setter(|draft, value| set_value(&mut draft.record, value))
        // The API that Postern is compatible with documents this filter as `attr_value`.
        .alias("attr_value")
        .filterable(SEARCH_OR_IN);
    resource.list_alias = Some("radius_attributes");
    resource.save = |writer, draft| {
        attributes::save_reply_attribute(writer.transaction, writer.dictionary, draft.record)
    };
    resource
}

/// Returns true for an attribute that RADIUS encrypts, such as Tunnel-Password.
fn has_secret_value(attribute: &ReplyAttribute) -> bool {
    attribute.encoded.salt_encryption().is_some()
}

fn visible_value(attribute: &ReplyAttribute) -> String {
    if has_secret_value(attribute) {
        return String::new();
    }
    String::from_utf8_lossy(attribute.value.expose()).into()
}

fn set_value(attribute: &mut ReplyAttribute, value: String) {
    // A secret value is shown as empty. A caller who sends back what they read must not erase it.
    if value.is_empty() && has_secret_value(attribute) {
        return;
    }
    attribute.value = Secret::new(value);
}
