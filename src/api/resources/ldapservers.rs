//! `/ldapservers/`, with its connection test and its import.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::{Value, json};

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{
    Action, Choice, EXACT, Flag, List, Nested, Nullable, Number, Outbound, Resource, SecretText,
    Text, Time, Uri, at,
};
use crate::model::{Area, GroupMapping, Id, LdapPreset, LdapServer, Missing, Reason};
use crate::provision::directory_import::{self, ImportError};
use crate::provision::realms;
use crate::store::Invalid;

const DN: Text = Text::max(1024);
const URL: Text = Text::max(300).checked(|text| {
    let is_sound = |url: hyper::Uri| {
        let is_host = url
            .authority()
            .is_some_and(|host| !host.as_str().contains('@') && !host.host().is_empty());
        is_host
            && ["ldap://", "ldaps://"].iter().any(|scheme| text.starts_with(scheme))
            && url.path().len() <= 1
    };
    text.parse()
        .is_ok_and(is_sound)
        .then_some(())
        .ok_or("This must be like ldaps://host or ldap://host:389.")
});
const FILTER: Text = Text::max(4096).checked(|text| {
    // The parser recurses.
    let depths = text.chars().scan(0, |depth, c| {
        *depth += i32::from(c == '(') - i32::from(c == ')');
        Some(*depth)
    });
    let is_sound =
        depths.max() <= Some(24) && text.starts_with('(') && ldap3::parse_filter(text).is_ok();
    is_sound.then_some(()).ok_or("This must be an LDAP filter, in parentheses, at most 24 deep.")
});
const ATTRIBUTE: Text = Text::max(64).checked(|text| {
    let is_sound = text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    is_sound.then_some(()).ok_or("This must be the name of an attribute.")
});

