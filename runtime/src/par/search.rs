//! The loops that stop at an error or a match, and end as the serial loop would.

use std::any::Any;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use super::boxed;
use super::engine::{self, SMALL_LOOP, Shape};
use crate::task::Cancelled;
use crate::wait::Call;

/// A match may come anywhere, and whatever runs beyond it is wasted.
const SEARCH: Shape = Shape::Waves { first: SMALL_LOOP };
/// Errors are rare, and workers wait for each other between waves. So most loops are one wave.
pub(super) const FALLIBLE: Shape = Shape::Waves { first: 1 << 16 };

/// Calls `body` with the indices in `range`, in parallel, until it fails.
///
/// The [module's page](super#stopping-early) says which items run.
///
/// # Errors
///
/// With the error of the lowest index that has one.
///
/// ```
/// let ages = [31, 207, 45, 512];
/// let checked = greenfork::par::try_for_each(0..ages.len(), |i| match ages[i] {
///     ..150 => Ok(()),
///     age => Err(format!("row {i}: nobody is {age}")),
/// });
/// assert_eq!(checked.unwrap_err(), "row 1: nobody is 207");
/// ```
#[track_caller]
pub fn try_for_each<E, F>(range: impl Into<Range<usize>>, body: F) -> Result<(), E>
where
    E: Send,
    F: Fn(usize) -> Result<(), E> + Sync,
{
    first_error(range.into(), FALLIBLE, &body)
}

/// Searches `range` in parallel, and returns what `probe` gives for the lowest index that matches.
///
/// The workers stay near the front, so the time depends on where the match is and not on where the
/// range ends. The [module's page](super#stopping-early) says which items run.
///
/// ```
/// let root = greenfork::par::find_map(0..usize::MAX, |i| (i * i > 1_000_000).then_some(i));
/// assert_eq!(root, Some(1001));
/// ```
#[track_caller]
pub fn find_map<T, F>(range: impl Into<Range<usize>>, probe: F) -> Option<T>
where
    T: Send,
    F: Fn(usize) -> Option<T> + Sync,
{
    first_error(range.into(), SEARCH, &move |index| {
        probe(index).map_or(Ok(()), Err)
    })
    .err()
}

#[track_caller]
fn first_error<E: Send>(
    range: Range<usize>,
    shape: Shape,
    body: &(impl Fn(usize) -> Result<(), E> + Sync),
) -> Result<(), E> {
    if const { boxed::is_needed::<E>() } {
        let _call: Call = Call::enter_no_switch();
        let batch = |(), indices| Stop::catch(|| boxed::box_error(|| try_indices(indices, body)));
        return engine::fold(range, shape, || (), batch, |(), ()| ())
            .map_err(|stop| *stop.into_error());
    }
    let batch = |(), indices| Stop::catch(|| try_indices(indices, body));
    engine::fold(range, shape, || (), batch, |(), ()| ()).map_err(Stop::into_error)
}

/// The serial loop, in the form that [`fold_indices`](super::loops::fold_indices) explains.
#[inline(never)]
fn try_indices<E>(
    mut indices: Range<usize>,
    body: &impl Fn(usize) -> Result<(), E>,
) -> Result<(), E> {
    const UNROLLED: usize = 8;

    indices.next().map_or(Ok(()), body)?;
    // The compiler does not unroll a loop with several exits, unless its length is a constant.
    while indices.len() >= UNROLLED {
        (0..UNROLLED).try_for_each(|offset| body(indices.start + offset))?;
        indices.start += UNROLLED;
    }
    indices.try_for_each(body)
}

/// Why a batch stopped. A panic travels as a value, so that it loses to an error at a lower index,
/// after which the serial loop would not have come to it.
pub(super) enum Stop<E> {
    Error(E),
    Panic(Box<dyn Any + Send>),
}

impl<E> Stop<E> {
    /// Runs one batch. A cancellation belongs to no index, and goes on unwinding.
    #[inline]
    pub(super) fn catch<T>(batch: impl FnOnce() -> Result<T, E>) -> Result<T, Self> {
        match panic::catch_unwind(AssertUnwindSafe(batch)) {
            Ok(outcome) => outcome.map_err(Self::Error),
            Err(payload) if payload.is::<Cancelled>() => panic::resume_unwind(payload),
            Err(payload) => Err(Self::Panic(payload)),
        }
    }

    /// Returns the error, or resumes the panic.
    pub(super) fn into_error(self) -> E {
        match self {
            Self::Error(error) => error,
            Self::Panic(payload) => panic::resume_unwind(payload),
        }
    }
}
