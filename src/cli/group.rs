//! `postern group`: manages user groups and their members.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::api_client::{ApiClient, NamedResource, with_query};
use super::json::{field_text, page_meta, resource_uri, set_field, with_field};
use super::output::{ListColumn, ListPrinter, OutputFormat, pluralize};
use super::prompt::Confirmation;
use super::user::{self, USERS};

pub const GROUPS: NamedResource = NamedResource {
    path: "usergroups/",
    name_filter: "name",
    noun: "group",
    list_command: "group list",
};

/// The resource whose records each put one user in one group.
pub const MEMBERSHIPS_PATH: &str = "localgroup-memberships/";

const COLUMNS: &[ListColumn] = &[
    ListColumn { heading: "NAME", field: "name" },
    ListColumn { heading: "MEMBERS", field: "member_count" },
    ListColumn { heading: "PASSWORD POLICY", field: "password_policy" },
];

#[derive(Subcommand)]
pub enum GroupCommand {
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
    /// Delete a group. Its members are not deleted
    Delete {
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Add users to a group
    #[command(alias = "add-members")]
    AddMember(MemberArgs),
    /// Remove users from a group
    #[command(alias = "remove-members")]
    RemoveMember(MemberArgs),
}

#[derive(Args)]
pub struct MemberArgs {
    group: String,
    #[arg(required = true)]
    users: Vec<String>,
}

pub fn run(command: GroupCommand, api: &ApiClient, format: OutputFormat) -> Result<()> {
    match command {
        GroupCommand::List => list(api, format),
        GroupCommand::Show { name } => show(api, format, &name),
        GroupCommand::Add { name, password_policy } => {
            let body = json!({ "name": name, "password_policy": password_policy });
            let group = api.post(GROUPS.path, &body)?;
            format.print_result(&group, &[format!("Added the group {name}.")])
        }
        GroupCommand::Delete { name, confirmation } => {
            let group = api.get_by_name(&GROUPS, &name)?;
            confirmation.ask(&format!("Delete the group {name}?"))?;
            api.delete(&group)?;
            format.print_result(&group, &[format!("Deleted the group {name}.")])
        }
        GroupCommand::AddMember(args) => add_members(api, format, &args),
        GroupCommand::RemoveMember(args) => remove_members(api, format, &args),
    }
}

fn list(api: &ApiClient, format: OutputFormat) -> Result<()> {
    let mut printer = ListPrinter::new(format, COLUMNS);
    // One group's members may run to megabytes, so they are counted instead of fetched.
    api.for_each(GROUPS.path, &[("return_members", "false")], |group| {
        // Only this page's total is used, and not its one membership.
        let query = [("group", resource_uri(group)?), ("limit", "1")];
        let page = api.get(&with_query(MEMBERSHIPS_PATH, &query))?;
        let member_count = page_meta(&page, "total_count").clone();
        printer.push(&with_field(group, "member_count", member_count))
    })?;
    printer.finish()
}

fn show(api: &ApiClient, format: OutputFormat, name: &str) -> Result<()> {
    let mut group = api.get_by_name(&GROUPS, name)?;
    let memberships = api.list_all(MEMBERSHIPS_PATH, &[("group", resource_uri(&group)?)])?;
    let members: Value =
        memberships.iter().map(|membership| field_text(membership, "username")).collect();
    let attributes = user::fetch_reply_attributes(api, format, &group)?;
    set_field(&mut group, "members", members);
    set_field(&mut group, "radius_attributes", attributes);
    format.print_record(&group)
}

/// Adds users to a group. A user who is already a member is skipped, so a script can run twice.
fn add_members(api: &ApiClient, format: OutputFormat, args: &MemberArgs) -> Result<()> {
    let group = api.get_by_name(&GROUPS, &args.group)?;
    let mut added = Vec::new();
    for user in api.get_all_by_name(&USERS, &args.users)? {
        if find_membership(api, &group, &user)?.is_none() {
            let body = json!({ "group": resource_uri(&group)?, "user": resource_uri(&user)? });
            api.post(MEMBERSHIPS_PATH, &body)?;
            added.push(field_text(&user, "username"));
        }
    }
    let line = format!("Added {} to {}.", pluralize(added.len() as u64, "user"), args.group);
    format.print_result(&json!({ "group": args.group, "added": added }), &[line])
}

/// Removes users from a group. A user who is not a member is skipped, so a script can run twice.
fn remove_members(api: &ApiClient, format: OutputFormat, args: &MemberArgs) -> Result<()> {
    let group = api.get_by_name(&GROUPS, &args.group)?;
    let mut removed = Vec::new();
    for user in api.get_all_by_name(&USERS, &args.users)? {
        if let Some(membership) = find_membership(api, &group, &user)? {
            api.delete(&membership)?;
            removed.push(field_text(&user, "username"));
        }
    }
    let line = format!("Removed {} from {}.", pluralize(removed.len() as u64, "user"), args.group);
    format.print_result(&json!({ "group": args.group, "removed": removed }), &[line])
}

fn find_membership(api: &ApiClient, group: &Value, user: &Value) -> Result<Option<Value>> {
    let memberships = api.list_all(MEMBERSHIPS_PATH, &[("user", resource_uri(user)?)])?;
    let group_uri = group.get("resource_uri");
    Ok(memberships.into_iter().find(|membership| membership.get("group") == group_uri))
}
