//! Rules out the policies whose matches on one attribute a request does not meet.
//!
//! Every policy's values for the attribute go into one hash table, and every pattern and substring
//! into one automaton. So a request's value is looked at twice, however many policies there are.

use std::cell::RefCell;
use std::fmt::Write;

use foldhash::HashMap;
use regex_automata::util::syntax;
use regex_automata::{Input, MatchKind, PatternSet, meta};

use super::PolicySet;
use crate::model::AttributeMatch;

/// The most matches of one policy on one attribute that are indexed, apart from negated ones.
const MAX_LAYERS: usize = 4;
/// Bounds the memory of one attribute's automaton. Beyond it, its patterns are left unindexed.
const MAX_AUTOMATON_BYTES: usize = 8 << 20;

thread_local! {
    /// Where the automaton notes which patterns matched. It is kept so as not to allocate each time.
    static MATCHED_PATTERNS: RefCell<PatternSet> = RefCell::new(PatternSet::new(0));
}

/// The matches of all policies on one attribute.
#[derive(Default)]
pub(super) struct AttributeIndex {
    /// The policies that have any match on the attribute.
    restricted: PolicySet,
    /// A policy must meet all of its matches, so each goes in a layer of its own. These are the
    /// policies that have a match in each layer.
    layers: Vec<PolicySet>,
    by_value: HashMap<Vec<u8>, Effect>,
    /// The automaton, and the effect of each of its patterns.
    patterns: Option<(meta::Regex, Vec<Effect>)>,
}

/// What it means for the policies if a request has some value, or matches some pattern.
#[derive(Default)]
struct Effect {
    /// For each layer, the policies whose match there is met.
    satisfies: Vec<PolicySet>,
    /// The policies that have this as a negated match.
    violates: PolicySet,
}

/// What a request's values have done so far.
#[derive(Default)]
struct Outcome {
    satisfied: [PolicySet; MAX_LAYERS],
    violated: PolicySet,
}

impl AttributeIndex {
    /// Indexes matches that are all on one attribute. Each comes with its policy's position, and
    /// those of one policy are together.
    pub fn build(matches: &[(usize, &AttributeMatch)]) -> Self {
        Self::try_build(matches.iter().copied()).unwrap_or_else(|| {
            let exact = matches.iter().copied().filter(|(_, wanted)| pattern_of(wanted).is_none());
            Self::try_build(exact).unwrap_or_default()
        })
    }

    /// Returns `None` if the automaton would be too large.
    fn try_build<'a>(matches: impl Iterator<Item = (usize, &'a AttributeMatch)>) -> Option<Self> {
        let mut index = Self::default();
        let mut by_pattern: HashMap<String, Effect> = HashMap::default();
        let mut layers_used: HashMap<usize, usize> = HashMap::default();
        for (position, wanted) in matches {
            index.restricted.insert(position);
            let layer = layers_used.entry(position).or_default();
            if !wanted.negate && *layer == MAX_LAYERS {
                continue;
            }
            let effect = match pattern_of(wanted) {
                Some(pattern) => by_pattern.entry(pattern).or_default(),
                None => index.by_value.entry(wanted.with_wanted_value(<[u8]>::to_vec)).or_default(),
            };
            if wanted.negate {
                effect.violates.insert(position);
            } else {
                insert_in_layer(&mut effect.satisfies, *layer, position);
                insert_in_layer(&mut index.layers, *layer, position);
                *layer += 1;
            }
        }
        if !by_pattern.is_empty() {
            let (patterns, effects): (Vec<_>, Vec<_>) = by_pattern.into_iter().unzip();
            index.patterns = Some((build_automaton(&patterns)?, effects));
        }
        Some(index)
    }

    /// Removes the policies that a request with these values of the attribute does not meet.
    pub fn narrow<'v>(&self, candidates: &mut PolicySet, values: impl Iterator<Item = &'v [u8]>) {
        let mut outcome = Outcome::default();
        let mut has_attribute = false;
        for value in values {
            has_attribute = true;
            if let Some(effect) = self.by_value.get(value) {
                outcome.add(effect);
            }
            self.add_matching_patterns(value, &mut outcome);
        }
        if !has_attribute {
            *candidates -= &self.restricted;
            return;
        }
        *candidates -= &outcome.violated;
        for (layer, satisfied) in self.layers.iter().zip(&outcome.satisfied) {
            candidates.keep_satisfied(layer, satisfied);
        }
    }

    /// Returns true if any of `candidates` has a match on this attribute.
    pub fn concerns(&self, candidates: &PolicySet) -> bool {
        self.restricted.intersects(candidates)
    }

    fn add_matching_patterns(&self, value: &[u8], outcome: &mut Outcome) {
        let Some((automaton, effects)) = &self.patterns else {
            return;
        };
        MATCHED_PATTERNS.with_borrow_mut(|matched| {
            if matched.capacity() < effects.len() {
                *matched = PatternSet::new(effects.len());
            }
            automaton.which_overlapping_matches(&Input::new(value), matched);
            if matched.is_empty() {
                return;
            }
            let pattern_ids = matched.iter().take(matched.len());
            for effect in pattern_ids.filter_map(|id| effects.get(id.as_usize())) {
                outcome.add(effect);
            }
            matched.clear();
        });
    }
}

impl Outcome {
    fn add(&mut self, effect: &Effect) {
        self.violated |= &effect.violates;
        for (satisfied, more) in self.satisfied.iter_mut().zip(&effect.satisfies) {
            *satisfied |= more;
        }
    }
}

fn insert_in_layer(layers: &mut Vec<PolicySet>, layer: usize, position: usize) {
    layers.resize(layers.len().max(layer + 1), PolicySet::default());
    if let Some(policies) = layers.get_mut(layer) {
        policies.insert(position);
    }
}

/// Returns a match as a regular expression, or `None` if it asks for one exact value.
fn pattern_of(wanted: &AttributeMatch) -> Option<String> {
    if let Some(pattern) = &wanted.pattern {
        return Some(pattern.as_str().into());
    }
    if !wanted.substring {
        return None;
    }
    let mut pattern = String::new();
    for byte in wanted.with_wanted_value(<[u8]>::to_vec) {
        write!(pattern, r"\x{byte:02x}").ok();
    }
    // An empty substring is in nothing, and no byte is in this class.
    Some(if pattern.is_empty() { r"[^\x00-\xff]".into() } else { pattern })
}

fn build_automaton(patterns: &[String]) -> Option<meta::Regex> {
    let config = meta::Config::new()
        .match_kind(MatchKind::All)
        .utf8_empty(false)
        .which_captures(regex_automata::nfa::thompson::WhichCaptures::None)
        .nfa_size_limit(Some(MAX_AUTOMATON_BYTES));
    let syntax = syntax::Config::new().unicode(false).utf8(false);
    meta::Builder::new().configure(config).syntax(syntax).build_many(patterns).ok()
}
