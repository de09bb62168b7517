//! `radiusattributes/`, below a user, a MAC device, a group or a policy: the attributes that Postern
//! adds to an Access-Accept.

use crate::api::resource::{
    BoolField, EXACT, ListField, ParentRelation, Resource, SEARCH_OR_IN, TextRules, UriReference,
    at,
};
use crate::api::resources::users::user_kinds;
use crate::crypto::Secret;
use crate::model::{
    AttributeOwner, Group, Id, MacDevice, MacGroup, PermissionArea, RadiusPolicy, Record,
    ReplyAttribute, UserKind,
};
use crate::provision::policies::attributes::{self, AttributeScopeChange};

type AttributeResource = Resource<ReplyAttribute, AttributeScopeChange>;

/// The help for the `vendor` field, wherever a request names a RADIUS attribute.
pub const VENDOR_HELP: &str =
    "The vendor that defines the attribute. For a standard attribute, use Default.";

/// Declares the attributes of one kind of user: local, LDAP or RADIUS.
pub fn of_user(kind: UserKind) -> AttributeResource {
    let path = user_kinds::path_below_user(kind, "radiusattributes");
    let mut resource = declare(path, kind.permission_area());
    resource.nest_under(ParentRelation {
        find: move |view, id| view.account_of_kind(kind, id).map(|account| account.user.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::User(Id::new(id)),
    });
    add_scope_fields(&mut resource);
    resource
}

pub fn of_group() -> AttributeResource {
    let mut resource = declare("usergroups/{parent}/radiusattributes", PermissionArea::Groups);
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<Group>::new(id)).map(|group| group.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::Group(Id::new(id)),
    });
    add_scope_fields(&mut resource);
    resource
}

pub fn of_mac_group() -> AttributeResource {
    let mut resource = declare("macgroups/{parent}/radiusattributes", PermissionArea::Macs);
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<MacGroup>::new(id)).map(|group| group.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::MacGroup(Id::new(id)),
    });
    add_scope_fields(&mut resource);
    resource
}

pub fn of_mac_device() -> AttributeResource {
    let mut resource = declare("macdevices/{parent}/radiusattributes", PermissionArea::Macs);
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<MacDevice>::new(id)).map(|device| device.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::MacDevice(Id::new(id)),
    });
    add_scope_fields(&mut resource);
    resource
}

pub fn of_policy() -> AttributeResource {
    let mut resource =
        declare("radiuspolicies/{parent}/radiusattributes", PermissionArea::RadiusPolicies);
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<RadiusPolicy>::new(id)).map(|policy| policy.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::Policy(Id::new(id)),
    });
    resource.partition = ReplyAttribute::POLICY_PARTITION;
    resource
}

/// Adds the fields that limit an attribute to some policies.
fn add_scope_fields(resource: &mut AttributeResource) {
    resource
        .field(
            "policies",
            ListField(UriReference::to("radiuspolicies"), RadiusPolicy::MAX_RECORDS),
            "Send the attribute only under these policies. Setting this turns all_policies off.",
        )
        .getter(|attribute| attribute.policies.clone().unwrap_or_default())
        .setter(|draft, policies| draft.extra.policies = Some(policies));
    resource
        .field(
            "all_policies",
            BoolField,
            "Send the attribute under every policy. Turn this off to send it only under the \
            listed policies. It is on until policies is first set.",
        )
        .getter(|attribute| attribute.policies.is_none())
        .setter(|draft, all_policies| draft.extra.all_policies = Some(all_policies));
}

fn declare(path: &'static str, area: PermissionArea) -> AttributeResource {
    let mut resource = AttributeResource::new(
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
            "The URI of the user, device, group or policy that has this attribute.",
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
            "The value is required. A secret, such as a Tunnel-Password, is shown as empty.",
        )
        .getter(ReplyAttribute::visible_value)
        .setter(|draft, value| set_value(&mut draft.record, value))
        // The API that Postern is compatible with documents this filter as `attr_value`.
        .alias("attr_value")
        .filterable(SEARCH_OR_IN);
    resource.list_alias = Some("radius_attributes");
    resource.save = |writer, draft| {
        attributes::save_reply_attribute(
            writer.transaction,
            writer.dictionary,
            draft.record,
            draft.extra,
        )
    };
    resource
}

fn set_value(attribute: &mut ReplyAttribute, value: String) {
    // A secret value is shown as empty. A caller who sends back what they read must not erase it.
    if value.is_empty() && attribute.is_secret() {
        return;
    }
    attribute.value = Secret::new(value);
}
