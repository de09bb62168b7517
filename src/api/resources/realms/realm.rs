//! Declares `/realms/`. A realm gives a name to a source of users: the local users, an LDAP
//! directory or another RADIUS server.

use serde_json::Value;

use crate::api::paths::API_ROOT;
use crate::api::resource::{
    BoolField, ChoiceField, Draft, EXACT, EXACT_ANY_CASE, FieldType, Nullable, Resource,
    ResourceWriter, TextRules, UriReference, at,
};
use crate::model::contact::TextError;
use crate::model::{Id, PermissionArea, Realm, RemoteServer};
use crate::provision::realms::{self, RealmServerChange, RealmSource, server_groups};
use crate::store::{Snapshot, ValidationError};

const NAME: TextRules = TextRules::with_max_chars(253).with_format(check_realm_name);
const SOURCE: ChoiceField<RealmSource> = ChoiceField::new(&[
    ("local", RealmSource::Local),
    ("ldap", RealmSource::Ldap),
    ("radius", RealmSource::Radius),
]);

/// The fields that choose a realm's server. Each is `None` if the request does not mention it.
#[derive(Default)]
pub struct RealmInput {
    source: Option<RealmSource>,
    /// `Some(None)` is an explicit null, which removes the server.
    server_uri: Option<Option<String>>,
}

pub fn declare() -> Resource<Realm, RealmInput> {
    let mut resource = Resource::<Realm, RealmInput>::new(
        "realms",
        PermissionArea::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Named sources of users.",
    );
    resource
        .field("name", NAME, "The realm's name, which must be unique. Case is ignored.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT_ANY_CASE);
    resource
        .field(
            "source",
            SOURCE,
            "Chooses who checks passwords: Postern itself, an LDAP directory or a RADIUS server.",
        )
        .getter(|realm| RealmSource::for_server(realm.server))
        .setter(|draft, source| draft.extra.source = Some(source))
        .filterable(EXACT);
    resource
        .field(
            "server",
            Nullable(TextRules::with_max_chars(2048)),
            "The URI of the server in ldapservers or radiusservers. It is null for a local realm.",
        )
        .getter(|realm| realm.server.map(server_uri))
        .setter(|draft, uri| draft.extra.server_uri = Some(uri));
    resource
        .field("imported_only", BoolField, "Refuse remote users who have not been imported.")
        .stored_at(at!(imported_only));
    resource.save = save_realm;
    resource.delete = |writer, realm| realms::delete_realm(writer.transaction, realm.id);
    resource
}

/// Refuses the characters that separate a realm from a username, and spaces at either end.
fn check_realm_name(name: &str) -> Result<(), TextError> {
    if name.contains(['@', '\\', '/']) || name.trim() != name {
        let message = "This may not contain @, \\ or /, nor start or end with a space.";
        return Err(TextError::InvalidFormat(message));
    }
    Ok(())
}

fn server_uri(server: RemoteServer) -> String {
    match server {
        RemoteServer::Ldap(id) => format!("{API_ROOT}ldapservers/{id}/"),
        RemoteServer::Radius(id) => format!("{API_ROOT}radiusservers/{id}/"),
    }
}

fn save_realm(
    writer: &mut ResourceWriter<'_>,
    draft: Draft<Realm, RealmInput>,
) -> Result<Id<Realm>, ValidationError> {
    let RealmInput { source, server_uri } = draft.extra;
    let server_change = match server_uri {
        None => RealmServerChange::NotMentioned,
        Some(None) => RealmServerChange::Remove,
        Some(Some(uri)) => RealmServerChange::Set(find_server(writer.transaction, uri, source)?),
    };
    let stored = writer.transaction.get(draft.record.id).cloned();
    let id = realms::save_realm(writer.transaction, draft.record, source, server_change)?;
    if let Some(saved) = writer.transaction.get(id) {
        let permissions = writer.caller.permissions;
        server_groups::check_realm(writer.transaction, permissions, stored.as_deref(), saved)?;
    }
    Ok(id)
}

/// Finds the server at `uri`. A bare id means an LDAP server, unless `source` says RADIUS.
fn find_server(
    view: &Snapshot,
    uri: String,
    source: Option<RealmSource>,
) -> Result<RemoteServer, ValidationError> {
    let is_radius = uri.contains("radiusservers") || source == Some(RealmSource::Radius);
    let uri = Value::String(uri);
    let server = if is_radius {
        UriReference::to("radiusservers").parse(view, &uri).map(RemoteServer::Radius)
    } else {
        UriReference::to("ldapservers").parse(view, &uri).map(RemoteServer::Ldap)
    };
    server.map_err(|error| ValidationError::for_field("server", error.to_string()))
}
