//! Brings users and clients over from FreeRADIUS.
//!
//! An entry is carried over whole or not at all. Dropping a condition or a reply attribute could
//! let someone in, or further in, than FreeRADIUS did.

mod attributes;
mod clients;
mod clients_file;
mod password;
mod report;
mod source;
mod users;
mod users_file;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use attributes::Spellings;
use clap::Args;
pub use clients_file::read as read_clients_file;
use encoding_rs::Encoding;
use report::{Finding, Report};
use serde_json::{Value, json};
use source::Place;
pub use source::Source;
pub use users_file::read as read_users_file;

use crate::cli::client::{Policies, RADIUS};
use crate::cli::output::{self, Output};
use crate::cli::remote::{Failure, Named, Remote, with};
use crate::cli::user::USERS;
use crate::model::PasswordPolicy;

#[derive(Args)]
pub struct Options {
    file: PathBuf,
    /// Only say what would be imported, and what would not
    #[arg(long)]
    dry_run: bool,
    /// The file's encoding, if it is not Unicode
    #[arg(long, value_name = "NAME", value_parser = super::encoding)]
    encoding: Option<&'static Encoding>,
}

/// A user or client that Postern can hold as it was.
struct Candidate {
    place: Place,
    name: String,
    body: Value,
    replies: Vec<users_file::Item>,
}

pub fn import_users(
    options: &Options,
    ignore_conditional_defaults: bool,
    api: &Remote,
    out: Output,
) -> Result<ExitCode> {
    let entries = users_file::read(&Source::open(&options.file, options.encoding)?)?;
    ensure!(!entries.is_empty(), "{} has no entries; check the path", options.file.display());
    let mut report = Report::new("user", options.dry_run);
    let users = users::resolve(&entries, ignore_conditional_defaults, &mut report);
    let (mut spellings, policy) =
        (Spellings::default(), options.dry_run.then(|| password_policy(api)).flatten());
    carry(api, out, &USERS, users, report, |user, report| {
        if options.dry_run {
            let password = user.body.get("password").and_then(Value::as_str);
            if let Some((policy, password)) = policy.as_ref().zip(password) {
                policy.check(password).map_err(|why| user.place.finding(&user.name, why))?;
            }
            return user
                .replies
                .iter()
                .try_for_each(|reply| spellings.rehearse(user, reply, report));
        }
        if user.replies.is_empty() {
            return api.post(USERS.path, &user.body).map(drop);
        }
        // Disabled until the last attribute is in place, even if this process is killed.
        api.create_whole(USERS.path, &with(user.body.clone(), "active", false), |record| {
            for reply in &user.replies {
                spellings.add(api, record, reply).map_err(|e| blame(e, &reply.place, user))?;
            }
            api.patch(record, &json!({ "active": true })).map(drop)
        })
    })
}

pub fn import_clients(
    options: &Options,
    policies: Policies,
    api: &Remote,
    out: Output,
) -> Result<ExitCode> {
    let blocks = clients_file::read(&Source::open(&options.file, options.encoding)?)?;
    ensure!(!blocks.is_empty(), "{} has no clients; check the path", options.file.display());
    let policies = policies.check(api, &RADIUS)?;
    let mut report = Report::new("client", options.dry_run);
    let clients = clients::resolve(&blocks, &mut report);
    carry(api, out, &RADIUS.clients, clients, report, |client, _| match options.dry_run {
        true => Ok(()),
        false => RADIUS.add(api, &client.body, &policies).map(drop),
    })
}

/// Adds those that are new. One that is refused is listed, and any other failure ends the import.
fn carry(
    api: &Remote,
    out: Output,
    kind: &Named,
    candidates: Vec<Candidate>,
    mut report: Report,
    mut add: impl FnMut(&Candidate, &mut Report) -> Result<()>,
) -> Result<ExitCode> {
    let bar = output::progress("Importing", Some(candidates.len() as u64));
    let ended = candidates.iter().try_for_each(|candidate| {
        let Candidate { place, name, .. } = candidate;
        bar.inc(1);
        if api.find(kind, name)?.is_some() {
            report.existing.push(place.finding(name, "Postern has this name already"));
            return Ok(());
        }
        match add(candidate, &mut report).map_err(|error| blame(error, place, candidate)) {
            Ok(()) => report.imported.push(name.clone()),
            Err(error) => report.left_out.push(error.downcast::<Finding>()?),
        }
        anyhow::Ok(())
    });
    drop(bar);
    let printed = report.print(out);
    ended.map_err(|error| error.context("the import stopped early; run it again")).and(printed)
}

/// Makes the server's refusal of a value a finding about the line that it came from.
fn blame(error: anyhow::Error, place: &Place, candidate: &Candidate) -> anyhow::Error {
    match Failure::status_of(&error) {
        Some(400) => place.finding(&candidate.name, format!("{error:#}")).into(),
        _ => error,
    }
}

/// The lengths that a new user's password may have, if this administrator may read them.
fn password_policy(api: &Remote) -> Option<PasswordPolicy> {
    let policy = api.get("passwordpolicies/1/").ok()?;
    let length = |name| policy.get(name)?.as_u64()?.try_into().ok();
    let (min_length, max_length) = (length("min_length")?, length("max_length")?);
    Some(PasswordPolicy { min_length, max_length, ..PasswordPolicy::default() })
}
