//! `/ldapservers/`, with its connection test and its import.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, EXACT, ListField, Nullable, NumberField, ObjectField,
    OutboundSecrets, Resource, SecretField, TextRules, TimestampField, UriReference, at,
};
use crate::http::HttpError;
use crate::model::{
    GroupMapping, Id, LdapPreset, LdapServer, MissingUserAction, PermissionArea, Reason,
};
use crate::provision::realms;
use crate::provision::realms::directory_import::{self, LdapImportError};
use crate::store::ValidationError;

const DN: TextRules = TextRules::with_max_chars(1024);
const URL: TextRules = TextRules::with_max_chars(300).with_validator(|text| {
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
const FILTER: TextRules = TextRules::with_max_chars(4096).with_validator(|text| {
    // The parser recurses.
    let depths = text.chars().scan(0, |depth, c| {
        *depth += i32::from(c == '(') - i32::from(c == ')');
        Some(*depth)
    });
    let is_sound =
        depths.max() <= Some(24) && text.starts_with('(') && ldap3::parse_filter(text).is_ok();
    is_sound.then_some(()).ok_or("This must be an LDAP filter, in parentheses, at most 24 deep.")
});
const ATTRIBUTE: TextRules = TextRules::with_max_chars(64).with_validator(|text| {
    let is_sound = text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    is_sound.then_some(()).ok_or("This must be the name of an attribute.")
});

pub fn declare() -> Resource<LdapServer> {
    let about = "Directories, which check the passwords of a realm.";
    let mut r = Resource::<LdapServer>::new(
        "ldapservers",
        PermissionArea::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(255), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("url", URL, "Like ldaps://dc1.example.com.").stored_at(at!(url)).required();
    r.field("secondary_url", URL, "A replica, tried if the first fails.")
        .stored_at(at!(secondary_url));
    r.field("starttls", BoolField, "For ldap://. Nothing is sent unless the certificate is good.")
        .stored_at(at!(starttls));
    r.field(
        "certificate_authority",
        Nullable(UriReference::to("trustedcas")),
        "In place of the system's.",
    )
    .stored_at(at!(trusted_ca));
    r.field("timeout_seconds", NumberField(1, 60), "For each server.")
        .stored_at(at!(timeout_seconds));
    r.field("base_dn", DN, "Users are looked for below it.").stored_at(at!(base_dn)).required();
    r.field("bind_dn", DN, "Who searches; empty for anonymous.").stored_at(at!(bind_dn));
    r.field(
        "bind_password",
        SecretField(TextRules::with_max_chars(1024)),
        "Required with bind_dn.",
    )
    .setter(|d, password| d.record.bind_password = password);
    let presets = ChoiceField::new(&[
        ("openldap", LdapPreset::OpenLdap),
        ("active_directory", LdapPreset::ActiveDirectory),
    ]);
    r.field("preset", presets, "Stands in for each of the next four that is empty.")
        .stored_at(at!(preset));
    r.field("username_attribute", ATTRIBUTE, "Holds the name that users type.")
        .stored_at(at!(username_attribute));
    r.field("id_attribute", ATTRIBUTE, "Never changes for an entry; or dn.")
        .stored_at(at!(id_attribute));
    r.field("user_filter", FILTER, "Only these entries can log in.").stored_at(at!(user_filter));
    r.field("group_filter", FILTER, "Selects the groups.").stored_at(at!(group_filter));
    r.field("group_base_dn", DN, "If groups are not below base_dn.").stored_at(at!(group_base_dn));
    r.field(
        "groups",
        ListField(UriReference::to("usergroups"), 100),
        "All of its users are in these.",
    )
    .stored_at(at!(groups));
    let mapping = ObjectField::<GroupMapping>::new(|f| {
        f.field("dn", DN, "A group in the directory.").stored_at(at!(dn)).required();
        f.field(
            "group",
            UriReference::to("usergroups"),
            "Its members are in this, nested ones too.",
        )
        .stored_at(at!(group))
        .required();
    });
    r.field("group_map", ListField(mapping, 1000), "From the directory's groups to Postern's.")
        .stored_at(at!(group_map));
    r.field("import_filter", FILTER, "Narrows an import of everyone.")
        .stored_at(at!(import_filter));
    r.field(
        "import_minutes",
        NumberField(0u32, 525_600),
        "How often everyone is imported; 0 is never.",
    )
    .stored_at(at!(import_minutes));
    let choices = ChoiceField::new(&[
        ("keep", MissingUserAction::Keep),
        ("disable", MissingUserAction::Disable),
        ("delete", MissingUserAction::Delete),
    ]);
    r.field("missing_users", choices, "For imported users whom such an import no longer finds.")
        .stored_at(at!(missing_user_action));
    r.field("last_import", Nullable(TimestampField), "When it began.")
        .getter(|server| server.last_import.as_ref().map(|last| last.0));
    r.field("last_import_result", Nullable(TextRules::with_max_chars(4096)), "How it ended.")
        .getter(|server| server.last_import.clone().map(|last| last.1));
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["url", "secondary_url", "starttls", "certificate_authority"],
        secrets: |server| vec![("bind_password", &server.bind_password)],
    });
    r.save = |w, draft| {
        let mut server = LdapServer { modified_at: w.context.now, ..draft.record };
        if server.bind_dn.is_empty() {
            server.bind_password = Default::default();
        } else if server.bind_password.expose().is_empty() {
            return Err(ValidationError::for_field(
                "bind_password",
                "This is required with bind_dn.",
            ));
        }
        w.transaction.put(server)
    };
    r.delete = |w, server| realms::delete_remote_server(w.transaction, server);
    r
}

pub fn test() -> ActionEndpoint<String> {
    let about = "Connects to each URL, binds, and reads base_dn.";
    let statuses = &[(200, "All are well."), (503, "One is not; its error says why.")];
    let mut action = ActionEndpoint::new(
        "ldapservers/{parent}/test",
        PermissionArea::Realms,
        about,
        statuses,
        |api, call, name| Box::pin(run_test(api, call, name)),
    );
    action
        .fields
        .field("username", TextRules::with_max_chars(253), "A user to look for.")
        .setter(|d, name| d.record = name);
    action
}

async fn run_test(
    api: Arc<ApiContext>,
    call: ApiCall,
    name: String,
) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let results = api.outbound.ldap.test_connection(&view, &server(&api, &call)?, &name).await;
    let is_well = results.iter().all(|(_, result)| result.is_ok());
    let show =
        |(url, result): (_, Result<Option<crate::remote::ldap::LdapUserEntry>, _>)| match result {
            Ok(None) => json!({ "url": url, "ok": true }),
            Ok(Some(entry)) => {
                let groups: Value = entry
                    .groups
                    .iter()
                    .filter_map(|id| Some(view.get(*id)?.name.clone()))
                    .collect();
                json!({ "url": url, "ok": true, "dn": entry.dn, "groups": groups })
            }
            Err(fault) => json!({ "url": url, "ok": false, "error": fault }),
        };
    let body = ApiReplyBody::Object(
        json!({ "servers": results.into_iter().map(show).collect::<Value>() }),
    );
    Ok(if is_well {
        ApiReply::ok(body)
    } else {
        ApiReply::new(StatusCode::SERVICE_UNAVAILABLE, body).with_reason(Reason::RemoteUnavailable)
    })
}

