//! `/accessreport/` and `/csv/accessreport/`: who can log in to a client, and what a user can reach.

use hyper::header::{CONTENT_DISPOSITION, HeaderName};
use serde_json::{Value, json};

use crate::api::access_changes::{UNKNOWN_USERS_NOTE, client_area, policy_area};
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::paths::API_ROOT;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, EXACT, PagePosition, TextRules, offset_and_limit};
use crate::api::resources::users::user_fields::require_view_permission;
use crate::auth::{AccessReport, AccessRow, Protocol, ReportedClient, Subject, SubjectKind};
use crate::http::HttpError;
use crate::model::{
    MacAddress, MacDevice, PermissionArea, Permissions, Realm, UsernameFormat, normalize_username,
};
use crate::store::{Snapshot, ValidationError};
use crate::wire::sheet::{self, escape_formulas};

/// A CSV file is built in memory, so a larger report must be read page by page.
const MAX_CSV_BYTES: usize = 128 << 20;
const MAX_CSV_ROWS: usize = 1_000_000;

/// The columns of the CSV file, which are the fields of an [`AccessRow`].
const COLUMNS: [&str; 16] = [
    "subject_type",
    "username",
    "server",
    "login_name",
    "protocol",
    "client",
    "policy",
    "methods",
    "factors",
    "second_factor",
    "conditions",
    "except_policies",
    "until",
    "reply_attributes",
    "privilege_level",
    "rules",
];

pub fn declare() -> ActionEndpoint<()> {
    with_parameters(ActionEndpoint::new(
        "accessreport",
        PermissionArea::Users,
        "Lists who can log in to a client, or what a user or a MAC device can reach, with the \
        policy, factors, conditions and rights of each login. Give client, username or both, and \
        page with offset and limit. It also needs permission to view the clients and the policies.",
        &[(200, "The reply holds one page of rows, and notes on what the report leaves out.")],
        |api, call, ()| {
            Box::pin(async move { api.run_blocking(move |api| page(api, &call)).await })
        },
    ))
}

pub fn declare_csv() -> ActionEndpoint<()> {
    with_parameters(ActionEndpoint::new(
        "csv/accessreport",
        PermissionArea::Users,
        "Gives all the rows of accessreport as a CSV file.",
        &[(200, "The reply is the file.")],
        |api, call, ()| {
            Box::pin(async move { api.run_blocking(move |api| file(api, &call)).await })
        },
    ))
}

/// Documents the query string, which [`Selection::parse`] reads.
fn with_parameters(mut action: ActionEndpoint<()>) -> ActionEndpoint<()> {
    action.spec.list_methods = parse_methods("GET");
    for (name, help) in [
        ("client", "The name of a RADIUS or TACACS+ client."),
        ("username", "A user's name, alone or with a realm, or a device's MAC address."),
        ("protocol", "Give radius or tacacs to leave out the clients of the other protocol."),
    ] {
        action.fields.field(name, TextRules::with_max_chars(4096), help).filterable(EXACT);
    }
    action
}

/// The report that a query asks for, cut down to what the caller may view.
struct Selection<'v> {
    report: AccessReport<'v>,
    /// The subject types and the protocols that are left out for lack of permission.
    withheld: Vec<&'static str>,
}

impl<'v> Selection<'v> {
    fn parse(view: &'v Snapshot, call: &ApiCall) -> Result<Self, HttpError> {
        let client_name = call.query.get("client").unwrap_or("");
        let username = call.query.get("username").unwrap_or("").trim();
        if client_name.is_empty() && username.is_empty() {
            return Err(
                ValidationError::for_field("client", "Give a client, a username or both.").into()
            );
        }
        let mut withheld = Vec::new();

        let protocols = permitted_protocols(call, &mut withheld)?;
        let mut clients = ReportedClient::all_in(view);
        clients.retain(|client| protocols.contains(&client.protocol));
        if !client_name.is_empty() {
            clients.retain(|client| client.name == client_name);
            if clients.is_empty() {
                let message = "There is no such client among those that you may view.";
                return Err(ValidationError::for_field("client", message).into());
            }
        }

        let is_visible = |kind: SubjectKind| may_view(call, kind.permission_area());
        withheld.extend(
            SubjectKind::ALL.iter().filter(|kind| !is_visible(**kind)).map(|kind| kind.name()),
        );
        let mut subjects = if username.is_empty() {
            Subject::all_in(&[view])
        } else {
            subjects_named(view, username)
        };
        subjects.retain(|subject| is_visible(subject.kind()));
        if subjects.is_empty() && !username.is_empty() {
            let message = "There is no such user among those that you may view. A remote user is \
                known only after an import or a first login.";
            return Err(ValidationError::for_field("username", message).into());
        }
        Ok(Self { report: AccessReport { view, now: call.now, subjects, clients }, withheld })
    }
}

fn may_view(call: &ApiCall, area: PermissionArea) -> bool {
    call.caller.permissions.contains(Permissions::view(area))
}

