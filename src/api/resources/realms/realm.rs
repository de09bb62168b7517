//! `/realms/`.

use serde_json::Value;

use crate::api::paths::API_ROOT;
use crate::api::resource::{
    BoolField, ChoiceField, EXACT, EXACT_ANY_CASE, FieldType, Nullable, Resource, TextRules,
    UriReference, at,
};
use crate::model::{Id, PermissionArea, Realm, RemoteServer};
use crate::provision::realms;
use crate::store::{Snapshot, ValidationError};

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Local,
    Ldap,
    Radius,
}

#[derive(Default)]
pub struct Change {
    source: Option<Source>,
    server: Option<Option<String>>,
}

pub fn declare() -> Resource<Realm, Change> {
    let about = "Named sources of users.";
    let mut r = Resource::<Realm, Change>::new(
        "realms",
        PermissionArea::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    let name = TextRules::with_max_chars(253).with_validator(|name| {
        match name.contains(['@', '\\', '/']) || name.trim() != name {
            true => Err("This may not contain @, \\ or /, nor start or end with a space."),
            false => Ok(()),
        }
    });
    r.field("name", name, "Unique, and matched, in any case.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT_ANY_CASE);
    let sources = ChoiceField::new(&[
        ("local", Source::Local),
        ("ldap", Source::Ldap),
        ("radius", Source::Radius),
    ]);
    r.field("source", sources, "Who checks passwords.")
        .getter(|realm| source(realm.server))
        .setter(|d, source| d.extra.source = Some(source))
        .filterable(EXACT);
    r.field(
        "server",
        Nullable(TextRules::with_max_chars(2048)),
        "The URI of one of ldapservers or radiusservers.",
    )
    .getter(|realm| {
        realm.server.map(|server| match server {
            RemoteServer::Ldap(id) => format!("{API_ROOT}ldapservers/{id}/"),
            RemoteServer::Radius(id) => format!("{API_ROOT}radiusservers/{id}/"),
        })
    })
    .setter(|d, uri| d.extra.server = Some(uri));
    r.field("imported_only", BoolField, "Remote users who were not imported are refused.")
        .stored_at(at!(imported_only));
    r.save = |w, draft| {
        let server = server(w.transaction, draft.record.server, draft.extra)?;
        if draft.record.id == Id::FIRST && server.is_some() {
            return Err(ValidationError::for_field("source", "The first realm is always local."));
        }
        w.transaction.put(Realm { server, ..draft.record })
    };
    r.delete = |w, realm| realms::delete_realm(w.transaction, realm.id);
    r
}

fn source(server: Option<RemoteServer>) -> Source {
    match server {
        None => Source::Local,
        Some(RemoteServer::Ldap(_)) => Source::Ldap,
        Some(RemoteServer::Radius(_)) => Source::Radius,
    }
}

fn server(
    view: &Snapshot,
    old: Option<RemoteServer>,
    change: Change,
) -> Result<Option<RemoteServer>, ValidationError> {
    let find = |uri: String| {
        let is_radius = uri.contains("radiusservers") || change.source == Some(Source::Radius);
        match is_radius {
            true => UriReference::to("radiusservers")
                .parse(view, &Value::from(uri))
                .map(RemoteServer::Radius),
            false => UriReference::to("ldapservers")
                .parse(view, &Value::from(uri))
                .map(RemoteServer::Ldap),
        }
    };
    let new = match change.server {
        Some(uri) => uri
            .map(find)
            .transpose()
            .map_err(|message| ValidationError::for_field("server", message))?,
        None => old.filter(|_| change.source != Some(Source::Local)),
    };
    // Local users must be let in on purpose, and never by a server that was left out.
    let wanted = change.source.unwrap_or(source(new.or(old)));
    match source(new) == wanted {
        true => Ok(new),
        false => Err(ValidationError::for_field(
            "server",
            "This must be a server of the kind in source, or null for local.",
        )),
    }
}
