//! `postern client`: manages RADIUS and TACACS+ clients, the devices that may send requests.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::api_client::{ApiClient, NamedResource};
use super::json::{field_text, resource_uri, set_field, with_field};
use super::output::{ListColumn, ListPrinter, OutputFormat};
use super::prompt::{self, Confirmation};
use crate::crypto::random;

/// The length of a generated shared secret. It is long enough to resist offline guessing, and
/// short enough for every device.
const GENERATED_SECRET_LEN: usize = 30;

const COLUMNS: &[ListColumn] = &[
    ListColumn { heading: "NAME", field: "name" },
    ListColumn { heading: "ADDRESS", field: "address" },
    ListColumn { heading: "POLICIES", field: "policies" },
];

/// The API resources for the clients of one protocol.
pub struct ClientResources {
    pub clients: NamedResource,
    policies_path: &'static str,
    /// The resource whose records each put one client in one policy.
    attachments_path: &'static str,
}

pub const RADIUS: ClientResources = ClientResources {
    clients: NamedResource {
        path: "radiusclients/",
        name_filter: "name",
        noun: "RADIUS client",
        list_command: "client list",
    },
    policies_path: "radiuspolicies/",
    attachments_path: "radiuspolicyclient/",
};

const TACACS: ClientResources = ClientResources {
    clients: NamedResource {
        path: "tacplusclients/",
        name_filter: "name",
        noun: "TACACS+ client",
        list_command: "client list --tacacs",
    },
    policies_path: "tacpluspolicies/",
    attachments_path: "tacpluspolicyclient/",
};

#[derive(Subcommand)]
pub enum ClientCommand {
    /// List clients with their policies
    List(ProtocolFlag),
    /// Add a client. The shared secret is prompted for, or read from standard input
    Add(AddClientArgs),
    /// Delete a client. Its requests are then ignored
    Delete {
        name: String,
        #[command(flatten)]
        protocol: ProtocolFlag,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(Args)]
pub struct AddClientArgs {
    name: String,
    /// A host, a subnet such as 192.0.2.0/24, or a range such as 192.0.2.10-192.0.2.20
    address: String,
    #[command(flatten)]
    protocol: ProtocolFlag,
    /// Generate a random shared secret, and print it
    #[arg(long)]
    generate_secret: bool,
    /// Drop RADIUS requests that have no Message-Authenticator
    #[arg(long, conflicts_with = "tacacs")]
    require_message_authenticator: bool,
    #[command(flatten)]
    policies: PolicyArgs,
}

#[derive(Args)]
pub struct ProtocolFlag {
    /// Work on TACACS+ clients instead of RADIUS clients
    #[arg(long)]
    tacacs: bool,
}

impl ProtocolFlag {
    fn resources(&self) -> &'static ClientResources {
        if self.tacacs { &TACACS } else { &RADIUS }
    }
}

// The policies that a new client joins.
#[derive(Args)]
pub struct PolicyArgs {
    /// A policy to join; may be repeated
    #[arg(long = "policy", value_name = "NAME", default_value = "Default")]
    names: Vec<String>,
    /// Join no policy. Every login through the client is refused until it joins one
    #[arg(long, conflicts_with = "names")]
    no_policy: bool,
}

impl PolicyArgs {
    /// Checks that each chosen policy exists, and returns their names in the server's order.
    pub fn resolve(&self, api: &ApiClient, resources: &ClientResources) -> Result<Vec<String>> {
        if self.no_policy {
            return Ok(Vec::new());
        }
        let policies = api.list_all(resources.policies_path, &[])?;
        let existing: Vec<_> = policies.iter().map(|policy| field_text(policy, "name")).collect();
        for name in &self.names {
            ensure!(
                existing.contains(name),
                "there is no policy \"{name}\"; give --no-policy, or --policy with one of: {}",
                existing.join(", ")
            );
        }
        Ok(existing.into_iter().filter(|name| self.names.contains(name)).collect())
    }
}

impl ClientResources {
    /// Creates a client and puts it in every one of the policies. If that fails for any policy,
    /// the client is deleted again.
    pub fn create(&self, api: &ApiClient, body: &Value, policy_names: &[String]) -> Result<Value> {
        api.create_or_roll_back(self.clients.path, body, |client| {
            for name in policy_names {
                let attachment = json!({ "policy_name": name, "client": resource_uri(client)? });
                api.post(self.attachments_path, &attachment)
                    .with_context(|| format!("cannot put the client in the policy \"{name}\""))?;
            }
            Ok(())
        })
    }
}

pub fn run(command: ClientCommand, api: &ApiClient, format: OutputFormat) -> Result<()> {
    match command {
        ClientCommand::List(protocol) => list(api, format, protocol.resources()),
        ClientCommand::Add(args) => add(api, format, &args),
        ClientCommand::Delete { name, protocol, confirmation } => {
            let clients = &protocol.resources().clients;
            let client = api.get_by_name(clients, &name)?;
            confirmation.ask(&format!("Delete the {} {name}?", clients.noun))?;
            api.delete(&client)?;
            format.print_result(&client, &[format!("Deleted the {} {name}.", clients.noun)])
        }
    }
}

fn list(api: &ApiClient, format: OutputFormat, resources: &ClientResources) -> Result<()> {
    let mut policies_by_client_uri = HashMap::<String, Vec<String>>::new();
    for attachment in api.list_all(resources.attachments_path, &[])? {
        let policies = policies_by_client_uri.entry(field_text(&attachment, "client")).or_default();
        policies.push(field_text(&attachment, "policy_name"));
    }

    let mut printer = ListPrinter::new(format, COLUMNS);
    api.for_each(resources.clients.path, &[], |client| {
        let policies = policies_by_client_uri.remove(resource_uri(client)?).unwrap_or_default();
        printer.push(&with_field(client, "policies", policies))
    })?;
    printer.finish()
}

fn add(api: &ApiClient, format: OutputFormat, args: &AddClientArgs) -> Result<()> {
    let resources = args.protocol.resources();
    let policy_names = args.policies.resolve(api, resources)?;
    let secret = if args.generate_secret {
        Zeroizing::new(random::alphanumeric(GENERATED_SECRET_LEN))
    } else {
        prompt::read_new_secret("Shared secret")?
    };
    let body = json!({
        "name": args.name,
        "address": args.address,
        "secret": *secret,
        "require_message_authenticator": args.require_message_authenticator,
    });
    let mut client = resources.create(api, &body, &policy_names)?;

    let added = format!("Added the {} {}", resources.clients.noun, args.name);
    let mut lines = Vec::new();
    if policy_names.is_empty() {
        lines.push(format!("{added}, in no policy: its logins are refused."));
    } else {
        lines.push(format!("{added}, in the policy {}.", policy_names.join(", ")));
    }
    if args.generate_secret {
        lines.push(format!("Shared secret: {}", *secret));
        set_field(&mut client, "secret", secret.as_str());
    }
    set_field(&mut client, "policies", policy_names);
    format.print_result(&client, &lines)
}
