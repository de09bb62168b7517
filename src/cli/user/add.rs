//! `postern user add`.

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::Value;

use super::USERS;
use super::details::{Details, Password, with_link};
use crate::cli::group::GROUPS;
use crate::cli::output::Output;
use crate::cli::remote::{Remote, uri, with};

#[derive(Args)]
pub struct Options {
    name: String,
    /// A group to join; may be repeated
    #[arg(long = "group", value_name = "NAME")]
    groups: Vec<String>,
    #[command(flatten)]
    password: Password,
    /// Have the server make up a password and mail it to the user
    #[arg(long, requires = "email", conflicts_with_all = ["generate_password", "hashed"])]
    mail_password: bool,
    #[command(flatten)]
    details: Details,
}

pub fn run(options: Options, api: &Remote, out: Output) -> Result<()> {
    let name = options.name.as_str();
    // Before anyone types a password twice in vain.
    ensure!(
        api.find(&USERS, name)?.is_none(),
        "the user \"{name}\" exists; see `postern user set`"
    );
    let groups = api.all_named(&GROUPS, &options.groups)?;
    let body = with(options.details.fields()?, "username", name);
    let body = with(body, "initial_groups", groups.iter().map(uri).collect::<Result<Value>>()?);
    if options.mail_password {
        let line = format!("Added the user {name}, and mailed them a password.");
        let user = api.post(USERS.path, &body)?;
        return out.done(&user, &with_link(line, &user));
    }
    let password = options.password.get()?;
    let user = api.post(USERS.path, &password.put_in(body))?;
    password.report(out, user, format!("Added the user {name}."))
}
