//! `postern user`: manages local users.

mod add;
mod details;
mod password;

use std::io::{self, IsTerminal};

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use details::UserDetailArgs;
use password::PasswordArgs;
use serde_json::{Value, json};

use super::api_client::{ApiClient, NamedResource};
use super::group::MEMBERSHIPS_PATH;
use super::group_members;
use super::json::{field_is_true, field_text, resource_uri, set_field, with_field};
use super::output::{self, ListColumn, ListPrinter, OutputFormat};
use super::prompt::Confirmation;
use crate::model::DisabledReason;

pub const USERS: NamedResource = NamedResource {
    path: "localusers/",
    name_filter: "username__iexact",
    noun: "user",
    list_command: "user list",
};

/// The resource that exports and imports users as CSV.
pub const USERS_CSV_PATH: &str = "csv/localusers/";

const COLUMNS: &[ListColumn] = &[
    ListColumn { heading: "USERNAME", field: "username" },
    ListColumn { heading: "FIRST NAME", field: "first_name" },
    ListColumn { heading: "LAST NAME", field: "last_name" },
    ListColumn { heading: "EMAIL", field: "email" },
    ListColumn { heading: "TOKEN", field: "token_type" },
    ListColumn { heading: "STATUS", field: "status" },
    ListColumn { heading: "LAST LOGIN", field: "last_login" },
];

/// The fields that `user show` leaves out of its text, because its `status` and `groups` lines
/// say the same more clearly.
const FIELDS_HIDDEN_IN_TEXT: [&str; 3] = ["active", "reason", "user_groups"];

