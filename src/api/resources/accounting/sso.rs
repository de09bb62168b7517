//! `/ssosettings/`, `/ssogroup/`, `/fgtgroupfilter/` with its objects, and `/ssosessions/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, EXACT_OR_IN, ListField, NameReference, NumberField,
    OutboundSecrets, ParentRelation, Resource, SEARCH_OR_IN, SecretField, TextRules,
    TimestampField, UriReference, at,
};
use crate::model::{
    Id, PermissionArea, SsoFilterObject, SsoGroup, SsoGroupFilter, SsoLogon, SsoObjectType,
    SsoSettings, contact,
};
use crate::provision::accounting::sso;

pub fn settings() -> Resource<SsoSettings> {
    let mut r = Resource::<SsoSettings>::singleton(
        "ssosettings",
        PermissionArea::Sso,
        "How ssoauth works.",
    );
    r.field("enabled", BoolField, "False also logs everyone off.").stored_at(at!(enabled));
    r.field(
        "realm",
        NameReference::in_resource("realms"),
        "Gives the groups of a logon that names none.",
    )
    .stored_at(at!(realm));
    r.field(
        "logon_minutes",
        NumberField(1u32, 525_600),
        "A logon ends after this long, unless it is repeated.",
    )
    .stored_at(at!(logon_minutes));
    r
}

pub fn groups() -> Resource<SsoGroup> {
    let about = "Names of groups, for group filters.";
    let mut r = Resource::<SsoGroup>::new(
        "ssogroup",
        PermissionArea::Sso,
        "GET POST DELETE",
        "GET DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(50), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT_OR_IN);
    r
}

pub fn filters() -> Resource<SsoGroupFilter> {
    let about = "Firewalls that are told of logons, by RADIUS accounting.";
    let mut r = Resource::<SsoGroupFilter>::new(
        "fgtgroupfilter",
        PermissionArea::Sso,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("shortname", TextRules::with_max_chars(32), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(SEARCH_OR_IN);
    r.field(
        "nasname",
        TextRules::with_max_chars(128).with_validator(contact::validate_host),
        "Its name or address. Unique, with port.",
    )
    .stored_at(at!(host))
    .required();
    r.field("name", TextRules::with_max_chars(32), "The same as shortname.")
        .getter(|filter| filter.name.clone());
    r.field("address", TextRules::with_max_chars(128), "The same as nasname.")
        .getter(|filter| filter.host.clone());
    r.field("port", NumberField(1, u16::MAX), "Its UDP port.").stored_at(at!(port));
    r.field(
        "secret",
        SecretField(TextRules::with_max_chars(128)),
        "The shared secret. Nothing is sent without one.",
    )
    .setter(|d, secret| d.record.secret = secret);
    r.field(
        "sso_groups",
        ListField(UriReference::to("ssogroup"), 1000),
        "It is told of their members.",
    )
    .stored_at(at!(groups));
    r.field("filtered", BoolField, "False tells it of everyone. Any group or object turns it on.")
        .stored_at(at!(filtered));
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["nasname", "port"],
        secrets: |filter| vec![("secret", &filter.secret)],
    });
    r.save = |w, draft| {
        crate::provision::accounting::sso::save_group_filter(w.transaction, draft.record)
    };
    r
}

pub fn objects() -> Resource<SsoFilterObject> {
    let (path, about) = ("fgtgroupfilter/{parent}/ssofilterobjects", "Whom a firewall is told of.");
    let mut r = Resource::<SsoFilterObject>::new(
        path,
        PermissionArea::Sso,
        "GET POST PUT DELETE",
        "GET PATCH DELETE",
        about,
    );
    r.nest_under(ParentRelation {
        find: |view, id| view.get(Id::<SsoGroupFilter>::new(id)).map(|filter| filter.id.link()),
        set_parent: |object, id| object.filter = Id::new(id),
    });
    let kinds = ChoiceField::new(&[
        ("user", SsoObjectType::User),
        ("group", SsoObjectType::Group),
        ("user container", SsoObjectType::UserContainer),
        ("group container", SsoObjectType::GroupContainer),
        ("user and group container", SsoObjectType::Container),
    ]);
    r.field("name", TextRules::with_max_chars(255), "A name or a DN. Unique within the filter.")
        .stored_at(at!(name))
        .required()
        .filterable(SEARCH_OR_IN);
    r.field("obj_type", kinds, "A container holds the DNs below it.")
        .stored_at(at!(kind))
        .filterable(EXACT);
    r.save = |w, draft| {
        crate::provision::accounting::sso::save_filter_object(w.transaction, draft.record)
    };
    r
}

pub fn logons() -> Resource<SsoLogon> {
    let about = "Who is logged on through ssoauth. DELETE logs them off.";
    let mut r =
        Resource::<SsoLogon>::new("ssosessions", PermissionArea::Sso, "GET", "GET DELETE", about);
    r.field("username", TextRules::with_max_chars(253), "As it was sent.")
        .getter(|logon| logon.username.clone())
        .filterable(SEARCH_OR_IN);
    r.field("user_ip", TextRules::with_max_chars(45), "IPv4 or IPv6.")
        .getter(|logon| logon.address.map(|address| address.to_string()).unwrap_or_default())
        .unique_key()
        .filterable(EXACT_OR_IN);
    r.field("user_groups", ListField(TextRules::with_max_chars(253), 1000), "Their names.")
        .getter(|logon| logon.groups.clone());
    r.field("logged_on_at", TimestampField, "The latest time.").getter(|logon| logon.at);
    r.field(
        "sent_to",
        ListField(NameReference::in_resource("fgtgroupfilter"), 256),
        "The firewalls that have acknowledged it.",
    )
    .getter_with_context(|scope, logon| {
        logon
            .notifications
            .iter()
            .filter(|told| told.at == logon.at)
            .filter_map(|told| Some(scope.view.get(told.filter)?.id))
            .collect()
    });
    r.delete = |w, logon| sso::end_logon(w.transaction, logon);
    r
}
