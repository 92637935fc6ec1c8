//! A set of item numbers, most of them consecutive.

use std::collections::VecDeque;
use std::ops::Range;

/// Ranges in order, none empty and none touching the next. The first, often the only one, is inline.
#[derive(Default)]
pub(super) struct Ranges {
    first: Range<u64>,
    rest: VecDeque<Range<u64>>,
}

impl Ranges {
    #[inline]
    pub(super) fn lowest(&self) -> Option<u64> {
        (!self.first.is_empty()).then_some(self.first.start)
    }

    /// Takes the lowest, and those that follow without a gap, up to `most` in all.
    #[inline]
    pub(super) fn take(&mut self, most: u64) -> Range<u64> {
        let taken = self.first.start..self.first.end.min(self.first.start + most);
        self.first.start = taken.end;
        if self.first.is_empty() && !self.rest.is_empty() {
            self.first = self.rest.pop_front().unwrap_or_default();
        }
        taken
    }

    /// Adds numbers that are not in the set.
    #[inline]
    pub(super) fn insert(&mut self, new: Range<u64>) {
        if self.first.is_empty() {
            self.first = new;
        } else if self.first.end == new.start && self.rest.is_empty() {
            self.first.end = new.end;
        } else if !new.is_empty() {
            self.insert_anywhere(new);
        }
    }

    fn insert_anywhere(&mut self, mut new: Range<u64>) {
        let all = &mut self.rest;
        all.push_front(self.first.clone());
        let index = all.partition_point(|range| range.end < new.start);
        while let Some(touching) = all.get(index).filter(|range| range.start <= new.end) {
            new = new.start.min(touching.start)..new.end.max(touching.end);
            all.remove(index);
        }
        all.insert(index, new);
        self.first = all.pop_front().unwrap_or_default();
    }
}

#[cfg(test)]
#[test]
fn ranges_come_out_in_order_and_joined() {
    let mut set = Ranges::default();
    for range in [8..9, 2..3, 5..5, 12..14, 4..6, 3..4, 0..1, 9..12] {
        set.insert(range);
    }
    assert_eq!(
        [3, 3, 3, 9].map(|most| set.take(most)),
        [0..1, 2..5, 5..6, 8..14]
    );
    assert_eq!(set.lowest(), None);
}
