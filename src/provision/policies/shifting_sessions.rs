//! Warns where a TACACS+ session can move to a policy whose second factor it never gave.
//!
//! A device authorizes each command on its own, and says nothing of how the user logged in. A time
//! or source condition can select one policy for the login, and another for a later command.
//! The login then asks for the factor if time could bring the shell further rules (see
//! `auth::access::shell_lifetime`). That may surprise, and it does not cover every case.

use crate::model::{PolicyAttachment, SecondFactorMode, TacacsPolicy};
use crate::store::Snapshot;

pub fn warnings(view: &Snapshot) -> Vec<String> {
    let policies = view.table::<TacacsPolicy>().iter();
    policies.filter_map(|policy| warning_for(view, policy)).collect()
}

fn warning_for(view: &Snapshot, policy: &TacacsPolicy) -> Option<String> {
    if policy.conditions.time_ranges.is_empty() && policy.conditions.source_addresses.is_empty() {
        return None;
    }
    let attachments = view.table::<PolicyAttachment<TacacsPolicy>>().linking_to(policy.id.link());
    let mut later_policies = attachments.flat_map(|attachment| {
        let policies = view.policies_for_client::<TacacsPolicy>(attachment.client);
        policies.into_iter().skip_while(|other| other.id != policy.id)
    });
    let other = later_policies
        .find(|other| requires_second_factor(other) != requires_second_factor(policy))?;
    Some(format!(
        "Only one of the TACACS+ policies \"{}\" and \"{}\" requires a second factor, and the time \
        or the source chooses between them. A shell that was opened under one can stay open under \
        the other, so its login asks for the second factor if time could bring it further rules. \
        Give both policies the same second_factor.",
        policy.name, other.name
    ))
}

fn requires_second_factor(policy: &TacacsPolicy) -> bool {
    policy.access_rules.second_factor == SecondFactorMode::Required
}
