//! The unstable sort: a quicksort whose sides are the branches of a join, and whose leaves the
//! standard library sorts. Elements are only ever swapped, so unwinding has nothing to repair.

use std::cmp::Ordering;

use super::partition::split;
use super::{presorted, strays};
use crate::thread::enter_pool;
use crate::wait::Call;

/// Slices up to this long are not worth sharing out.
const SERIAL_LEN: usize = 1024;
/// Bounds the time between joins, where time slices and cancellation act.
const MAX_LEAF_LEN: usize = 64 * 1024;
/// Leaves differ in length, so it takes several for the workers to end together.
const LEAVES_PER_WORKER: usize = 16;

/// Sorts `slice` in parallel and in place. Equal elements may change their order.
///
/// It takes *O*(*n* log *n*) comparisons at worst, and no buffer. Input that is already ascending or
/// descending takes one pass, and small elements that are mostly ascending take little more. On many
/// workers [`sort`](fn@super::sort) may be faster, since here the first partition of the slice is the
/// work of one.
///
/// # Panics
///
/// Passes on a panic from a comparison, and may panic if the order is not total. The slice then still
/// holds every element exactly once, in an unspecified order. The same goes for cancellation.
///
/// ```
/// let mut values = [3, -1, 2];
/// greenfork::par::sort_unstable(&mut values);
/// assert_eq!(values, [-1, 2, 3]);
/// ```
#[track_caller]
pub fn sort_unstable<T: Ord + Send>(slice: &mut [T]) {
    // For tuples and structs, `lt` compiles to better code than `cmp`.
    sort(slice, &T::lt, &<[T]>::sort_unstable);
}

/// Like [`sort_unstable`], in the order that `compare` gives.
///
/// ```
/// let mut values = [0.5, 2.0, 1.0];
/// greenfork::par::sort_unstable_by(&mut values, |a, b| f64::total_cmp(b, a));
/// assert_eq!(values, [2.0, 1.0, 0.5]);
/// ```
#[track_caller]
pub fn sort_unstable_by<T, F>(slice: &mut [T], compare: F)
where
    T: Send,
    F: Fn(&T, &T) -> Ordering + Sync,
{
    let sort_leaf = |leaf: &mut [T]| leaf.sort_unstable_by(&compare);
    sort(slice, &|a, b| compare(a, b).is_lt(), &sort_leaf);
}

/// Like [`sort_unstable`], in the order of the keys. `key` is called twice for each comparison.
///
/// ```
/// let mut words = ["pear", "fig", "quince"];
/// greenfork::par::sort_unstable_by_key(&mut words, |word| word.len());
/// assert_eq!(words, ["fig", "pear", "quince"]);
/// ```
#[track_caller]
pub fn sort_unstable_by_key<T, K, F>(slice: &mut [T], key: F)
where
    T: Send,
    K: Ord,
    F: Fn(&T) -> K + Sync,
{
    let sort_leaf = |leaf: &mut [T]| leaf.sort_unstable_by_key(&key);
    sort(slice, &|a, b| key(a) < key(b), &sort_leaf);
}

#[track_caller]
fn sort<T: Send>(
    slice: &mut [T],
    is_less: &(impl Fn(&T, &T) -> bool + Sync),
    sort_leaf: &(impl Fn(&mut [T]) + Sync),
) {
    if size_of::<T>() == 0 {
        return;
    }
    // As in every runtime call, no timer signal switches threads in the caller's closure.
    let _call = Call::enter_no_switch();
    if slice.len() <= SERIAL_LEN {
        return quicksort(slice, SERIAL_LEN, 0, is_less, sort_leaf);
    }
    enter_pool(slice.len(), |_| {
        let leaves = super::get_target_worker_count() * LEAVES_PER_WORKER;
        let leaf_len = (slice.len() / leaves).clamp(SERIAL_LEN, MAX_LEAF_LEN);
        // Twice what perfect pivots would need.
        let levels = 2 * ((slice.len() / leaf_len).ilog2() + 1);
        if presorted::finish_unstably(slice, is_less) {
            return;
        }
        let seam = strays::gather_run(slice, is_less);
        quicksort(&mut slice[seam..], leaf_len, levels, is_less, sort_leaf);
        strays::merge(slice, seam, is_less, sort_leaf);
    });
}

/// Recurses at most `levels` deep. Input that defeats so many pivots is left to the standard library,
/// which bounds both the time and the stack.
fn quicksort<T: Send>(
    slice: &mut [T],
    leaf_len: usize,
    levels: u32,
    is_less: &(impl Fn(&T, &T) -> bool + Sync),
    sort_leaf: &(impl Fn(&mut [T]) + Sync),
) {
    // Looking at every level ends the parts that hold copies of one value.
    if slice.len() < 2 || presorted::finish_unstably(slice, is_less) {
        return;
    }
    if slice.len() <= leaf_len || levels == 0 {
        return sort_leaf(slice);
    }
    let (low, high) = split(slice, is_less);
    crate::join(
        || quicksort(low, leaf_len, levels - 1, is_less, sort_leaf),
        || quicksort(high, leaf_len, levels - 1, is_less, sort_leaf),
    );
}
