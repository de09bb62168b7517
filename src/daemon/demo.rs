//! `postern serve --demo`: adds two clients, two users and a TACACS+ rule to experiment with, and
//! prints commands that use them. Every start generates new secrets.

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
use crate::provision::ProvisionContext;
use crate::provision::policies::clients;
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::groups;
use crate::provision::users::passwords::{self, NewPassword};
use crate::store::{Store, Transaction};

/// The name of both clients, the group, the rule, and the user who has only a password.
const DEMO_NAME: &str = "demo";
/// The name of the user who also has an OTP token, and the serial of that token.
const OTP_DEMO_NAME: &str = "demo-otp";
/// The text in a user's `custom1` field that says the demo made the user, and may overwrite it.
const DEMO_USER_MARKER: &str = "postern serve --demo";
/// The clients' address. It is a subnet, so that a client added later for 127.0.0.1 is the more
/// specific match.
const LOOPBACK_SUBNET: &str = "127.0.0.0/8";

struct DemoSecrets {
    shared_secret: String,
    password: String,
    otp_user_password: String,
    otp_seed: [u8; 20],
}

impl DemoSecrets {
    fn generate() -> Self {
        Self {
            shared_secret: random::alphanumeric(24),
            password: random::alphanumeric(16),
            otp_user_password: random::alphanumeric(16),
            otp_seed: random::bytes(),
        }
    }
}

/// Adds or refreshes the demo's records, and returns the instructions to print.
pub async fn set_up(
    store: &Store,
    auth: &Auth,
    config: &Config,
    listeners: &Listeners,
) -> Result<String> {
    let secrets = DemoSecrets::generate();
    let ((), ticket) = store
        .write(|transaction| {
            save_records(transaction, auth.provision_context(Timestamp::now()), &secrets)
        })
        .context("cannot add the demo")?;
    store.wait_for_sync(ticket).await?;
    instructions(&secrets, config, listeners)
}

fn save_records(
    transaction: &mut Transaction,
    context: ProvisionContext<'_>,
    secrets: &DemoSecrets,
) -> Result<()> {
    let address: AddressRange = LOOPBACK_SUBNET.parse().map_err(|error| anyhow!("{error}"))?;
    let radius_client = RadiusClient {
        name: DEMO_NAME.into(),
        address: address.clone(),
        secret: Secret::new(&secrets.shared_secret),
        ..RadiusClient::default()
    };
    save_client::<RadiusPolicy>(transaction, radius_client)?;
    let tacacs_client = TacacsClient {
        name: DEMO_NAME.into(),
        address,
        secret: Secret::new(&secrets.shared_secret),
        ..TacacsClient::default()
    };
    save_client::<TacacsPolicy>(transaction, tacacs_client)?;

    let user = existing_or_new_user(transaction, DEMO_NAME)?;
    let user_id = save_user(transaction, context, user, &secrets.password)?;

    let mut otp_user = existing_or_new_user(transaction, OTP_DEMO_NAME)?;
    replace_token(transaction, &mut otp_user, secrets)?;
    let otp_user_id = save_user(transaction, context, otp_user, &secrets.otp_user_password)?;

    add_rule_if_missing(transaction, &[user_id, otp_user_id], context.now)
}

/// Replaces the client of an earlier demo, or else adds a client to the default policy.
fn save_client<P: Policy>(transaction: &mut Transaction, mut client: P::Client) -> Result<()>
where
    PolicyAttachment<P>: Record,
{
    if let Some(existing) = transaction.table::<P::Client>().find_by_key(DEMO_NAME) {
        if existing.address().as_str() != LOOPBACK_SUBNET {
            bail!("a client named {DEMO_NAME} already exists");
        }
        client.set_id(existing.id());
        clients::save_client(transaction, client, Timestamp::now())?;
        return Ok(());
    }
    let client_id = clients::save_client(transaction, client, Timestamp::now())?;
    // `Id::default()` marks a new record, and `Id::FIRST` is the default policy.
    let attachment =
        PolicyAttachment::<P> { id: Id::default(), policy: Id::FIRST, client: client_id };
    transaction.put(attachment)?;
    Ok(())
}

/// Returns a copy of an earlier demo's user, or a new one. Fails if a real user has the name.
fn existing_or_new_user(transaction: &Transaction, name: &str) -> Result<User> {
    let mut user = User::default();
    if let Some(existing) = transaction.table::<User>().find_by_key(name) {
        if existing.profile_field(ProfileField::Custom1) != DEMO_USER_MARKER {
            bail!("a user named {name} already exists");
        }
        user = User::clone(existing);
    }
    user.name = name.into();
    Ok(user)
}

