//! The records of RADIUS and TACACS+ clients, their policies and their rules.

mod address;
mod command;
mod mac;
mod policy;
mod radius;
mod tacacs;
mod tacacs_rule;

pub use address::AddressRange;
pub use command::{CommandAction, CommandLine, CommandPattern, CommandRule};
pub use mac::{MacAddress, MacDevice, MacGroup, MacMembership};
pub use policy::{AccessRules, Client, Policy, PolicyAttachment, SecondFactorMode};
pub use radius::{
    AttributeMatch, AttributeOwner, AuthMethod, RadiusClient, RadiusPolicy, ReplyAttribute,
};
pub use tacacs::{TacacsClient, TacacsPolicy};
pub use tacacs_rule::{TacacsRule, TacacsService};
