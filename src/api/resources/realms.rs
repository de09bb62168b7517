//! `/realms/`.

use serde_json::Value;

use crate::api::ROOT;
use crate::api::resource::{
    ANY_CASE, Choice, EXACT, Flag, Kind, Nullable, Resource, Text, Uri, at,
};
use crate::model::{Area, Id, Realm, Server};
use crate::provision::realms;
use crate::store::{Invalid, Snapshot};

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
        Area::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    let name = Text::max(253).checked(|name| {
        match name.contains(['@', '\\', '/']) || name.trim() != name {
            true => Err("This may not contain @, \\ or /, nor start or end with a space."),
            false => Ok(()),
        }
    });
    r.field("name", name, "Unique, and matched, in any case.")
        .stored(at!(name))
        .key()
        .filter(ANY_CASE);
    let sources =
        Choice::of(&[("local", Source::Local), ("ldap", Source::Ldap), ("radius", Source::Radius)]);
    r.field("source", sources, "Who checks passwords.")
        .get(|realm| source(realm.server))
        .set(|d, source| d.extra.source = Some(source))
        .filter(EXACT);
    r.field("server", Nullable(Text::max(2048)), "The URI of one of ldapservers or radiusservers.")
        .get(|realm| {
            realm.server.map(|server| match server {
                Server::Ldap(id) => format!("{ROOT}ldapservers/{id}/"),
                Server::Radius(id) => format!("{ROOT}radiusservers/{id}/"),
            })
        })
        .set(|d, uri| d.extra.server = Some(uri));
    r.field("imported_only", Flag, "Remote users who were not imported are refused.")
        .stored(at!(imported_only));
    r.save = |w, draft| {
        let server = server(w.transaction, draft.record.server, draft.extra)?;
        if draft.record.id == Id::FIRST && server.is_some() {
            return Err(Invalid::field("source", "The first realm is always local."));
        }
        w.transaction.put(Realm { server, ..draft.record })
    };
    r.delete = |w, realm| realms::delete(w.transaction, realm.id);
    r
}

fn source(server: Option<Server>) -> Source {
    match server {
        None => Source::Local,
        Some(Server::Ldap(_)) => Source::Ldap,
        Some(Server::Radius(_)) => Source::Radius,
    }
}

fn server(view: &Snapshot, old: Option<Server>, change: Change) -> Result<Option<Server>, Invalid> {
    let find = |uri: String| {
        let is_radius = uri.contains("radiusservers") || change.source == Some(Source::Radius);
        match is_radius {
            true => Uri::to("radiusservers").parse(view, &Value::from(uri)).map(Server::Radius),
            false => Uri::to("ldapservers").parse(view, &Value::from(uri)).map(Server::Ldap),
        }
    };
    let new = match change.server {
        Some(uri) => {
            uri.map(find).transpose().map_err(|message| Invalid::field("server", message))?
        }
        None => old.filter(|_| change.source != Some(Source::Local)),
    };
    // Local users must be let in on purpose, and never by a server that was left out.
    let wanted = change.source.unwrap_or(source(new.or(old)));
    match source(new) == wanted {
        true => Ok(new),
        false => Err(Invalid::field(
            "server",
            "This must be a server of the kind in source, or null for local.",
        )),
    }
}
