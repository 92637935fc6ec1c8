//! The stable sort: the standard library sorts the leaves, and parallel merges carry the runs back and
//! forth between the slice and one scratch buffer.

use std::cmp::Ordering;
use std::mem::{self, MaybeUninit};
use std::ptr;

use super::merge::{concatenate, merge};
use super::presorted;
use crate::thread::enter_pool;
use crate::wait::Call;

/// Slices up to this long are not worth sharing out.
const SERIAL_LEN: usize = 2048;
/// Bounds the time between joins, where time slices and cancellation act.
const MAX_LEAF_LEN: usize = 64 * 1024;
/// Spare leaves even out workers that start late or run slowly.
const LEAVES_PER_WORKER: usize = 2;

/// Sorts `slice` in parallel, keeping equal elements in their order.
///
/// It takes *O*(*n* log *n*) comparisons and a buffer as long as the slice. Input that is already
/// ascending or strictly descending takes one pass and no buffer.
///
/// # Panics
///
/// Passes on a panic from a comparison, and may panic if the order is not total. The slice then still
/// holds every element exactly once, in an unspecified order. The same goes for cancellation.
///
/// ```
/// let mut values = [3, -1, 2];
/// greenfork::par::sort(&mut values);
/// assert_eq!(values, [-1, 2, 3]);
/// ```
#[track_caller]
pub fn sort<T: Ord + Send>(slice: &mut [T]) {
    sort_by(slice, T::cmp);
}

/// Like [`sort`], in the order that `compare` gives.
///
/// ```
/// let mut values = [0.5, 2.0, 1.0];
/// greenfork::par::sort_by(&mut values, |a, b| f64::total_cmp(b, a));
/// assert_eq!(values, [2.0, 1.0, 0.5]);
/// ```
#[track_caller]
pub fn sort_by<T, F>(slice: &mut [T], compare: F)
where
    T: Send,
    F: Fn(&T, &T) -> Ordering + Sync,
{
    // Even the serial sort allocates.
    let _call = Call::enter_no_switch();
    if slice.len() <= SERIAL_LEN || size_of::<T>() == 0 {
        return slice.sort_by(compare);
    }
    enter_pool(slice.len(), |_| {
        if !presorted::finish(slice, &|a, b| compare(a, b).is_lt()) {
            merge_sort(
                slice,
                depth(slice.len(), super::get_target_worker_count()),
                &compare,
            );
        }
    });
}

/// Like [`sort`], in the order of the keys. `key` is called twice for each comparison.
///
/// ```
/// let mut words = ["pear", "fig", "plum"];
/// greenfork::par::sort_by_key(&mut words, |word| word.len());
/// assert_eq!(words, ["fig", "pear", "plum"]);
/// ```
#[track_caller]
pub fn sort_by_key<T, K, F>(slice: &mut [T], key: F)
where
    T: Send,
    K: Ord,
    F: Fn(&T) -> K + Sync,
{
    sort_by(slice, |a, b| key(a).cmp(&key(b)));
}

/// How many times to halve the slice. It is even, so that the last merge ends in the slice.
fn depth(len: usize, workers: usize) -> u32 {
    let for_balance = if workers > 1 {
        workers * LEAVES_PER_WORKER
    } else {
        1
    };
    let leaves = for_balance
        .min(len / SERIAL_LEN + 1)
        .max(len.div_ceil(MAX_LEAF_LEN));
    leaves.next_power_of_two().ilog2().next_multiple_of(2)
}

fn merge_sort<T: Send>(
    slice: &mut [T],
    depth: u32,
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
) {
    let mut scratch = Box::new_uninit_slice(slice.len());
    // SAFETY: the layouts agree, and `Run` leaves each element in the slice exactly once when it is
    // dropped, which is before the caller can see the slice again.
    let home = unsafe { &mut *(ptr::from_mut(slice) as *mut [MaybeUninit<T>]) };
    Run {
        home,
        scratch: &mut scratch,
        in_scratch: false,
    }
    .sort(depth, compare);
}

/// A part of the slice, with the matching part of the scratch buffer.
///
/// The side that `in_scratch` names holds each of the run's elements exactly once, and the other side
/// means nothing. The flag changes only after a complete copy. Dropping a run brings its elements
/// home, which is all that unwinding needs.
struct Run<'a, T> {
    home: &'a mut [MaybeUninit<T>],
    scratch: &'a mut [MaybeUninit<T>],
    in_scratch: bool,
}

impl<T> Run<'_, T> {
    /// The elements, and the free side.
    fn sides(&mut self) -> (&mut [T], &mut [MaybeUninit<T>]) {
        let (full, free) = match self.in_scratch {
            true => (&mut *self.scratch, &mut *self.home),
            false => (&mut *self.home, &mut *self.scratch),
        };
        // SAFETY: by the type's invariant this side holds the elements.
        (unsafe { full.assume_init_mut() }, free)
    }

    fn bring_home(&mut self) {
        if self.in_scratch {
            let (elements, home) = self.sides();
            concatenate(&[elements], home);
            self.in_scratch = false;
        }
    }
}

impl<T: Send> Run<'_, T> {
    /// Sorts a run that is at home, leaving it on either side.
    fn sort(&mut self, depth: u32, compare: &(impl Fn(&T, &T) -> Ordering + Sync)) {
        if depth == 0 || self.home.len() < 2 {
            return self.sides().0.sort_by(compare);
        }
        let middle = self.home.len() / 2;
        self.sort_halves(middle, depth - 1, compare);

        let is_less = |a: &T, b: &T| compare(a, b).is_lt();
        let (elements, free) = self.sides();
        let (left, right) = elements.split_at_mut(middle);
        if is_less(&right[0], &left[middle - 1]) {
            merge(left, right, free, &is_less);
            self.in_scratch = !self.in_scratch;
        }
    }

    /// Sorts each half of a run that is at home, leaving both on the same side.
    fn sort_halves(
        &mut self,
        middle: usize,
        depth: u32,
        compare: &(impl Fn(&T, &T) -> Ordering + Sync),
    ) {
        let (left_home, right_home) = self.home.split_at_mut(middle);
        let (left_scratch, right_scratch) = self.scratch.split_at_mut(middle);
        let mut left = Run {
            home: left_home,
            scratch: left_scratch,
            in_scratch: false,
        };
        let mut right = Run {
            home: right_home,
            scratch: right_scratch,
            in_scratch: false,
        };
        crate::join(|| left.sort(depth, compare), || right.sort(depth, compare));
        // Unless this run takes both over where they are, dropping the halves brings them home.
        if left.in_scratch && right.in_scratch {
            mem::forget((left, right));
            self.in_scratch = true;
        }
    }
}

impl<T> Drop for Run<'_, T> {
    fn drop(&mut self) {
        self.bring_home();
    }
}

#[cfg(all(test, not(greenfork_loom)))]
mod tests;
