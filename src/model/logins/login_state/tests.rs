//! Tests of counting failures, and of merging login state between nodes.

use super::*;
use crate::crypto::MasterKey;
use crate::model::Familiarity::{Familiar, Unfamiliar};
use crate::model::{LocalChanges, LoginProtection, Mergeable, User};

const NOW: Timestamp = Timestamp::from_seconds(1);

fn permanent_lock_after(limit: u32) -> LockoutRule {
    LockoutRule {
        max_password_failures: limit,
        max_otp_failures: limit,
        lockout_seconds: None,
        protection: LoginProtection::default(),
    }
}

#[test]
fn each_kind_of_failure_counts_towards_its_own_limit() {
    let rule = permanent_lock_after(2);
    let mut state = LoginState::default();
    assert_eq!(
        state.count_failure(FailureKind::Password, Unfamiliar, &rule, NOW),
        FailureOutcome::Counted
    );
    assert_eq!(
        state.count_failure(FailureKind::Otp, Unfamiliar, &rule, NOW),
        FailureOutcome::Counted
    );
    assert_eq!(
        state.count_failure(FailureKind::Password, Unfamiliar, &rule, NOW),
        FailureOutcome::Locked
    );
}

#[test]
fn a_limit_of_zero_counts_nothing() {
    let rule = permanent_lock_after(0);
    let outcome =
        LoginState::default().count_failure(FailureKind::Password, Unfamiliar, &rule, NOW);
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
        let source = if rng.bool() { Familiar } else { Unfamiliar };
        let mut rule = permanent_lock_after(limit);
        rule.protection.smart_lockout = rng.bool();
        let mut nodes: [SimulatedNode; NODE_COUNT] = Default::default();

        for _ in 0..failures {
            let node = &mut nodes[rng.usize(..NODE_COUNT)];
            let outcome = node.state.count_failure(FailureKind::Password, source, &rule, NOW);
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

#[test]
fn the_state_that_format_1_stored_keeps_its_counts_and_lock() {
    let stored =
        serde_json::json!({"password_failures": 1, "token_failures": 2, "locked_until": 5000});
    let state: LoginState = rmp_serde::from_slice(&rmp_serde::to_vec(&stored).unwrap()).unwrap();
    assert_eq!(state.counts.failures(FailureKind::Password), 1);
    assert_eq!(state.counts.failures(FailureKind::Otp), 2);
    assert_eq!(state.locked_until(NOW), Some(Timestamp::from_seconds(5)));
}

const DAY: u64 = 86_400;

fn timed_lock_after(limit: u32, seconds: u32) -> LockoutRule {
    LockoutRule { lockout_seconds: Some(seconds), ..permanent_lock_after(limit) }
}

fn code_from(familiarity: Familiarity) -> CodeGuess {
    CodeGuess { kind: CodeGuessKind::CodeAlone, familiarity, source: None }
}

/// Offers a wrong code as a login would. Returns false if it was not evaluated.
fn offer_wrong_code(
    state: &mut LoginState,
    guess: CodeGuess,
    rule: &LockoutRule,
    now: Timestamp,
) -> bool {
    let counts = rule.protection.counts_for(guess.familiarity);
    if state.locked_until_for(counts, now).is_some() || !state.may_evaluate_code(guess, rule, now) {
        return false;
    }
    let failure = state.count_failure(FailureKind::Otp, guess.familiarity, rule, now);
    state.record_wrong_code(&User::default(), guess, failure, rule, now);
    true
}

#[test]
fn the_first_locks_for_wrong_codes_last_as_configured_and_later_ones_grow() {
    let rule = timed_lock_after(3, 60);
    let mut state = LoginState::default();
    let mut now = Timestamp::from_seconds(1000 * DAY);
    let mut next_lock_seconds = |wait_days| {
        now = now.plus_days(wait_days);
        while offer_wrong_code(&mut state, code_from(Unfamiliar), &rule, now) {}
        let start = std::mem::replace(&mut now, state.locked_until(NOW).unwrap());
        now.seconds() - start.seconds()
    };
    for expected in [60, 60, 60, 240, 960, 3840, 15_360, 61_440, DAY, DAY] {
        assert_eq!(next_lock_seconds(0), expected);
    }
    assert_eq!(next_lock_seconds(7), 60, "after a quiet week");
}

#[test]
fn no_30_days_see_100_codes_evaluated_whatever_the_settings_and_the_attack() {
    let mut rng = fastrand::Rng::with_seed(17);
    for _ in 0..60 {
        let mut rule = timed_lock_after(rng.u32(1..=20), rng.u32(60..600));
        rule.protection.smart_lockout = rng.bool();
        let owner_logs_in = rng.bool();
        let mut state = LoginState::default();
        let mut evaluated = Vec::new();
        let mut seconds = 1000 * DAY;
        while seconds < 1070 * DAY {
            seconds += rng.u64(1..2000);
            let now = Timestamp::from_seconds(seconds);
            let mut guess = code_from(if rng.bool() { Familiar } else { Unfamiliar });
            if rng.u8(..4) == 0 {
                guess.kind = CodeGuessKind::MaybeWrongPassword;
            }
            if offer_wrong_code(&mut state, guess, &rule, now) {
                evaluated.push(seconds);
            }
            if owner_logs_in {
                state.clear_failures(FailureKind::Otp, Familiar);
                state.clear_failures(FailureKind::Otp, Unfamiliar);
            }
        }
        assert!(evaluated.len() > 60, "only {} codes were evaluated", evaluated.len());
        for hundred in evaluated.windows(100) {
            assert!(hundred[99] - hundred[0] > 30 * DAY);
        }
    }
}

#[test]
fn a_stranger_without_the_password_makes_no_lock_grow_and_leaves_the_owner_codes() {
    let rule = timed_lock_after(3, 60);
    let guess = CodeGuess { kind: CodeGuessKind::MaybeWrongPassword, ..code_from(Unfamiliar) };
    let mut state = LoginState::default();
    let mut now = NOW;
    for _ in 0..1000 {
        offer_wrong_code(&mut state, guess, &rule, now);
        now = now.plus_seconds(60);
        assert_eq!(state.locked_until(now), None);
    }
    assert!(!state.may_evaluate_code(guess, &rule, now));
    assert!(state.may_evaluate_code(code_from(Unfamiliar), &rule, now));
    assert_eq!(state.guessing_alert(&User::default(), now), None);
}

#[test]
fn slips_that_are_corrected_at_once_never_add_up() {
    let rule = timed_lock_after(3, 60);
    let mut state = LoginState::default();
    for minute in 0..1000 {
        let now = Timestamp::from_seconds(1000 * DAY + 60 * minute);
        assert!(offer_wrong_code(&mut state, code_from(Unfamiliar), &rule, now));
        state.forgive_typo(None, Unfamiliar, now.plus_seconds(20));
        state.clear_failures(FailureKind::Otp, Unfamiliar);
    }
}

#[test]
fn wrong_codes_on_any_nodes_add_up_to_one_debt() {
    let mut rng = fastrand::Rng::with_seed(9);
    let rule = timed_lock_after(1000, 60);
    let guess = code_from(Unfamiliar);
    let mut nodes: [SimulatedNode; NODE_COUNT] = Default::default();
    for _ in 0..60 {
        let node = &mut nodes[rng.usize(..NODE_COUNT)];
        assert!(offer_wrong_code(&mut node.state, guess, &rule, NOW));
        node.local_changes = LocalChanges::Uncommitted;
        commit(&mut nodes, rng.usize(..NODE_COUNT));
    }
    for index in 0..NODE_COUNT {
        commit(&mut nodes, index);
    }
    for node in &mut nodes {
        assert!(offer_wrong_code(&mut node.state, guess, &rule, NOW));
        assert!(!node.state.may_evaluate_code(guess, &rule, NOW));
    }
}
