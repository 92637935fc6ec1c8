//! A worker's spare stacks.

use std::cell::UnsafeCell;
use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::UNIX_EPOCH;

use super::free_list::{Bounds, FreeList};
use super::{Stack, StackSize};

const DEFAULT_SIZE_BOUNDS: Bounds = Bounds {
    idle: 64,
    busy: 1024,
    recurring: 16_384,
};
const OTHER_SIZE_BOUNDS: Bounds = Bounds {
    idle: 4,
    busy: 128,
    recurring: 2048,
};
/// How many sizes are kept beside the default.
const OTHER_SIZES: usize = 4;

/// When a stack was refused, if that was lately, or else zero. During such a shortage no cache keeps
/// any, as another may need the room. With no lock here, a forked child cannot inherit one held.
static REFUSED_AT: AtomicUsize = AtomicUsize::new(0);
const SHORTAGE_SECONDS: usize = 5;

/// The time in seconds, which is never zero. If the clock is set, a shortage just ends early.
fn now() -> usize {
    UNIX_EPOCH
        .elapsed()
        .map_or(1, |time| time.as_secs() as usize)
        .max(1)
}

fn is_shortage() -> bool {
    let refused_at = REFUSED_AT.load(Relaxed);
    if refused_at == 0 {
        return false;
    }
    let lasts = now().abs_diff(refused_at) <= SHORTAGE_SECONDS;
    if !lasts {
        // A newer refusal stands.
        let _ = REFUSED_AT.compare_exchange(refused_at, 0, Relaxed, Relaxed);
    }
    lasts
}

/// A bounded store of stacks, handed out latest first. It takes stacks from any other cache too.
pub(crate) struct StackCache(UnsafeCell<FreeLists>);

struct FreeLists {
    default: FreeList,
    /// The most recently used is last.
    others: Vec<FreeList>,
}

impl StackCache {
    /// An empty cache that is quickest for, and keeps most of, stacks of the `default` size.
    pub(crate) fn new(default: StackSize) -> Self {
        Self(UnsafeCell::new(FreeLists {
            default: FreeList::new(default, DEFAULT_SIZE_BOUNDS),
            others: Vec::new(),
        }))
    }

    /// A stack of `size`, or an error that names the limit in the way.
    #[inline]
    pub(crate) fn take(&self, size: StackSize) -> io::Result<Stack> {
        self.with(|lists| {
            if lists.default.size() == size
                && let Some(stack) = lists.default.take_warm()
            {
                return Ok(stack);
            }
            lists.take_slow(size)
        })
    }

    /// Keeps `stack` for reuse. It must hold no live frames.
    #[inline]
    pub(crate) fn give(&self, stack: Stack) {
        self.with(|lists| {
            if lists.default.size() == stack.size()
                && lists.default.has_room()
                && REFUSED_AT.load(Relaxed) == 0
            {
                lists.default.give(stack);
            } else {
                lists.give_slow(stack);
            }
        });
    }

    /// Gives all but a small reserve back to the system. Its cost follows the number of stacks used
    /// since the last call: with none, it makes no system call.
    pub(crate) fn trim(&self) {
        self.with(|lists| lists.all().for_each(FreeList::trim));
    }

    /// Trims only the stacks that have not been used since the previous call.
    pub(crate) fn age(&self) {
        self.with(|lists: &mut FreeLists| lists.all().for_each(FreeList::age));
    }

    /// Whether [`trim`](Self::trim) would release or shrink a used stack.
    pub(crate) fn needs_trim(&self) -> bool {
        self.with(|lists: &mut FreeLists| lists.all().any(|list: &mut FreeList| list.needs_trim()))
    }

    #[inline(always)]
    fn with<T>(&self, operation: impl FnOnce(&mut FreeLists) -> T) -> T {
        // SAFETY: the cache is not `Sync`, and the operations above neither switch threads nor call
        // back into it, so this is the only reference.
        operation(unsafe { &mut *self.0.get() })
    }
}

impl FreeLists {
    fn all(&mut self) -> impl Iterator<Item = &mut FreeList> {
        self.others.iter_mut().chain([&mut self.default])
    }

    fn list_for(&mut self, size: StackSize) -> &mut FreeList {
        if self.default.size() == size {
            return &mut self.default;
        }
        match self.others.iter().rposition(|list| list.size() == size) {
            Some(index) => self.others[index..].rotate_left(1),
            None => {
                if self.others.len() == OTHER_SIZES {
                    self.others.remove(0);
                }
                self.others.push(FreeList::new(size, OTHER_SIZE_BOUNDS));
            }
        }
        self.others.last_mut().expect("the list was just put last")
    }

    #[cold]
    #[inline(never)]
    fn take_slow(&mut self, size: StackSize) -> io::Result<Stack> {
        loop {
            let error = match self.list_for(size).take() {
                Ok(stack) => return Ok(stack),
                Err(error) => error,
            };
            // Spare stacks of other sizes may be what is in the way.
            if !self.all().any(FreeList::clear) {
                REFUSED_AT.store(now(), Relaxed);
                let message = format!("cannot get a stack of {} KiB: {error}", size.bytes() >> 10);
                return Err(io::Error::new(error.kind(), message));
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn give_slow(&mut self, stack: Stack) {
        self.list_for(stack.size()).give(stack);
        if is_shortage() {
            self.all().for_each(|list| _ = list.clear());
        }
    }
}

#[cfg(test)]
mod tests {
    use corosensei::stack::Stack as _;

    use super::*;

    #[test]
    fn the_latest_stack_of_each_size_is_reused_first() {
        let cache = StackCache::new(StackSize::DEFAULT);
        for size in [StackSize::DEFAULT, StackSize::new(100_000).unwrap()] {
            let stacks = [(); 2].map(|()| cache.take(size).unwrap());
            let [older, newer] = stacks.each_ref().map(Stack::base);
            stacks.into_iter().for_each(|stack| cache.give(stack));
            let again = [(); 2].map(|()| cache.take(size).unwrap());
            assert_eq!(again.each_ref().map(Stack::base), [newer, older]);
        }
    }

    #[test]
    fn aging_keeps_the_stacks_in_use_and_trims_the_others() {
        let cache = StackCache::new(StackSize::DEFAULT);
        let use_stacks = |count: usize| {
            let stacks: Vec<Stack> = (0..count)
                .map(|_| cache.take(StackSize::DEFAULT).unwrap())
                .collect();
            let bases: Vec<_> = stacks.iter().map(Stack::base).collect();
            stacks.into_iter().rev().for_each(|stack| cache.give(stack));
            bases
        };
        let bases = use_stacks(300);
        for count in [300, 300, 100, 100] {
            cache.age();
            assert_eq!(use_stacks(count), bases[..count]);
        }
        cache.age();
        assert!(cache.needs_trim());
        cache.age();
        assert!(!cache.needs_trim());
    }

    #[test]
    fn stacks_of_many_sizes_run_code_and_few_sizes_are_kept() {
        let cache = StackCache::new(StackSize::DEFAULT);
        for power in 16..=30 {
            let size = StackSize::new(1 << power).unwrap();
            let mut stack = cache.take(size).unwrap();
            assert_eq!(stack.size(), size);
            let local = corosensei::on_stack(&mut stack, || {
                let local = 0_u8;
                std::hint::black_box(&raw const local).addr()
            });
            assert!((stack.guard().end..stack.base().get()).contains(&local));
            cache.give(stack);
        }
        assert_eq!(cache.with(|lists| lists.others.len()), OTHER_SIZES);
    }
}
