//! `postern group`.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::ask::Consent;
use super::output::{Column, Listing, Output, counted, field};
use super::remote::{Named, Remote, meta, query, uri, with};
use super::user::{self, USERS};

pub const GROUPS: Named =
    Named { path: "usergroups/", key: "name", noun: "group", list: "group list" };
pub const MEMBERSHIPS: &str = "localgroup-memberships/";

const COLUMNS: &[Column] =
    &[("NAME", "name"), ("MEMBERS", "member_count"), ("PASSWORD POLICY", "password_policy")];

#[derive(Subcommand)]
pub enum Command {
    /// List groups
    List,
    /// Show a group with its members and reply attributes
    Show { name: String },
    /// Add a group
    Add {
        name: String,
        /// The password policy of its members
        #[arg(long, value_name = "NAME")]
        password_policy: Option<String>,
    },
    /// Delete a group. Its members stay users
    Delete {
        name: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Put users in a group
    #[command(alias = "add-members")]
    AddMember(Members),
    /// Take users out of a group
    #[command(alias = "remove-members")]
    RemoveMember(Members),
}

#[derive(Args)]
pub struct Members {
    group: String,
    #[arg(required = true)]
    users: Vec<String>,
}

pub fn run(command: Command, api: &Remote, out: Output) -> Result<()> {
    match command {
        Command::List => {
            let mut listing = Listing::new(out, COLUMNS);
            // One group's members may run to megabytes, so they are counted and not fetched.
            api.each(GROUPS.path, &[("return_members", "false")], usize::MAX, |group| {
                let page =
                    api.get(&query(MEMBERSHIPS, &[("group", uri(group)?), ("limit", "1")]))?;
                listing.push(&with(
                    group.clone(),
                    "member_count",
                    meta(&page, "total_count").clone(),
                ))
            })?;
            listing.finish()
        }
        Command::Show { name } => {
            let group = api.named(&GROUPS, &name)?;
            let rows = api.all(MEMBERSHIPS, &[("group", uri(&group)?)])?;
            let members: Value = rows.iter().map(|row| field(row, "username")).collect();
            let attributes = user::reply_attributes(api, out, &group)?;
            out.record(&with(with(group, "members", members), "radius_attributes", attributes))
        }
        Command::Add { name, password_policy } => {
            let group = api
                .post(GROUPS.path, &json!({ "name": name, "password_policy": password_policy }))?;
            out.done(&group, &[format!("Added the group {name}.")])
        }
        Command::Delete { name, consent } => {
            let group = api.named(&GROUPS, &name)?;
            consent.get(&format!("Delete the group {name}?"))?;
            api.delete(&group)?;
            out.done(&group, &[format!("Deleted the group {name}.")])
        }
        Command::AddMember(members) => change(api, out, &members, true),
        Command::RemoveMember(members) => change(api, out, &members, false),
    }
}

pub fn join(api: &Remote, group: &Value, user: &Value) -> Result<()> {
    api.post(MEMBERSHIPS, &json!({ "group": uri(group)?, "user": uri(user)? })).map(drop)
}

/// A user who is already as asked is no error, so a script can run twice.
fn change(api: &Remote, out: Output, members: &Members, joining: bool) -> Result<()> {
    let (name, mut changed) = (&members.group, Vec::new());
    let group = api.named(&GROUPS, name)?;
    for user in api.all_named(&USERS, &members.users)? {
        let rows = api.all(MEMBERSHIPS, &[("user", uri(&user)?)])?;
        match (rows.iter().find(|row| row.get("group") == group.get("resource_uri")), joining) {
            (None, true) => join(api, &group, &user)?,
            (Some(row), false) => api.delete(row)?,
            _ => continue,
        }
        changed.push(field(&user, "username"));
    }
    let count = counted(changed.len() as u64, "user");
    let (key, line) = match joining {
        true => ("added", format!("Added {count} to {name}.")),
        false => ("removed", format!("Removed {count} from {name}.")),
    };
    out.done(&json!({ "group": name, key: changed }), &[line])
}
