//! `postern group add-member` and `remove-member`: puts users in a group, for good or for a time.

use anyhow::{Result, anyhow, bail};
use clap::Args;
use serde_json::{Value, json};

use super::api_client::ApiClient;
use super::events::parse_duration_in_seconds;
use super::group::{GROUPS, MEMBERSHIPS_PATH};
use super::json::{field_text, resource_uri};
use super::output::{OutputFormat, pluralize};
use super::user::USERS;
use crate::model::{MembershipExpiry, Timestamp};

#[derive(Args)]
pub struct MemberArgs {
    group: String,
    #[arg(required = true)]
    users: Vec<String>,
    /// The users belong to this resource, and are not local users
    #[arg(long, value_name = "RESOURCE", value_parser = ["ldapusers", "radiususers"])]
    from: Option<String>,
}

#[derive(Args)]
#[group(multiple = false)]
pub struct ExpiryArgs {
    /// End the membership at this time, such as 2031-01-31T18:00+01:00. With no offset, it is UTC
    #[arg(long, value_name = "TIME", value_parser = parse_until)]
    until: Option<Timestamp>,
    /// End the membership after this long, such as 90m, 8h or 7d
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_for)]
    after_duration: Option<Timestamp>,
    /// Make a temporary membership permanent
    #[arg(long)]
    permanent: bool,
}

fn parse_until(text: &str) -> Result<Timestamp> {
    let Some(time) = Timestamp::parse(text) else {
        bail!("give a time such as 2031-01-31T18:00+01:00");
    };
    Ok(MembershipExpiry::new(time, Timestamp::now())?.time())
}

fn parse_for(text: &str) -> Result<Timestamp> {
    let Some(seconds) = parse_duration_in_seconds(text) else {
        bail!("give a number and one of the units s, m, h and d, such as 8h");
    };
    let now = Timestamp::now();
    Ok(MembershipExpiry::new(now.plus_seconds(seconds), now)?.time())
}

/// Adds users to a group. A user who is already a member is skipped, so a script can run twice,
/// unless `expiry` asks for a change to a temporary membership.
pub fn add(
    api: &ApiClient,
    format: OutputFormat,
    args: &MemberArgs,
    expiry: &ExpiryArgs,
) -> Result<()> {
    let group = api.get_by_name(&GROUPS, &args.group)?;
    let expires_at = expiry.until.or(expiry.after_duration).map(|time| time.to_string());
    let mut new_members = Vec::new();
    let mut temporary_memberships = Vec::new();
    for user in find_users(api, args)? {
        match find_membership(api, &group, &user)? {
            None if !is_remote_member(&user, &group) => new_members.push(user),
            None if expires_at.is_some() => return Err(no_membership_error(&user, &args.group)),
            None => {}
            Some(membership) if expiry_of(&membership).is_some() => {
                temporary_memberships.push(membership);
            }
            Some(_) if expires_at.is_some() => bail!(
                "{} is a permanent member of {}; use `postern group remove-member` first",
                field_text(&user, "username"),
                args.group
            ),
            Some(_) => {}
        }
    }

    let mut added = Vec::new();
    for user in &new_members {
        let body = json!({
            "group": resource_uri(&group)?,
            "user": resource_uri(user)?,
            "expires_at": expires_at,
        });
        api.post(MEMBERSHIPS_PATH, &body)?;
        added.push(field_text(user, "username"));
    }
    let until = expires_at.as_ref().map(|time| format!(" until {time}")).unwrap_or_default();
    let count = pluralize(added.len() as u64, "user");
    let mut lines = vec![format!("Added {count} to {}{until}.", args.group)];

    let mut changed = Vec::new();
    for mut membership in temporary_memberships {
        let username = field_text(&membership, "username");
        if expires_at.is_some() || expiry.permanent {
            membership = api.patch(&membership, &json!({ "expires_at": expires_at }))?;
            changed.push(username.clone());
        }
        lines.push(match expiry_of(&membership) {
            Some(time) => format!("{username} is a member until {time}."),
            None => format!("{username} is now a permanent member."),
        });
    }
    let result = json!({
        "group": args.group, "added": added, "changed": changed, "expires_at": expires_at,
    });
    format.print_result(&result, &lines)
}

/// Removes users from a group. A user who is not a member is skipped, so a script can run twice.
pub fn remove(api: &ApiClient, format: OutputFormat, args: &MemberArgs) -> Result<()> {
    let group = api.get_by_name(&GROUPS, &args.group)?;
    let mut memberships = Vec::new();
    for user in find_users(api, args)? {
        match find_membership(api, &group, &user)? {
            Some(membership) => memberships.push(membership),
            None if is_remote_member(&user, &group) => {
                return Err(no_membership_error(&user, &args.group));
            }
            None => {}
        }
    }
    let mut removed = Vec::new();
    for membership in &memberships {
        api.delete(membership)?;
        removed.push(field_text(membership, "username"));
    }
    let line = format!("Removed {} from {}.", pluralize(removed.len() as u64, "user"), args.group);
    format.print_result(&json!({ "group": args.group, "removed": removed }), &[line])
}

/// Lists one field of each membership. In text, a temporary one is followed by its expiry.
pub fn describe(memberships: &[Value], field: &str, format: OutputFormat) -> Value {
    let describe_one = |membership| match expiry_of(membership) {
        Some(time) if format == OutputFormat::Text => {
            format!("{} (until {time})", field_text(membership, field))
        }
        _ => field_text(membership, field),
    };
    memberships.iter().map(describe_one).collect()
}

/// Returns true for a remote user who is in the group in any way, even with no membership record.
fn is_remote_member(user: &Value, group: &Value) -> bool {
    let mut groups = user.get("user_groups").and_then(Value::as_array).into_iter().flatten();
    let is_remote = user.get("server_name").is_some();
    is_remote && groups.any(|uri| Some(uri) == group.get("resource_uri"))
}

fn no_membership_error(user: &Value, group_name: &str) -> anyhow::Error {
    anyhow!(
        "{} is in {group_name} through their server or their extra_groups; change that first",
        field_text(user, "username")
    )
}

fn expiry_of(membership: &Value) -> Option<Timestamp> {
    Timestamp::parse(membership.get("expires_at")?.as_str()?)
}

/// Looks up every user, and fails if any name is unknown or belongs to several servers' users.
fn find_users(api: &ApiClient, args: &MemberArgs) -> Result<Vec<Value>> {
    let Some(resource) = &args.from else {
        return api.get_all_by_name(&USERS, &args.users);
    };
    let mut users = Vec::new();
    for name in &args.users {
        let found = api.list_all(&format!("{resource}/"), &[(USERS.name_filter, name)])?;
        match found.as_slice() {
            [] => bail!("there is no user \"{name}\" in {resource}"),
            [user] if users.contains(user) => {}
            [user] => users.push(user.clone()),
            _ => bail!("several servers have a user \"{name}\"; use the console or the API"),
        }
    }
    Ok(users)
}

/// Finds the user's membership of the group. One that has just expired may be listed beside it.
fn find_membership(api: &ApiClient, group: &Value, user: &Value) -> Result<Option<Value>> {
    let filters = [("user", resource_uri(user)?)];
    let mut memberships = api.list_all(MEMBERSHIPS_PATH, &filters)?;
    memberships.retain(|membership| membership.get("group") == group.get("resource_uri"));
    // The list is in order of id, and only the newest can still be in force.
    Ok(memberships.pop())
}
