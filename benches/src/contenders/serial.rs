//! No runtime at all: the baseline.

use super::{Contender, ForkJoin, Loops, Slices, join_without_scope};

/// Plain calls on the caller's thread, and the standard library's sort.
pub const SERIAL: Contender<Serial> = Contender::new("serial", |_| Serial);

/// The pool of [`SERIAL`].
pub struct Serial;

#[inline(always)]
fn in_turn<A, B>(left: impl FnOnce() -> A, right: impl FnOnce() -> B) -> (A, B) {
    (left(), right())
}

impl ForkJoin for Serial {
    join_without_scope!(in_turn);

    fn enter<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        job(&mut ())
    }
}

impl Loops for Serial {
    #[inline]
    fn for_each_mut<T: Send>(items: &mut [T], body: impl Fn(&mut T) + Send + Sync) {
        items.iter_mut().for_each(body);
    }
}

impl Slices for Serial {
    fn sort<T: Ord + Send>(values: &mut [T]) {
        values.sort();
    }

    fn sum(values: &[u32]) -> u64 {
        values.iter().map(|&value| u64::from(value)).sum()
    }
}
