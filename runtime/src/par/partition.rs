//! One step of the quicksort, on one thread: an element that is not `Sync` cannot be the pivot of two.

use std::mem;
use std::ops::Range;

/// The most elements that a pivot is chosen from.
const MAX_SAMPLE: usize = 127;
/// Up to this size, to swap every element is cheaper than to find out which need it.
const SMALL_ELEMENT: usize = 16;
/// Bounds the time between the points where time slices and cancellation act.
const CHECKPOINT_LEN: usize = 16 * 1024;
/// Larger elements are compared this many at a time. An offset in a block fits a byte.
const BLOCK_LEN: usize = 128;

/// Puts a pivot in its final place, and returns what is left to sort before and after it. `slice` has
/// at least three elements.
pub(super) fn split<'a, T>(
    slice: &'a mut [T],
    is_less: &impl Fn(&T, &T) -> bool,
) -> (&'a mut [T], &'a mut [T]) {
    slice.swap(0, choose_pivot(slice, is_less));
    let (pivot, rest) = slice.split_first_mut().expect("the slice is not empty");
    let less = partition(rest, |element| is_less(element, pivot));
    // A median with so little below it probably has many copies. They are in their final places once
    // they are next to it, and would otherwise stay on one side, level after level.
    let equal = match less < rest.len() / 4 {
        true => partition(&mut rest[less..], |element| !is_less(pivot, element)),
        false => 0,
    };
    slice.swap(0, less);
    let (low, rest) = slice.split_at_mut(less);
    (low, &mut rest[1 + equal..])
}

/// The index of a sample's median. It is a call of its own so that the recursion's frames stay small.
#[inline(never)]
fn choose_pivot<T>(slice: &[T], is_less: &impl Fn(&T, &T) -> bool) -> usize {
    let count = (slice.len().isqrt() / 2).min(MAX_SAMPLE) | 1;
    let stride = slice.len() / count;
    let sample = &mut [0; MAX_SAMPLE][..count];
    for number in 0..count {
        // An even stride could keep step with a period of the input.
        let index = number * stride + (number.wrapping_mul(0x9e37_79b9) >> 8) % stride;
        let place =
            sample[..number].partition_point(|&other| is_less(&slice[other], &slice[index]));
        sample.copy_within(place..number, place + 1);
        sample[place] = index;
    }
    sample[count / 2]
}

/// Moves the elements that go `first` to the front, and returns how many they are. No branch depends
/// on a comparison, as half of them would be mispredicted.
#[inline(never)]
fn partition<T>(slice: &mut [T], first: impl Fn(&T) -> bool) -> usize {
    let undecided = match size_of::<T>() {
        ..=SMALL_ELEMENT => 0..slice.len(),
        _ => exchange_blocks(slice, &first),
    };
    let mut count = undecided.start;
    for start in undecided.clone().step_by(CHECKPOINT_LEN) {
        let seen = &mut slice[..undecided.end.min(start + CHECKPOINT_LEN)];
        for index in start..seen.len() {
            let goes_first = first(&seen[index]);
            seen.swap(count, index);
            count += usize::from(goes_first);
        }
        crate::checkpoint();
    }
    count
}

/// Partitions all but the middle of `slice`, which is returned and is shorter than two blocks.
///
/// It works inwards: it lists the misplaced elements of a block at each end, and swaps them in pairs.
/// That makes a quarter of the swaps of the plain loop.
fn exchange_blocks<T>(slice: &mut [T], first: &impl Fn(&T) -> bool) -> Range<usize> {
    let (mut low, mut high) = (0, slice.len());
    let (mut early, mut late) = (Misplaced::NONE, Misplaced::NONE);
    while let Some((front, rest)) = slice[low..high].split_first_chunk_mut::<BLOCK_LEN>()
        && let Some(back) = rest.last_chunk_mut::<BLOCK_LEN>()
    {
        if early.is_empty() {
            early.list(0..BLOCK_LEN, |offset| !first(&front[offset]));
        }
        if late.is_empty() {
            late.list((0..BLOCK_LEN).rev(), |offset| first(&back[offset]));
        }
        let pairs = early.pending.len().min(late.pending.len());
        for (early, late) in early.take(pairs).zip(late.take(pairs)) {
            mem::swap(&mut front[early], &mut back[late]);
        }
        low += BLOCK_LEN * usize::from(early.is_empty());
        high -= BLOCK_LEN * usize::from(late.is_empty());
        crate::checkpoint();
    }
    low..high
}

/// The elements of a block that belong at the other end. Each `% BLOCK_LEN` changes nothing, and saves
/// a bounds check.
struct Misplaced {
    offsets: [u8; BLOCK_LEN],
    /// The entries of `offsets` that have yet to be swapped.
    pending: Range<usize>,
}

impl Misplaced {
    const NONE: Self = Self {
        offsets: [0; BLOCK_LEN],
        pending: 0..0,
    };

    #[inline]
    fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    #[inline]
    fn list(&mut self, offsets: impl Iterator<Item = usize>, is_misplaced: impl Fn(usize) -> bool) {
        let mut count = 0;
        for offset in offsets {
            self.offsets[count % BLOCK_LEN] = offset as u8;
            count += usize::from(is_misplaced(offset));
        }
        self.pending = 0..count;
    }

    #[inline]
    fn take(&mut self, count: usize) -> impl Iterator<Item = usize> {
        let taken = &self.offsets[self.pending.start..][..count];
        self.pending.start += count;
        taken.iter().map(|&offset| usize::from(offset) % BLOCK_LEN)
    }
}