/// Gives the user a token with the new seed, and deletes the token of an earlier demo.
fn replace_token(
    transaction: &mut Transaction,
    user: &mut User,
    secrets: &DemoSecrets,
) -> Result<()> {
    if let Some(token_id) = user.token
        && transaction.get(token_id).is_some_and(|token| token.serial == OTP_DEMO_NAME)
    {
        transaction.delete(token_id)?;
    }
    let seed = Secret::new(secrets.otp_seed);
    let token = Token { serial: OTP_DEMO_NAME.into(), seed, ..Token::default() };
    user.token = Some(transaction.put(token)?);
    Ok(())
}

fn save_user(
    transaction: &mut Transaction,
    context: ProvisionContext<'_>,
    mut user: User,
    password: &str,
) -> Result<Id<User>> {
    user.set_profile_field(ProfileField::Custom1, DEMO_USER_MARKER);
    user.activate(context.now);
    let policy = transaction.password_policy(&transaction.groups_for_user(user.id, context.now));
    passwords::set_password(policy, context, &mut user, &NewPassword::new(password))?;
    Ok(put_within_licence(transaction, user, context.now)?)
}

/// Adds a group of the users, and a TACACS+ rule that permits it `show` commands. An existing
/// rule is left alone, so that experiments with it survive a restart.
fn add_rule_if_missing(
    transaction: &mut Transaction,
    users: &[Id<User>],
    now: Timestamp,
) -> Result<()> {
    if transaction.table::<TacacsRule>().find_by_key(DEMO_NAME).is_some() {
        return Ok(());
    }
    let group = Group { name: DEMO_NAME.into(), ..Group::default() };
    let group_id = put_within_licence(transaction, group, now)?;
    groups::set_members(transaction, group_id, users, now)?;
    let pattern = "show .*".parse()?;
    transaction.put(TacacsRule {
        name: DEMO_NAME.into(),
        groups: vec![group_id],
        commands: vec![CommandRule { action: CommandAction::Permit, pattern, whole_line: false }],
        ..TacacsRule::default()
    })?;
    Ok(())
}

/// Returns shell commands that try each protocol that can be reached over loopback.
fn instructions(secrets: &DemoSecrets, config: &Config, listeners: &Listeners) -> Result<String> {
    let DemoSecrets { shared_secret, password, otp_user_password, otp_seed } = secrets;
    let seed = data_encoding::BASE32_NOPAD.encode(otp_seed);
    let postern = shell_quote(&std::env::current_exe()?.to_string_lossy());
    let data_dir = std::path::absolute(&config.data_dir)?;
    let quoted_path = |name: &str| shell_quote(&data_dir.join(name).to_string_lossy());

    let mut text = String::from("\nThe demo is running. Paste these into another terminal.\n");
    if let Some(server) = loopback_address(listeners, "radius") {
        let test = format!("{postern} test radius --server {server} --secret {shared_secret}");
        let attributes = format!("User-Name={DEMO_NAME},User-Password={password}");
        writeln!(text, "\n# A RADIUS login with a password")?;
        writeln!(text, "{test} --password {password} {DEMO_NAME}")?;
        writeln!(text, "\n# With a password and a one-time code")?;
        writeln!(text, "{test} --password {otp_user_password} --totp-seed {seed} {OTP_DEMO_NAME}")?;
        writeln!(text, "\n# The first again, with radclient from freeradius-utils")?;
        writeln!(text, "echo '{attributes}' | radclient {server} auth {shared_secret}")?;
    }
    if let Some(server) = loopback_address(listeners, "tacacs") {
        let test = format!("{postern} test tacacs --server {server} --secret {shared_secret}");
        writeln!(text, "\n# A TACACS+ login and a command; try 'reload' too")?;
        writeln!(text, "{test} --password {password} --command 'show version' {DEMO_NAME}")?;
    }
    if let Some(server) = loopback_address(listeners, "https") {
        let ca_file = quoted_path("ca.pem");
        let key_file = quoted_path("admin.key");
        let url = format!("https://{server}/api/v1/localusers/");
        writeln!(text, "\n# The users, from the REST API")?;
        writeln!(text, "curl --cacert {ca_file} -u \"admin:$(cat {key_file})\" {url}")?;
    }
    writeln!(text, "\n# What happened, and why")?;
    writeln!(text, "tail {}", quoted_path("logs/events.jsonl"))?;
    Ok(text)
}

/// Finds an IPv4 loopback address that reaches a listener of this `[listen]` key.
fn loopback_address(listeners: &Listeners, config_key: &str) -> Option<SocketAddr> {
    for bound in listeners.addresses() {
        if bound.config_key != config_key {
            continue;
        }
        let ip = bound.address.ip();
        if ip.is_unspecified() {
            return Some(SocketAddr::from((Ipv4Addr::LOCALHOST, bound.address.port())));
        }
        if ip.is_ipv4() && ip.is_loopback() {
            return Some(bound.address);
        }
    }
    None
}

/// Quotes a word for a POSIX shell, if it needs quoting.
fn shell_quote(word: &str) -> String {
    if word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
