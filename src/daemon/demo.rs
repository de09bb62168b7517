//! `--demo`: clients, a rule and two users to try, with new secrets at every start.

use std::fmt::Write;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, anyhow, bail};

use super::config::Config;
use super::listeners::Listeners;
use crate::auth::Auth;
use crate::crypto::{Secret, random};
use crate::model::{
    AddressRange, Client, CommandAction, CommandRule, Group, Id, Policy, PolicyAttachment,
    ProfileField, RadiusClient, RadiusPolicy, Record, RecordKind, TacacsClient, TacacsPolicy,
    TacacsRule, Timestamp, Token, User,
};
use crate::provision::policies::devices;
use crate::provision::users::groups;
use crate::provision::users::passwords::{self, NewPassword};
use crate::provision::{self};
use crate::store::{Store, Transaction};

const NAME: &str = "demo";
const OTP_NAME: &str = "demo-otp";
/// Marks the users as ours to overwrite.
const MARK: &str = "postern serve --demo";
/// A subnet, so that a client made for 127.0.0.1 later wins.
const LOOPBACK: &str = "127.0.0.0/8";

struct DemoSecrets {
    shared: String,
    password: String,
    otp_password: String,
    seed: [u8; 20],
}

/// Returns the commands to try.
pub async fn create(
    store: &Store,
    auth: &Auth,
    config: &Config,
    listeners: &Listeners,
) -> Result<String> {
    let (shared, password, otp_password) =
        (random::alphanumeric(24), random::alphanumeric(16), random::alphanumeric(16));
    let secrets = DemoSecrets { shared, password, otp_password, seed: random::bytes() };
    let written = store.write(|transaction| {
        records(transaction, auth.provision_context(Timestamp::now()), &secrets)
    });
    store.wait_for_sync(written.context("cannot add the demo")?.1).await?;
    commands(&secrets, config, listeners)
}

fn records(
    transaction: &mut Transaction,
    context: provision::ProvisionContext<'_>,
    secrets: &DemoSecrets,
) -> Result<()> {
    let (name, secret) = (NAME.to_owned(), Secret::new(&secrets.shared));
    let address: AddressRange = LOOPBACK.parse().map_err(|fault| anyhow!("{fault}"))?;
    let radius = RadiusClient { name, address, secret, ..Default::default() };
    let RadiusClient { name, address, secret, .. } = radius.clone();
    client::<RadiusPolicy>(transaction, radius)?;
    client::<TacacsPolicy>(
        transaction,
        TacacsClient { name, address, secret, ..Default::default() },
    )?;

    let mut users = Vec::new();
    for (name, password) in [(NAME, &secrets.password), (OTP_NAME, &secrets.otp_password)] {
        let mut user = match transaction.table::<User>().find_by_key(name) {
            Some(old) if old.profile_field(ProfileField::Custom1) != MARK => {
                bail!("a user named {name} already exists")
            }
            old => old.map(|old| User::clone(old)).unwrap_or_default(),
        };
        if name == OTP_NAME {
            let old =
                user.token.and_then(|id| transaction.get(id)).filter(|old| old.serial == OTP_NAME);
            old.map(|old| old.id).map_or(Ok(()), |id| transaction.delete(id))?;
            let token = Token {
                serial: OTP_NAME.into(),
                seed: Secret::new(secrets.seed),
                ..Token::default()
            };
            user.token = Some(transaction.put(token)?);
        }
        user.name = name.into();
        user.set_profile_field(ProfileField::Custom1, MARK);
        user.activate(context.now);
        let policy = transaction.password_policy(&transaction.groups_for_user(user.id));
        passwords::set_password(policy, context, &mut user, &NewPassword::new(password))?;
        users.push(transaction.put(user)?);
    }
    rule(transaction, &users)
}

/// Made once, so that it can be changed while trying things out.
fn rule(transaction: &mut Transaction, users: &[Id<User>]) -> Result<()> {
    if transaction.table::<TacacsRule>().find_by_key(NAME).is_some() {
        return Ok(());
    }
    let group = transaction.put(Group { name: NAME.into(), ..Group::default() })?;
    groups::set_members(transaction, group, users)?;
    let pattern = "show .*".to_owned().try_into().map_err(|fault| anyhow!("{fault}"))?;
    let commands = vec![CommandRule { action: CommandAction::Permit, pattern, whole_line: false }];
    let (name, groups) = (NAME.into(), vec![group]);
    transaction.put(TacacsRule { name, groups, commands, ..TacacsRule::default() })?;
    Ok(())
}

fn client<P: Policy>(transaction: &mut Transaction, mut client: P::Client) -> Result<()>
where
    PolicyAttachment<P>: Record,
{
    match transaction.table::<P::Client>().find_by_key(NAME) {
        Some(old) if old.address().as_str() != LOOPBACK => {
            bail!("a client named {NAME} already exists")
        }
        Some(old) => {
            client.set_id(old.id());
            devices::save_client(transaction, client, Timestamp::now())?;
        }
        None => {
            let client = devices::save_client(transaction, client, Timestamp::now())?;
            transaction.put(PolicyAttachment::<P> {
                id: Id::default(),
                policy: Id::FIRST,
                client,
            })?;
        }
    }
    Ok(())
}

fn commands(secrets: &DemoSecrets, config: &Config, listeners: &Listeners) -> Result<String> {
    let DemoSecrets { shared, password, otp_password, seed } = secrets;
    let seed = data_encoding::BASE32_NOPAD.encode(seed);
    let postern = quote(&std::env::current_exe()?.to_string_lossy());
    let data_dir = std::path::absolute(&config.data_dir)?;
    let file = |name: &str| quote(&data_dir.join(name).to_string_lossy());
    let addresses = listeners.addresses();
    let address = |wanted: &str| {
        let mut own =
            addresses.iter().filter(|(key, _)| *key == wanted).map(|(_, address)| *address);
        own.find_map(|address| match address.ip() {
            ip if ip.is_unspecified() => {
                Some(SocketAddr::from((Ipv4Addr::LOCALHOST, address.port())))
            }
            ip => (ip.is_ipv4() && ip.is_loopback()).then_some(address),
        })
    };

    let mut out = String::from("\nThe demo is running. Paste these into another terminal.\n");
    if let Some(server) = address("radius") {
        let test = format!("{postern} test radius --server {server} --secret {shared}");
        writeln!(out, "\n# A RADIUS login with a password\n{test} --password {password} {NAME}")?;
        writeln!(
            out,
            "\n# With a password and a one-time code\n{test} --password {otp_password} --totp-seed {seed} {OTP_NAME}"
        )?;
        writeln!(out, "\n# The first again, with radclient from freeradius-utils")?;
        writeln!(
            out,
            "echo 'User-Name={NAME},User-Password={password}' | radclient {server} auth {shared}"
        )?;
    }
    if let Some(server) = address("tacacs") {
        let test = format!("{postern} test tacacs --server {server} --secret {shared}");
        writeln!(out, "\n# A TACACS+ login and a command; try 'reload' too")?;
        writeln!(out, "{test} --password {password} --command 'show version' {NAME}")?;
    }
    if let Some(server) = address("https") {
        let (authority, key) = (file("ca.pem"), file("admin.key"));
        writeln!(out, "\n# The users, from the REST API")?;
        writeln!(
            out,
            "curl --cacert {authority} -u \"admin:$(cat {key})\" https://{server}/api/v1/localusers/"
        )?;
    }
    writeln!(out, "\n# What happened, and why\ntail {}", file("logs/events.jsonl"))?;
    Ok(out)
}

/// For a POSIX shell.
fn quote(text: &str) -> String {
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
