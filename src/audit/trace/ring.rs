//! Keeps the newest lines of a trace, and hands them out by sequence number.

use std::collections::VecDeque;

use super::TraceLine;

/// The most lines that are kept. At [`super::MAX_LINE_BYTES`] each, that is 8 MiB of text.
pub const MAX_LINES: usize = 4096;

/// A run of consecutive lines, oldest first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TracePage {
    pub lines: Vec<TraceLine>,
    /// The sequence number to read after, to get the next page.
    pub last_sequence: u64,
    /// How many lines of this trace were pushed out of the ring before the reader got to them.
    pub missed: u64,
}

pub(super) struct LineRing {
    lines: VecDeque<TraceLine>,
    last_sequence: u64,
    /// Lines up to this sequence number belong to earlier traces.
    cleared_through: u64,
}

impl LineRing {
    pub const fn new() -> Self {
        Self { lines: VecDeque::new(), last_sequence: 0, cleared_through: 0 }
    }

    pub fn last_sequence(&self) -> u64 {
        self.last_sequence
    }

    /// Discards every line. Sequence numbers carry on, so that a reader's position stays valid.
    pub fn clear(&mut self) {
        self.lines = VecDeque::new();
        self.cleared_through = self.last_sequence;
    }

    /// Numbers a line and adds it. If the ring is full, the oldest line makes room.
    pub fn push(&mut self, line: TraceLine) {
        if self.lines.len() == MAX_LINES {
            self.lines.pop_front();
        }
        self.last_sequence += 1;
        self.lines.push_back(TraceLine { sequence: self.last_sequence, ..line });
    }

    pub fn page_after(&self, sequence: u64, limit: usize) -> TracePage {
        // The ring holds the lines after `dropped_through`, up to `last_sequence`.
        let wanted_after = sequence.clamp(self.cleared_through, self.last_sequence);
        let dropped_through = self.last_sequence - self.lines.len() as u64;
        let starts_after = wanted_after.max(dropped_through);
        let already_read = (starts_after - dropped_through) as usize;
        let lines: Vec<_> = self.lines.iter().skip(already_read).take(limit).cloned().collect();
        TracePage {
            last_sequence: starts_after + lines.len() as u64,
            missed: starts_after - wanted_after,
            lines,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ring_with(count: usize) -> LineRing {
        let mut ring = LineRing::new();
        for _ in 0..count {
            ring.push(TraceLine::default());
        }
        ring
    }

    fn sequences(page: &TracePage) -> Vec<u64> {
        page.lines.iter().map(|line| line.sequence).collect()
    }

    #[test]
    fn pages_follow_each_other() {
        let ring = ring_with(3);
        let first = ring.page_after(0, 2);
        assert_eq!(sequences(&first), [1, 2]);
        let second = ring.page_after(first.last_sequence, 2);
        assert_eq!(sequences(&second), [3]);
        assert!(ring.page_after(second.last_sequence, 2).lines.is_empty());
    }

    #[test]
    fn a_full_ring_drops_its_oldest_lines_and_tells_the_reader() {
        let page = ring_with(MAX_LINES + 5).page_after(2, usize::MAX);
        assert_eq!(page.lines.len(), MAX_LINES);
        assert_eq!(page.lines[0].sequence, 6);
        assert_eq!(page.missed, 3);
    }

    #[test]
    fn the_lines_of_an_earlier_trace_do_not_count_as_missed() {
        let mut ring = ring_with(3);
        ring.clear();
        ring.push(TraceLine::default());
        let page = ring.page_after(0, 10);
        assert_eq!(sequences(&page), [4]);
        assert_eq!(page.missed, 0);
    }

    #[test]
    fn a_position_beyond_the_end_is_brought_back_to_it() {
        assert_eq!(ring_with(3).page_after(u64::MAX, 10).last_sequence, 3);
    }
}
