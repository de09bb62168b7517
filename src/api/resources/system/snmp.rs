//! `/snmpgeneral/`, `/snmp/` and `/snmp/[id]/hosts/`.

use crate::api::resource::{
    AddressRangeField, BoolField, ChoiceField, NumberField, ParentRelation, Resource, TextRules, at,
};
use crate::model::{Id, PermissionArea, SnmpAlarm, SnmpCommunity, SnmpHost, SnmpSettings};
use crate::store::ValidationError;

const PERCENT: &str = "A trap at this percentage; 0 is never.";
const RATE: &str = "A trap at this many in five minutes; 0 is never.";
const UNUSED: &str = "Kept only for compatibility.";

const THRESHOLDS: [(&str, SnmpAlarm, &str); 9] = [
    ("users", SnmpAlarm::Users, PERCENT),
    ("groups", SnmpAlarm::Groups, PERCENT),
    ("radius_clients", SnmpAlarm::RadiusClients, PERCENT),
    ("tacplus_clients", SnmpAlarm::TacacsClients, PERCENT),
    ("auth_events", SnmpAlarm::Events, RATE),
    ("auth_failures", SnmpAlarm::Failures, RATE),
    ("cpu", SnmpAlarm::Cpu, PERCENT),
    ("memory", SnmpAlarm::Memory, PERCENT),
    ("disk", SnmpAlarm::Disk, PERCENT),
];

pub fn general() -> Resource<SnmpSettings> {
    let mut r = Resource::<SnmpSettings>::singleton(
        "snmpgeneral",
        PermissionArea::Snmp,
        "The agent's texts and thresholds.",
    );
    r.field("contact", TextRules::with_max_chars(255), "sysContact.").stored_at(at!(contact));
    r.field("description", TextRules::with_max_chars(255), "sysDescr.").stored_at(at!(description));
    r.field("location", TextRules::with_max_chars(255), "sysLocation.").stored_at(at!(location));
    for (name, alarm, help) in THRESHOLDS {
        r.field(name, NumberField(0, if help == RATE { u32::MAX } else { 100 }), help)
            .getter(move |settings| settings.threshold(alarm))
            .setter(move |d, level| d.record.thresholds.extend([(alarm, level)]));
    }
    r
}

pub fn communities() -> Resource<SnmpCommunity> {
    let about = "Communities, and the traps that their hosts are sent.";
    let mut r = Resource::<SnmpCommunity>::new(
        "snmp",
        PermissionArea::Snmp,
        "GET POST",
        "GET PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(128), "Unique.").stored_at(at!(name)).required();
    let others = [
        (
            "interface_ip",
            SnmpAlarm::InterfaceAddress,
            "A trap when this machine's addresses change.",
        ),
        ("user_lockout", SnmpAlarm::Lockout, "A trap when an account is locked."),
        ("ha_status", SnmpAlarm::HaStatus, "A trap when this node's role or peers change."),
        ("ha_sync", SnmpAlarm::HaSync, UNUSED),
        ("raid", SnmpAlarm::Raid, UNUSED),
    ];
    let by_threshold =
        THRESHOLDS.map(|(name, alarm, _)| (name, alarm, "A trap at the threshold in snmpgeneral."));
    for (name, alarm, help) in by_threshold.into_iter().chain(others) {
        r.field(name, BoolField, help)
            .getter(move |community| community.traps.contains(&alarm))
            .setter(move |d, wanted| {
                d.record.traps.remove(&alarm);
                d.record.traps.extend(wanted.then_some(alarm));
            });
    }
    r.save = |w, draft| {
        let is_twin =
            |other: &SnmpCommunity| other.id != draft.record.id && other.name == draft.record.name;
        if w.transaction.table::<SnmpCommunity>().iter().any(|other| is_twin(other)) {
            return Err(ValidationError::for_field(
                "name",
                "An SNMP community with that name already exists.",
            ));
        }
        w.transaction.put(draft.record)
    };
    r
}

pub fn hosts() -> Resource<SnmpHost> {
    let about = "Who may query a community, and who is sent its traps.";
    let mut r = Resource::<SnmpHost>::new(
        "snmp/{parent}/hosts",
        PermissionArea::Snmp,
        "GET POST",
        "GET PATCH DELETE",
        about,
    );
    r.nest_under(ParentRelation {
        find: |view, id| {
            view.get(Id::<SnmpCommunity>::new(id)).map(|community| community.id.link())
        },
        set_parent: |host, id| host.community = Id::new(id),
    });
    r.field("address", AddressRangeField(128), "A host or a subnet.")
        .stored_at(at!(address))
        .required();
    r.field("query", BoolField, "It may read.").stored_at(at!(query));
    r.field("trap", BoolField, "It is sent traps. Always false for a subnet.").stored_at(at!(trap));
    r.field("trap_port", NumberField(1, u16::MAX), "Its UDP port for them.")
        .stored_at(at!(trap_port));
    r.field("trap_version", ChoiceField::new(&[("v2c", false), ("v1", true)]), "Their form.")
        .stored_at(at!(trap_v1));
    r.save = |w, draft| {
        w.transaction.put(SnmpHost { trap: draft.record.trap_address().is_some(), ..draft.record })
    };
    r
}
