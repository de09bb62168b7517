//! `radiusattributes/`, below a user, a group or a MAC group.

use crate::api::resource::{EXACT, Parent, Resource, SEARCH_IN, Text, at};
use crate::crypto::Secret;
use crate::model::{Area, Group, Id, MacGroup, Owner, ReplyAttribute};
use crate::provision::attributes;

pub fn of_user<const PART: u8>(path: &'static str, area: Area) -> Resource<ReplyAttribute> {
    let mut r = declare(path, area);
    r.nest(Parent {
        find: |view, id| view.account_in(PART, id).map(|account| account.user.id.link()),
        adopt: |attribute, id| attribute.owner = Owner::User(Id::new(id)),
    });
    r
}

pub fn of_group() -> Resource<ReplyAttribute> {
    let mut r = declare("usergroups/{parent}/radiusattributes", Area::Groups);
    r.nest(Parent {
        find: |view, id| view.get(Id::<Group>::new(id)).map(|group| group.id.link()),
        adopt: |attribute, id| attribute.owner = Owner::Group(Id::new(id)),
    });
    r
}

pub fn of_mac_group() -> Resource<ReplyAttribute> {
    let mut r = declare("macgroups/{parent}/radiusattributes", Area::Macs);
    r.nest(Parent {
        find: |view, id| view.get(Id::<MacGroup>::new(id)).map(|group| group.id.link()),
        adopt: |attribute, id| attribute.owner = Owner::MacGroup(Id::new(id)),
    });
    r
}

fn declare(path: &'static str, area: Area) -> Resource<ReplyAttribute> {
    let about = "Attributes for Access-Accept.";
    let mut r = Resource::<ReplyAttribute>::new(
        path,
        area,
        "GET POST PUT DELETE",
        "GET PATCH DELETE",
        about,
    );
    r.field("owner", Text::max(200), "The URI of the user or group.")
        .join(|scope, _| scope.list_uri.trim_end_matches("radiusattributes/").into());
    r.field("vendor", Text::max(40), "Default for a standard attribute.")
        .stored(at!(vendor))
        .filter(EXACT);
    r.field("attribute", Text::max(255), "Its name, with any tag: Tunnel-Type:1.")
        .stored(at!(attribute))
        .required()
        .filter(EXACT);
    r.field(
        "attr_val",
        Text::max(255),
        "Required. Shown empty for an attribute that RADIUS encrypts.",
    )
    .get(|attribute| match attribute.encoded.hiding() {
        Some(_) => String::new(),
        None => String::from_utf8_lossy(attribute.value.expose()).into(),
    })
    .set(|d, value| {
        // What is shown empty may be written back so.
        if !value.is_empty() || d.record.encoded.hiding().is_none() {
            d.record.value = Secret::new(value);
        }
    })
    .alias("attr_value")
    .filter(SEARCH_IN);
    r.list_alias = Some("radius_attributes");
    r.save = |w, draft| attributes::save_reply(w.transaction, w.dictionary, draft.record);
    r
}
