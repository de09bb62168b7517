//! The sources from which an account has logged in before.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::model::time::SECONDS_PER_DAY;
use crate::model::{SourceDigest, Timestamp};

/// Says whether an account has logged in from a source before. A request that names no source is
/// unfamiliar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Familiarity {
    Familiar,
    Unfamiliar,
}

/// The sources from which an account has logged in lately.
///
/// They are held inline, so that remembering one needs no heap allocation.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<SourceUse>", into = "Vec<SourceUse>")]
pub struct FamiliarSources([SourceUse; Self::CAPACITY]);

/// One familiar source. It is stored as an array, to keep a million users' state small.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(SourceDigest, u16)", into = "(SourceDigest, u16)")]
struct SourceUse {
    source: SourceDigest,
    /// The day of the latest login, counted from 1970. Zero marks an empty place.
    last_day: u16,
}

impl FamiliarSources {
    const CAPACITY: usize = 8;
    /// A source stops being familiar after this many days without a login from it.
    const LIFETIME_DAYS: u16 = 90;

    pub fn familiarity(&self, source: Option<SourceDigest>, now: Timestamp) -> Familiarity {
        if self.current(now).any(|known| Some(known.source) == source) {
            Familiarity::Familiar
        } else {
            Familiarity::Unfamiliar
        }
    }

    pub fn has_any(&self, now: Timestamp) -> bool {
        self.current(now).next().is_some()
    }

    /// Records a login from `source`. Returns true if that needs to be saved, which happens at most
    /// once a day for a source that is already familiar.
    pub fn remember(&mut self, source: SourceDigest, now: Timestamp) -> bool {
        self.insert(SourceUse { source, last_day: day_number(now) })
    }

    /// Adds the sources that another copy has.
    pub fn merge(&mut self, other: &Self) {
        for source_use in other.0.iter().rev().filter(|source_use| source_use.last_day > 0) {
            self.insert(*source_use);
        }
    }

    fn current(&self, now: Timestamp) -> impl Iterator<Item = &SourceUse> {
        let oldest_day = day_number(now).saturating_sub(Self::LIFETIME_DAYS);
        self.0.iter().filter(move |known| known.last_day > oldest_day)
    }

    /// Keeps the list in order of last use, the latest first. A new source takes the last place, so
    /// it is the one that has gone unused longest which is forgotten.
    fn insert(&mut self, new: SourceUse) -> bool {
        let known = self.0.iter().position(|known| known.source == new.source);
        let index = known.unwrap_or(Self::CAPACITY - 1);
        let Some(place) = self.0.get_mut(index) else {
            return false;
        };
        if *place == new || place.last_day > new.last_day {
            return false;
        }
        *place = new;
        // Among the sources of one day, the new one goes first.
        self.0.sort_by_key(|known| (Reverse(known.last_day), known.source != new.source));
        true
    }
}

fn day_number(time: Timestamp) -> u16 {
    u16::try_from(time.seconds() / SECONDS_PER_DAY).unwrap_or(u16::MAX)
}

impl From<Vec<SourceUse>> for FamiliarSources {
    fn from(stored: Vec<SourceUse>) -> Self {
        let mut sources = Self::default();
        for (place, source_use) in sources.0.iter_mut().zip(stored) {
            *place = source_use;
        }
        sources
    }
}

impl From<FamiliarSources> for Vec<SourceUse> {
    fn from(sources: FamiliarSources) -> Self {
        sources.0.into_iter().filter(|source_use| source_use.last_day > 0).collect()
    }
}

impl From<(SourceDigest, u16)> for SourceUse {
    fn from((source, last_day): (SourceDigest, u16)) -> Self {
        Self { source, last_day }
    }
}

impl From<SourceUse> for (SourceDigest, u16) {
    fn from(source_use: SourceUse) -> Self {
        (source_use.source, source_use.last_day)
    }
}

#[cfg(test)]
mod tests {
    use super::Familiarity::{Familiar, Unfamiliar};
    use super::*;
    use crate::crypto::ShortDigestKey;
    use crate::model::Source;

    const NOW: Timestamp = Timestamp::from_seconds(1_900_000_000);

    fn digest(number: u8) -> SourceDigest {
        Source::Address([192, 0, 2, number].into()).digest(&ShortDigestKey::default())
    }

    #[test]
    fn a_source_is_familiar_until_it_has_gone_unused_for_90_days() {
        let mut sources = FamiliarSources::default();
        assert_eq!(sources.familiarity(Some(digest(1)), NOW), Unfamiliar);
        sources.remember(digest(1), NOW);
        assert_eq!(sources.familiarity(Some(digest(1)), NOW.plus_days(89)), Familiar);
        assert_eq!(sources.familiarity(Some(digest(1)), NOW.plus_days(90)), Unfamiliar);
        assert_eq!(sources.familiarity(None, NOW), Unfamiliar);
    }

    #[test]
    fn a_familiar_source_needs_saving_once_a_day() {
        let mut sources = FamiliarSources::default();
        assert!(sources.remember(digest(1), NOW));
        assert!(sources.remember(digest(2), NOW));
        assert!(!sources.remember(digest(1), NOW));
        assert!(sources.remember(digest(1), NOW.plus_days(1)));
    }

    #[test]
    fn the_source_that_has_gone_unused_longest_makes_room() {
        let mut sources = FamiliarSources::default();
        for number in 0..8 {
            sources.remember(digest(number), NOW);
        }
        let later = NOW.plus_days(1);
        sources.remember(digest(0), later);
        sources.remember(digest(8), later);
        let is_forgotten =
            |number: &u8| sources.familiarity(Some(digest(*number)), later) == Unfamiliar;
        assert_eq!((0..=8).filter(is_forgotten).collect::<Vec<_>>(), [1]);
    }

    #[test]
    fn merging_keeps_the_latest_sources_of_both_copies() {
        let mut rng = fastrand::Rng::with_seed(17);
        for _ in 0..200 {
            let mut copies = [FamiliarSources::default(); 2];
            let mut all = FamiliarSources::default();
            for day in 0..rng.u64(1..30) {
                let source = digest(rng.u8(..12));
                copies[rng.usize(..2)].remember(source, NOW.plus_days(day));
                all.remember(source, NOW.plus_days(day));
            }
            let [mut merged, other] = copies;
            merged.merge(&other);
            assert!(merged == all);
        }
    }

    #[test]
    fn sources_survive_being_stored() {
        let mut sources = FamiliarSources::default();
        sources.remember(digest(1), NOW);
        sources.remember(digest(2), NOW);
        let stored = rmp_serde::to_vec_named(&sources).unwrap();
        assert!(rmp_serde::from_slice::<FamiliarSources>(&stored).unwrap() == sources);
    }
}
