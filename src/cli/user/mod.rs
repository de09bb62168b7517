//! `postern user`.

mod add;
mod details;

use std::io::{self, IsTerminal};

use anyhow::{Result, ensure};
use clap::Subcommand;
use details::{Details, Password};
use serde_json::{Value, json};

use super::ask::Consent;
use super::group::MEMBERSHIPS;
use super::output::{self, Column, Listing, Output, field};
use super::remote::{Named, Remote, is_set, uri, with};

pub const USERS: Named =
    Named { path: "localusers/", key: "username__iexact", noun: "user", list: "user list" };
pub const CSV: &str = "csv/localusers/";

const COLUMNS: &[Column] = &[
    ("USERNAME", "username"),
    ("FIRST NAME", "first_name"),
    ("LAST NAME", "last_name"),
    ("EMAIL", "email"),
    ("TOKEN", "token_type"),
    ("STATUS", "status"),
    ("LAST LOGIN", "last_login"),
];

#[derive(Subcommand)]
pub enum Command {
    /// List users, or search them
    #[command(visible_alias = "search")]
    List {
        /// Only users whose name contains this, in any case
        text: Option<String>,
        /// Only users whose e-mail address contains this
        #[arg(long, value_name = "TEXT")]
        email: Option<String>,
        /// Only users who are not active
        #[arg(long)]
        disabled: bool,
        /// Stop after this many
        #[arg(short = 'n', long, value_name = "COUNT")]
        limit: Option<usize>,
    },
    /// Show a user with their groups and reply attributes
    Show { name: String },
    /// Add a user. The password is asked for, or read from standard input
    Add(add::Options),
    /// Change a user's details. An empty value clears one
    Set {
        name: String,
        #[command(flatten)]
        details: Details,
    },
    /// Set a user's password, which is asked for or read from standard input
    Passwd {
        name: String,
        #[command(flatten)]
        password: Password,
        /// The user must choose another at the next login
        #[arg(long)]
        must_change: bool,
    },
    /// Lift every lock, clear the failure counts, and enable the account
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
    /// Delete users for good
    Delete {
        #[arg(required = true)]
        names: Vec<String>,
        #[command(flatten)]
        consent: Consent,
    },
    /// Print every user as CSV, without secrets
    Export,
}

pub fn run(command: Command, api: &Remote, out: Output) -> Result<()> {
    match command {
        Command::List { text, email, disabled, limit } => {
            let mut filters = Vec::from_iter(disabled.then_some(("active", "false")));
            filters.extend(text.as_deref().map(|text| ("username__icontains", text)));
            filters.extend(email.as_deref().map(|text| ("email__icontains", text)));
            let mut listing = Listing::new(out, COLUMNS);
            api.each(USERS.path, &filters, limit.unwrap_or(usize::MAX), |user| {
                listing.push(&with(user.clone(), "status", status(user)))
            })?;
            listing.finish()
        }
        Command::Show { name } => show(api, out, api.named(&USERS, &name)?),
        Command::Add(options) => add::run(options, api, out),
        Command::Set { name, details } => {
            let change = details.fields()?;
            ensure!(change != json!({}), "name something to change; see `postern user set --help`");
            let user = api.patch(&api.named(&USERS, &name)?, &change)?;
            out.done(&user, &details::with_link(format!("Changed the user {name}."), &user))
        }
        Command::Passwd { name, password, must_change } => {
            let (user, password) = (api.named(&USERS, &name)?, password.get()?);
            let change = password.put_in(json!({ "change_password": must_change }));
            // A user who had a token alone is refused a password unless this is said too.
            let change =
                if is_set(&user, "ftk_only") { with(change, "ftk_only", false) } else { change };
            password.report(out, api.patch(&user, &change)?, format!("Set the password of {name}."))
        }
        Command::Unlock { names } => {
            let change = json!({ "active": true, "is_locked": false });
            each(out, &api.all_named(&USERS, &names)?, "Unlocked", |user| api.patch(user, &change))
        }
        Command::Disable { names } => {
            let change = json!({ "active": false });
            each(out, &api.all_named(&USERS, &names)?, "Disabled", |user| api.patch(user, &change))
        }
        Command::Delete { names, consent } => {
            let users = api.all_named(&USERS, &names)?;
            consent.get(&format!("Delete {}?", names.join(", ")))?;
            each(out, &users, "Deleted", |user| api.delete(user).map(|()| user.clone()))
        }
        Command::Export => export(api, out),
    }
}

/// Prints only at the end, so that a closed pipe cannot stop the work halfway.
fn each(
    out: Output,
    users: &[Value],
    did: &str,
    act: impl Fn(&Value) -> Result<Value>,
) -> Result<()> {
    let (mut records, mut lines) = (Vec::new(), Vec::new());
    let ended = users.iter().try_for_each(|user| {
        let name = field(user, "username");
        records.push(act(user).map_err(|error| error.context(format!("stopped at {name}")))?);
        lines.push(format!("{did} the user {name}."));
        Ok(())
    });
    ended.and(out.done(&records.into(), &lines))
}

fn show(api: &Remote, out: Output, user: Value) -> Result<()> {
    let memberships = api.all(MEMBERSHIPS, &[("user", uri(&user)?)])?;
    let groups: Value = memberships.iter().map(|row| field(row, "group_name")).collect();
    let (attributes, status) = (reply_attributes(api, out, &user)?, status(&user));
    let mut user = with(with(user, "groups", groups), "status", status);
    if let (false, Some(fields)) = (out.json, user.as_object_mut()) {
        // `status` and `groups` say these better.
        fields.retain(|name, value| {
            *value != false && !["active", "reason", "user_groups"].contains(&name.as_str())
        });
    }
    out.record(&with(user, "radius_attributes", attributes))
}

/// Those of a user or a group: records for scripts, and `Name = value` for people.
pub fn reply_attributes(api: &Remote, out: Output, owner: &Value) -> Result<Value> {
    let all = api.all(&format!("{}radiusattributes/", uri(owner)?), &[])?;
    let line = |row: &Value| format!("{} = {}", field(row, "attribute"), field(row, "attr_val"));
    Ok(if out.json { all.into() } else { all.iter().map(line).collect() })
}

fn status(user: &Value) -> String {
    let until = field(user, "locked_until");
    match field(user, "reason").as_str() {
        _ if is_set(user, "is_locked") => "locked by an administrator",
        _ if !until.is_empty() => return format!("locked until {until}"),
        _ if is_set(user, "active") => "active",
        "1" => "unused too long",
        "2" => "locked by failures",
        "3" => "expired",
        "4" => "password expired",
        "5" => "token not activated",
        "6" => "token deleted",
        _ => "disabled",
    }
    .into()
}

fn export(api: &Remote, out: Output) -> Result<()> {
    ensure!(!out.json, "an export is CSV; for JSON, use `postern user list --json`");
    let bar = output::progress("Exporting", None);
    let csv = api.download(CSV)?;
    drop(bar);
    match io::stdout().is_terminal() {
        true => String::from_utf8_lossy(&csv).lines().try_for_each(output::say),
        false => output::write(&csv),
    }
}
