//! Declares the actions below an LDAP server: `test/` checks the connection, and `import/` copies
//! the directory's users into `/ldapusers/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::{Map, Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, ListField, TextRules, at};
use crate::http::HttpError;
use crate::model::{Id, LdapServer, PermissionArea, Reason};
use crate::provision::realms::directory_import::{self, LdapImportError};
use crate::remote::ldap::LdapUrlTest;
use crate::store::{Snapshot, ValidationError};

/// Unlike a local username, the name of a directory's user may contain any printable character.
const DIRECTORY_USERNAME: TextRules = TextRules::with_max_chars(253);

#[derive(Default)]
pub struct LdapTestInput {
    /// Empty if no user is to be looked up.
    username: String,
}

pub fn declare_test() -> ActionEndpoint<LdapTestInput> {
    let mut action = ActionEndpoint::new(
        "ldapservers/{parent}/test",
        PermissionArea::Realms,
        "Connects to each URL, binds, and reads base_dn.",
        &[(200, "Every URL works."), (503, "At least one URL failed. Its error says why.")],
        |api, call, input| Box::pin(test_connection(api, call, input)),
    );
    action
        .fields
        .field("username", DIRECTORY_USERNAME, "Give a name to look that user up as well.")
        .stored_at(at!(username));
    action
}

async fn test_connection(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: LdapTestInput,
) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let server = find_server_in_path(&view, &call)?;
    let tests = api.outbound.ldap.test_urls(&view, &server, &input.username).await;
    let results: Value = tests.iter().map(|test| test_to_json(&view, test)).collect();
    let body = ApiReplyBody::Object(json!({ "servers": results }));
    if tests.iter().all(|test| test.result.is_ok()) {
        return Ok(ApiReply::ok(body));
    }
    Ok(ApiReply::new(StatusCode::SERVICE_UNAVAILABLE, body).with_reason(Reason::RemoteUnavailable))
}

fn test_to_json(view: &Snapshot, test: &LdapUrlTest) -> Value {
    let findings = match &test.result {
        Ok(findings) => findings,
        Err(error) => return json!({ "url": test.url, "ok": false, "error": error.to_string() }),
    };
    let mut result = Map::new();
    result.insert("url".into(), test.url.as_str().into());
    result.insert("ok".into(), true.into());
    if !findings.unknown_groups.is_empty() {
        result.insert("unknown_groups".into(), findings.unknown_groups.clone().into());
    }
    if let Some(entry) = &findings.user {
        let groups = entry.groups.iter().filter_map(|id| view.get(*id));
        result.insert("dn".into(), entry.dn.as_str().into());
        result.insert("groups".into(), groups.map(|group| group.name.as_str()).collect());
        if let Some(reason) = entry.state.refusal() {
            result.insert("reason".into(), reason.code().into());
            result.insert("hint".into(), reason.hint().into());
        }
    }
    result.into()
}

#[derive(Default)]
pub struct LdapImportInput {
    /// `None` imports every user.
    usernames: Option<Vec<String>>,
}

pub fn declare_import() -> ActionEndpoint<LdapImportInput> {
    let mut action = ActionEndpoint::new(
        "ldapservers/{parent}/import",
        PermissionArea::LdapUsers,
        "Imports the directory's users into ldapusers. If the import fails, no user is changed.",
        &[(200, "The users were imported.")],
        |api, call, input| Box::pin(import_users(api, call, input)),
    );
    action
        .fields
        .field(
            "usernames",
            ListField(DIRECTORY_USERNAME, 1000),
            "The users to import. Leave this out to import everyone.",
        )
        .setter(|draft, usernames| draft.record.usernames = Some(usernames));
    action
}

async fn import_users(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: LdapImportInput,
) -> Result<ApiReply, HttpError> {
    // A script whose list happens to be empty must not import the whole directory.
    if input.usernames.as_ref().is_some_and(Vec::is_empty) {
        let message = "This is empty. Leave it out to import everyone.";
        return Err(ValidationError::for_field("usernames", message).into());
    }
    let usernames = input.usernames.unwrap_or_default();
    let server = find_server_in_path(&api.store.view(), &call)?;
    // An import holds all of the directory's entries in memory.
    let _permit = api.bulk_permit.acquire().await;
    let summary =
        directory_import::import_users(&api.store, &api.outbound, &api.audit, server, &usernames)
            .await
            .map_err(to_http_error)?;
    let mut body = json!({
        "found": summary.found,
        "added": summary.added,
        "missing": summary.removed,
        "skipped": summary.skipped,
    });
    if let Some(fields) = body.as_object_mut()
        && !summary.skipped_mobile_numbers.is_empty()
    {
        fields.insert("skipped_mobile_numbers".into(), summary.skipped_mobile_numbers.into());
    }
    let detail = format!("{} users", summary.found);
    Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), detail))
}

fn to_http_error(error: LdapImportError) -> HttpError {
    match error {
        LdapImportError::Directory(_) => HttpError::unavailable(Reason::ImportFailed, error),
        LdapImportError::Invalid(invalid) => invalid.into(),
        LdapImportError::Store(unavailable) => unavailable.into(),
    }
}

fn find_server_in_path(view: &Snapshot, call: &ApiCall) -> Result<Arc<LdapServer>, HttpError> {
    let id = call.parent_id.ok_or_else(HttpError::not_found)?;
    view.get(Id::new(id)).cloned().ok_or_else(HttpError::not_found)
}
