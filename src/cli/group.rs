//! `postern group`: manages user groups and their members.

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

use super::api_client::{ApiClient, NamedResource, with_query};
use super::group_members::{self, ExpiryArgs, MemberArgs};
use super::json::{page_meta, resource_uri, set_field, with_field};
use super::output::{ListColumn, ListPrinter, OutputFormat};
use super::prompt::Confirmation;
use super::user;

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
    /// Add users to a group, for good or for a time
    #[command(alias = "add-members")]
    AddMember {
        #[command(flatten)]
        members: MemberArgs,
        #[command(flatten)]
        expiry: ExpiryArgs,
    },
    /// Remove users from a group
    #[command(alias = "remove-members")]
    RemoveMember(MemberArgs),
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
        GroupCommand::AddMember { members, expiry } => {
            group_members::add(api, format, &members, &expiry)
        }
        GroupCommand::RemoveMember(args) => group_members::remove(api, format, &args),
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
    let members = group_members::describe(&memberships, "username", format);
    let attributes = user::fetch_reply_attributes(api, format, &group)?;
    set_field(&mut group, "members", members);
    set_field(&mut group, "radius_attributes", attributes);
    format.print_record(&group)
}
