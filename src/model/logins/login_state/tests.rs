//! Tests of counting failures, and of merging login state between nodes.

use super::*;
use crate::crypto::MasterKey;
use crate::model::{LocalChanges, Mergeable, User};

const NOW: Timestamp = Timestamp::from_seconds(1);

fn permanent_lock_after(limit: u32) -> LockoutRule {
    LockoutRule { max_password_failures: limit, max_otp_failures: limit, lockout_seconds: None }
}

#[test]
fn each_kind_of_failure_counts_towards_its_own_limit() {
    let rule = permanent_lock_after(2);
    let mut state = LoginState::default();
    assert_eq!(state.count_failure(FailureKind::Password, &rule, NOW), FailureOutcome::Counted);
    assert_eq!(state.count_failure(FailureKind::Otp, &rule, NOW), FailureOutcome::Counted);
    assert_eq!(state.count_failure(FailureKind::Password, &rule, NOW), FailureOutcome::Locked);
}

#[test]
fn a_limit_of_zero_counts_nothing() {
    let rule = permanent_lock_after(0);
    let outcome = LoginState::default().count_failure(FailureKind::Password, &rule, NOW);
    assert_eq!(outcome, FailureOutcome::NotCounted);
}

#[test]
fn a_code_that_was_used_too_late_is_lost_even_if_a_new_one_was_sent_meanwhile() {
    let user = User::default();
    let key = MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
    let new_code = || SentCode::issue(None, &key, &user, NOW).unwrap();

    let mut first_node = LoginState::default();
    first_node.replace_sent_code(new_code());
    first_node.mark_committing();
    let mut second_node = first_node.clone();
    for state in [&mut first_node, &mut second_node] {
        let sent = state.sent_code.as_mut().unwrap();
        sent.check(&key, &user, &sent.derive_code(&key), NOW);
    }

    first_node.mark_committing();
    second_node.replace_sent_code(new_code());
    second_node.merge(first_node, LocalChanges::Uncommitted);
    assert_eq!(second_node.lost_races, 1);
}

const NODE_COUNT: usize = 3;

#[derive(Default)]
struct SimulatedNode {
    state: LoginState,
    local_changes: LocalChanges,
}

/// Commits the changes of the node at `index`, if it has any, and has every node merge them.
fn commit(nodes: &mut [SimulatedNode], index: usize) {
    let committer = &mut nodes[index];
    if committer.local_changes == LocalChanges::None {
        return;
    }
    committer.local_changes = LocalChanges::None;
    committer.state.mark_committing();
    let committed = committer.state.clone();
    for node in nodes {
        node.state.merge(committed.clone(), node.local_changes);
    }
}

#[test]
fn failures_on_any_nodes_in_any_order_add_up_to_a_lock() {
    let mut rng = fastrand::Rng::with_seed(8);
    for _ in 0..500 {
        let limit = rng.u32(2..9);
        let failures = rng.u32(1..12);
        let rule = permanent_lock_after(limit);
        let mut nodes: [SimulatedNode; NODE_COUNT] = Default::default();

        for _ in 0..failures {
            let node = &mut nodes[rng.usize(..NODE_COUNT)];
            let outcome = node.state.count_failure(FailureKind::Password, &rule, NOW);
            node.local_changes = if outcome == FailureOutcome::NotCounted {
                LocalChanges::None
            } else {
                LocalChanges::Uncommitted
            };
            for index in 0..NODE_COUNT {
                if rng.u8(..4) == 0 {
                    commit(&mut nodes, index);
                }
            }
        }
        for index in 0..NODE_COUNT {
            commit(&mut nodes, index);
        }

        for node in &nodes {
            assert_eq!(node.state.is_locked(NOW), failures >= limit, "{failures} of {limit}");
        }
    }
}