/// Lists the protocols that the query asks for and the caller may view. Fails if that leaves none.
fn permitted_protocols(
    call: &ApiCall,
    withheld: &mut Vec<&'static str>,
) -> Result<Vec<Protocol>, HttpError> {
    let wanted = call.query.get("protocol").unwrap_or("");
    let mut permitted = Vec::new();
    let mut error = ValidationError::for_field("protocol", "Choose radius or tacacs.").into();
    for protocol in [Protocol::Radius, Protocol::Tacacs] {
        if !wanted.is_empty() && wanted != protocol.name() {
            continue;
        }
        let areas = [client_area(protocol), policy_area(protocol)];
        match areas.into_iter().try_for_each(|area| require_view_permission(call, area)) {
            Ok(()) => permitted.push(protocol),
            Err(refusal) => {
                withheld.push(protocol.name());
                error = refusal;
            }
        }
    }
    if permitted.is_empty() { Err(error) } else { Ok(permitted) }
}

/// Finds every user whom a name could mean, in any realm, and the MAC device that it could mean.
fn subjects_named<'v>(view: &'v Snapshot, name: &str) -> Vec<Subject<'v>> {
    let mut accounts: Vec<_> = view.local_account_by_name(name).into_iter().collect();
    accounts.extend(view.remote_accounts_by_name(name));
    for form in [UsernameFormat::At, UsernameFormat::Backslash, UsernameFormat::Slash] {
        if let Some(qualified) = form.split(name)
            && let Some(realm) =
                view.table::<Realm>().find_by_key(&normalize_username(qualified.realm))
        {
            accounts.extend(match realm.server {
                None => view.local_account_by_name(qualified.username),
                Some(server) => view.remote_account(server, qualified.username),
            });
        }
    }
    accounts.sort_by_key(|account| account.user.id);
    accounts.dedup_by_key(|account| account.user.id);
    let mut subjects: Vec<_> =
        accounts.into_iter().map(|account| Subject::User(&account.user)).collect();

    // Six hexadecimal digits could be a mistyped name, so a vendor counts only if it has an entry.
    if let Some(address) = MacAddress::parse_pattern(name.as_bytes()) {
        let find =
            |address: MacAddress| view.table::<MacDevice>().find_by_key(&address.to_string());
        match find(address).or_else(|| find(address.vendor_wildcard())) {
            Some(entry) => subjects.extend(Subject::for_mac_entry(&[view], entry)),
            None if subjects.is_empty() && address != address.vendor_wildcard() => {
                subjects.push(Subject::MacDevice { entry: None, address });
            }
            None => {}
        }
    }
    subjects
}

fn page(api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let Selection { report, withheld } = Selection::parse(&view, call)?;
    let (offset, limit) = offset_and_limit(&call.query)?;
    let mut rows = Vec::new();
    let total_count = report.visit_rows(offset..offset.saturating_add(limit), |row| rows.push(row));

    let position = PagePosition { offset, limit, total_count };
    let body = json!({
        "meta": position.to_json(&format!("{API_ROOT}accessreport/"), &call.query),
        "objects": rows,
        "withheld": withheld,
        "note": UNKNOWN_USERS_NOTE,
    });
    Ok(reply(call, ApiReplyBody::Document(body)))
}

fn file(api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let Selection { report, withheld } = Selection::parse(&view, call)?;
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    let mut written = writer.write_record(COLUMNS);
    let row_count = report.visit_rows(0..MAX_CSV_ROWS, |row| {
        if written.is_ok() && writer.get_ref().len() <= MAX_CSV_BYTES {
            written = writer.write_record(cells(&row));
        }
    });
    written.map_err(|_| HttpError::internal())?;
    let content = writer.into_inner().map_err(|_| HttpError::internal())?;
    if row_count > MAX_CSV_ROWS || content.len() > MAX_CSV_BYTES {
        return Err(HttpError::bad_request(format!(
            "The report has {row_count} rows, and is too large for one file. Read accessreport \
            page by page."
        )));
    }

    let content = sheet::with_byte_order_mark(content);
    let file = ApiReplyBody::File { media_type: "text/csv; charset=utf-8", content };
    Ok(reply(call, file)
        .with_header(CONTENT_DISPOSITION, "attachment; filename=\"accessreport.csv\"")
        .with_header(HeaderName::from_static("postern-note"), UNKNOWN_USERS_NOTE)
        .with_header(HeaderName::from_static("postern-withheld"), withheld.join(", ")))
}

fn cells(row: &AccessRow) -> [String; COLUMNS.len()] {
    let row = json!(row);
    COLUMNS.map(|column| escape_formulas(&row.get(column).map(cell_text).unwrap_or_default()))
}

fn cell_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell_text).collect::<Vec<_>>().join(" | "),
        other => other.to_string(),
    }
}

fn reply(call: &ApiCall, body: ApiReplyBody) -> ApiReply {
    let mut reply = ApiReply::ok(body);
    reply.audit_note.username = call.query.get("username").unwrap_or("").into();
    reply
}
