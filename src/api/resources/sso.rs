//! `/ssosettings/`, `/ssogroup/`, `/fgtgroupfilter/` with its objects, and `/ssosessions/`.

use crate::api::resource::{
    Choice, EXACT, Flag, List, Name, Number, ONE_OF, Outbound, Parent, Resource, SEARCH_IN,
    SecretText, Text, Time, Uri, at,
};
use crate::model::{
    Area, FilterObject, GroupFilter, Id, Logon, ObjectType, SsoGroup, SsoSettings, contact,
};
use crate::provision::sso;

pub fn settings() -> Resource<SsoSettings> {
    let mut r = Resource::<SsoSettings>::singleton("ssosettings", Area::Sso, "How ssoauth works.");
    r.field("enabled", Flag, "False also logs everyone off.").stored(at!(enabled));
    r.field("realm", Name::in_resource("realms"), "Gives the groups of a logon that names none.")
        .stored(at!(realm));
    r.field(
        "logon_minutes",
        Number(1u32, 525_600),
        "A logon ends after this long, unless it is repeated.",
    )
    .stored(at!(logon_minutes));
    r
}

pub fn groups() -> Resource<SsoGroup> {
    let about = "Names of groups, for group filters.";
    let mut r =
        Resource::<SsoGroup>::new("ssogroup", Area::Sso, "GET POST DELETE", "GET DELETE", about);
    r.field("name", Text::max(50), "Unique.").stored(at!(name)).key().filter(ONE_OF);
    r
}

pub fn filters() -> Resource<GroupFilter> {
    let about = "Firewalls that are told of logons, by RADIUS accounting.";
    let mut r = Resource::<GroupFilter>::new(
        "fgtgroupfilter",
        Area::Sso,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("shortname", Text::max(32), "Unique.").stored(at!(name)).key().filter(SEARCH_IN);
    r.field(
        "nasname",
        Text::max(128).checked(contact::host),
        "Its name or address. Unique, with port.",
    )
    .stored(at!(host))
    .required();
    r.field("name", Text::max(32), "The same as shortname.").get(|filter| filter.name.clone());
    r.field("address", Text::max(128), "The same as nasname.").get(|filter| filter.host.clone());
    r.field("port", Number(1, u16::MAX), "Its UDP port.").stored(at!(port));
    r.field(
        "secret",
        SecretText(Text::max(128)),
        "The shared secret. Nothing is sent without one.",
    )
    .set(|d, secret| d.record.secret = secret);
    r.field("sso_groups", List(Uri::to("ssogroup"), 1000), "It is told of their members.")
        .stored(at!(groups));
    r.field("filtered", Flag, "False tells it of everyone. Any group or object turns it on.")
        .stored(at!(filtered));
    r.sends_secrets = Some(Outbound {
        destination: &["nasname", "port"],
        secrets: |filter| vec![("secret", &filter.secret)],
    });
    r.save = |w, draft| crate::provision::sso::save_filter(w.transaction, draft.record);
    r
}

pub fn objects() -> Resource<FilterObject> {
    let (path, about) = ("fgtgroupfilter/{parent}/ssofilterobjects", "Whom a firewall is told of.");
    let mut r = Resource::<FilterObject>::new(
        path,
        Area::Sso,
        "GET POST PUT DELETE",
        "GET PATCH DELETE",
        about,
    );
    r.nest(Parent {
        find: |view, id| view.get(Id::<GroupFilter>::new(id)).map(|filter| filter.id.link()),
        adopt: |object, id| object.filter = Id::new(id),
    });
    let kinds = Choice::of(&[
        ("user", ObjectType::User),
        ("group", ObjectType::Group),
        ("user container", ObjectType::UserContainer),
        ("group container", ObjectType::GroupContainer),
        ("user and group container", ObjectType::Container),
    ]);
    r.field("name", Text::max(255), "A name or a DN. Unique within the filter.")
        .stored(at!(name))
        .required()
        .filter(SEARCH_IN);
    r.field("obj_type", kinds, "A container holds the DNs below it.")
        .stored(at!(kind))
        .filter(EXACT);
    r.save = |w, draft| crate::provision::sso::save_object(w.transaction, draft.record);
    r
}

pub fn logons() -> Resource<Logon> {
    let about = "Who is logged on through ssoauth. DELETE logs them off.";
    let mut r = Resource::<Logon>::new("ssosessions", Area::Sso, "GET", "GET DELETE", about);
    r.field("username", Text::max(253), "As it was sent.")
        .get(|logon| logon.username.clone())
        .filter(SEARCH_IN);
    r.field("user_ip", Text::max(45), "IPv4 or IPv6.")
        .get(|logon| logon.address.map(|address| address.to_string()).unwrap_or_default())
        .key()
        .filter(ONE_OF);
    r.field("user_groups", List(Text::max(253), 1000), "Their names.")
        .get(|logon| logon.groups.clone());
    r.field("logged_on_at", Time, "The latest time.").get(|logon| logon.at);
    r.field(
        "sent_to",
        List(Name::in_resource("fgtgroupfilter"), 256),
        "The firewalls that have acknowledged it.",
    )
    .join(|scope, logon| {
        logon
            .told
            .iter()
            .filter(|told| told.at == logon.at)
            .filter_map(|told| Some(scope.view.get(told.filter)?.id))
            .collect()
    });
    r.delete = |w, logon| sso::end(w.transaction, logon);
    r
}
