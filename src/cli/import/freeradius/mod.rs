//! Imports users and clients from the configuration files of FreeRADIUS.
//!
//! An entry is imported whole or not at all. Dropping one condition or reply attribute could let
//! in someone whom FreeRADIUS kept out, or give them more access than it did.
//!
//! An import has three steps:
//!
//! 1. [`users_file`] or [`clients_file`] parses the syntax, with the help of [`source`] and
//!    [`scanner`].
//! 2. [`users`] or [`clients`] works out what each entry means, and turns those that Postern can
//!    represent exactly into [`ImportCandidate`]s.
//! 3. This file creates the candidates through the API, and prints the [`report`].

mod attributes;
mod clients;
mod clients_file;
mod password;
mod report;
mod scanner;
mod source;
mod users;
mod users_file;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use attributes::AttributeNameResolver;
use clap::Args;
pub use clients_file::read_clients_file;
use encoding_rs::Encoding;
use report::{ImportFinding, ImportReport};
use serde_json::{Value, json};
use source::FileLocation;
pub use source::FreeRadiusFile;
use ureq::http::StatusCode;
pub use users::ConditionalDefaults;
use users_file::AttributePair;
pub use users_file::read_users_file;

use crate::cli::api_client::{ApiClient, NamedResource, has_status};
use crate::cli::client::{PolicyArgs, RADIUS};
use crate::cli::json::with_field;
use crate::cli::output::{self, OutputFormat};
use crate::cli::user::USERS;
use crate::model::PasswordPolicy;

/// The password policy of a user who is in no group, as every imported user is.
const DEFAULT_PASSWORD_POLICY_PATH: &str = "passwordpolicies/1/";

#[derive(Args)]
pub struct FreeRadiusImportArgs {
    file: PathBuf,
    /// Only say what would be imported, and what would not
    #[arg(long)]
    dry_run: bool,
    /// The file's encoding, if it is not Unicode
    #[arg(long, value_name = "NAME", value_parser = super::parse_encoding)]
    encoding: Option<&'static Encoding>,
}

/// A user or a client that Postern can represent just as FreeRADIUS had it.
struct ImportCandidate {
    location: FileLocation,
    name: String,
    /// The body of the API request that creates the record.
    body: Value,
    /// The user's RADIUS reply attributes. A client has none.
    reply_items: Vec<AttributePair>,
}

/// Runs `postern import freeradius-users`.
pub fn import_users(
    args: &FreeRadiusImportArgs,
    conditional_defaults: ConditionalDefaults,
    api: &ApiClient,
    format: OutputFormat,
) -> Result<ExitCode> {
    let entries = read_users_file(&FreeRadiusFile::open(&args.file, args.encoding)?)?;
    ensure!(!entries.is_empty(), "{} has no entries; check the path", args.file.display());
    let mut report = ImportReport::new("user", args);
    let users = users::find_candidates(&entries, conditional_defaults, &mut report);

    let mut resolver = AttributeNameResolver::default();
    if args.dry_run {
        let policy = fetch_password_policy(api);
        return import_and_report(api, format, &USERS, &users, report, |user, report| {
            check_user(user, policy.as_ref(), &mut resolver, report)
        });
    }
    import_and_report(api, format, &USERS, &users, report, |user, _report| {
        create_user(api, user, &mut resolver)
    })
}

/// Runs `postern import freeradius-clients`.
pub fn import_clients(
    args: &FreeRadiusImportArgs,
    policies: &PolicyArgs,
    api: &ApiClient,
    format: OutputFormat,
) -> Result<ExitCode> {
    let items = read_clients_file(&FreeRadiusFile::open(&args.file, args.encoding)?)?;
    ensure!(!items.is_empty(), "{} has no clients; check the path", args.file.display());
    let policy_names = policies.resolve(api, &RADIUS)?;
    let mut report = ImportReport::new("client", args);
    let clients = clients::find_candidates(&items, &mut report);

    import_and_report(api, format, &RADIUS.clients, &clients, report, |client, _report| {
        if !args.dry_run {
            RADIUS.create(api, &client.body, &policy_names)?;
        }
        Ok(())
    })
}

