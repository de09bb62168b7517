//! `/snmpgeneral/`, `/snmp/` and `/snmp/{id}/hosts/`: the SNMP agent's settings, its communities,
//! and the hosts that may query it or are sent its traps.

use crate::api::resource::{
    AddressRangeField, BoolField, ChoiceField, NumberField, ParentRelation, Resource, TextRules, at,
};
use crate::model::{Id, PermissionArea, SnmpAlarm, SnmpCommunity, SnmpHost, SnmpSettings};
use crate::store::{Transaction, ValidationError};

const UNUSED_HELP: &str = "This has no effect. It is kept only for compatibility.";

/// An alarm that is raised when a measurement reaches a threshold.
///
/// Each has a field of the same name in two resources. `/snmpgeneral/` sets the threshold, and
/// `/snmp/` says whether a community is sent the trap.
struct ThresholdField {
    name: &'static str,
    alarm: SnmpAlarm,
    max: u32,
    help: &'static str,
}

const THRESHOLD_FIELDS: &[ThresholdField] = &[
    ThresholdField::percentage("users", SnmpAlarm::Users),
    ThresholdField::percentage("groups", SnmpAlarm::Groups),
    ThresholdField::percentage("radius_clients", SnmpAlarm::RadiusClients),
    ThresholdField::percentage("tacplus_clients", SnmpAlarm::TacacsClients),
    ThresholdField::rate("auth_events", SnmpAlarm::Events),
    ThresholdField::rate("auth_failures", SnmpAlarm::Failures),
    ThresholdField::percentage("cpu", SnmpAlarm::Cpu),
    ThresholdField::percentage("memory", SnmpAlarm::Memory),
    ThresholdField::percentage("disk", SnmpAlarm::Disk),
];

impl ThresholdField {
    const fn percentage(name: &'static str, alarm: SnmpAlarm) -> Self {
        let help = "Send a trap when usage reaches this percentage. Use 0 for no trap.";
        Self { name, alarm, max: 100, help }
    }

    const fn rate(name: &'static str, alarm: SnmpAlarm) -> Self {
        let help = "Send a trap when there are this many in five minutes. Use 0 for no trap.";
        Self { name, alarm, max: u32::MAX, help }
    }
}

pub fn general() -> Resource<SnmpSettings> {
    let mut resource = Resource::<SnmpSettings>::singleton(
        "snmpgeneral",
        PermissionArea::Snmp,
        "How the SNMP agent describes this server, and the thresholds for its traps.",
    );
    resource
        .field(
            "contact",
            TextRules::with_max_chars(255),
            "The person who is responsible for this server (sysContact).",
        )
        .stored_at(at!(contact));
    resource
        .field(
            "description",
            TextRules::with_max_chars(255),
            "A description of this server (sysDescr).",
        )
        .stored_at(at!(description));
    resource
        .field("location", TextRules::with_max_chars(255), "Where this server is (sysLocation).")
        .stored_at(at!(location));
    for &ThresholdField { name, alarm, max, help } in THRESHOLD_FIELDS {
        resource
            .field(name, NumberField(0, max), help)
            .getter(move |settings| settings.threshold(alarm))
            .setter(move |draft, threshold| {
                draft.record.thresholds.insert(alarm, threshold);
            });
    }
    resource
}

pub fn communities() -> Resource<SnmpCommunity> {
    let mut resource = Resource::<SnmpCommunity>::new(
        "snmp",
        PermissionArea::Snmp,
        "GET POST",
        "GET PATCH DELETE",
        "SNMP communities, and the traps that their hosts are sent.",
    );
    resource
        .field(
            "name",
            TextRules::with_max_chars(128),
            "The community string, which must be unique.",
        )
        .stored_at(at!(name))
        .required();
    for threshold in THRESHOLD_FIELDS {
        let help = "Send a trap when this reaches the threshold that is set in snmpgeneral.";
        add_trap_field(&mut resource, threshold.name, threshold.alarm, help);
    }
    add_trap_field(
        &mut resource,
        "interface_ip",
        SnmpAlarm::InterfaceAddress,
        "Send a trap when this machine's IP addresses change.",
    );
    add_trap_field(
        &mut resource,
        "user_lockout",
        SnmpAlarm::Lockout,
        "Send a trap when an account is locked.",
    );
    add_trap_field(
        &mut resource,
        "ha_status",
        SnmpAlarm::HaStatus,
        "Send a trap when this node's role in the cluster or its peers change.",
    );
    add_trap_field(&mut resource, "ha_sync", SnmpAlarm::HaSync, UNUSED_HELP);
    add_trap_field(&mut resource, "raid", SnmpAlarm::Raid, UNUSED_HELP);
    resource.save = |writer, draft| save_community(writer.transaction, draft.record);
    resource
}

/// Adds a boolean field that says whether a community is sent the trap for `alarm`.
fn add_trap_field(
    resource: &mut Resource<SnmpCommunity>,
    name: &'static str,
    alarm: SnmpAlarm,
    help: &'static str,
) {
    resource
        .field(name, BoolField, help)
        .getter(move |community| community.traps.contains(&alarm))
        .setter(move |draft, is_enabled| {
            if is_enabled {
                draft.record.traps.insert(alarm);
            } else {
                draft.record.traps.remove(&alarm);
            }
        });
}

/// Stores a community whose name is not taken. The name works as a password, so it is not the
/// record's unique key, which would appear in the record of changes.
fn save_community(
    transaction: &mut Transaction,
    community: SnmpCommunity,
) -> Result<Id<SnmpCommunity>, ValidationError> {
    let communities = transaction.table::<SnmpCommunity>();
    if communities.iter().any(|other| other.id != community.id && other.name == community.name) {
        let message = "An SNMP community with that name already exists.";
        return Err(ValidationError::for_field("name", message));
    }
    transaction.put(community)
}

pub fn hosts() -> Resource<SnmpHost> {
    let mut resource = Resource::<SnmpHost>::new(
        "snmp/{parent}/hosts",
        PermissionArea::Snmp,
        "GET POST",
        "GET PATCH DELETE",
        "The hosts that may send queries with a community, or are sent its traps.",
    );
    resource.nest_under(ParentRelation {
        find: |view, id| {
            view.get(Id::<SnmpCommunity>::new(id)).map(|community| community.id.link())
        },
        set_parent: |host, id| host.community = Id::new(id),
    });
    resource
        .field("address", AddressRangeField(128), "The IP address of a host, or a subnet.")
        .stored_at(at!(address))
        .required();
    resource.field("query", BoolField, "Answer queries from this address.").stored_at(at!(query));
    resource
        .field("trap", BoolField, "Send traps to this host. This is always off for a subnet.")
        .stored_at(at!(trap));
    resource
        .field("trap_port", NumberField(1, u16::MAX), "The UDP port to send traps to.")
        .stored_at(at!(trap_port));
    resource
        .field(
            "trap_version",
            ChoiceField::new(&[("v2c", false), ("v1", true)]),
            "The version of SNMP to send traps in.",
        )
        .stored_at(at!(trap_v1));
    resource.save = |writer, draft| {
        let mut host = draft.record;
        // A subnet has no single address to send traps to.
        host.trap = host.trap_address().is_some();
        writer.transaction.put(host)
    };
    resource
}
