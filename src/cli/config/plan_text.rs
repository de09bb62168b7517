//! Writes the changes of a plan for people to read.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::cli::json::{field_is_true, field_items, field_text};
use crate::cli::output::pluralize;
use crate::wire::text;

/// A longer value, such as a certificate, is shortened. `--json` has it whole.
const MAX_VALUE_BYTES: usize = 1200;
/// A list that is longer than this is shown as the items that come and go.
const MAX_INLINE_LIST_BYTES: usize = 60;
const MAX_NAMED_RECORDS: usize = 20;

/// Returns the changes, the records that are kept, and the warnings.
pub fn lines(plan: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for change in field_items(plan, "changes") {
        lines.extend(change_lines(change));
        lines.push(String::new());
    }
    let unlisted = field_items(plan, "not_in_file");
    if !unlisted.is_empty() {
        lines.push("These are not in the file. They stay, unless you give --delete:".into());
        let named = unlisted.iter().take(MAX_NAMED_RECORDS);
        lines.extend(named.map(|record| format!("    {}", record_name(record))));
        if unlisted.len() > MAX_NAMED_RECORDS {
            lines.push(format!("    and {} more", unlisted.len() - MAX_NAMED_RECORDS));
        }
        lines.push(String::new());
    }
    for warning in field_items(plan, "warnings").iter().filter_map(Value::as_str) {
        lines.extend([format!("WARNING: {warning}"), String::new()]);
    }
    lines
}

pub fn summary(plan: &Value) -> String {
    if field_items(plan, "changes").is_empty() {
        return "There are no changes. The server matches the file.".into();
    }
    let [create, update, delete] = count_actions(plan);
    format!("Plan: {create} to create, {update} to update, {delete} to delete.")
}

/// Says what an apply has done, and shows the secrets that the server made.
pub fn outcome(result: &Value) -> Vec<String> {
    let count = field_items(result, "changes").len() as u64;
    if count == 0 {
        return vec![summary(result)];
    }
    let [created, updated, deleted] = count_actions(result);
    let changes = pluralize(count, "change");
    let mut lines =
        vec![format!("Made {changes}: {created} created, {updated} updated, {deleted} deleted.")];
    for secret in field_items(result, "generated_secrets") {
        lines.push(format!(
            "The {} of {} is shown only this once: {}",
            field_text(secret, "field"),
            record_name(secret),
            field_text(secret, "value"),
        ));
    }
    lines
}

fn count_actions(plan: &Value) -> [usize; 3] {
    let changes = field_items(plan, "changes");
    ["create", "update", "delete"]
        .map(|action| changes.iter().filter(|it| field_text(it, "action") == action).count())
}

fn record_name(record: &Value) -> String {
    let section = field_text(record, "section");
    let name = field_text(record, "name");
    if name.is_empty() { section } else { format!("{section} \"{name}\"") }
}

fn change_lines(change: &Value) -> Vec<String> {
    let action = field_text(change, "action");
    let sign = match action.as_str() {
        "create" => '+',
        "delete" => '-',
        _ => '~',
    };
    let mut lines = vec![format!("{sign} {action} {}", record_name(change))];
    if action != "delete" {
        for field in field_items(change, "fields") {
            lines.extend(field_lines(field, action == "create"));
        }
    }
    let warning = field_text(change, "warning");
    if !warning.is_empty() {
        lines.push(format!("    WARNING: {warning}"));
    }
    lines
}

fn field_lines(field: &Value, is_new: bool) -> Vec<String> {
    let name = field_text(field, "field");
    if field_is_true(field, "secret") {
        let verb = if is_new { "is set" } else { "changes" };
        return vec![format!("    {name}: the secret {verb}")];
    }
    let before = field.get("before").unwrap_or(&Value::Null);
    let after = field.get("after").unwrap_or(&Value::Null);
    let is_long_list =
        |value: &Value| value.is_array() && show(value).len() > MAX_INLINE_LIST_BYTES;
    if is_long_list(before) || is_long_list(after) {
        let items = list_difference(field_items(field, "before"), field_items(field, "after"));
        return [vec![format!("    {name}:")], items].concat();
    }
    if is_new {
        return vec![format!("    {name}: {}", show(after))];
    }
    vec![format!("    {name}: {} -> {}", show(before), show(after))]
}

/// Lists the items that go and come. In a list of objects, such as a rule's commands, the order
/// decides. So there the items that stay are shown too, in their new order.
fn list_difference(before: &[Value], after: &[Value]) -> Vec<String> {
    let old_items = BTreeSet::from_iter(before.iter().map(Value::to_string));
    let new_items = BTreeSet::from_iter(after.iter().map(Value::to_string));
    let mut lines = Vec::new();
    if old_items == new_items {
        lines.push("      The order changes to:".into());
    }
    for item in before.iter().filter(|item| !new_items.contains(&item.to_string())) {
        lines.push(format!("      - {}", show(item)));
    }
    for item in after {
        if !old_items.contains(&item.to_string()) {
            lines.push(format!("      + {}", show(item)));
        } else if item.is_object() || old_items == new_items {
            lines.push(format!("        {}", show(item)));
        }
    }
    lines
}

/// Writes a value on one line, much as the file has it.
fn show(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(show)).join(", ")),
        Value::Object(fields) => {
            let fields = fields.iter().map(|(name, value)| format!("{name} = {}", show(value)));
            format!("{{ {} }}", Vec::from_iter(fields).join(", "))
        }
        _ => text::abbreviate(value.to_string(), MAX_VALUE_BYTES),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_list_of_names_shows_only_what_comes_and_goes() {
        let lines = list_difference(&[json!("a"), json!("b")], &[json!("b"), json!("c")]);
        assert_eq!(lines, ["      - \"a\"", "      + \"c\""]);
    }

    #[test]
    fn a_change_of_order_is_shown() {
        let deny = json!({ "action": "deny" });
        let permit = json!({ "action": "permit" });
        let lines = list_difference(&[deny.clone(), permit.clone()], &[permit, deny]);
        assert_eq!(
            lines,
            [
                "      The order changes to:",
                "        { action = \"permit\" }",
                "        { action = \"deny\" }"
            ]
        );
    }
}
