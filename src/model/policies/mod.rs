//! The records of RADIUS and TACACS+ clients, their policies and their rules.

mod access_rules;
mod address;
mod attribute_match;
mod command_line;
mod command_rule;
mod command_samples;
mod conditions;
mod deny_mistakes;
mod device_group;
mod mac;
mod policy;
mod radius;
mod reply_attribute;
mod tacacs;
mod tacacs_rule;
mod tacacs_template;
mod time_range;
mod vlan;

pub use access_rules::*;
pub use address::*;
pub use attribute_match::*;
pub use command_line::*;
pub use command_rule::*;
pub use conditions::RequestConditions;
pub use deny_mistakes::DenyMistakeCache;
pub use device_group::DeviceGroup;
pub use mac::{MacAddress, MacDevice, MacGroup, MacMembership};
pub use policy::{Client, Policy, PolicyAttachment};
pub use radius::*;
pub use reply_attribute::*;
pub use tacacs::{TacacsClient, TacacsPolicy};
pub use tacacs_rule::{TacacsRule, TacacsService};
pub use tacacs_template::TacacsRuleTemplate;
pub use time_range::{TimeRange, TimeRangeError, Weekday, WeeklyPeriod};
pub use vlan::VLAN_RULES;
