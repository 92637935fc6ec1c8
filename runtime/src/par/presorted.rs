//! The sorts' short cut for input that is already in order, or in reverse.

/// Slices up to this long are scanned or swapped without a join.
const SERIAL_LEN: usize = 16 * 1024;
/// Neighbours are compared this many at a time, with no branch between them.
const BLOCK_LEN: usize = 16;

/// Sorts `slice` and returns true if it is ascending or strictly descending. Needs two elements.
///
/// Reversing equal neighbours would not be stable, hence "strictly".
pub(super) fn finish<T: Send>(slice: &mut [T], is_less: &(impl Fn(&T, &T) -> bool + Sync)) -> bool {
    if !is_less(&slice[1], &slice[0]) {
        return all_neighbours(slice, &|earlier, later| !is_less(later, earlier));
    }
    reverse_if_all(slice, &|earlier, later| is_less(later, earlier))
}

/// As [`finish`], and descending input may have equal neighbours.
pub(super) fn finish_unstably<T: Send>(
    slice: &mut [T],
    is_less: &(impl Fn(&T, &T) -> bool + Sync),
) -> bool {
    if !is_less(&slice[slice.len() - 1], &slice[0]) {
        return all_neighbours(slice, &|earlier, later| !is_less(later, earlier));
    }
    reverse_if_all(slice, &|earlier, later| !is_less(earlier, later))
}

/// Reverses `slice` and returns true if every two neighbours descend.
fn reverse_if_all<T: Send>(slice: &mut [T], descend: &(impl Fn(&T, &T) -> bool + Sync)) -> bool {
    let descending = all_neighbours(slice, descend);
    if descending {
        reverse(slice);
    }
    descending
}

pub(super) fn reverse<T: Send>(slice: &mut [T]) {
    let half = slice.len() / 2;
    let (front, rest) = slice.split_at_mut(half);
    let odd = rest.len() - half;
    swap_mirrored(front, &mut rest[odd..]);
}

/// Whether `holds` is true of every two neighbours. The borrow is exclusive as `T` may not be `Sync`.
fn all_neighbours<T: Send>(slice: &mut [T], holds: &(impl Fn(&T, &T) -> bool + Sync)) -> bool {
    if slice.len() <= SERIAL_LEN {
        return all_neighbours_serial(slice, holds);
    }
    let middle = slice.len() / 2;
    // Besides covering the seam, this turns unordered input away before any join.
    if !all_neighbours_serial(&slice[middle - 1..middle + BLOCK_LEN], holds) {
        return false;
    }
    let (left, right) = slice.split_at_mut(middle);
    crate::join(
        || all_neighbours(left, holds),
        || all_neighbours(right, holds),
    ) == (true, true)
}

fn all_neighbours_serial<T>(mut slice: &[T], holds: &impl Fn(&T, &T) -> bool) -> bool {
    while let Some(block) = slice.first_chunk::<{ BLOCK_LEN + 1 }>() {
        if !(0..BLOCK_LEN).fold(true, |all, i| all & holds(&block[i], &block[i + 1])) {
            return false;
        }
        slice = &slice[BLOCK_LEN..];
    }
    slice.is_sorted_by(holds)
}

/// Swaps the first of `front` with the last of `back`, and so on. They are equally long.
fn swap_mirrored<T: Send>(front: &mut [T], back: &mut [T]) {
    if front.len() <= SERIAL_LEN {
        for (early, late) in front.iter_mut().zip(back.iter_mut().rev()) {
            std::mem::swap(early, late);
        }
        return;
    }
    let (outer_front, inner_front) = front.split_at_mut(front.len() / 2);
    let (inner_back, outer_back) = back.split_at_mut(inner_front.len());
    crate::join(
        || swap_mirrored(outer_front, outer_back),
        || swap_mirrored(inner_front, inner_back),
    );
}
