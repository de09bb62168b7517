//! `radiusattributes/`, below a user, a group or a MAC group.

use crate::api::resource::{EXACT, ParentRelation, Resource, SEARCH_OR_IN, TextRules, at};
use crate::crypto::Secret;
use crate::model::{AttributeOwner, Group, Id, MacGroup, PermissionArea, ReplyAttribute};
use crate::provision::policies::attributes;

pub fn of_user<const PART: u8>(
    path: &'static str,
    area: PermissionArea,
) -> Resource<ReplyAttribute> {
    let mut r = declare(path, area);
    r.nest_under(ParentRelation {
        find: |view, id| view.account_in_partition(PART, id).map(|account| account.user.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::User(Id::new(id)),
    });
    r
}

pub fn of_group() -> Resource<ReplyAttribute> {
    let mut r = declare("usergroups/{parent}/radiusattributes", PermissionArea::Groups);
    r.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<Group>::new(id)).map(|group| group.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::Group(Id::new(id)),
    });
    r
}

pub fn of_mac_group() -> Resource<ReplyAttribute> {
    let mut r = declare("macgroups/{parent}/radiusattributes", PermissionArea::Macs);
    r.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<MacGroup>::new(id)).map(|group| group.id.link()),
        set_parent: |attribute, id| attribute.owner = AttributeOwner::MacGroup(Id::new(id)),
    });
    r
}

fn declare(path: &'static str, area: PermissionArea) -> Resource<ReplyAttribute> {
    let about = "Attributes for Access-Accept.";
    let mut r = Resource::<ReplyAttribute>::new(
        path,
        area,
        "GET POST PUT DELETE",
        "GET PATCH DELETE",
        about,
    );
    r.field("owner", TextRules::with_max_chars(200), "The URI of the user or group.")
        .getter_with_context(|scope, _| {
            scope.list_uri.trim_end_matches("radiusattributes/").into()
        });
    r.field("vendor", TextRules::with_max_chars(40), "Default for a standard attribute.")
        .stored_at(at!(vendor))
        .filterable(EXACT);
    r.field("attribute", TextRules::with_max_chars(255), "Its name, with any tag: Tunnel-Type:1.")
        .stored_at(at!(attribute))
        .required()
        .filterable(EXACT);
    r.field(
        "attr_val",
        TextRules::with_max_chars(255),
        "Required. Shown empty for an attribute that RADIUS encrypts.",
    )
    .getter(|attribute| match attribute.encoded.salt_encryption() {
        Some(_) => String::new(),
        None => String::from_utf8_lossy(attribute.value.expose()).into(),
    })
    .setter(|d, value| {
        // What is shown empty may be written back so.
        if !value.is_empty() || d.record.encoded.salt_encryption().is_none() {
            d.record.value = Secret::new(value);
        }
    })
    .alias("attr_value")
    .filterable(SEARCH_OR_IN);
    r.list_alias = Some("radius_attributes");
    r.save = |w, draft| attributes::save_reply_attribute(w.transaction, w.dictionary, draft.record);
    r
}
