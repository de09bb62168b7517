//! Works out which attribute matches one request can meet at the same time.
//!
//! The answer is exact wherever a match asks for one whole value. Two different patterns are taken
//! to be independent, so a request may meet either or both.

use std::collections::HashMap;

use crate::model::{AttributeMatch, ValueReading};
use crate::wire::radius::AttributeId;

/// A question about a request that has the answer yes or no.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum AttributeTest {
    IsPresent {
        attribute: usize,
    },
    /// Some value of the attribute passes a comparison.
    HasValue {
        attribute: usize,
        comparison: usize,
    },
}

impl AttributeTest {
    pub fn attribute(self) -> usize {
        match self {
            Self::IsPresent { attribute } | Self::HasValue { attribute, .. } => attribute,
        }
    }
}

/// A match, without regard to its negation.
struct Comparison<'v> {
    written: &'v AttributeMatch,
    wanted: Vec<u8>,
}

#[derive(PartialEq, Eq, Hash)]
struct ComparisonKey {
    attribute: usize,
    wanted: Vec<u8>,
    substring: bool,
    pattern: Option<String>,
}

/// Numbers the attributes and the comparisons that policies use.
#[derive(Default)]
pub struct AttributeTests<'v> {
    attribute_numbers: HashMap<(AttributeId, ValueReading), usize>,
    comparison_numbers: HashMap<ComparisonKey, usize>,
    comparisons: Vec<Comparison<'v>>,
    /// The attributes that a request may have several times. Devices send any other only once.
    repeatable: Vec<usize>,
}

/// The tests that a request must pass, and those that it must fail.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct AttributeDemands {
    pub passes: Vec<AttributeTest>,
    pub fails: Vec<AttributeTest>,
}

impl<'v> AttributeTests<'v> {
    /// Returns what a request must be like to meet all of one policy's matches.
    pub fn add(&mut self, matches: &[&'v AttributeMatch]) -> AttributeDemands {
        let mut demands = AttributeDemands::default();
        for written in matches {
            let test = self.test_for(written);
            let attribute = test.attribute();
            // A policy that asks for two values of one attribute expects it to be repeated.
            let asks_for_two = !written.negate && self.is_ruled_out(test, &demands.passes);
            let is_pair_list = written.attribute.to_ascii_lowercase().ends_with("avpair");
            let can_repeat = written.reading != ValueReading::Ssid && !written.is_on_username();
            if can_repeat && (asks_for_two || is_pair_list) {
                self.repeatable.push(attribute);
            }
            if written.negate {
                demands.passes.push(AttributeTest::IsPresent { attribute });
                demands.fails.push(test);
            } else {
                demands.passes.push(test);
            }
        }
        for tests in [&mut demands.passes, &mut demands.fails] {
            tests.sort_unstable();
            tests.dedup();
        }
        demands
    }

    pub fn attribute_count(&self) -> usize {
        self.attribute_numbers.len()
    }

    /// Returns true if a request can meet both sets of demands, given that it can meet each.
    pub fn are_compatible(&self, first: &AttributeDemands, second: &AttributeDemands) -> bool {
        first.fails.iter().all(|test| !self.is_implied(*test, &second.passes))
            && second.fails.iter().all(|test| !self.is_implied(*test, &first.passes))
            && first.passes.iter().all(|test| !self.is_ruled_out(*test, &second.passes))
    }

    /// Returns true if every request that passes all of `passed` passes `test` too.
    fn is_implied(&self, test: AttributeTest, passed: &[AttributeTest]) -> bool {
        let mut on_same_attribute =
            passed.iter().filter(|known| known.attribute() == test.attribute());
        let Some(asked) = self.comparison(test) else {
            return on_same_attribute.next().is_some();
        };
        on_same_attribute.any(|known| {
            *known == test || self.comparison(*known).is_some_and(|known| known.implies(asked))
        })
    }

    /// Returns true if no request that passes all of `passed` passes `test` too.
    fn is_ruled_out(&self, test: AttributeTest, passed: &[AttributeTest]) -> bool {
        let Some(asked) = self.comparison(test) else {
            return false;
        };
        let on_same_attribute = passed.iter().filter(|known| known.attribute() == test.attribute());
        let mut known = on_same_attribute.filter_map(|known| self.comparison(*known));
        known.any(|known| known.excludes(asked) || asked.excludes(known))
            && !self.repeatable.contains(&test.attribute())
    }

    fn comparison(&self, test: AttributeTest) -> Option<&Comparison<'v>> {
        match test {
            AttributeTest::IsPresent { .. } => None,
            AttributeTest::HasValue { comparison, .. } => self.comparisons.get(comparison),
        }
    }

    fn test_for(&mut self, written: &'v AttributeMatch) -> AttributeTest {
        let next_attribute = self.attribute_numbers.len();
        let attribute_key = (written.wire_id, written.reading);
        let attribute = *self.attribute_numbers.entry(attribute_key).or_insert(next_attribute);

        let wanted = written.with_wanted_value(<[u8]>::to_vec);
        let key = ComparisonKey {
            attribute,
            wanted: wanted.clone(),
            substring: written.substring,
            pattern: written.pattern.as_ref().map(|pattern| pattern.as_str().into()),
        };
        let comparison = *self.comparison_numbers.entry(key).or_insert_with(|| {
            self.comparisons.push(Comparison { written, wanted });
            self.comparisons.len() - 1
        });
        AttributeTest::HasValue { attribute, comparison }
    }
}

impl Comparison<'_> {
    fn is_for_whole_value(&self) -> bool {
        self.written.pattern.is_none() && !self.written.substring
    }

    fn is_for_plain_substring(&self) -> bool {
        self.written.pattern.is_none() && self.written.substring
    }

    fn accepts(&self, value: &[u8]) -> bool {
        self.written.compare(value, &self.wanted)
    }

    /// Returns true if `other` is known to accept every value that this accepts.
    fn implies(&self, other: &Self) -> bool {
        let are_substrings = self.is_for_plain_substring() && other.is_for_plain_substring();
        (self.is_for_whole_value() || are_substrings) && other.accepts(&self.wanted)
    }

    /// Returns true if `other` is known to accept no value that this accepts.
    fn excludes(&self, other: &Self) -> bool {
        self.is_for_whole_value() && !other.accepts(&self.wanted)
    }
}
