//! `/macdevices/`, `/macgroups/` and `/macgroup-memberships/`: the devices that MAC authentication
//! bypass (MAB) admits by their address alone.

use crate::api::resource::{
    EXACT, EXACT_OR_IN, ListField, NameReference, Nullable, Resource, SEARCH_IN_OR_PREFIX,
    TextRules, UriReference, at, index_by_reference,
};
use crate::model::contact::TextError;
use crate::model::{
    MacAddress, MacDevice, MacGroup, MacMembership, PermissionArea, Record, VLAN_RULES,
};
use crate::provision::policies::access::check_nobody_falls_through;

pub fn devices() -> Resource<MacDevice> {
    let mut resource = Resource::<MacDevice>::new(
        "macdevices",
        PermissionArea::Macs,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Devices that MAC authentication bypass admits by their address. Under a policy with \
        unknown_mac_devices, a deleted device is admitted as a guest.",
    );
    resource
        .field("name", TextRules::with_max_chars(50), "A name that helps you recognize the device.")
        .stored_at(at!(name))
        .required()
        .filterable(SEARCH_IN_OR_PREFIX);
    resource
        .field(
            "address",
            TextRules::with_max_chars(25).with_format(check_address),
            "The device's MAC address, which must be unique. Give only the first three bytes to \
            match all of a vendor's addresses.",
        )
        .getter(|device| device.address.to_string())
        .setter(|draft, text| draft.record.address = parse_address(&text).unwrap_or_default())
        .unique_key()
        .normalize_filter_with(|text| parse_address(text).map(|address| address.to_string()))
        .filterable(SEARCH_IN_OR_PREFIX);
    resource
        .field(
            "description",
            TextRules::with_max_chars(255).multiline(),
            "Your own notes about the device.",
        )
        .stored_at(at!(description));
    resource
}

/// Parses a whole MAC address, or the three bytes that identify a vendor.
fn parse_address(text: &str) -> Option<MacAddress> {
    MacAddress::parse_pattern(text.as_bytes())
}

fn check_address(text: &str) -> Result<(), TextError> {
    if parse_address(text).is_none() {
        return Err(TextError::InvalidFormat(
            "This must be a MAC address like 11:22:33:44:aa:bb, or a vendor's like 11:22:33.",
        ));
    }
    Ok(())
}

pub fn groups() -> Resource<MacGroup> {
    let mut resource = Resource::<MacGroup>::new(
        "macgroups",
        PermissionArea::Macs,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Groups of MAC devices.",
    );
    resource
        .field("name", TextRules::with_max_chars(50), "The group's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "devices",
            ListField(UriReference::to("macdevices"), MacDevice::MAX_RECORDS),
            "The devices that are in the group.",
        )
        .getter_with_context(|context, group| {
            let memberships = context.view.table::<MacMembership>().linking_to(group.id.link());
            memberships.map(|membership| membership.device).collect()
        });
    resource.delete = |writer, group| {
        check_nobody_falls_through(writer.transaction, group.id.link())?;
        writer.transaction.delete(group.id)
    };
    resource
        .field(
            "vlan",
            Nullable(VLAN_RULES),
            "The VLAN for the group's devices. Give a number from 1 to 4094, or a name.",
        )
        .stored_at(at!(vlan));
    resource
}

pub fn memberships() -> Resource<MacMembership> {
    let mut resource = Resource::<MacMembership>::new(
        "macgroup-memberships",
        PermissionArea::Macs,
        "GET POST",
        "GET DELETE",
        "Each membership puts one MAC device in one group.",
    );
    resource.refuse_near_misses();
    resource
        .field("group", UriReference::to("macgroups"), "The group that the device is in.")
        .stored_at(at!(group))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, MacGroup>);
    resource
        .field("device", UriReference::to("macdevices"), "The device that is in the group.")
        .stored_at(at!(device))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, MacDevice>);
    resource
        .field("group_name", NameReference::in_resource("macgroups"), "The name of the group.")
        .getter(|membership| membership.group)
        .filterable(EXACT);
    resource
        .field("device_name", TextRules::with_max_chars(50), "The name of the device.")
        .getter_with_context(|context, membership| {
            let device = context.view.get(membership.device);
            device.map(|device| device.name.clone()).unwrap_or_default()
        })
        .filterable(EXACT);
    resource
}
