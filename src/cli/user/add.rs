//! `postern user add`.

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::{Value, json};

use super::USERS;
use super::details::{Chosen, Details, Password, with_link};
use crate::cli::group::{self, GROUPS};
use crate::cli::output::{Output, field};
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
    let create = |body: &Value, then: Option<&Value>| {
        api.create_whole(USERS.path, body, |user| {
            groups.iter().try_for_each(|group| group::join(api, group, user))?;
            then.map(|change| api.patch(user, change)).transpose()?;
            let joined = groups.iter().map(uri).collect::<Result<Value>>()?;
            Ok(with(user.clone(), "user_groups", joined))
        })
    };
    if options.mail_password {
        let line = format!("Added the user {name}, and mailed them a password.");
        let user = create(&body, None)?;
        return out.done(&user, &with_link(line, &user));
    }

    let password = options.password.get()?;
    let user = if groups.iter().all(|group| field(group, "password_policy") == "Default") {
        create(&password.put_in(body), None)?
    } else {
        // A group's policy checks and stores a password only once the user is a member.
        let change = json!({ "change_password": body.get("change_password") });
        create(&Chosen::generate().put_in(body), Some(&password.put_in(change)))?
    };
    password.report(out, user, format!("Added the user {name}."))
}
