//! The prefix scan.
//!
//! Each of the engine's stretches is scanned by itself. The first is then final, and the others still
//! lack the *carry*, the total of all before them, which a second pass applies. So only what was
//! stolen is combined twice, and a scan with no idle worker to help does the serial one's work.
//!
//! With `p` workers, the first pass leaves out a tail of one part in `p + 1`. One worker scans that,
//! from its carry, while the others make the second pass over their `p - 1` parts. That takes the time
//! of two parts: on two workers 2/3 of the serial time, where two full passes would take 3/4.

use std::mem;

use super::engine::{self, Shape};
use super::loops::for_each_mut;
use crate::measure::Meter;
use crate::thread::enter_pool;
use crate::wait::Call;

/// Replaces each element of `slice` by the combination of all up to and including it, in parallel.
///
/// `combine` takes the earlier value first. It must be associative but need not be commutative. It is
/// called about twice for each element that another worker takes over, so `p` workers are at best
/// (`p` + 1) / 2 times as fast as one.
///
/// The grouping depends on the schedule, so floating-point sums may round differently from run to
/// run. Under [`Runtime::sequential`](crate::Runtime::sequential), if `combine` never suspends, the
/// result is exactly that of a serial scan.
///
/// # Panics
///
/// Passes on a panic from `combine`. Each element is then the combination of itself and some of those
/// just before it. The same goes for cancellation.
///
/// ```
/// let mut ends = [3, 1, 4, 1, 5];
/// greenfork::par::scan(&mut ends, |a, b| a + b);
/// assert_eq!(ends, [3, 4, 8, 9, 14]);
/// ```
#[track_caller]
pub fn scan<T, F>(slice: &mut [T], combine: F)
where
    T: Send + Sync,
    F: Fn(&T, &T) -> T + Sync,
{
    if slice.len() < 2 {
        return;
    }
    enter_pool(slice.len(), |_| {
        let call: Call = Call::enter_no_switch();
        if let Some(meter) = Meter::find(&call) {
            return scan_measured(slice, &combine, meter, &call);
        }
        let tail_len = match crate::worker_count() {
            1 => 0,
            workers => slice.len() / (workers + 1),
        };
        let (head, tail) = slice.split_at_mut(slice.len() - tail_len);
        let (unfinished, total) = first_pass(head, &combine);
        crate::join(
            || scan_tail(total, tail, &combine),
            || second_pass(unfinished, &combine),
        );
    });
}

/// Scans `slice` serially, and gives `meter` the span that unlimited workers would achieve if every
/// call of `combine` took the same time.
///
/// With `n` elements in `s` stretches, each pass takes `n / s` calls and the carries take `s`. The sum
/// is least, at `sqrt(8 n)`, for `s = sqrt(2 n)`.
#[cold]
fn scan_measured<T: Send + Sync>(
    slice: &mut [T],
    combine: &(impl Fn(&T, &T) -> T + Sync),
    meter: &Meter,
    call: &Call,
) {
    let span_fraction: f64 = (8.0 / slice.len() as f64).sqrt().min(1.0);
    let (first, rest): (&mut [T], &mut [T]) = slice.split_at_mut(1);
    let start: f64 = meter.update_path(call, |path: f64| path);
    scan_tail(&first[0], rest, combine);
    let end: f64 = meter.update_path(call, |end: f64| start + (end - start) * span_fraction);
    meter.add_parallel_only_work(end - start);
}

/// Nothing of `tail` is on offer, as whatever was stolen would need a third pass.
fn scan_tail<'a, T: Send + Sync>(
    carry: &'a T,
    tail: &'a mut [T],
    combine: &(impl Fn(&T, &T) -> T + Sync),
) {
    let batch = |carry, batch| Ok::<_, !>(scan_serially(Some(carry), batch, combine));
    let Ok(_) = engine::fold(tail, Shape::Line, || carry, batch, |_, last| last);
}

/// Elements that lack their carry.
struct Unfinished<'a, T> {
    carry: &'a T,
    elements: &'a mut [T],
}

/// Scans the stretches of `slice`, which is not empty, and makes the last element of each final.
/// Returns what is left to do, and the last element of all.
fn first_pass<'a, T: Send + Sync>(
    slice: &'a mut [T],
    combine: &(impl Fn(&T, &T) -> T + Sync),
) -> (Vec<Unfinished<'a, T>>, &'a T) {
    let batch = |so_far, batch| Ok::<_, !>(Stretches::scan(so_far, batch, combine));
    let Ok(Stretches { starts, .. }) = engine::fold(
        &mut *slice,
        Shape::Whole,
        Stretches::new,
        batch,
        Stretches::append,
    );

    let len = slice.len();
    let mut lens =
        (starts.iter().chain([&len])).scan(0, |start, &end| Some(end - mem::replace(start, end)));
    let (first, mut rest) = slice.split_at_mut(lens.next().unwrap_or(len));
    let mut carry = &first[first.len() - 1];
    let mut unfinished = Vec::new();
    for len in lens {
        let (elements, last);
        (elements, rest) = rest.split_at_mut(len - 1);
        (last, rest) = rest.split_first_mut().expect("no stretch is empty");
        *last = combine(carry, last);
        unfinished.push(Unfinished { carry, elements });
        carry = last;
    }
    (unfinished, carry)
}

fn second_pass<T: Send + Sync>(
    mut unfinished: Vec<Unfinished<'_, T>>,
    combine: &(impl Fn(&T, &T) -> T + Sync),
) {
    for_each_mut(&mut unfinished, |Unfinished { carry, elements }| {
        let carry = *carry;
        for_each_mut(elements, |element| *element = combine(carry, element));
    });
}

/// Neighbouring stretches, each scanned by itself.
struct Stretches<'a, T> {
    /// Where each but the first starts. It allocates only after a theft.
    starts: Vec<usize>,
    len: usize,
    last: Option<&'a T>,
}

impl<'a, T> Stretches<'a, T> {
    fn new() -> Self {
        Self {
            starts: Vec::new(),
            len: 0,
            last: None,
        }
    }

    /// Lengthens the last stretch by `batch`.
    fn scan(mut self, batch: &'a mut [T], combine: &impl Fn(&T, &T) -> T) -> Self {
        self.len += batch.len();
        self.last = Some(scan_serially(self.last, batch, combine));
        self
    }

    fn append(mut self, next: Self) -> Self {
        let starts = [0].into_iter().chain(next.starts);
        self.starts.extend(starts.map(|start| self.len + start));
        self.len += next.len;
        self.last = next.last;
        self
    }
}

/// Returns the last element of `slice`, which is not empty.
#[inline(never)]
fn scan_serially<'a, T>(
    carry: Option<&T>,
    slice: &'a mut [T],
    combine: &impl Fn(&T, &T) -> T,
) -> &'a T {
    if let Some(carry) = carry {
        slice[0] = combine(carry, &slice[0]);
    }
    for index in 1..slice.len() {
        slice[index] = combine(&slice[index - 1], &slice[index]);
    }
    &slice[slice.len() - 1]
}
