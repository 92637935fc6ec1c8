//! The loops that visit or reduce every item.

use std::ops::Range;

use super::boxed;
use super::engine::{self, Items, Shape};
use crate::wait::Call;

/// Calls `body` with every index in `range`, in parallel.
///
/// The [module's page](super) covers batching, blocking and panics.
///
/// ```
/// use std::sync::atomic::{AtomicUsize, Ordering};
///
/// let multiples = AtomicUsize::new(0);
/// greenfork::par::for_each(0..100, |i| {
///     if i.is_multiple_of(7) {
///         multiples.fetch_add(1, Ordering::Relaxed);
///     }
/// });
/// assert_eq!(multiples.into_inner(), 15);
/// ```
#[track_caller]
pub fn for_each<F>(range: impl Into<Range<usize>>, body: F)
where
    F: Fn(usize) + Sync,
{
    map_reduce(range, || (), body, |(), ()| ());
}

/// Calls `body` with every element of `slice`, in parallel.
///
/// The [module's page](super) covers batching, blocking and panics.
///
/// ```
/// let mut values = [1, 2, 3];
/// greenfork::par::for_each_mut(&mut values, |value| *value *= 10);
/// assert_eq!(values, [10, 20, 30]);
/// ```
#[track_caller]
pub fn for_each_mut<T, F>(slice: &mut [T], body: F)
where
    T: Send,
    F: Fn(&mut T) + Sync,
{
    for_each_batch(slice, |batch| visit_elements(batch, &body));
}

/// Calls `body` with the number and the elements of every chunk of `slice`, in parallel.
///
/// The chunks are those of [`slice::chunks_mut`], so the last may be short. They are the loop's
/// items and not a grain size: cheap ones are batched. The [module's page](super) covers batching,
/// blocking and panics.
///
/// # Panics
///
/// If `chunk_len` is zero.
///
/// ```
/// let mut pixels = [0; 8];
/// greenfork::par::for_each_chunk_mut(&mut pixels, 3, |y, row| row.fill(y));
/// assert_eq!(pixels, [0, 0, 0, 1, 1, 1, 2, 2]);
/// ```
#[track_caller]
pub fn for_each_chunk_mut<T, F>(slice: &mut [T], chunk_len: usize, body: F)
where
    T: Send,
    F: Fn(usize, &mut [T]) + Sync,
{
    assert!(
        chunk_len > 0,
        "par::for_each_chunk_mut needs a chunk length of at least 1"
    );
    let chunks = Chunks {
        numbers: 0..slice.len().div_ceil(chunk_len),
        elements: slice,
        chunk_len,
    };
    for_each_batch(chunks, |batch| {
        visit_chunks(batch.numbers, batch.elements, chunk_len, &body);
    });
}

/// Maps every index in `range` to a value, in parallel, and combines the values in index order.
///
/// `combine` must be associative but need not be commutative. `identity` makes a value that
/// `combine` ignores. It is called once for each part of the range that is reduced separately, as
/// when another thread takes it over. An empty range returns it.
///
/// The grouping depends on those parts, so a floating-point sum may round differently
/// from run to run, unlike that of [`map_reduce_repeatable`](super::map_reduce_repeatable). Under
/// [`Runtime::sequential`](crate::Runtime::sequential), if no item suspends, the result is exactly
/// that of a serial fold.
///
/// The [module's page](super) covers batching, blocking and panics.
///
/// ```
/// let digits = greenfork::par::map_reduce(0..10, String::new, |i| i.to_string(), |a, b| a + &b);
/// assert_eq!(digits, "0123456789");
/// ```
#[track_caller]
pub fn map_reduce<T, I, M, C>(range: impl Into<Range<usize>>, identity: I, map: M, combine: C) -> T
where
    T: Send,
    I: Fn() -> T + Sync,
    M: Fn(usize) -> T + Sync,
    C: Fn(T, T) -> T + Sync,
{
    if const { boxed::is_needed::<T>() } {
        let _call: Call = Call::enter_no_switch();
        let Ok(value): Result<Box<T>, !> = engine::fold(
            range.into(),
            Shape::Whole,
            || boxed::create_identity(&identity),
            |value: Box<T>, indices: Range<usize>| {
                Ok(boxed::fold_indices(value, indices, &map, &combine))
            },
            |front: Box<T>, back: Box<T>| boxed::combine_values(front, back, &combine),
        );
        return *value;
    }
    let batch = |value, indices| Ok::<_, !>(fold_indices(value, indices, &map, &combine));
    let Ok(value) = engine::fold(range.into(), Shape::Whole, &identity, batch, &combine);
    value
}

#[track_caller]
fn for_each_batch<S: Items>(items: S, body: impl Fn(S) + Send + Sync) {
    let batch = move |(), items| {
        body(items);
        Ok::<_, !>(())
    };
    let Ok(()) = engine::fold(items, Shape::Whole, || (), batch, |(), ()| ());
}

/// Consecutive chunks of a slice.
struct Chunks<'a, T> {
    numbers: Range<usize>,
    elements: &'a mut [T],
    chunk_len: usize,
}

impl<T: Send> Items for Chunks<'_, T> {
    fn size(&self) -> usize {
        self.numbers.size()
    }

    fn divide(self, middle: usize) -> (Self, Self) {
        let chunk_len = self.chunk_len;
        let part = |numbers, elements| Self {
            numbers,
            elements,
            chunk_len,
        };
        let (low, high) = self.numbers.divide(middle);
        let (front, back) = self.elements.split_at_mut(middle * chunk_len);
        (part(low, front), part(high, back))
    }
}

// The serial loops. As arguments of a function of its own, the slice and the closures are known not
// to alias, which the vectoriser needs.

#[inline(never)]
fn visit_elements<T>(elements: &mut [T], body: &impl Fn(&mut T)) {
    elements.iter_mut().for_each(body);
}

#[inline(never)]
fn visit_chunks<T>(
    numbers: Range<usize>,
    elements: &mut [T],
    chunk_len: usize,
    body: &impl Fn(usize, &mut [T]),
) {
    for (chunk, number) in elements.chunks_mut(chunk_len).zip(numbers) {
        body(number, chunk);
    }
}

#[inline(never)]
pub(super) fn fold_indices<T>(
    value: T,
    indices: Range<usize>,
    map: &impl Fn(usize) -> T,
    combine: &impl Fn(T, T) -> T,
) -> T {
    let mut values = indices.map(map);
    // In `vec[i]` the data pointer is loaded after the bounds check, so the compiler may not hoist it
    // out of the loop, and then cannot vectorise. An item before the loop has loaded it already.
    let Some(first) = values.next() else {
        return value;
    };
    values.fold(combine(value, first), combine)
}
