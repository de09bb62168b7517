//! Reasons about every request at once: each time, each source and each set of attributes.
//!
//! A [`Condition`] stands for the requests that a policy or a rule applies to. The one question that
//! the rest of the report asks is whether some request meets certain conditions and misses certain
//! others. Where that cannot be settled the answer is yes, so a doubt never hides access or a change.

mod attributes;
mod samples;

use std::cell::RefCell;
use std::net::IpAddr;

use foldhash::{HashMap, HashMapExt};

use self::attributes::{AttributeDemands, AttributeTest, AttributeTests};
use self::samples::{SourceSamples, TimeSamples, representatives};
use super::bit_set::BitSet;
use crate::model::{
    AttributeMatch, RadiusPolicy, RequestConditions, TacacsPolicy, TacacsRule, TimeRange, Timestamp,
};
use crate::store::Snapshot;

/// A search that has tried this many more cases than it has conditions gives up.
const MAX_EXTRA_SEARCH_STEPS: usize = 1000;
/// The remembered answers are forgotten when they name this many conditions.
const MAX_REMEMBERED_CONDITIONS: usize = 4_000_000;

/// Names a set of requests. Equal conditions have the same name, whichever snapshot they are from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Condition(u32);

impl Condition {
    pub const ALWAYS: Self = Self(0);
}

/// The time and the source of one request.
#[derive(Clone, Copy)]
pub struct SampleRequest {
    pub time: Timestamp,
    pub source: Option<IpAddr>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct RequestSet {
    times: BitSet,
    sources: BitSet,
    attributes: AttributeDemands,
}

pub struct RequestSpace<'v> {
    times: TimeSamples,
    sources: SourceSamples,
    tests: AttributeTests<'v>,
    /// The set that each condition stands for, in the order of their numbers.
    sets: Vec<RequestSet>,
    conditions: HashMap<RequestSet, Condition>,
    memory: RefCell<Memory>,
}

/// What is known so far, by the conditions that a request must meet.
#[derive(Default)]
struct Memory {
    regions: HashMap<Vec<Condition>, Option<Regions>>,
    size: usize,
}

/// The requests that meet some conditions.
struct Regions {
    /// Those from one source that have no attribute which they do not need. Few other conditions
    /// apply to these, so they settle most questions quickly.
    plainest: Region,
    all: Region,
}

struct Region {
    set: RequestSet,
    /// The conditions that have been compared with the set, and those of them that overlap it.
    compared: BitSet,
    overlapping: BitSet,
    answers: HashMap<Vec<Condition>, bool>,
}

impl<'v> RequestSpace<'v> {
    /// Prepares for the conditions of all of `views`.
    pub fn new(views: &[&'v Snapshot], now: Timestamp) -> Self {
        let mut ranges: Vec<&TimeRange> = Vec::new();
        let mut written: Vec<&RequestConditions> = Vec::new();
        for view in views {
            ranges.extend(view.table::<TimeRange>().iter().map(AsRef::as_ref));
            written.extend(view.table::<RadiusPolicy>().iter().map(|policy| &policy.conditions));
            written.extend(view.table::<TacacsPolicy>().iter().map(|policy| &policy.conditions));
            written.extend(view.table::<TacacsRule>().iter().map(|rule| &rule.conditions));
        }
        // Snapshots share the records that they have in common.
        ranges.sort_by_key(|range| range.id);
        ranges.dedup_by(|first, second| std::ptr::eq(*first, *second));

        let times = TimeSamples::new(&ranges, now);
        let sources = SourceSamples::new(written.iter().flat_map(|each| &each.source_addresses));
        let everything = RequestSet {
            times: times.all(),
            sources: sources.within(&[]),
            attributes: AttributeDemands::default(),
        };
        let mut space = Self {
            times,
            sources,
            tests: AttributeTests::default(),
            sets: Vec::new(),
            conditions: HashMap::new(),
            memory: RefCell::default(),
        };
        space.name(everything);
        space
    }

    /// Returns the condition that is met at these times and sources, and with these attributes.
    /// Device groups are left to the caller, who knows the client.
    pub fn add(
        &mut self,
        view: &Snapshot,
        written: &RequestConditions,
        matches: &[&'v AttributeMatch],
    ) -> Condition {
        let RequestConditions { source_addresses, time_ranges, device_groups: _ } = written;
        let set = RequestSet {
            times: self.times.within(view, time_ranges),
            sources: self.sources.within(source_addresses),
            attributes: self.tests.add(matches),
        };
        self.name(set)
    }

    /// Returns true if some request meets all of `met` and none of `missed`.
    pub fn has_request(&self, met: &[Condition], missed: &[Condition]) -> bool {
        if missed.iter().any(|each| *each == Condition::ALWAYS || met.contains(each)) {
            return false;
        }
        if missed.is_empty() && met.iter().all(|each| *each == Condition::ALWAYS) {
            return true;
        }
        let mut memory = self.memory.borrow_mut();
        if memory.size > MAX_REMEMBERED_CONDITIONS {
            *memory = Memory::default();
        }
        let Memory { regions, size } = &mut *memory;
        if !regions.contains_key(met) {
            *size += self.sets.len();
            regions.insert(met.to_vec(), self.regions_meeting(met));
        }
        let Some(Some(Regions { plainest, all })) = regions.get_mut(met) else {
            return false;
        };
        self.has_request_in(plainest, missed, size) || self.has_request_in(all, missed, size)
    }

    /// Lists requests that meet all of `met` and none of `missed`, with one for each case that the
    /// times and the sources of `relevant` tell apart. It ignores attributes, which TACACS+ lacks.
    pub fn samples(
        &self,
        met: &[Condition],
        missed: &[Condition],
        relevant: &[Condition],
    ) -> Vec<SampleRequest> {
        let mut times = self.times.all();
        let mut sources = self.sources.within(&[]);
        for set in met.iter().filter_map(|each| self.set(*each)) {
            times = times.intersection(&set.times);
            sources = sources.intersection(&set.sources);
        }
        let dividing = || missed.iter().chain(relevant).filter_map(|each| self.set(*each));
        let times = representatives(times, dividing().map(|set| &set.times));
        let sources = representatives(sources, dividing().map(|set| &set.sources));

        let mut samples = Vec::new();
        for time in times {
            for &source in &sources {
                let mut missed_sets = missed.iter().filter_map(|each| self.set(*each));
                if !missed_sets.any(|set| set.times.contains(time) && set.sources.contains(source))
                    && let Some(time) = self.times.get(time)
                {
                    samples.push(SampleRequest { time, source: self.sources.get(source) });
                }
            }
        }
        samples
    }

    fn name(&mut self, set: RequestSet) -> Condition {
        *self.conditions.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            Condition(self.sets.len() as u32 - 1)
        })
    }

