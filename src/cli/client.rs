//! `postern client`.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::ask::{self, Consent};
use super::output::{Column, Listing, Output, field};
use super::remote::{Named, Remote, uri, with};
use crate::crypto::random;

/// Long enough to resist guessing offline, and short enough for every device.
const SECRET_LENGTH: usize = 30;
const COLUMNS: &[Column] = &[("NAME", "name"), ("ADDRESS", "address"), ("POLICIES", "policies")];

pub struct Protocol {
    pub clients: Named,
    policies: &'static str,
    attachments: &'static str,
}

pub const RADIUS: Protocol = Protocol {
    clients: Named {
        path: "radiusclients/",
        key: "name",
        noun: "RADIUS client",
        list: "client list",
    },
    policies: "radiuspolicies/",
    attachments: "radiuspolicyclient/",
};

const TACACS: Protocol = Protocol {
    clients: Named {
        path: "tacplusclients/",
        key: "name",
        noun: "TACACS+ client",
        list: "client list --tacacs",
    },
    policies: "tacpluspolicies/",
    attachments: "tacpluspolicyclient/",
};

#[derive(Subcommand)]
pub enum Command {
    /// List clients with their policies
    List(Which),
    /// Add a client. The shared secret is asked for, or read from standard input
    Add {
        name: String,
        /// A host, a subnet such as 192.0.2.0/24, or a range such as 192.0.2.10-192.0.2.20
        address: String,
        #[command(flatten)]
        which: Which,
        /// Make up a secret, and print it
        #[arg(long)]
        generate_secret: bool,
        /// Drop RADIUS requests that have no Message-Authenticator
        #[arg(long, conflicts_with = "tacacs")]
        require_message_authenticator: bool,
        #[command(flatten)]
        policies: Policies,
    },
    /// Delete a client. Its requests are then ignored
    Delete {
        name: String,
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(Args)]
pub struct Which {
    /// TACACS+ in place of RADIUS
    #[arg(long)]
    tacacs: bool,
}

#[derive(Args)]
pub struct Policies {
    /// A policy to join; may be repeated
    #[arg(long = "policy", value_name = "NAME", default_value = "Default")]
    names: Vec<String>,
    /// Join none, so that every login is refused for now
    #[arg(long, conflicts_with = "names")]
    no_policy: bool,
}

pub fn run(command: Command, api: &Remote, out: Output) -> Result<()> {
    match command {
        Command::List(which) => list(api, out, which.protocol()),
        Command::Add {
            name,
            address,
            which,
            generate_secret,
            require_message_authenticator,
            policies,
        } => {
            let protocol = which.protocol();
            let (noun, policies) = (protocol.clients.noun, policies.check(api, protocol)?);
            let secret = match generate_secret {
                true => random::alphanumeric(SECRET_LENGTH).into(),
                false => ask::new_secret("Shared secret")?,
            };
            let body = json!({
                "name": name,
                "address": address,
                "secret": *secret,
                "require_message_authenticator": require_message_authenticator,
            });
            let mut client = protocol.add(api, &body, &policies)?;
            let mut lines = vec![match policies.join(", ").as_str() {
                "" => format!("Added the {noun} {name}, in no policy: its logins are refused."),
                names => format!("Added the {noun} {name}, in the policy {names}."),
            }];
            if generate_secret {
                lines.push(format!("Shared secret: {}", *secret));
                client = with(client, "secret", secret.as_str());
            }
            out.done(&with(client, "policies", policies), &lines)
        }
        Command::Delete { name, which, consent } => {
            let kind = &which.protocol().clients;
            let client = api.named(kind, &name)?;
            consent.get(&format!("Delete the {} {name}?", kind.noun))?;
            api.delete(&client)?;
            out.done(&client, &[format!("Deleted the {} {name}.", kind.noun)])
        }
    }
}

fn list(api: &Remote, out: Output, protocol: &Protocol) -> Result<()> {
    let mut policies = HashMap::<_, Vec<_>>::new();
    for row in api.all(protocol.attachments, &[])? {
        policies.entry(field(&row, "client")).or_default().push(field(&row, "policy_name"));
    }
    let mut listing = Listing::new(out, COLUMNS);
    api.each(protocol.clients.path, &[], usize::MAX, |client| {
        let policies = policies.remove(uri(client)?).unwrap_or_default();
        listing.push(&with(client.clone(), "policies", policies))
    })?;
    listing.finish()
}

impl Protocol {
    /// In all of `policies`, or not at all.
    pub fn add(&self, api: &Remote, body: &Value, policies: &[String]) -> Result<Value> {
        api.create_whole(self.clients.path, body, |client| {
            for name in policies {
                api.post(self.attachments, &json!({ "policy_name": name, "client": uri(client)? }))
                    .with_context(|| format!("cannot put the client in the policy \"{name}\""))?;
            }
            Ok(client.clone())
        })
    }
}

impl Which {
    fn protocol(&self) -> &'static Protocol {
        if self.tacacs { &TACACS } else { &RADIUS }
    }
}

impl Policies {
    /// Their names, once each is known to exist.
    pub fn check(self, api: &Remote, protocol: &Protocol) -> Result<Vec<String>> {
        if self.no_policy {
            return Ok(Vec::new());
        }
        let known: Vec<_> =
            api.all(protocol.policies, &[])?.iter().map(|policy| field(policy, "name")).collect();
        for name in &self.names {
            ensure!(
                known.contains(name),
                "there is no policy \"{name}\"; give --no-policy, or --policy with one of: {}",
                known.join(", ")
            );
        }
        Ok(known.into_iter().filter(|name| self.names.contains(name)).collect())
    }
}
