//! The records behind single sign-on (SSO), in which Postern tells firewalls which user is at which
//! IP address: `/ssosettings/`, `/ssogroup/`, `/fgtgroupfilter/` and `/ssosessions/`.
//!
//! Logons themselves arrive through [`ssoauth`](super::ssoauth).

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, EXACT_OR_IN, ListField, NameReference, NumberField,
    OutboundSecrets, ParentRelation, Resource, SEARCH_OR_IN, SecretField, TextRules,
    TimestampField, UriReference, at,
};
use crate::model::contact::check_host;
use crate::model::{
    Id, PermissionArea, SsoFilterObject, SsoGroup, SsoGroupFilter, SsoLogon, SsoObjectType,
    SsoSettings,
};
use crate::provision::accounting::sso;
use crate::store::Snapshot;

const MINUTES_PER_YEAR: u32 = 365 * 24 * 60;

const OBJECT_TYPES: ChoiceField<SsoObjectType> = ChoiceField::new(&[
    ("user", SsoObjectType::User),
    ("group", SsoObjectType::Group),
    ("user container", SsoObjectType::UserContainer),
    ("group container", SsoObjectType::GroupContainer),
    ("user and group container", SsoObjectType::Container),
]);

pub fn settings() -> Resource<SsoSettings> {
    let mut resource = Resource::<SsoSettings>::singleton(
        "ssosettings",
        PermissionArea::Sso,
        "Settings for the single sign-on (SSO) logons that arrive through ssoauth.",
    );
    resource
        .field("enabled", BoolField, "Accept SSO logons. Turning this off also logs everyone off.")
        .stored_at(at!(enabled));
    resource
        .field(
            "realm",
            NameReference::in_resource("realms"),
            "If a logon names no groups, the user's groups are looked up in this realm.",
        )
        .stored_at(at!(realm));
    resource
        .field(
            "logon_minutes",
            NumberField(1, MINUTES_PER_YEAR),
            "A logon ends after this many minutes, unless it is repeated.",
        )
        .stored_at(at!(logon_minutes));
    resource
}

pub fn groups() -> Resource<SsoGroup> {
    let mut resource = Resource::<SsoGroup>::new(
        "ssogroup",
        PermissionArea::Sso,
        "GET POST DELETE",
        "GET DELETE",
        "Group names that a firewall's group filter can select.",
    );
    resource
        .field("name", TextRules::with_max_chars(50), "The group's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT_OR_IN);
    resource
}

/// Declares the firewalls, each with the filter that chooses which logons it is sent.
pub fn filters() -> Resource<SsoGroupFilter> {
    let mut resource = Resource::<SsoGroupFilter>::new(
        "fgtgroupfilter",
        PermissionArea::Sso,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Firewalls to which Postern reports logons, by RADIUS accounting.",
    );
    resource
        .field(
            "shortname",
            TextRules::with_max_chars(32),
            "A name for the firewall, which must be unique.",
        )
        .stored_at(at!(name))
        .unique_key()
        .filterable(SEARCH_OR_IN);
    resource
        .field(
            "nasname",
            TextRules::with_max_chars(128).with_format(check_host),
            "The firewall's DNS name or IP address. No two firewalls may have the same address \
            and port.",
        )
        .stored_at(at!(host))
        .required();
    resource
        .field("name", TextRules::with_max_chars(32), "This is a read-only copy of shortname.")
        .getter(|filter| filter.name.clone());
    resource
        .field("address", TextRules::with_max_chars(128), "This is a read-only copy of nasname.")
        .getter(|filter| filter.host.clone());
    resource
        .field(
            "port",
            NumberField(1, u16::MAX),
            "The UDP port on which the firewall takes RADIUS accounting.",
        )
        .stored_at(at!(port));
    resource
        .field(
            "secret",
            SecretField(TextRules::with_max_chars(128)),
            "The RADIUS shared secret. Nothing is sent to the firewall until this is set.",
        )
        .setter(|draft, secret| draft.record.secret = secret);
    resource
        .field(
            "sso_groups",
            ListField(UriReference::to("ssogroup"), 1000),
            "Report the logons of these groups' members.",
        )
        .stored_at(at!(groups));
    resource
        .field(
            "filtered",
            BoolField,
            "Report only the logons that the groups and filter objects select. If this is off, \
            every logon is reported. Adding a group or an object turns it on.",
        )
        .stored_at(at!(filtered));
    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["nasname", "port"],
        secrets: |filter| vec![("secret", &filter.secret)],
    });
    resource.save = |writer, draft| sso::save_group_filter(writer.transaction, draft.record);
    resource
}

/// Declares the users, groups and containers that one firewall's filter selects.
pub fn objects() -> Resource<SsoFilterObject> {
    let mut resource = Resource::<SsoFilterObject>::new(
        "fgtgroupfilter/{parent}/ssofilterobjects",
        PermissionArea::Sso,
        "GET POST PUT DELETE",
        "GET PATCH DELETE",
        "The users and groups whose logons are reported to a firewall.",
    );
    resource.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<SsoGroupFilter>::new(id)).map(|filter| filter.id.link()),
        set_parent: |object, id| object.filter = Id::new(id),
    });
    resource
        .field(
            "name",
            TextRules::with_max_chars(255),
            "A name or an LDAP distinguished name (DN). It must be unique within the filter.",
        )
        .stored_at(at!(name))
        .required()
        .filterable(SEARCH_OR_IN);
    resource
        .field(
            "obj_type",
            OBJECT_TYPES,
            "Choose what the name refers to. A container selects every DN below its own.",
        )
        .stored_at(at!(kind))
        .filterable(EXACT);
    resource.save = |writer, draft| sso::save_filter_object(writer.transaction, draft.record);
    resource
}

pub fn logons() -> Resource<SsoLogon> {
    let mut resource = Resource::<SsoLogon>::new(
        "ssosessions",
        PermissionArea::Sso,
        "GET",
        "GET DELETE",
        "The users who are logged on through ssoauth. DELETE logs a user off.",
    );
    resource
        .field("username", TextRules::with_max_chars(253), "The username as it was sent.")
        .getter(|logon| logon.username.clone())
        .filterable(SEARCH_OR_IN);
    resource
        .field("user_ip", TextRules::with_max_chars(45), "The user's IPv4 or IPv6 address.")
        .getter(|logon| logon.address.map(|address| address.to_string()).unwrap_or_default())
        .unique_key()
        .filterable(EXACT_OR_IN);
    resource
        .field(
            "user_groups",
            ListField(TextRules::with_max_chars(253), 1000),
            "The names of the user's groups.",
        )
        .getter(|logon| logon.groups.clone());
    resource
        .field("logged_on_at", TimestampField, "When the user last logged on at this address.")
        .getter(|logon| logon.logged_on_at);
    resource
        .field(
            "sent_to",
            ListField(NameReference::in_resource("fgtgroupfilter"), 256),
            "The firewalls that have acknowledged this logon.",
        )
        .getter_with_context(|context, logon| notified_firewalls(context.view, logon));
    resource.delete = |writer, logon| sso::end_logon(writer.transaction, logon);
    resource
}

/// Lists the firewalls that have acknowledged the latest repeat of `logon`, and still exist.
fn notified_firewalls(view: &Snapshot, logon: &SsoLogon) -> Vec<Id<SsoGroupFilter>> {
    logon
        .notifications
        .iter()
        .filter(|notification| notification.logged_on_at == logon.logged_on_at)
        .map(|notification| notification.filter)
        .filter(|filter| view.get(*filter).is_some())
        .collect()
}
