//! Sharing a loop among whoever is idle.
//!
//! The owner of a stretch runs a plain loop over its [`Backlog`], under one `join` whose branch is to
//! *help* it. A helper takes the back half of the backlog as a stretch of its own, and leaves two
//! branches: one to help itself, and one to help the same owner again.
//!
//! ```text
//! ├─ owner ──────▶ ┊ backlog ├─ second helper ─▶ ┊ backlog ├─ first helper ─────▶ ┊ backlog ─┤
//! ```
//!
//! So every backlog that has items has a branch to help it, whatever its owner is doing, and yet a
//! loop makes joins only as it is stolen from. A branch that is refused a stack leaves its backlog to
//! the owner.

use super::backlog::Backlog;
use super::{Folded, Items, Loop, Pace};
use crate::join;
use crate::wait::checkpoint_inside_join;

impl<S: Items, T: Send, E: Send, I, B, C> Loop<S, I, B, C>
where
    I: Fn() -> T + Sync,
    B: Fn(T, S) -> Result<T, E> + Sync,
    C: Fn(T, T) -> T + Sync,
{
    pub(super) fn fold_stretch(&self, value: T, items: S, pace: &mut Pace) -> Result<T, E> {
        let after = pace.remaining() - items.size();
        let (first, backlog) = Backlog::new(items, pace);
        let (own, helped) = join(
            || self.abandon_on_unwind(|| self.drain(value, first, &backlog, pace)),
            || self.help(&backlog),
        );
        // The next wave begins beyond what the helpers did, and its items may cost anything.
        if helped.is_some() && after > 0 {
            *pace = self.pace(after);
        }
        self.append(own, helped)
    }

    /// The same with no helpers.
    pub(super) fn fold_line(&self, value: T, items: S, pace: &mut Pace) -> Result<T, E> {
        let (first, backlog) = Backlog::new(items, pace);
        self.drain(value, first, &backlog, pace)
    }

    /// Runs `batch`, and then those of `backlog` until it is empty or unneeded.
    fn drain(
        &self,
        mut value: T,
        mut batch: S,
        backlog: &Backlog<S>,
        pace: &mut Pace,
    ) -> Result<T, E> {
        while self.is_needed(pace.remaining()) {
            let remaining: usize = pace.remaining();
            value = self.run_batch(value, batch, pace)?;
            // A skipped part has been cancelled, and returning is microseconds faster than unwinding.
            if self.is_needed(remaining) {
                checkpoint_inside_join();
            }
            match backlog.take_front(pace.next_len()) {
                Some(next) => batch = next,
                None => break,
            }
        }
        Ok(value)
    }

    /// Folds all the items that the owner of `victim` does not get to, if there are any.
    #[inline(always)]
    fn help(&self, victim: &Backlog<S>) -> Option<Folded<T, E>> {
        let (items, remaining) = victim.take_back()?;
        let fold = || self.fold_taken(items, remaining, victim);
        self.is_needed(remaining)
            .then(|| self.abandon_on_unwind(fold))
    }

    fn fold_taken(&self, items: S, remaining: usize, victim: &Backlog<S>) -> Folded<T, E> {
        let mut pace = self.pace(remaining);
        let (first, backlog) = Backlog::new(items, &pace);
        let drain = || {
            self.fold_speculatively(remaining, || {
                self.drain((self.identity)(), first, &backlog, &mut pace)
            })
        };
        if backlog.is_empty() && victim.is_empty() {
            // Where items wait, half the helpers come here. Their branches would start for nothing.
            return Folded {
                remaining,
                outcome: drain(),
            };
        }
        // Thieves take the outer branch first. If the victim has finished and turned thief, only
        // that one has work.
        let ((own, before), after) = join(
            || join(|| self.abandon_on_unwind(drain), || self.help(victim)),
            || self.help(&backlog),
        );
        let outcome = self.append(own, after);
        let own = Folded { remaining, outcome };
        match before {
            Some(before) => Folded {
                remaining: before.remaining,
                outcome: self.append(before.outcome, Some(own)),
            },
            None => own,
        }
    }
}
