//! `postern token`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use data_encoding::{BASE32_NOPAD, HEXUPPER};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::ask::{self, Consent};
use super::output::{self, Column, Listing, Output, counted, field, qr};
use super::remote::{Failure, Named, Remote, is_set, with};
use super::user::USERS;
use crate::crypto::random;
use crate::wire::text::percent_encode;

const TOKENS: Named =
    Named { path: "fortitokens/", key: "serial__iexact", noun: "token", list: "token list" };
const HOLDERS: Named = Named { key: "token_serial__iexact", ..USERS };

const COLUMNS: &[Column] = &[
    ("SERIAL", "serial"),
    ("TYPE", "type"),
    ("KIND", "kind"),
    ("STATUS", "status"),
    ("USER", "username"),
    ("LOCKED", "locked"),
    ("LAST USED", "last_used_at"),
];

#[derive(Subcommand)]
pub enum Command {
    /// List tokens, and who has each
    List {
        /// Only those that nobody has
        #[arg(long)]
        available: bool,
    },
    /// Give a user a new token for an authenticator app, and show its QR code
    Add(Add),
    /// Refuse a token's codes, as when it is mislaid
    Lock { serial: String },
    /// Accept a locked token's codes again
    Unlock { serial: String },
    /// Delete a token. Its user is disabled, so that a password alone does not let them in
    #[command(alias = "delete")]
    Remove {
        serial: String,
        /// Leave its user active, with no second factor
        #[arg(long)]
        keep_user_active: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Add hardware tokens from a PSKC or CSV file of seeds
    Import {
        file: PathBuf,
        /// The file is encrypted: ask for its passphrase, or read it from standard input
        #[arg(long)]
        ask_passphrase: bool,
        /// The same for a key in hexadecimal
        #[arg(long, conflicts_with = "ask_passphrase")]
        ask_key: bool,
    },
}

#[derive(Args)]
pub struct Add {
    user: String,
    /// Take the place of the user's present second factor
    #[arg(long)]
    replace: bool,
    /// The token's serial [default: a random one]
    #[arg(long)]
    serial: Option<String>,
    /// The name that the app shows for this server
    #[arg(long, value_name = "NAME", default_value = "Postern")]
    issuer: String,
}

pub fn run(command: Command, api: &Remote, out: Output) -> Result<()> {
    let lock = |serial: &str, locked: bool, did: &str| {
        let token = api.patch(&api.named(&TOKENS, serial)?, &json!({ "locked": locked }))?;
        out.done(&token, &[format!("{did} the token {serial}.")])
    };
    match command {
        Command::List { available } => list(api, out, available),
        Command::Add(options) => add(api, out, options),
        Command::Lock { serial } => lock(&serial, true, "Locked"),
        Command::Unlock { serial } => lock(&serial, false, "Unlocked"),
        Command::Remove { serial, keep_user_active, consent } => {
            remove(api, out, &serial, keep_user_active, &consent)
        }
        Command::Import { file, ask_passphrase, ask_key } => {
            let secret = ask_passphrase.then_some("Passphrase").or(ask_key.then_some("Key"));
            import(api, out, &file, secret)
        }
    }
}

fn list(api: &Remote, out: Output, available: bool) -> Result<()> {
    let mut holders = HashMap::new();
    for form in ["ftk", "ftm"].into_iter().filter(|_| !available) {
        let read = api.each(USERS.path, &[("token_type", form)], usize::MAX, |user| {
            holders.insert(field(user, "token_serial"), field(user, "username"));
            Ok(())
        });
        // An administrator who may not see users can still see tokens.
        read.or_else(|error| (Failure::status_of(&error) == Some(403)).then_some(()).ok_or(error))?;
    }
    let mut listing = Listing::new(out, COLUMNS);
    let filters = available.then_some(("status", "available"));
    api.each(TOKENS.path, filters.as_slice(), usize::MAX, |token| {
        listing.push(&with(token.clone(), "username", holders.remove(&field(token, "serial"))))
    })?;
    listing.finish()
}

fn add(api: &Remote, out: Output, options: Add) -> Result<()> {
    let user = api.named(&USERS, &options.user)?;
    let name = field(&user, "username");
    ensure!(
        options.replace || !is_set(&user, "token_auth"),
        "{name} already has a second factor; give --replace to put a new token in its place"
    );
    let old = match field(&user, "token_type").as_str() {
        "ftm" => api.find(&TOKENS, &field(&user, "token_serial"))?,
        _ => None,
    };
    let seed = Zeroizing::new(BASE32_NOPAD.encode(&random::bytes::<20>()));
    let serial =
        options.serial.unwrap_or_else(|| format!("APP{}", HEXUPPER.encode(&random::bytes::<6>())));
    // Common apps ignore any other algorithm, length or period.
    let body = json!({
        "serial": serial, "type": "ftm", "seed": *seed,
        "kind": "totp", "algorithm": "sha1", "digits": 6, "period": 30,
    });
    api.create_whole(TOKENS.path, &body, |_| api.patch(&user, &json!({ "token_serial": serial })))?;
    // Its seed is on a phone somewhere, so it must never be handed to the next user.
    if let Some(Err(error)) = old.as_ref().map(|old| api.delete(old))
        && Failure::status_of(&error) != Some(404)
    {
        let old = field(&user, "token_serial");
        output::warn(&format!("the old token {old} is left, so remove it ({error:#})"));
    }

    let (issuer, account) = (percent_encode(&options.issuer), percent_encode(&name));
    let link = format!("otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}", *seed);
    if !out.json {
        // The key below does as well, if the link is too long to draw.
        qr::print(&link).ok();
    }
    let lines = [
        format!("Gave {name} the token {serial}. Scan the code now: it is not shown again."),
        format!("Key:  {}", *seed),
        format!("Link: {link}"),
    ];
    out.done(&json!({ "username": name, "serial": serial, "seed": *seed, "uri": link }), &lines)
}

fn remove(
    api: &Remote,
    out: Output,
    serial: &str,
    keep_user_active: bool,
    consent: &Consent,
) -> Result<()> {
    let token = api.named(&TOKENS, serial)?;
    let holder = api.find(&HOLDERS, serial)?;
    let name = holder.as_ref().map(|user| field(user, "username"));
    let effect = match &name {
        None => String::new(),
        Some(name) if keep_user_active => format!(" That leaves {name} with a password alone."),
        Some(name) => format!(" That disables {name}, until `postern user enable {name}`."),
    };
    consent.get(&format!("Delete the token {serial}?{effect}"))?;
    if let Some(user) = holder.filter(|_| keep_user_active) {
        api.patch(&user, &json!({ "token_auth": false }))?;
    }
    match api.delete(&token) {
        // The server may drop a soft token as soon as nobody has it.
        Err(error) if Failure::status_of(&error) == Some(404) => {}
        deleted => deleted?,
    }
    out.done(&with(token, "username", name), &[format!("Deleted the token {serial}.{effect}")])
}

fn import(api: &Remote, out: Output, file: &Path, secret: Option<&str>) -> Result<()> {
    let bytes = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let bytes = Zeroizing::new(bytes);
    let secret = secret.map(|what| ask::secret(what).map(|text| (what.to_lowercase(), text)));
    let secret = secret.transpose()?;
    let fields = secret.as_ref().map(|(name, text)| (name.as_str(), text.as_str()));
    let bar = output::progress("Importing", None);
    let reply = api
        .upload("fortitokens/import/", ("file", &bytes), fields.as_slice())
        .with_context(|| format!("cannot import {}", file.display()))?;
    drop(bar);
    let count = reply.get("imported").and_then(Value::as_u64).unwrap_or(0);
    out.done(&reply, &[format!("Imported {}.", counted(count, "token"))])
}