pub fn declare() -> Resource<LdapServer> {
    let about = "Directories, which check the passwords of a realm.";
    let mut r = Resource::<LdapServer>::new(
        "ldapservers",
        Area::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(255), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("url", URL, "Like ldaps://dc1.example.com.").stored(at!(url)).required();
    r.field("secondary_url", URL, "A replica, tried if the first fails.")
        .stored(at!(secondary_url));
    r.field("starttls", Flag, "For ldap://. Nothing is sent unless the certificate is good.")
        .stored(at!(starttls));
    r.field("certificate_authority", Nullable(Uri::to("trustedcas")), "In place of the system's.")
        .stored(at!(authority));
    r.field("timeout_seconds", Number(1, 60), "For each server.").stored(at!(timeout_seconds));
    r.field("base_dn", DN, "Users are looked for below it.").stored(at!(base_dn)).required();
    r.field("bind_dn", DN, "Who searches; empty for anonymous.").stored(at!(bind_dn));
    r.field("bind_password", SecretText(Text::max(1024)), "Required with bind_dn.")
        .set(|d, password| d.record.bind_password = password);
    let presets = Choice::of(&[
        ("openldap", LdapPreset::OpenLdap),
        ("active_directory", LdapPreset::ActiveDirectory),
    ]);
    r.field("preset", presets, "Stands in for each of the next four that is empty.")
        .stored(at!(preset));
    r.field("username_attribute", ATTRIBUTE, "Holds the name that users type.")
        .stored(at!(username_attribute));
    r.field("id_attribute", ATTRIBUTE, "Never changes for an entry; or dn.")
        .stored(at!(id_attribute));
    r.field("user_filter", FILTER, "Only these entries can log in.").stored(at!(user_filter));
    r.field("group_filter", FILTER, "Selects the groups.").stored(at!(group_filter));
    r.field("group_base_dn", DN, "If groups are not below base_dn.").stored(at!(group_base_dn));
    r.field("groups", List(Uri::to("usergroups"), 100), "All of its users are in these.")
        .stored(at!(groups));
    let mapping = Nested::<GroupMapping>::new(|f| {
        f.field("dn", DN, "A group in the directory.").stored(at!(dn)).required();
        f.field("group", Uri::to("usergroups"), "Its members are in this, nested ones too.")
            .stored(at!(group))
            .required();
    });
    r.field("group_map", List(mapping, 1000), "From the directory's groups to Postern's.")
        .stored(at!(group_map));
    r.field("import_filter", FILTER, "Narrows an import of everyone.").stored(at!(import_filter));
    r.field("import_minutes", Number(0u32, 525_600), "How often everyone is imported; 0 is never.")
        .stored(at!(import_minutes));
    let choices = Choice::of(&[
        ("keep", Missing::Keep),
        ("disable", Missing::Disable),
        ("delete", Missing::Delete),
    ]);
    r.field("missing_users", choices, "For imported users whom such an import no longer finds.")
        .stored(at!(missing));
    r.field("last_import", Nullable(Time), "When it began.")
        .get(|server| server.last_import.as_ref().map(|last| last.0));
    r.field("last_import_result", Nullable(Text::max(4096)), "How it ended.")
        .get(|server| server.last_import.clone().map(|last| last.1));
    r.sends_secrets = Some(Outbound {
        destination: &["url", "secondary_url", "starttls", "certificate_authority"],
        secrets: |server| vec![("bind_password", &server.bind_password)],
    });
    r.save = |w, draft| {
        let mut server = LdapServer { changed: w.context.now, ..draft.record };
        if server.bind_dn.is_empty() {
            server.bind_password = Default::default();
        } else if server.bind_password.expose().is_empty() {
            return Err(Invalid::field("bind_password", "This is required with bind_dn."));
        }
        w.transaction.put(server)
    };
    r.delete = |w, server| realms::delete_server(w.transaction, server);
    r
}

pub fn test() -> Action<String> {
    let about = "Connects to each URL, binds, and reads base_dn.";
    let statuses = &[(200, "All are well."), (503, "One is not; its error says why.")];
    let mut action = Action::new(
        "ldapservers/{parent}/test",
        Area::Realms,
        about,
        statuses,
        |api, call, name| Box::pin(run_test(api, call, name)),
    );
    action
        .fields
        .field("username", Text::max(253), "A user to look for.")
        .set(|d, name| d.record = name);
    action
}

async fn run_test(api: Arc<Api>, call: Call, name: String) -> Result<Reply, Error> {
    let view = api.store.snapshot();
    let results = api.courier.directories.test(&view, &server(&api, &call)?, &name).await;
    let is_well = results.iter().all(|(_, result)| result.is_ok());
    let show = |(url, result): (_, Result<Option<crate::remote::ldap::Entry>, _>)| match result {
        Ok(None) => json!({ "url": url, "ok": true }),
        Ok(Some(entry)) => {
            let groups: Value =
                entry.groups.iter().filter_map(|id| Some(view.get(*id)?.name.clone())).collect();
            json!({ "url": url, "ok": true, "dn": entry.dn, "groups": groups })
        }
        Err(fault) => json!({ "url": url, "ok": false, "error": fault }),
    };
    let body = Body::Object(json!({ "servers": results.into_iter().map(show).collect::<Value>() }));
    Ok(if is_well {
        Reply::ok(body)
    } else {
        Reply::new(StatusCode::SERVICE_UNAVAILABLE, body).because(Reason::RemoteUnavailable)
    })
}

pub fn import() -> Action<Option<Vec<String>>> {
    let about = "Imports users into ldapusers: all of them, or none.";
    let mut action = Action::new(
        "ldapservers/{parent}/import",
        Area::LdapUsers,
        about,
        &[(200, "Done.")],
        |api, call, names| Box::pin(run_import(api, call, names)),
    );
    action
        .fields
        .field("usernames", List(Text::max(253), 1000), "Everyone, if it is left out.")
        .set(|d, names| d.record = Some(names));
    action
}

async fn run_import(api: Arc<Api>, call: Call, names: Option<Vec<String>>) -> Result<Reply, Error> {
    if names.as_ref().is_some_and(Vec::is_empty) {
        return Err(
            Invalid::field("usernames", "This is empty. Leave it out to import everyone.").into()
        );
    }
    let (server, names, _bulky) =
        (server(&api, &call)?, names.unwrap_or_default(), api.bulky.acquire().await);
    let summary = directory_import::import(&api.store, &api.courier, &api.audit, server, &names)
        .await
        .map_err(|error| match error {
            ImportError::Directory(_) => {
                Error::Unavailable(Reason::ImportFailed, error.to_string())
            }
            ImportError::Invalid(invalid) => invalid.into(),
            ImportError::Store(error) => error.into(),
        })?;
    let body = json!({ "found": summary.found, "added": summary.added, "missing": summary.removed, "skipped": summary.skipped });
    Ok(Reply::changed(StatusCode::OK, Body::Object(body), format!("{} users", summary.found)))
}

fn server(api: &Api, call: &Call) -> Result<Arc<LdapServer>, Error> {
    call.parent.and_then(|id| api.store.view().get(Id::new(id)).cloned()).ok_or(Error::NotFound)
}
