//! `postern token`: manages OTP tokens, both hardware tokens and authenticator apps.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use data_encoding::{BASE32_NOPAD, HEXUPPER};
use serde_json::json;
use ureq::http::StatusCode;
use zeroize::Zeroizing;

use super::api_client::{ApiClient, NamedResource, has_status};
use super::json::{field_count, field_is_true, field_text, with_field};
use super::output::{self, ListColumn, ListPrinter, OutputFormat, pluralize, qr};
use super::prompt::{self, Confirmation};
use super::user::USERS;
use crate::cli::input_file;
use crate::crypto::random;
use crate::wire::text::percent_encode;

const TOKENS: NamedResource = NamedResource {
    path: "fortitokens/",
    name_filter: "serial__iexact",
    noun: "token",
    list_command: "token list",
};
const USERS_BY_TOKEN_SERIAL: NamedResource =
    NamedResource { name_filter: "token_serial__iexact", ..USERS };

/// The API's name for the type of a hardware token.
const HARDWARE_TOKEN_TYPE: &str = "ftk";
/// The API's name for the type of a token in an authenticator app.
const APP_TOKEN_TYPE: &str = "ftm";

/// The length of a new seed: the 160 bits that RFC 4226 recommends in section 4.
const SEED_BYTES: usize = 20;
const RANDOM_SERIAL_BYTES: usize = 6;

const COLUMNS: &[ListColumn] = &[
    ListColumn { heading: "SERIAL", field: "serial" },
    ListColumn { heading: "TYPE", field: "type" },
    ListColumn { heading: "KIND", field: "kind" },
    ListColumn { heading: "STATUS", field: "status" },
    ListColumn { heading: "USER", field: "username" },
    ListColumn { heading: "LOCKED", field: "locked" },
    ListColumn { heading: "LAST USED", field: "last_used_at" },
];

#[derive(Subcommand)]
pub enum TokenCommand {
    /// List tokens, and the user who has each one
    List(ListTokensArgs),
    /// Give a user a new token for an authenticator app, and show its QR code
    Add(AddTokenArgs),
    /// Refuse a token's codes, for example while it is lost
    Lock { serial: String },
    /// Accept a locked token's codes again
    Unlock { serial: String },
    /// Delete a token. Its user is disabled, so that a password alone does not let them in
    #[command(alias = "delete")]
    Remove(RemoveTokenArgs),
    /// Add hardware tokens from a PSKC or CSV file of seeds
    Import(ImportTokensArgs),
}

#[derive(Args)]
pub struct ListTokensArgs {
    /// Only tokens that are not assigned to a user
    #[arg(long)]
    available: bool,
}

#[derive(Args)]
pub struct AddTokenArgs {
    user: String,
    /// Replace the user's current second factor
    #[arg(long)]
    replace: bool,
    /// The token's serial [default: a random one]
    #[arg(long)]
    serial: Option<String>,
    /// The name that the app shows for this server
    #[arg(long, value_name = "NAME", default_value = "Postern")]
    issuer: String,
}

#[derive(Args)]
pub struct RemoveTokenArgs {
    serial: String,
    /// Leave the token's user active, with no second factor
    #[arg(long)]
    keep_user_active: bool,
    #[command(flatten)]
    confirmation: Confirmation,
}

#[derive(Args)]
pub struct ImportTokensArgs {
    file: PathBuf,
    /// The file is encrypted with a passphrase. Prompt for it, or read it from standard input
    #[arg(long)]
    ask_passphrase: bool,
    /// The file is encrypted with a key. Prompt for it in hexadecimal, or read it from standard
    /// input
    #[arg(long, conflicts_with = "ask_passphrase")]
    ask_key: bool,
}

pub fn run(command: TokenCommand, api: &ApiClient, format: OutputFormat) -> Result<()> {
    match command {
        TokenCommand::List(args) => list(api, format, &args),
        TokenCommand::Add(args) => add(api, format, args),
        TokenCommand::Lock { serial } => {
            let token = api.get_by_name(&TOKENS, &serial)?;
            let token = api.patch(&token, &json!({ "locked": true }))?;
            format.print_result(&token, &[format!("Locked the token {serial}.")])
        }
        TokenCommand::Unlock { serial } => {
            let token = api.get_by_name(&TOKENS, &serial)?;
            let token = api.patch(&token, &json!({ "locked": false }))?;
            format.print_result(&token, &[format!("Unlocked the token {serial}.")])
        }
        TokenCommand::Remove(args) => remove(api, format, &args),
        TokenCommand::Import(args) => import(api, format, &args),
    }
}

fn list(api: &ApiClient, format: OutputFormat, args: &ListTokensArgs) -> Result<()> {
    let mut filters = Vec::new();
    let mut usernames_by_serial = HashMap::new();
    if args.available {
        filters.push(("status", "available"));
    } else {
        usernames_by_serial = fetch_usernames_by_serial(api)?;
    }

    let mut printer = ListPrinter::new(format, COLUMNS);
    api.for_each(TOKENS.path, &filters, |token| {
        let username = usernames_by_serial.remove(&field_text(token, "serial"));
        printer.push(&with_field(token, "username", username))
    })?;
    printer.finish()
}

