//! The loops that make a vector. Each item is written straight to its place.

use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::{ptr, slice};

use super::boxed;
use super::engine::{self, Shape};
use super::search::{FALLIBLE, Stop};
use crate::wait::Call;

/// Maps every index in `range` to a value, in parallel, and returns the values in index order.
///
/// The [module's page](super) covers batching, blocking and panics. After a panic or a cancellation,
/// the values made so far are dropped.
///
/// ```
/// assert_eq!(greenfork::par::map(1..5, |i| i * i), [1, 4, 9, 16]);
/// ```
#[track_caller]
pub fn map<T, F>(range: impl Into<Range<usize>>, make: F) -> Vec<T>
where
    T: Send,
    F: Fn(usize) -> T + Sync,
{
    let range: Range<usize> = range.into();
    // No timer signal may switch threads inside the allocator.
    let _call = Call::enter_no_switch();
    let make = move |index| Ok::<_, !>(make(index));
    let mut values = Vec::with_capacity(range.len());
    let Ok(()) = extend(&mut values, range, Shape::Whole, |batch| batch.fill(&make));
    values
}

/// As [`map`], until an item fails. The values made so far are then dropped.
///
/// The [module's page](super#stopping-early) says which items run.
///
/// # Errors
///
/// With the error of the lowest index that has one.
///
/// ```
/// use greenfork::par;
///
/// let parse = |words: &[&str]| par::try_map(0..words.len(), |i| words[i].parse().or(Err(i)));
/// assert_eq!(parse(&["1", "2", "3"]), Ok(vec![1, 2, 3]));
/// assert_eq!(parse(&["1", "two", "three"]), Err(1));
/// ```
#[track_caller]
pub fn try_map<T, E, F>(range: impl Into<Range<usize>>, make: F) -> Result<Vec<T>, E>
where
    T: Send,
    E: Send,
    F: Fn(usize) -> Result<T, E> + Sync,
{
    let mut range: Range<usize> = range.into();
    let _call = Call::enter_no_switch();
    let mut values = Vec::new();
    while !range.is_empty() {
        // A range that is too long for memory may still fail early. Then the vector grows by steps.
        if values.try_reserve_exact(range.len()).is_err() {
            values.reserve(1);
        }
        let end = range.start + range.len().min(values.capacity() - values.len());
        if const { boxed::is_needed::<E>() } {
            let fill = |batch: Batch<T>| Stop::catch(|| boxed::box_error(|| batch.fill(&make)));
            extend(&mut values, range.start..end, FALLIBLE, fill)
                .map_err(|stop| *stop.into_error())?;
        } else {
            let fill = |batch: Batch<T>| Stop::catch(|| batch.fill(&make));
            extend(&mut values, range.start..end, FALLIBLE, fill).map_err(Stop::into_error)?;
        }
        range.start = end;
    }
    Ok(values)
}

/// Appends a value for each index in `range` to `values`, which has room for them, or else none.
#[track_caller]
fn extend<T: Send, E: Send>(
    values: &mut Vec<T>,
    range: Range<usize>,
    shape: Shape,
    fill: impl Fn(Batch<T>) -> Result<Written<T>, E> + Sync,
) -> Result<(), E> {
    let (first, count) = (range.start, range.len());
    let buffer = Place(values.spare_capacity_mut()[..count].as_mut_ptr());
    let nothing = move || Written {
        start: buffer,
        len: 0,
    };
    let batch = move |written: Written<T>, indices: Range<usize>| {
        let start = buffer.after(indices.start - first);
        Ok(written.append(fill(Batch { start, indices })?))
    };
    let written = engine::fold(range, shape, nothing, &batch, Written::append)?;
    assert!(written.len == count, "a loop skipped items");
    mem::forget(written);
    // SAFETY: the `count` slots after the vector's end hold values, which now have no other owner.
    unsafe { values.set_len(values.len() + count) };
    Ok(())
}

/// A slot in the spare capacity of a vector. None outlives the call to [`extend`] that made it.
struct Place<T>(*mut MaybeUninit<T>);

impl<T> Place<T> {
    fn after(self, slots: usize) -> Self {
        Self(self.0.wrapping_add(slots))
    }
}

impl<T> Clone for Place<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Place<T> {}

// SAFETY: a slot is reached only by the one `Batch` or `Written` that has it, so values may change
// threads but are never shared.
unsafe impl<T: Send> Send for Place<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Place<T> {}

/// An empty slot for each of `indices`. No other batch has them, as the engine hands out an index once.
struct Batch<T> {
    start: Place<T>,
    indices: Range<usize>,
}

impl<T> Batch<T> {
    #[inline]
    fn fill<E>(self, make: &impl Fn(usize) -> Result<T, E>) -> Result<Written<T>, E> {
        let (start, len) = (self.start, self.indices.len());
        let mut written = Written { start, len: 0 };
        // SAFETY: the slots are within the vector's capacity, and are this batch's alone. `written`
        // reaches them only when it is dropped, after the last use of this slice.
        let slots = unsafe { slice::from_raw_parts_mut(start.0, len) };
        write_all(slots, self.indices.start, &mut written.len, make)?;
        written.len = len;
        Ok(written)
    }
}

/// Fills `slots` in order, from index `first`, and counts in `written` those that must be dropped
/// if it stops half-way. It is in the form that [`fold_indices`](super::loops::fold_indices) explains.
#[inline(never)]
fn write_all<T, E>(
    slots: &mut [MaybeUninit<T>],
    first: usize,
    written: &mut usize,
    make: &impl Fn(usize) -> Result<T, E>,
) -> Result<(), E> {
    let mut write = |offset: usize, slot: &mut MaybeUninit<T>| {
        slot.write(make(first + offset)?);
        // Counting would slow down the cheapest loops, whose values need no drop.
        *written += usize::from(mem::needs_drop::<T>());
        Ok(())
    };
    let Some((head, rest)) = slots.split_first_mut() else {
        return Ok(());
    };
    write(0, head)?;
    (rest.iter_mut().enumerate()).try_for_each(|(offset, slot)| write(offset + 1, slot))
}

/// The owner of the values in consecutive slots. As two words, it goes through the joins in registers.
struct Written<T> {
    start: Place<T>,
    len: usize,
}

impl<T> Written<T> {
    #[inline]
    fn append(mut self, mut next: Self) -> Self {
        if self.len == 0 {
            return next;
        }
        assert!(
            self.start.after(self.len).0 == next.start.0,
            "a loop skipped items"
        );
        self.len += mem::take(&mut next.len);
        self
    }
}

impl<T> Drop for Written<T> {
    fn drop(&mut self) {
        // SAFETY: the slots are within the vector's capacity, and hold values that nothing else owns.
        unsafe {
            ptr::slice_from_raw_parts_mut(self.start.0.cast::<T>(), self.len).drop_in_place()
        };
    }
}
