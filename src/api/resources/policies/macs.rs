//! `/macdevices/`, `/macgroups/` and `/macgroup-memberships/`.

use crate::api::resource::{
    EXACT, EXACT_OR_IN, ListField, NameReference, Resource, SEARCH_IN_OR_PREFIX, TextRules,
    UriReference, at, index_by_reference,
};
use crate::model::{MacAddress, MacDevice, MacGroup, MacMembership, PermissionArea, Record};

pub fn devices() -> Resource<MacDevice> {
    let about = "Devices that MAC authentication bypass lets in.";
    let mut r = Resource::<MacDevice>::new(
        "macdevices",
        PermissionArea::Macs,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(50), "What it is.")
        .stored_at(at!(name))
        .required()
        .filterable(SEARCH_IN_OR_PREFIX);
    let address = TextRules::with_max_chars(25).with_validator(|text| {
        let fault =
            "This must be a MAC address like 11:22:33:44:aa:bb, or a vendor's like 11:22:33.";
        MacAddress::parse_pattern(text.as_bytes()).map(drop).ok_or(fault)
    });
    r.field("address", address, "Unique. Three bytes stand for all of a vendor's addresses.")
        .getter(|device| device.address.to_string())
        .setter(|d, text| {
            d.record.address = MacAddress::parse_pattern(text.as_bytes()).unwrap_or_default()
        })
        .unique_key()
        .normalize_filter_with(|text| {
            MacAddress::parse_pattern(text.as_bytes()).map(|mac| mac.to_string())
        })
        .filterable(SEARCH_IN_OR_PREFIX);
    r.field("description", TextRules::with_max_chars(255).multiline(), "Free text.")
        .stored_at(at!(description));
    r
}

pub fn groups() -> Resource<MacGroup> {
    let about = "Groups of MAC devices.";
    let mut r = Resource::<MacGroup>::new(
        "macgroups",
        PermissionArea::Macs,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(50), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "devices",
        ListField(UriReference::to("macdevices"), MacDevice::MAX_RECORDS),
        "Its members.",
    )
    .getter_with_context(|scope, group| {
        scope
            .view
            .table::<MacMembership>()
            .linking_to(group.id.link())
            .map(|row| row.device)
            .collect()
    });
    r
}

pub fn memberships() -> Resource<MacMembership> {
    let about = "Puts a MAC device in a group.";
    let mut r = Resource::<MacMembership>::new(
        "macgroup-memberships",
        PermissionArea::Macs,
        "GET POST",
        "GET DELETE",
        about,
    );
    r.field("group", UriReference::to("macgroups"), "The group.")
        .stored_at(at!(group))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, MacGroup>);
    r.field("device", UriReference::to("macdevices"), "The member.")
        .stored_at(at!(device))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, MacDevice>);
    r.field("group_name", NameReference::in_resource("macgroups"), "The group's name.")
        .getter(|row| row.group)
        .filterable(EXACT);
    r.field("device_name", TextRules::with_max_chars(50), "The member's name.")
        .getter_with_context(|scope, row| {
            scope.view.get(row.device).map(|device| device.name.clone()).unwrap_or_default()
        })
        .filterable(EXACT);
    r
}
