//! A stable parallel merge that copies two sorted runs into a third place.
//!
//! The runs are only read and compared, never rearranged, and the copies are never compared. So if
//! the merge unwinds, the runs still hold every element and the output can simply be ignored.

use std::hint::select_unpredictable;
use std::mem::MaybeUninit;
use std::ptr;

/// Merges up to this long run without a join. Unit tests fail every comparison of a sort in turn, so
/// they need short inputs to reach the joins.
const SERIAL_LEN: usize = if cfg!(test) { 8 } else { 4096 };

/// Fills `output` with a bitwise copy of each element of `left` and `right`, in merged order.
///
/// Whatever `is_less` answers, each element is copied exactly once, after its last comparison, so the
/// copy carries any change made through interior mutability. The runs are borrowed exclusively as `T`
/// may not be `Sync`.
pub(super) fn merge<T: Send>(
    left: &mut [T],
    right: &mut [T],
    output: &mut [MaybeUninit<T>],
    is_less: &(impl Fn(&T, &T) -> bool + Sync),
) {
    if output.len() <= SERIAL_LEN {
        return merge_serial(left, right, output, is_less);
    }
    let (low_output, high_output) = output.split_at_mut(output.len() / 2);
    let from_left = share_of_left(left, right, low_output.len(), is_less);
    let (low_left, high_left) = left.split_at_mut(from_left);
    let (low_right, high_right) = right.split_at_mut(low_output.len() - from_left);
    crate::join(
        || merge(low_left, low_right, low_output, is_less),
        || merge(high_left, high_right, high_output, is_less),
    );
}

/// How many of the first `count` merged elements come from `left`.
fn share_of_left<T>(
    left: &[T],
    right: &[T],
    count: usize,
    is_less: &impl Fn(&T, &T) -> bool,
) -> usize {
    let mut low = count.saturating_sub(right.len());
    let mut high = count.min(left.len());
    while low < high {
        let middle = low.midpoint(high);
        if is_less(&right[count - middle - 1], &left[middle]) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    low
}

fn merge_serial<'a, T>(
    mut left: &'a [T],
    mut right: &'a [T],
    mut output: &'a mut [MaybeUninit<T>],
    is_less: &impl Fn(&T, &T) -> bool,
) {
    assert_eq!(left.len() + right.len(), output.len());
    while left.len() >= 2 && right.len() >= 2 {
        // Runs that do not interleave are common in partly sorted and few-valued input.
        if !is_less(&right[0], &left[left.len() - 1]) {
            return concatenate(&[left, right], output);
        }
        if is_less(&right[right.len() - 1], &left[0]) {
            return concatenate(&[right, left], output);
        }
        (left, right, output) = merge_ends(left, right, output, is_less);
    }
    // One run has at most one element left, which goes somewhere inside the other.
    if let [single] = left {
        let (before, after) = right.split_at(right.partition_point(|other| is_less(other, single)));
        concatenate(&[before, left, after], output);
    } else if let [single] = right {
        let (before, after) = left.split_at(left.partition_point(|other| !is_less(single, other)));
        concatenate(&[before, right, after], output);
    } else {
        concatenate(&[left, right], output);
    }
}

/// Merges from both ends at once, for as long as the ends cannot meet. Returns the middle of each
/// slice, which is still to do.
///
/// A branchless merge is bound by the latency from one comparison to the next load. The two ends are
/// independent, so the processor overlaps them.
#[inline]
fn merge_ends<'a, T>(
    left: &'a [T],
    right: &'a [T],
    output: &'a mut [MaybeUninit<T>],
    is_less: &impl Fn(&T, &T) -> bool,
) -> (&'a [T], &'a [T], &'a mut [MaybeUninit<T>]) {
    let steps = left.len().min(right.len()) / 2;
    let (front, rest) = output.split_at_mut(steps);
    let (middle, back) = rest.split_at_mut(rest.len() - steps);
    let (mut left_start, mut left_end) = (0, left.len());
    let (mut right_start, mut right_end) = (0, right.len());
    for (first, last) in front.iter_mut().zip(back.iter_mut().rev()) {
        // SAFETY: a step takes at most two elements from a run, and each run began with two for every
        // step. So, whatever `is_less` answers, `start + 2 <= end <= len` holds for both runs here.
        let (left_first, right_first, left_last, right_last) = unsafe {
            (
                left.get_unchecked(left_start),
                right.get_unchecked(right_start),
                left.get_unchecked(left_end - 1),
                right.get_unchecked(right_end - 1),
            )
        };

        let take_right = is_less(right_first, left_first);
        *first = copy_of(select_unpredictable(take_right, right_first, left_first));
        right_start += usize::from(take_right);
        left_start += usize::from(!take_right);

        let take_left = is_less(right_last, left_last);
        *last = copy_of(select_unpredictable(take_left, left_last, right_last));
        left_end -= usize::from(take_left);
        right_end -= usize::from(!take_left);
    }
    (
        &left[left_start..left_end],
        &right[right_start..right_end],
        middle,
    )
}

fn copy_of<T>(element: &T) -> MaybeUninit<T> {
    // SAFETY: a reference is valid to read, and `MaybeUninit<T>` has the layout of `T` but owns nothing.
    unsafe { ptr::from_ref(element).cast::<MaybeUninit<T>>().read() }
}

/// Writes bitwise copies of `parts` to `output`, one after another.
pub(super) fn concatenate<T>(parts: &[&[T]], mut output: &mut [MaybeUninit<T>]) {
    for part in parts {
        let (target, rest) = output.split_at_mut(part.len());
        // SAFETY: the slices are equally long, and an exclusive borrow overlaps no other.
        unsafe { ptr::copy_nonoverlapping(part.as_ptr(), target.as_mut_ptr().cast(), part.len()) };
        output = rest;
    }
}