/// Finds out who has each token. An administrator who may not see users can still list tokens,
/// so a lack of permission only leaves the map empty.
fn fetch_usernames_by_serial(api: &ApiClient) -> Result<HashMap<String, String>> {
    let mut usernames = HashMap::new();
    for token_type in [HARDWARE_TOKEN_TYPE, APP_TOKEN_TYPE] {
        let result = api.for_each(USERS.path, &[("token_type", token_type)], |user| {
            usernames.insert(field_text(user, "token_serial"), field_text(user, "username"));
            Ok(())
        });
        if let Err(error) = result
            && !has_status(&error, StatusCode::FORBIDDEN)
        {
            return Err(error);
        }
    }
    Ok(usernames)
}

fn add(api: &ApiClient, format: OutputFormat, args: AddTokenArgs) -> Result<()> {
    let user = api.get_by_name(&USERS, &args.user)?;
    let username = field_text(&user, "username");
    ensure!(
        args.replace || !field_is_true(&user, "token_auth"),
        "{username} already has a second factor; give --replace to put a new token in its place"
    );
    let old_serial = field_text(&user, "token_serial");
    let has_app_token = field_text(&user, "token_type") == APP_TOKEN_TYPE;
    let old_app_token = if has_app_token { api.find_by_name(&TOKENS, &old_serial)? } else { None };

    let seed = Zeroizing::new(BASE32_NOPAD.encode(&random::bytes::<SEED_BYTES>()));
    let serial = args.serial.unwrap_or_else(random_serial);
    // Common apps ignore any other algorithm, number of digits or period.
    let body = json!({
        "serial": serial,
        "type": APP_TOKEN_TYPE,
        "seed": *seed,
        "kind": "totp",
        "algorithm": "sha1",
        "digits": 6,
        "period": 30,
    });
    api.create_or_roll_back(TOKENS.path, &body, |_token| {
        api.patch(&user, &json!({ "token_serial": serial }))?;
        Ok(())
    })?;

    // The old seed is still on a phone somewhere, so the token must never go to another user.
    if let Some(old_token) = old_app_token
        && let Err(error) = api.delete(&old_token)
        && !has_status(&error, StatusCode::NOT_FOUND)
    {
        output::warn(&format!("the old token {old_serial} is left, so remove it ({error:#})"));
    }

    let link = otpauth_uri(&args.issuer, &username, &seed);
    if format == OutputFormat::Text {
        // If the link is too long for a QR code, the user can type the key that follows.
        qr::print(&link).ok();
    }
    let lines = [
        format!("Gave {username} the token {serial}. Scan the code now: it is not shown again."),
        format!("Key:  {}", *seed),
        format!("Link: {link}"),
    ];
    let result = json!({ "username": username, "serial": serial, "seed": *seed, "uri": link });
    format.print_result(&result, &lines)
}

fn random_serial() -> String {
    format!("APP{}", HEXUPPER.encode(&random::bytes::<RANDOM_SERIAL_BYTES>()))
}

/// Builds the link that authenticator apps read from a QR code.
fn otpauth_uri(issuer: &str, username: &str, base32_seed: &str) -> String {
    let issuer = percent_encode(issuer);
    let account = percent_encode(username);
    format!("otpauth://totp/{issuer}:{account}?secret={base32_seed}&issuer={issuer}")
}

fn remove(api: &ApiClient, format: OutputFormat, args: &RemoveTokenArgs) -> Result<()> {
    let serial = &args.serial;
    let token = api.get_by_name(&TOKENS, serial)?;
    let user = api.find_by_name(&USERS_BY_TOKEN_SERIAL, serial)?;
    let username = user.as_ref().map(|user| field_text(user, "username"));
    let effect_on_user = match &username {
        None => String::new(),
        Some(name) if args.keep_user_active => {
            format!(" That leaves {name} with a password alone.")
        }
        Some(name) => format!(" That disables {name}, until `postern user enable {name}`."),
    };
    args.confirmation.ask(&format!("Delete the token {serial}?{effect_on_user}"))?;

    // The server disables a user whose token is deleted, so the token is taken from them first.
    if args.keep_user_active
        && let Some(user) = &user
    {
        api.patch(user, &json!({ "token_auth": false }))?;
    }
    // The server may already have deleted an app token, as soon as nobody had it.
    if let Err(error) = api.delete(&token)
        && !has_status(&error, StatusCode::NOT_FOUND)
    {
        return Err(error);
    }
    let line = format!("Deleted the token {serial}.{effect_on_user}");
    format.print_result(&with_field(&token, "username", username), &[line])
}

fn import(api: &ApiClient, format: OutputFormat, args: &ImportTokensArgs) -> Result<()> {
    let file_name = args.file.display();
    let bytes = input_file::read(&args.file, input_file::MAX_IMPORT_MIB)?;

    let secret;
    let mut fields = Vec::new();
    if args.ask_passphrase {
        secret = prompt::read_secret("Passphrase")?;
        fields.push(("passphrase", secret.as_str()));
    } else if args.ask_key {
        secret = prompt::read_secret("Key")?;
        fields.push(("key", secret.as_str()));
    }

    let spinner = output::progress("Importing", None);
    let reply = api
        .upload("fortitokens/import/", "file", &bytes, &fields)
        .with_context(|| format!("cannot import {file_name}"))?;
    drop(spinner);
    let line = format!("Imported {}.", pluralize(field_count(&reply, "imported"), "token"));
    format.print_result(&reply, &[line])
}
