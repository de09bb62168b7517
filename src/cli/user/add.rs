//! `postern user add`: creates a user, with a password and groups, in one API call.

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::Value;

use super::details::UserDetailArgs;
use super::password::PasswordArgs;
use super::{USERS, result_lines};
use crate::cli::api_client::ApiClient;
use crate::cli::group::GROUPS;
use crate::cli::json::{resource_uri, set_field};
use crate::cli::output::OutputFormat;

#[derive(Args)]
pub struct AddUserArgs {
    name: String,
    /// A group to join; may be repeated
    #[arg(long = "group", value_name = "NAME")]
    groups: Vec<String>,
    #[command(flatten)]
    password: PasswordArgs,
    /// Have the server generate a password and e-mail it to the user
    #[arg(long, requires = "email", conflicts_with_all = ["generate_password", "hashed"])]
    mail_password: bool,
    #[command(flatten)]
    details: UserDetailArgs,
}

pub fn run(args: &AddUserArgs, api: &ApiClient, format: OutputFormat) -> Result<()> {
    let name = args.name.as_str();
    // The server would refuse the name too, but only after the password had been typed twice.
    ensure!(
        api.find_by_name(&USERS, name)?.is_none(),
        "the user \"{name}\" exists; see `postern user set`"
    );
    let groups = api.get_all_by_name(&GROUPS, &args.groups)?;
    let group_uris = groups.iter().map(resource_uri).collect::<Result<Value>>()?;

    let mut body = args.details.to_json()?;
    set_field(&mut body, "username", name);
    set_field(&mut body, "initial_groups", group_uris);

    if args.mail_password {
        // The server generates and mails a password when the request has none.
        let user = api.post(USERS.path, &body)?;
        let summary = format!("Added the user {name}, and mailed them a password.");
        return format.print_result(&user, &result_lines(summary, &user));
    }
    let password = args.password.choose()?;
    password.add_to(&mut body);
    let user = api.post(USERS.path, &body)?;
    password.print_result(format, user, format!("Added the user {name}."))
}
