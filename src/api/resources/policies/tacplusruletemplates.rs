//! `/tacplusruletemplates/`: the built-in templates that a rule's `template` field can name.

use std::future::ready;

use serde_json::{Value, json};

use super::tacplusrules::{commands_field, services_field};
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, FieldType};
use crate::model::{PermissionArea, TacacsRuleTemplate};
use crate::store::Snapshot;

pub fn declare() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        "tacplusruletemplates",
        PermissionArea::TacacsPolicies,
        "Lists the built-in templates for TACACS+ rules. To use one, give its name as a rule's \
        template.",
        &[(200, "The reply holds each template's name, privilege level, commands and services.")],
        |api, _, ()| {
            let body = json!({ "objects": list_templates(&api.store.view()) });
            Box::pin(ready(Ok(ApiReply::ok(ApiReplyBody::Object(body)))))
        },
    );
    action.spec.list_methods = parse_methods("GET");
    action
}

fn list_templates(view: &Snapshot) -> Vec<Value> {
    let describe = |(name, template): &(&str, TacacsRuleTemplate)| {
        json!({
            "name": name,
            "description": template.description,
            "privilege_level": template.privilege_level,
            "commands": commands_field().to_json(view, &template.commands()),
            "services": services_field().to_json(view, &template.services()),
        })
    };
    TacacsRuleTemplate::ALL.iter().map(describe).collect()
}
