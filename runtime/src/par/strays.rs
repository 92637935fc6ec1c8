//! The unstable sort's short cut for input that is mostly in order, as when a sorted slice has had
//! some elements changed or added. The *strays* are moved to the end, sorted there, and merged back.

use super::presorted::reverse;

/// Slices up to this long are sifted, rotated or merged without a runtime call.
const SERIAL_LEN: usize = 16 * 1024;
/// The search for order ends at this many strays in a row.
const LONGEST_STREAK: usize = 16;
/// It also ends once one element in this many has been a stray.
const SEEN_PER_STRAY: usize = 5;
/// The merge moves each element several times, which for larger ones outweighs the comparisons saved.
const LARGEST_ELEMENT: usize = 32;
/// Runs this short are merged by sorting them.
const SHORT_MERGE: usize = 32;

/// Gathers an ascending run at the front of `slice`. Returns its length, or zero if to merge it with
/// the rest would cost more than to sort it again.
pub(super) fn gather_run<T>(slice: &mut [T], is_less: &impl Fn(&T, &T) -> bool) -> usize {
    if size_of::<T>() > LARGEST_ELEMENT {
        return 0;
    }
    match sift(slice, is_less) {
        kept if kept >= slice.len() / 5 * 2 => kept,
        _ => 0,
    }
}

/// Moves ascending elements to the front of `slice`, and returns how many they are.
///
/// Of two that are out of order, either may be to blame, so both count as strays. That finds at most
/// twice as many as there are.
#[inline(never)]
fn sift<T>(slice: &mut [T], is_less: &impl Fn(&T, &T) -> bool) -> usize {
    let (mut kept, mut streak) = (0, 0);
    for index in 0..slice.len() {
        if kept == 0 || !is_less(&slice[index], &slice[kept - 1]) {
            slice.swap(kept, index);
            (kept, streak) = (kept + 1, 0);
        } else if streak == LONGEST_STREAK || index - kept > LONGEST_STREAK + index / SEEN_PER_STRAY
        {
            // Nothing has moved since the streak began.
            return kept + streak;
        } else {
            (kept, streak) = (kept - 1, streak + 1);
        }
        if index % SERIAL_LEN == SERIAL_LEN - 1 {
            crate::checkpoint();
        }
    }
    kept + streak
}

/// Merges the ascending runs before and after `seam`, in place. The second is halved at each level,
/// and its median put in its final place.
pub(super) fn merge<T: Send>(
    slice: &mut [T],
    seam: usize,
    is_less: &(impl Fn(&T, &T) -> bool + Sync),
    sort_leaf: &(impl Fn(&mut [T]) + Sync),
) {
    let len = slice.len();
    if seam == 0 || seam == len {
        return;
    }
    if len <= SHORT_MERGE {
        return sort_leaf(slice);
    }
    let middle = seam + (len - seam) / 2;
    let place = slice[..seam].partition_point(|element| is_less(element, &slice[middle]));
    rotate(&mut slice[place..=middle], seam - place);
    let (low, rest) = slice.split_at_mut(place + middle - seam);
    let mut low = || merge(low, place, is_less, sort_leaf);
    let mut high = || merge(&mut rest[1..], seam - place, is_less, sort_leaf);
    match len {
        ..=SERIAL_LEN => (low(), high()),
        _ => crate::join(low, high),
    };
}

/// Exchanges the parts before and after `seam`.
fn rotate<T: Send>(slice: &mut [T], seam: usize) {
    if slice.len() <= SERIAL_LEN {
        return slice.rotate_left(seam);
    }
    reverse(&mut slice[..seam]);
    reverse(&mut slice[seam..]);
    reverse(slice);
}
