//! Writes the changes in who has access as sentences.
//!
//! It works from their JSON, which already leaves out whatever the reader may not view.

use serde::Deserialize;
use serde_json::Value;

use super::summary::{Finding, MAX_EXAMPLES, counted};
use crate::auth::{AccessChanges, ChangeKind, ChangeTotal, Protocol, SubjectKind};
use crate::model::Reason;

/// An example names at most this many users, and this many clients.
const MAX_NAMES: usize = 5;

/// One of the JSON's `groups`.
#[derive(Deserialize)]
struct ShownGroup {
    change: String,
    subject_type: String,
    subject_count: usize,
    subjects: Vec<String>,
    protocol: String,
    client_count: usize,
    clients: Vec<String>,
    policy_before: Option<String>,
    policy_after: Option<String>,
    reason: Option<String>,
    rights_removed: Vec<String>,
    rights_added: Vec<String>,
}

/// `json` is `changes` as the reader is shown them.
pub fn findings(changes: &AccessChanges, json: &Value) -> Vec<Finding> {
    if changes.is_empty() {
        return vec![Finding::new("Nobody gains or loses access to any device.")];
    }
    let listed = json.get("groups").and_then(Value::as_array).into_iter().flatten();
    let groups: Vec<_> = listed.filter_map(|group| ShownGroup::deserialize(group).ok()).collect();

    let mut findings = Vec::new();
    for total in changes.totals.iter().filter(|total| total.pairs > 0) {
        let mut finding = Finding::new(describe_total(total));
        let mut of_kind = groups.iter().filter(|group| group.change == total.kind.name());
        let examples = of_kind.by_ref().take(MAX_EXAMPLES);
        finding.examples.extend(examples.map(|group| group.describe(total.kind, &groups)));
        if of_kind.next().is_some() {
            finding.examples.push("and others".into());
        }
        findings.push(finding);
    }
    findings
}

fn describe_total(total: &ChangeTotal) -> String {
    let users = counted(total.users as u64, "user");
    let devices = counted(total.mac_devices as u64, "MAC device");
    let subjects = match (total.users, total.mac_devices) {
        (_, 0) => users,
        (0, _) => devices,
        _ => format!("{users} and {devices}"),
    };
    let effect = match total.kind {
        ChangeKind::AccessGained => "would gain access to",
        ChangeKind::AccessWidened => "would be let in under more conditions at",
        ChangeKind::AccessLost => "would lose access to",
        ChangeKind::AccessNarrowed => "would be let in under fewer conditions at",
        ChangeKind::SecondFactorDropped => "would no longer need a second factor at",
        ChangeKind::SecondFactorAdded => "would now need a second factor at",
        ChangeKind::SecondFactorMissing => "would be refused for lack of a second factor at",
        ChangeKind::RightsChanged => "would get other reply attributes or rules at",
    };
    format!("{subjects} {effect} {}.", counted(total.clients as u64, "client"))
}

impl ShownGroup {
    /// Writes a line such as `ann, bob at vpn, under the policy Staff: group_not_allowed`.
    fn describe(&self, kind: ChangeKind, all_groups: &[Self]) -> String {
        let subjects = if self.subject_type == SubjectKind::UnlistedMacDevices.name() {
            "unlisted MAC devices".into()
        } else if self.subject_type == SubjectKind::MacDevice.name() {
            list_names(&self.subjects, self.subject_count, "MAC device")
        } else {
            list_names(&self.subjects, self.subject_count, "user")
        };
        let clients = list_names(&self.clients, self.client_count, "client");
        let mut line = format!("{subjects} at {clients}");
        if all_groups.iter().any(|other| self.has_namesake_client_in(other)) {
            let is_radius = self.protocol == Protocol::Radius.name();
            line.push_str(if is_radius { " (RADIUS)" } else { " (TACACS+)" });
        }
        match (&self.policy_before, &self.policy_after) {
            (Some(before), Some(after)) if before != after => {
                line.push_str(&format!(", under the policy {after} in place of {before}"));
            }
            (_, Some(after)) => line.push_str(&format!(", under the policy {after}")),
            (Some(before), None) => {
                line.push_str(&format!(", no longer under the policy {before}"))
            }
            (None, None) => {}
        }
        let concerns_certificates = self.reason.as_deref() == Some(Reason::CodeMissing.code());
        let detail = match kind {
            _ if concerns_certificates => {
                Some("by EAP-TLS, which works only where no second factor is asked for".into())
            }
            ChangeKind::AccessLost | ChangeKind::AccessNarrowed => self.reason.clone(),
            ChangeKind::RightsChanged => self.describe_rights(),
            _ => None,
        };
        match detail {
            Some(detail) => format!("{line}: {detail}"),
            None => line,
        }
    }

    /// A device that speaks both protocols often has two clients with one name.
    fn has_namesake_client_in(&self, other: &Self) -> bool {
        other.protocol != self.protocol
            && other.clients.iter().any(|name| self.clients.contains(name))
    }

    fn describe_rights(&self) -> Option<String> {
        let added = self.rights_added.join(", ");
        let removed = self.rights_removed.join(", ");
        match (added.is_empty(), removed.is_empty()) {
            (true, true) => None,
            (false, true) => Some(format!("with {added}")),
            (true, false) => Some(format!("without {removed}")),
            (false, false) if added == removed => Some(format!("a change within {added}")),
            (false, false) => Some(format!("{added} in place of {removed}")),
        }
    }
}

/// Lists the first few of `count` names. If the reader may see none, this gives just the count.
fn list_names(names: &[String], count: usize, noun: &str) -> String {
    let shown = names.get(..MAX_NAMES).unwrap_or(names);
    match count.saturating_sub(shown.len()) {
        _ if shown.is_empty() => counted(count as u64, noun),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
