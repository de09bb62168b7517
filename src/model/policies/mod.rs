//! The records of RADIUS and TACACS+ clients, their policies and their rules.

mod address;
mod command_line;
mod command_rule;
mod mac;
mod policy;
mod radius;
mod tacacs;
mod tacacs_rule;

pub use address::*;
pub use command_line::*;
pub use command_rule::*;
pub use mac::{MacAddress, MacDevice, MacGroup, MacMembership};
pub use policy::{AccessRules, Client, Policy, PolicyAttachment, SecondFactorMode};
pub use radius::{
    AttributeMatch, AttributeOwner, AuthMethod, RadiusClient, RadiusPolicy, ReplyAttribute,
};
pub use tacacs::{TacacsClient, TacacsPolicy};
pub use tacacs_rule::{TacacsRule, TacacsService};