pub fn import() -> ActionEndpoint<Option<Vec<String>>> {
    let about = "Imports users into ldapusers: all of them, or none.";
    let mut action = ActionEndpoint::new(
        "ldapservers/{parent}/import",
        PermissionArea::LdapUsers,
        about,
        &[(200, "Done.")],
        |api, call, names| Box::pin(run_import(api, call, names)),
    );
    action
        .fields
        .field(
            "usernames",
            ListField(TextRules::with_max_chars(253), 1000),
            "Everyone, if it is left out.",
        )
        .setter(|d, names| d.record = Some(names));
    action
}

async fn run_import(
    api: Arc<ApiContext>,
    call: ApiCall,
    names: Option<Vec<String>>,
) -> Result<ApiReply, HttpError> {
    if names.as_ref().is_some_and(Vec::is_empty) {
        return Err(ValidationError::for_field(
            "usernames",
            "This is empty. Leave it out to import everyone.",
        )
        .into());
    }
    let (server, names, _bulky) =
        (server(&api, &call)?, names.unwrap_or_default(), api.bulk_permit.acquire().await);
    let summary =
        directory_import::import_users(&api.store, &api.outbound, &api.audit, server, &names)
            .await
            .map_err(|error| match error {
                LdapImportError::Directory(_) => {
                    HttpError::unavailable(Reason::ImportFailed, error.to_string())
                }
                LdapImportError::Invalid(invalid) => invalid.into(),
                LdapImportError::Store(error) => error.into(),
            })?;
    let body = json!({ "found": summary.found, "added": summary.added, "missing": summary.removed, "skipped": summary.skipped });
    Ok(ApiReply::for_change(
        StatusCode::OK,
        ApiReplyBody::Object(body),
        format!("{} users", summary.found),
    ))
}

fn server(api: &ApiContext, call: &ApiCall) -> Result<Arc<LdapServer>, HttpError> {
    call.parent_id
        .and_then(|id| api.store.view().get(Id::new(id)).cloned())
        .ok_or_else(HttpError::not_found)
}
