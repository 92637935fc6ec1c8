//! The steps of a loop whose accumulator or error is too large to pass by value.
//!
//! The engine recurses, and each of its frames holds several accumulators. So a large one travels in a
//! box, and is on the stack only inside these functions, which are never inlined into the recursion.
//! The caller must be inside a runtime call, so that no timer signal switches threads in the allocator.

use std::ops::Range;

/// The size in bytes of the largest accumulator that is passed by value.
const MAX_UNBOXED_SIZE: usize = 256;

pub(super) const fn is_needed<T>() -> bool {
    size_of::<T>() > MAX_UNBOXED_SIZE
}

#[inline(never)]
pub(super) fn create_identity<T>(identity: &impl Fn() -> T) -> Box<T> {
    Box::new(identity())
}

#[inline(never)]
pub(super) fn fold_indices<T>(
    mut value: Box<T>,
    indices: Range<usize>,
    map: &impl Fn(usize) -> T,
    combine: &impl Fn(T, T) -> T,
) -> Box<T> {
    for index in indices {
        *value = combine(*value, map(index));
    }
    value
}

#[inline(never)]
#[allow(
    clippy::boxed_local,
    reason = "the caller must not have `back` on its stack"
)]
pub(super) fn combine_values<T>(
    mut front: Box<T>,
    back: Box<T>,
    combine: &impl Fn(T, T) -> T,
) -> Box<T> {
    *front = combine(*front, *back);
    front
}

#[inline(never)]
pub(super) fn box_error<T, E>(batch: impl FnOnce() -> Result<T, E>) -> Result<T, Box<E>> {
    batch().map_err(Box::new)
}
