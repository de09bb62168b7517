//! `/snmpgeneral/`, `/snmp/` and `/snmp/[id]/hosts/`.

use crate::api::resource::{Address, Choice, Flag, Number, Parent, Resource, Text, at};
use crate::model::{Alarm, Area, Id, SnmpCommunity, SnmpHost, SnmpSettings};
use crate::store::Invalid;

const PERCENT: &str = "A trap at this percentage; 0 is never.";
const RATE: &str = "A trap at this many in five minutes; 0 is never.";
const UNUSED: &str = "Kept only for compatibility.";

const THRESHOLDS: [(&str, Alarm, &str); 9] = [
    ("users", Alarm::Users, PERCENT),
    ("groups", Alarm::Groups, PERCENT),
    ("radius_clients", Alarm::RadiusClients, PERCENT),
    ("tacplus_clients", Alarm::TacacsClients, PERCENT),
    ("auth_events", Alarm::Events, RATE),
    ("auth_failures", Alarm::Failures, RATE),
    ("cpu", Alarm::Cpu, PERCENT),
    ("memory", Alarm::Memory, PERCENT),
    ("disk", Alarm::Disk, PERCENT),
];

pub fn general() -> Resource<SnmpSettings> {
    let mut r = Resource::<SnmpSettings>::singleton(
        "snmpgeneral",
        Area::Snmp,
        "The agent's texts and thresholds.",
    );
    r.field("contact", Text::max(255), "sysContact.").stored(at!(contact));
    r.field("description", Text::max(255), "sysDescr.").stored(at!(description));
    r.field("location", Text::max(255), "sysLocation.").stored(at!(location));
    for (name, alarm, help) in THRESHOLDS {
        r.field(name, Number(0, if help == RATE { u32::MAX } else { 100 }), help)
            .get(move |settings| settings.threshold(alarm))
            .set(move |d, level| d.record.thresholds.extend([(alarm, level)]));
    }
    r
}

pub fn communities() -> Resource<SnmpCommunity> {
    let about = "Communities, and the traps that their hosts are sent.";
    let mut r =
        Resource::<SnmpCommunity>::new("snmp", Area::Snmp, "GET POST", "GET PATCH DELETE", about);
    r.field("name", Text::max(128), "Unique.").stored(at!(name)).required();
    let others = [
        ("interface_ip", Alarm::InterfaceAddress, "A trap when this machine's addresses change."),
        ("user_lockout", Alarm::Lockout, "A trap when an account is locked."),
        ("ha_status", Alarm::HaStatus, "A trap when this node's role or peers change."),
        ("ha_sync", Alarm::HaSync, UNUSED),
        ("raid", Alarm::Raid, UNUSED),
    ];
    let by_threshold =
        THRESHOLDS.map(|(name, alarm, _)| (name, alarm, "A trap at the threshold in snmpgeneral."));
    for (name, alarm, help) in by_threshold.into_iter().chain(others) {
        r.field(name, Flag, help).get(move |community| community.traps.contains(&alarm)).set(
            move |d, wanted| {
                d.record.traps.remove(&alarm);
                d.record.traps.extend(wanted.then_some(alarm));
            },
        );
    }
    r.save = |w, draft| {
        let is_twin =
            |other: &SnmpCommunity| other.id != draft.record.id && other.name == draft.record.name;
        if w.transaction.table::<SnmpCommunity>().iter().any(|other| is_twin(other)) {
            return Err(Invalid::field("name", "An SNMP community with that name already exists."));
        }
        w.transaction.put(draft.record)
    };
    r
}

pub fn hosts() -> Resource<SnmpHost> {
    let about = "Who may query a community, and who is sent its traps.";
    let mut r = Resource::<SnmpHost>::new(
        "snmp/{parent}/hosts",
        Area::Snmp,
        "GET POST",
        "GET PATCH DELETE",
        about,
    );
    r.nest(Parent {
        find: |view, id| {
            view.get(Id::<SnmpCommunity>::new(id)).map(|community| community.id.link())
        },
        adopt: |host, id| host.community = Id::new(id),
    });
    r.field("address", Address(128), "A host or a subnet.").stored(at!(address)).required();
    r.field("query", Flag, "It may read.").stored(at!(query));
    r.field("trap", Flag, "It is sent traps. Always false for a subnet.").stored(at!(trap));
    r.field("trap_port", Number(1, u16::MAX), "Its UDP port for them.").stored(at!(trap_port));
    r.field("trap_version", Choice::of(&[("v2c", false), ("v1", true)]), "Their form.")
        .stored(at!(trap_v1));
    r.save = |w, draft| {
        w.transaction.put(SnmpHost { trap: draft.record.trap_address().is_some(), ..draft.record })
    };
    r
}
