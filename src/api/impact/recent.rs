//! Writes the replay of recent requests as JSON and as sentences.

use serde_json::{Value, json};

use super::analysis::ImpactAnalysis;
use super::summary::{Finding, MAX_EXAMPLES, counted};
use crate::audit::Protocol;
use crate::auth::{
    ChangedRequest, Occurrences, OutcomeChange, Replay, ReplayedDecision, ReplayedOutcome,
    RequestKind,
};
use crate::model::PermissionArea;
use crate::store::Snapshot;

/// The JSON lists at most this many groups of requests for each kind of change.
const MAX_LISTED_GROUPS: usize = 100;

pub struct RecentImpact<'a> {
    pub analysis: &'a ImpactAnalysis,
    pub replay: &'a Replay,
}

impl RecentImpact<'_> {
    pub fn to_json(&self) -> Value {
        let mut totals = serde_json::Map::new();
        let mut changes = Vec::new();
        for change in OutcomeChange::ALL {
            totals.insert(change.name().into(), self.replay.total(change).into());
            let groups = self.replay.groups(change).into_iter().take(MAX_LISTED_GROUPS);
            changes.extend(groups.map(|(request, seen)| self.group_to_json(request, seen)));
        }
        let coverage = self.replay.coverage;
        json!({
            "count": coverage.count,
            "since": coverage.since.map(|time| time.to_string()),
            "cannot_tell": self.replay.cannot_tell,
            "totals": totals,
            "changes": changes,
        })
    }

    fn group_to_json(&self, request: &ChangedRequest, seen: &Occurrences) -> Value {
        json!({
            "change": request.change.name(),
            "protocol": request.protocol,
            "kind": request.kind,
            "username": request.username,
            "client": request.client,
            "subject": request.subject,
            "count": seen.count,
            "latest": seen.latest.to_string(),
            "before": self.decision_to_json(request, &seen.before, &self.analysis.before),
            "after": self.decision_to_json(request, &seen.after, &self.analysis.after),
        })
    }

    fn decision_to_json(
        &self,
        request: &ChangedRequest,
        decision: &ReplayedDecision,
        view: &Snapshot,
    ) -> Value {
        let policy = decision.policy.map_or("", |policy| policy.name(view));
        match &decision.outcome {
            ReplayedOutcome::Accept { needs_second_factor, reply, .. } => json!({
                "outcome": "accept",
                "policy": policy,
                "second_factor": needs_second_factor,
                "reply": self.may_view_reply(request).then_some(reply),
            }),
            ReplayedOutcome::Reject(reason) => {
                json!({ "outcome": "reject", "policy": policy, "reason": reason.code() })
            }
            ReplayedOutcome::UpToServer(_) => json!({ "outcome": "unknown", "policy": policy }),
        }
    }

    /// Returns true if the reader may view every kind of record that the reply could come from.
    fn may_view_reply(&self, request: &ChangedRequest) -> bool {
        use PermissionArea::{
            Groups, LdapUsers, Macs, RadiusPolicies, RadiusUsers, TacacsPolicies, Users,
        };
        let areas: &[_] = if request.protocol == Protocol::Tacacs.name() {
            &[TacacsPolicies]
        } else if request.kind == RequestKind::MacBypass {
            &[RadiusPolicies, Macs]
        } else {
            &[RadiusPolicies, Groups, Users, LdapUsers, RadiusUsers]
        };
        areas.iter().all(|area| self.analysis.may_view(*area))
    }

    pub fn findings(&self) -> Vec<Finding> {
        let replay = self.replay;
        let Some(since) = replay.coverage.since else {
            return vec![Finding::new(
                "This node's log has no recent logins or commands to replay.",
            )];
        };
        let changed_count: u64 =
            OutcomeChange::ALL.iter().map(|change| replay.total(*change)).sum();
        let verdict = match changed_count {
            0 if replay.cannot_tell > 0 => "none is known to".into(),
            0 => "none would".into(),
            count => format!("{count} would"),
        };
        let replayed = counted(replay.coverage.count, "request");
        let mut findings = vec![Finding::new(format!(
            "Of {replayed} in this node's log since {since}, {verdict} end differently."
        ))];
        for change in OutcomeChange::ALL {
            if replay.total(change) > 0 {
                findings.push(self.finding_for(change));
            }
        }
        if replay.cannot_tell > 0 {
            findings.push(Finding::new(format!(
                "{} cannot be judged, because the log lacks something that the decision depends on.",
                counted(replay.cannot_tell, "request")
            )));
        }
        findings
    }

    fn finding_for(&self, change: OutcomeChange) -> Finding {
        let effect = match change {
            OutcomeChange::Refused => "would now be refused",
            OutcomeChange::Accepted => "would now be accepted, given the right credentials",
            OutcomeChange::SecondFactorDropped => "would no longer need a second factor",
            OutcomeChange::SecondFactorAdded => "would now need a second factor",
            OutcomeChange::ReplyChanged => "would get other attributes in the reply",
        };
        let total = self.replay.total(change);
        let mut finding = Finding::new(format!("{} {effect}.", counted(total, "request")));
        let mut unlisted = total;
        for (request, seen) in self.replay.groups(change).into_iter().take(MAX_EXAMPLES) {
            finding.examples.push(self.describe_group(request, seen));
            unlisted -= seen.count;
        }
        if unlisted > 0 {
            finding.examples.push(format!("and {unlisted} more"));
        }
        finding
    }

    /// Writes a line such as `ann at switch, command "reload", 2 times: command_denied`.
    fn describe_group(&self, request: &ChangedRequest, seen: &Occurrences) -> String {
        let ChangedRequest { username, client, subject, .. } = request;
        let asked = match request.kind {
            RequestKind::Login => "login".into(),
            RequestKind::MacBypass => "MAC bypass".into(),
            RequestKind::Enable => subject.clone(),
            RequestKind::Command => format!("command \"{subject}\""),
            RequestKind::Service => format!("service {subject}"),
        };
        let mut line = format!("{username} at {client}, {asked}");
        if seen.count > 1 {
            line.push_str(&format!(", {} times", seen.count));
        }
        match (&seen.before.outcome, &seen.after.outcome) {
            (_, ReplayedOutcome::Reject(reason)) => line.push_str(&format!(": {}", reason.code())),
            (ReplayedOutcome::Reject(reason), _) => {
                line.push_str(&format!(": no longer {}", reason.code()));
            }
            (
                ReplayedOutcome::Accept { reply: earlier, .. },
                ReplayedOutcome::Accept { reply: later, .. },
            ) if earlier != later && self.may_view_reply(request) => {
                line.push_str(&format!(": {}", describe_reply_change(earlier, later)));
            }
            _ => {}
        }
        line
    }
}

fn describe_reply_change(earlier: &[String], later: &[String]) -> String {
    let only_in = |reply: &[String], other: &[String]| {
        let attributes = reply.iter().filter(|attribute| !other.contains(attribute));
        attributes.cloned().collect::<Vec<_>>().join(", ")
    };
    let added = only_in(later, earlier);
    let removed = only_in(earlier, later);
    match (added.is_empty(), removed.is_empty()) {
        (false, false) => format!("{added} in place of {removed}"),
        (false, true) => format!("with {added}"),
        (true, false) => format!("without {removed}"),
        (true, true) => "with an attribute repeated another number of times".into(),
    }
}
