//! `/macdevices/`, `/macgroups/` and `/macgroup-memberships/`.

use crate::api::resource::{
    EXACT, List, Name, ONE_OF, Resource, SEARCH_ALL, Text, Uri, at, by_link,
};
use crate::model::{Area, Mac, MacDevice, MacGroup, MacMembership, Record};

pub fn devices() -> Resource<MacDevice> {
    let about = "Devices that MAC authentication bypass lets in.";
    let mut r = Resource::<MacDevice>::new(
        "macdevices",
        Area::Macs,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(50), "What it is.").stored(at!(name)).required().filter(SEARCH_ALL);
    let address = Text::max(25).checked(|text| {
        let fault =
            "This must be a MAC address like 11:22:33:44:aa:bb, or a vendor's like 11:22:33.";
        Mac::pattern(text.as_bytes()).map(drop).ok_or(fault)
    });
    r.field("address", address, "Unique. Three bytes stand for all of a vendor's addresses.")
        .get(|device| device.address.to_string())
        .set(|d, text| d.record.address = Mac::pattern(text.as_bytes()).unwrap_or_default())
        .key()
        .respelled(|text| Mac::pattern(text.as_bytes()).map(|mac| mac.to_string()))
        .filter(SEARCH_ALL);
    r.field("description", Text::max(255).multiline(), "Free text.").stored(at!(description));
    r
}

pub fn groups() -> Resource<MacGroup> {
    let about = "Groups of MAC devices.";
    let mut r = Resource::<MacGroup>::new(
        "macgroups",
        Area::Macs,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(50), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("devices", List(Uri::to("macdevices"), MacDevice::LIMIT), "Its members.").join(
        |scope, group| {
            scope
                .view
                .table::<MacMembership>()
                .linked(group.id.link())
                .map(|row| row.device)
                .collect()
        },
    );
    r
}

pub fn memberships() -> Resource<MacMembership> {
    let about = "Puts a MAC device in a group.";
    let mut r = Resource::<MacMembership>::new(
        "macgroup-memberships",
        Area::Macs,
        "GET POST",
        "GET DELETE",
        about,
    );
    r.field("group", Uri::to("macgroups"), "The group.")
        .stored(at!(group))
        .required()
        .filter(ONE_OF)
        .index(by_link::<_, MacGroup>);
    r.field("device", Uri::to("macdevices"), "The member.")
        .stored(at!(device))
        .required()
        .filter(ONE_OF)
        .index(by_link::<_, MacDevice>);
    r.field("group_name", Name::in_resource("macgroups"), "The group's name.")
        .get(|row| row.group)
        .filter(EXACT);
    r.field("device_name", Text::max(50), "The member's name.")
        .join(|scope, row| {
            scope.view.get(row.device).map(|device| device.name.clone()).unwrap_or_default()
        })
        .filter(EXACT);
    r
}