#[derive(Subcommand)]
pub enum UserCommand {
    /// List users, or search them
    #[command(visible_alias = "search")]
    List(ListUsersArgs),
    /// Show a user with their groups and reply attributes
    Show { name: String },
    /// Add a user. The password is prompted for, or read from standard input
    Add(add::AddUserArgs),
    /// Change a user's details. Give an empty value to clear a field
    Set {
        name: String,
        #[command(flatten)]
        details: UserDetailArgs,
    },
    /// Set a user's password, which is prompted for or read from standard input
    Passwd(SetPasswordArgs),
    /// Remove every lock, clear the failure counts, and enable the account
    #[command(visible_alias = "enable")]
    Unlock {
        #[arg(required = true)]
        names: Vec<String>,
    },
    /// Refuse these users' logins until they are enabled
    Disable {
        #[arg(required = true)]
        names: Vec<String>,
    },
    /// Delete users permanently
    Delete {
        #[arg(required = true)]
        names: Vec<String>,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Print every user as CSV, without secrets
    Export,
}

#[derive(Args)]
pub struct ListUsersArgs {
    /// Only users whose name contains this, ignoring case
    text: Option<String>,
    /// Only users whose e-mail address contains this
    #[arg(long, value_name = "TEXT")]
    email: Option<String>,
    /// Only users who are not active
    #[arg(long)]
    disabled: bool,
    /// Stop after this many users
    #[arg(short = 'n', long, value_name = "COUNT")]
    limit: Option<usize>,
}

#[derive(Args)]
pub struct SetPasswordArgs {
    name: String,
    #[command(flatten)]
    password: PasswordArgs,
    /// The user must choose a new password at the next login
    #[arg(long)]
    must_change: bool,
}

pub fn run(command: UserCommand, api: &ApiClient, format: OutputFormat) -> Result<()> {
    match command {
        UserCommand::List(args) => list(api, format, &args),
        UserCommand::Show { name } => show(api, format, &name),
        UserCommand::Add(args) => add::run(&args, api, format),
        UserCommand::Set { name, details } => set_details(api, format, &name, &details),
        UserCommand::Passwd(args) => set_password(api, format, &args),
        UserCommand::Unlock { names } => {
            let users = api.get_all_by_name(&USERS, &names)?;
            let changes = json!({ "active": true, "is_locked": false });
            apply_to_each(format, &users, "Unlocked", |user| api.patch(user, &changes))
        }
        UserCommand::Disable { names } => {
            let users = api.get_all_by_name(&USERS, &names)?;
            let changes = json!({ "active": false });
            apply_to_each(format, &users, "Disabled", |user| api.patch(user, &changes))
        }
        UserCommand::Delete { names, confirmation } => {
            let users = api.get_all_by_name(&USERS, &names)?;
            confirmation.ask(&format!("Delete {}?", names.join(", ")))?;
            apply_to_each(format, &users, "Deleted", |user| {
                api.delete(user)?;
                Ok(user.clone())
            })
        }
        UserCommand::Export => export(api, format),
    }
}

fn list(api: &ApiClient, format: OutputFormat, args: &ListUsersArgs) -> Result<()> {
    let mut filters = Vec::new();
    if args.disabled {
        filters.push(("active", "false"));
    }
    if let Some(text) = &args.text {
        filters.push(("username__icontains", text));
    }
    if let Some(text) = &args.email {
        filters.push(("email__icontains", text));
    }
    let mut printer = ListPrinter::new(format, COLUMNS);
    api.for_each_up_to(USERS.path, &filters, args.limit.unwrap_or(usize::MAX), |user| {
        printer.push(&with_field(user, "status", describe_status(user)))
    })?;
    printer.finish()
}

fn show(api: &ApiClient, format: OutputFormat, name: &str) -> Result<()> {
    let mut user = api.get_by_name(&USERS, name)?;
    let memberships = api.list_all(MEMBERSHIPS_PATH, &[("user", resource_uri(&user)?)])?;
    let groups = group_members::describe(&memberships, "group_name", format);
    let attributes = fetch_reply_attributes(api, format, &user)?;
    let status = describe_status(&user);

    set_field(&mut user, "groups", groups);
    set_field(&mut user, "status", status);
    if format == OutputFormat::Text
        && let Some(fields) = user.as_object_mut()
    {
        fields.retain(|name, value| {
            *value != Value::Bool(false) && !FIELDS_HIDDEN_IN_TEXT.contains(&name.as_str())
        });
    }
    set_field(&mut user, "radius_attributes", attributes);
    format.print_record(&user)
}

fn set_details(
    api: &ApiClient,
    format: OutputFormat,
    name: &str,
    details: &UserDetailArgs,
) -> Result<()> {
    let changes = details.to_json()?;
    ensure!(changes != json!({}), "name something to change; see `postern user set --help`");
    let user = api.get_by_name(&USERS, name)?;
    let user = api.patch(&user, &changes)?;
    format.print_result(&user, &result_lines(format!("Changed the user {name}."), &user))
}

fn set_password(api: &ApiClient, format: OutputFormat, args: &SetPasswordArgs) -> Result<()> {
    let user = api.get_by_name(&USERS, &args.name)?;
    let password = args.password.choose()?;
    let mut changes = json!({ "change_password": args.must_change });
    password.add_to(&mut changes);
    // The server refuses a password for a token-only user, unless the same request ends that.
    if field_is_true(&user, "ftk_only") {
        set_field(&mut changes, "ftk_only", false);
    }
    let user = api.patch(&user, &changes)?;
    password.print_result(format, user, format!("Set the password of {}.", args.name))
}

/// Applies `action` to each user until one fails, and reports those that were done.
///
/// Nothing is printed until the end, so that a closed pipe cannot stop the work halfway.
fn apply_to_each(
    format: OutputFormat,
    users: &[Value],
    past_tense_verb: &str,
    action: impl Fn(&Value) -> Result<Value>,
) -> Result<()> {
    let mut records = Vec::new();
    let mut lines = Vec::new();
    let mut first_error = None;
    for user in users {
        let name = field_text(user, "username");
        match action(user) {
            Ok(record) => {
                records.push(record);
                lines.push(format!("{past_tense_verb} the user {name}."));
            }
            Err(error) => {
                first_error = Some(error.context(format!("stopped at {name}")));
                break;
            }
        }
    }
    let print_result = format.print_result(&Value::Array(records), &lines);
    match first_error {
        Some(error) => Err(error),
        None => print_result,
    }
}

fn export(api: &ApiClient, format: OutputFormat) -> Result<()> {
    ensure!(
        format == OutputFormat::Text,
        "an export is CSV; for JSON, use `postern user list --json`"
    );
    let spinner = output::progress("Exporting", None);
    let csv = api.get_bytes(USERS_CSV_PATH)?;
    drop(spinner);

    // A file or a pipe gets the exact bytes, and a terminal gets sanitized lines.
    if !io::stdout().is_terminal() {
        return output::write_raw(&csv);
    }
    String::from_utf8_lossy(&csv).lines().try_for_each(output::print_line)
}

/// Fetches the RADIUS reply attributes of a user or a group. They are whole records for JSON
/// output, and `Name = value` strings for text.
pub fn fetch_reply_attributes(
    api: &ApiClient,
    format: OutputFormat,
    owner: &Value,
) -> Result<Value> {
    let attributes = api.list_all(&format!("{}radiusattributes/", resource_uri(owner)?), &[])?;
    if format == OutputFormat::Json {
        return Ok(Value::Array(attributes));
    }
    let describe = |attribute: &Value| {
        format!("{} = {}", field_text(attribute, "attribute"), field_text(attribute, "attr_val"))
    };
    Ok(attributes.iter().map(describe).collect())
}

/// Returns the text to print after saving a user: the summary, and then the activation link if
/// the user got a new app token. The server sends that link only in this one response.
fn result_lines(summary: String, saved_user: &Value) -> Vec<String> {
    let mut lines = vec![summary];
    if let Some(link) = saved_user.get("activation_url").and_then(Value::as_str) {
        lines.push(format!("Activation link: {link}"));
    }
    lines
}

/// Says in a few words whether a user can log in, and if not, why.
fn describe_status(user: &Value) -> String {
    if field_is_true(user, "is_locked") {
        return "locked by an administrator".into();
    }
    let locked_until = field_text(user, "locked_until");
    let sources = field_text(user, "locked_sources");
    let is_partly_locked = sources == "familiar" || sources == "unfamiliar";
    match (is_partly_locked, locked_until.is_empty()) {
        (true, false) => return format!("locked for {sources} sources until {locked_until}"),
        (true, true) => return format!("locked for {sources} sources"),
        (false, false) => return format!("locked until {locked_until}"),
        (false, true) => {}
    }
    if field_is_true(user, "active") {
        return "active".into();
    }
    let reason = field_text(user, "reason").parse().ok().and_then(DisabledReason::from_number);
    let description = match reason {
        Some(DisabledReason::Inactivity) => "unused too long",
        Some(DisabledReason::FailedAttempts) => "locked by failures",
        Some(DisabledReason::AccountExpiry) => "expired",
        Some(DisabledReason::PasswordExpiry) => "password expired",
        Some(DisabledReason::ActivationExpiry) => "token not activated",
        Some(DisabledReason::RevokedToken) => "token deleted",
        _ => "disabled",
    };
    description.into()
}
