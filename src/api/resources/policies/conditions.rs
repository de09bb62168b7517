//! `/timeranges/` and `/devicegroups/`, and the fields by which policies and rules name them.

use crate::api::resource::{
    AddressRangeField, ChoiceField, EXACT, Lens, ListField, ObjectField, ParsedTextField, Resource,
    TextRules, UriReference, at,
};
use crate::model::{
    DeviceGroup, PermissionArea, RadiusClient, Record, RequestConditions, TacacsClient, TimeRange,
    Weekday, WeeklyPeriod,
};
use crate::provision::policies::conditions;

/// The most entries in one condition's list.
const MAX_ALTERNATIVES: usize = 100;
const MAX_PERIODS: usize = 100;

/// Adds the conditions on source, time and device to a policy or a rule.
pub fn add_condition_fields<R: Record, X: Default + 'static>(
    resource: &mut Resource<R, X>,
    conditions: Lens<R, RequestConditions>,
) {
    let (conditions, conditions_mut) = conditions;
    resource.refuse_near_misses();
    resource
        .field(
            "source_addresses",
            ListField(AddressRangeField(128), MAX_ALTERNATIVES),
            "Apply only if the user is at one of these addresses, subnets or ranges. The device \
            reports that address, as Calling-Station-Id or as the TACACS+ remote address.",
        )
        .getter(move |record| conditions(record).source_addresses.clone())
        .setter(move |draft, ranges| conditions_mut(&mut draft.record).source_addresses = ranges);
    resource
        .field(
            "time_ranges",
            ListField(UriReference::to("timeranges"), MAX_ALTERNATIVES),
            "Apply only during one of these time ranges.",
        )
        .getter(move |record| conditions(record).time_ranges.clone())
        .setter(move |draft, ranges| conditions_mut(&mut draft.record).time_ranges = ranges);
    resource
        .field(
            "device_groups",
            ListField(UriReference::to("devicegroups"), MAX_ALTERNATIVES),
            "Apply only at the clients that are in one of these device groups.",
        )
        .getter(move |record| conditions(record).device_groups.clone())
        .setter(move |draft, groups| conditions_mut(&mut draft.record).device_groups = groups);
}

pub fn time_ranges() -> Resource<TimeRange> {
    let mut resource = Resource::<TimeRange>::new(
        "timeranges",
        PermissionArea::RadiusPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Weekly periods, such as office hours, to which policies and TACACS+ rules can be limited.",
    );
    resource.refuse_near_misses();
    resource
        .field("name", TextRules::with_max_chars(64), "The range's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "time_zone",
            ParsedTextField::new(64),
            "The IANA name of the zone whose clock the periods follow, such as Europe/Berlin. The \
            default is UTC.",
        )
        .stored_at(at!(time_zone));
    resource
        .field(
            "periods",
            ListField(period_field(), MAX_PERIODS),
            "The times that are in the range.",
        )
        .stored_at(at!(periods))
        .required();
    resource.save = |writer, draft| {
        conditions::save_time_range(writer.transaction, writer.caller.permissions, draft.record)
    };
    resource.delete = |writer, range| conditions::delete_unless_named(writer.transaction, range);
    resource
}

fn period_field() -> ObjectField<WeeklyPeriod> {
    ObjectField::<WeeklyPeriod>::new(|fields| {
        let days = ListField(ChoiceField::new(Weekday::NAMES), Weekday::NAMES.len());
        fields
            .field("days", days, "The days on which the period starts.")
            .stored_at(at!(days))
            .required();
        fields
            .field("start", ParsedTextField::new(16), "When the period starts, such as 08:00.")
            .stored_at(at!(start))
            .required();
        fields
            .field(
                "end",
                ParsedTextField::new(16),
                "When the period ends, up to 24:00. A time before the start is on the next day.",
            )
            .stored_at(at!(end))
            .required();
    })
}

pub fn device_groups() -> Resource<DeviceGroup> {
    let mut resource = Resource::<DeviceGroup>::new(
        "devicegroups",
        PermissionArea::RadiusPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Groups of RADIUS and TACACS+ clients, to which policies and TACACS+ rules can be limited.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The group's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "radius_clients",
            ListField(UriReference::to("radiusclients"), RadiusClient::MAX_RECORDS),
            "The RADIUS clients that are in the group.",
        )
        .stored_at(at!(radius_clients));
    resource
        .field(
            "tacplus_clients",
            ListField(UriReference::to("tacplusclients"), TacacsClient::MAX_RECORDS),
            "The TACACS+ clients that are in the group.",
        )
        .stored_at(at!(tacacs_clients));
    resource.save = |writer, draft| {
        conditions::save_device_group(writer.transaction, writer.caller.permissions, draft.record)
    };
    resource.delete = |writer, group| conditions::delete_unless_named(writer.transaction, group);
    resource
}