/// Imports the candidates, and prints the report even if the import stops early.
fn import_and_report(
    api: &ApiClient,
    format: OutputFormat,
    resource: &NamedResource,
    candidates: &[ImportCandidate],
    mut report: ImportReport,
    create: impl FnMut(&ImportCandidate, &mut ImportReport) -> Result<()>,
) -> Result<ExitCode> {
    let import_result = import_each(api, resource, candidates, &mut report, create);
    let print_result = report.print(format);
    import_result.context("the import stopped early; run it again")?;
    print_result
}

/// Calls `create` for each candidate whose name is new to the server.
///
/// A candidate that is refused goes into the report, and the import continues. Any other error,
/// such as a lost connection, ends the import.
fn import_each(
    api: &ApiClient,
    resource: &NamedResource,
    candidates: &[ImportCandidate],
    report: &mut ImportReport,
    mut create: impl FnMut(&ImportCandidate, &mut ImportReport) -> Result<()>,
) -> Result<()> {
    let bar = output::progress("Importing", Some(candidates.len() as u64));
    for candidate in candidates {
        let ImportCandidate { location, name, .. } = candidate;
        bar.inc(1);
        if api.find_by_name(resource, name)?.is_some() {
            report.existing.push(location.finding(name, "Postern has this name already"));
            continue;
        }
        match create(candidate, report) {
            Ok(()) => report.imported.push(name.clone()),
            Err(error) => {
                // An error that is not a finding fails the downcast, and `?` then ends the import.
                let finding =
                    refusal_to_finding(error, location, name).downcast::<ImportFinding>()?;
                report.left_out.push(finding);
            }
        }
    }
    Ok(())
}

/// Creates a user with their reply attributes.
fn create_user(
    api: &ApiClient,
    user: &ImportCandidate,
    resolver: &mut AttributeNameResolver,
) -> Result<()> {
    if user.reply_items.is_empty() {
        api.post(USERS.path, &user.body)?;
        return Ok(());
    }
    // An attribute may restrict the user. So the user stays disabled until the last one is in
    // place, even if this process is killed.
    let disabled_user = with_field(&user.body, "active", false);
    api.create_or_roll_back(USERS.path, &disabled_user, |record| {
        for item in &user.reply_items {
            resolver
                .add_to_user(api, record, item)
                .map_err(|error| refusal_to_finding(error, &item.location, &user.name))?;
        }
        api.patch(record, &json!({ "active": true }))?;
        Ok(())
    })?;
    Ok(())
}

/// Checks a user for a dry run, as far as that is possible without writing to the server.
fn check_user(
    user: &ImportCandidate,
    password_policy: Option<&PasswordPolicy>,
    resolver: &mut AttributeNameResolver,
    report: &mut ImportReport,
) -> Result<()> {
    if let Some(policy) = password_policy
        && let Some(password) = user.body.get("password").and_then(Value::as_str)
    {
        policy
            .check_password(password)
            .map_err(|error| user.location.finding(&user.name, error))?;
    }
    for item in &user.reply_items {
        resolver.check_offline(&user.name, item, report)?;
    }
    Ok(())
}

/// Turns the server's refusal of a value into an [`ImportFinding`] about the line that the value
/// came from. Any other error is returned as it is.
fn refusal_to_finding(error: anyhow::Error, location: &FileLocation, name: &str) -> anyhow::Error {
    if has_status(&error, StatusCode::BAD_REQUEST) {
        return location.finding(name, format!("{error:#}")).into();
    }
    error
}

/// Fetches the limits on the length of a new user's password. Returns `None` if this
/// administrator may not read them.
fn fetch_password_policy(api: &ApiClient) -> Option<PasswordPolicy> {
    let policy = api.get(DEFAULT_PASSWORD_POLICY_PATH).ok()?;
    let length = |field| policy.get(field)?.as_u64()?.try_into().ok();
    Some(PasswordPolicy {
        min_length: length("min_length")?,
        max_length: length("max_length")?,
        ..PasswordPolicy::default()
    })
}