    fn set(&self, condition: Condition) -> Option<&RequestSet> {
        self.sets.get(condition.0 as usize)
    }

    /// Returns `None` if no request meets all of the conditions.
    fn regions_meeting(&self, conditions: &[Condition]) -> Option<Regions> {
        let mut all = self.set(Condition::ALWAYS)?.clone();
        for condition in conditions {
            let set = self.set(*condition)?;
            if !self.overlap(&all, set) {
                return None;
            }
            all.times = all.times.intersection(&set.times);
            all.sources = all.sources.intersection(&set.sources);
            all.attributes.passes.extend(&set.attributes.passes);
            all.attributes.fails.extend(&set.attributes.fails);
        }
        let mut plainest = all.clone();
        plainest.sources = all.sources.iter().take(1).collect();
        for attribute in 0..self.tests.attribute_count() {
            if all.attributes.passes.iter().all(|test| test.attribute() != attribute) {
                plainest.attributes.fails.push(AttributeTest::IsPresent { attribute });
            }
        }
        Some(Regions { plainest: Region::new(plainest), all: Region::new(all) })
    }

    fn has_request_in(&self, region: &mut Region, missed: &[Condition], size: &mut usize) -> bool {
        let mut in_the_way = Vec::new();
        for condition in missed {
            let number = condition.0 as usize;
            if !region.compared.contains(number) {
                region.compared.insert(number);
                if self.set(*condition).is_some_and(|set| self.overlap(&region.set, set)) {
                    region.overlapping.insert(number);
                }
            }
            if region.overlapping.contains(number) {
                in_the_way.push(*condition);
            }
        }
        if in_the_way.is_empty() {
            return true;
        }
        *region.answers.entry(in_the_way).or_insert_with_key(|in_the_way| {
            *size += in_the_way.len() + 16;
            let sets: Vec<_> = in_the_way.iter().filter_map(|each| self.set(*each)).collect();
            let is_covered = sets.iter().any(|set| self.parts_outside(&region.set, set).is_empty());
            let mut steps_left = sets.len() + MAX_EXTRA_SEARCH_STEPS;
            !is_covered && self.search(&region.set, &sets, &mut steps_left)
        })
    }

    /// Returns true if some request of `within` is in none of `missed`, or if the steps run out.
    fn search(&self, within: &RequestSet, missed: &[&RequestSet], steps_left: &mut usize) -> bool {
        let mut remaining = missed.iter();
        let Some(next) = remaining.find(|set| self.overlap(within, set)) else {
            return true;
        };
        if *steps_left == 0 {
            return true;
        }
        *steps_left -= 1;
        let parts = self.parts_outside(within, next);
        parts.iter().any(|part| self.search(part, remaining.as_slice(), steps_left))
    }

    /// Lists sets that together hold the requests of `within` that are not in `other`. None is empty.
    fn parts_outside(&self, within: &RequestSet, other: &RequestSet) -> Vec<RequestSet> {
        let mut parts = Vec::new();
        let sources = within.sources.difference(&other.sources);
        if !sources.is_empty() {
            parts.push(RequestSet { sources, ..within.clone() });
        }
        let failing = other.attributes.passes.iter();
        let failing = failing.map(|test| AttributeDemands { passes: vec![], fails: vec![*test] });
        let passing = other.attributes.fails.iter();
        let passing = passing.map(|test| AttributeDemands { passes: vec![*test], fails: vec![] });
        for opposite in failing.chain(passing) {
            if self.tests.are_compatible(&within.attributes, &opposite) {
                let mut part = within.clone();
                part.attributes.passes.extend(opposite.passes);
                part.attributes.fails.extend(opposite.fails);
                parts.push(part);
            }
        }
        let times = within.times.difference(&other.times);
        if !times.is_empty() {
            parts.push(RequestSet { times, ..within.clone() });
        }
        parts
    }

    /// Returns true if a request of `within`, which is not empty, is in `other` too.
    fn overlap(&self, within: &RequestSet, other: &RequestSet) -> bool {
        within.times.intersects(&other.times)
            && within.sources.intersects(&other.sources)
            && self.tests.are_compatible(&within.attributes, &other.attributes)
            && self.tests.are_compatible(&other.attributes, &other.attributes)
    }
}

impl Region {
    fn new(set: RequestSet) -> Self {
        Self {
            set,
            compared: BitSet::default(),
            overlapping: BitSet::default(),
            answers: HashMap::new(),
        }
    }
}
