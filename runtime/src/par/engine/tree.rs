//! A loop that is halved by `join` down to its batches, at places that depend only on its length.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Folded, Items, Loop, Pace};

/// What became of the right half of a split.
enum RightHalf<S, R> {
    /// It ran inside the join, as when another thread takes it.
    Ran(R),
    Untouched(S),
}

impl<S: Items, T: Send, E: Send, I, B, C> Loop<S, I, B, C>
where
    I: Fn() -> T + Sync,
    B: Fn(T, S) -> Result<T, E> + Sync,
    C: Fn(T, T) -> T + Sync,
{
    #[inline(always)]
    pub(super) fn fold_tree(&self, value: T, items: S, pace: &mut Pace) -> Result<T, E> {
        match pace.allows(items.size()) {
            true => {
                let remaining: usize = pace.remaining();
                // A failure may have come just before it could cancel this batch.
                self.fold_speculatively(remaining, || match self.is_needed(remaining) {
                    true => self.run_batch(value, items, pace),
                    false => Ok(value),
                })
            }
            false => self.fold_halves(value, items, pace),
        }
    }

    /// Folds the left half of `items` while the right half is on offer.
    ///
    /// A right half that nobody took is handed back rather than run inside the join. It then carries
    /// on at the same pace, which two closures could not both borrow.
    fn fold_halves(&self, value: T, items: S, pace: &mut Pace) -> Result<T, E> {
        let count = items.size();
        let (left, right) = items.divide(count / 2);
        let (remaining, after) = (pace.remaining() - count / 2, pace.remaining() - count);
        let fold_right = |right: S, pace: &mut Pace| self.fold_tree((self.identity)(), right, pace);
        // Relaxed for the same reasons as `skipped_count`.
        let hand_back = AtomicBool::new(false);
        let (front, right) = crate::join(
            || {
                let front = self.abandon_on_unwind(|| self.fold_tree(value, left, pace));
                hand_back.store(!self.watched, Relaxed);
                front
            },
            || {
                if hand_back.load(Relaxed) || !self.is_needed(remaining) {
                    return RightHalf::Untouched(right);
                }
                RightHalf::Ran(
                    self.abandon_on_unwind(|| fold_right(right, &mut self.pace(remaining))),
                )
            },
        );
        if front.is_err() || !self.is_needed(remaining) {
            return front;
        }
        let outcome = match right {
            RightHalf::Untouched(right) => fold_right(right, pace),
            RightHalf::Ran(outcome) => {
                *pace = self.pace(after);
                outcome
            }
        };
        self.append(front, Some(Folded { remaining, outcome }))
    }
}

#[cfg(all(test, not(greenfork_loom)))]
mod tests {
    use std::sync::{Arc, Mutex};

    use crate::Runtime;
    use crate::scheduler::{Config, Event, Observer};
    use crate::task::Record;

    /// Writes each join as a pair of brackets.
    #[derive(Default)]
    struct Shape(Mutex<String>);

    impl Observer for Shape {
        fn observe(&self, _: usize, _: &Record, event: Event) {
            match event {
                Event::Forked { .. } => self.0.lock().unwrap().push('('),
                Event::Rejoined { .. } => self.0.lock().unwrap().push(')'),
                _ => {}
            }
        }
    }

    fn watched_shape(len: usize, body: impl Fn(usize) + Sync) -> String {
        let shape = Arc::new(Shape::default());
        let config = Config {
            observer: Some(shape.clone()),
            ..Config::sequential()
        };
        Runtime::launch(config)
            .unwrap()
            .run(|| crate::par::for_each(0..len, &body));
        shape.0.lock().unwrap().clone()
    }

    #[test]
    fn a_watched_loop_runs_both_halves_inside_their_join() {
        assert_eq!(watched_shape(8, |_| ()), "((()())(()()))");
    }

    #[test]
    fn a_watched_loop_makes_the_same_joins_whatever_its_items_cost() {
        let slow_start = |i| {
            if i < 100 {
                std::thread::sleep(std::time::Duration::from_micros(10));
            }
        };
        assert_eq!(
            watched_shape(50_000, |_| ()),
            watched_shape(50_000, slow_start)
        );
    }
}
