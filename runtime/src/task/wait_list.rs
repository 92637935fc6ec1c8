//! The wait queue under every blocking primitive: waiters on their own stacks, linked in order.
//!
//! A list lives behind its primitive's spin lock. A waiter stays in place until it has been chosen
//! or has removed itself under that lock. So a waker may use a waiter freely until it *wins* the
//! waiter's [`Parker`](super::Parker), and never afterwards, and goes through raw pointers because
//! that step may free what it acts on.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem;
use std::ptr::NonNull;

use super::{Claim, Record, RunList, Runnable, Wakeup};
use crate::primitive::UnsafeCell;

type Link<P> = Option<NonNull<Waiter<P>>>;

/// One thread's place in one list, with a payload that its waker may read and replace.
pub(crate) struct Waiter<P> {
    thread: NonNull<Record>,
    /// Tells the waiters of one wait apart.
    index: u32,
    linked: Cell<bool>,
    previous: Cell<Link<P>>,
    next: Cell<Link<P>>,
    payload: UnsafeCell<P>,
}

impl<P> Waiter<P> {
    #[inline]
    pub(crate) fn new(thread: &Record, index: u32, payload: P) -> Self {
        Self {
            thread: NonNull::from(thread),
            index,
            linked: Cell::new(false),
            previous: Cell::new(None),
            next: Cell::new(None),
            payload: UnsafeCell::new(payload),
        }
    }

    #[inline]
    pub(crate) fn into_payload(self) -> P {
        self.payload.into_inner()
    }
}

/// A queue of waiters. All-zero bytes are an empty list.
pub(crate) struct WaitList<P> {
    first: Link<P>,
    last: Link<P>,
}

// SAFETY: whoever has the list reaches the payloads, and otherwise only thread-safe parkers.
unsafe impl<P: Send> Send for WaitList<P> {}

impl<P> WaitList<P> {
    pub(crate) const fn new() -> Self {
        Self {
            first: None,
            last: None,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Adds `waiter` at the back, or at the front for one that has waited already.
    ///
    /// # Safety
    /// `waiter` is in no list. It and its thread stay in place, untouched by their owner, until the
    /// thread's wakeup names it or it has been [removed](Self::remove) from this list.
    #[inline]
    pub(crate) unsafe fn insert(&mut self, waiter: &Waiter<P>, at_front: bool) {
        let link = Some(NonNull::from(waiter));
        let (previous, next) = if at_front {
            (None, self.first)
        } else {
            (self.last, None)
        };
        waiter.linked.set(true);
        self.connect(previous, link);
        self.connect(link, next);
    }

    /// Takes `waiter` out, unless a waker has.
    ///
    /// # Safety
    /// `waiter` is in this list or in none.
    #[inline]
    pub(crate) unsafe fn remove(&mut self, waiter: &Waiter<P>) {
        if waiter.linked.replace(false) {
            self.connect(waiter.previous.get(), waiter.next.get());
        }
    }

    #[inline(always)]
    fn connect(&mut self, previous: Link<P>, next: Link<P>) {
        match previous {
            // SAFETY: members stay in place, and `&mut self` covers their links.
            Some(previous) => unsafe { previous.as_ref() }.next.set(next),
            None => self.first = next,
        }
        match next {
            // SAFETY: as above.
            Some(next) => unsafe { next.as_ref() }.previous.set(previous),
            None => self.last = previous,
        }
    }

    /// The payload of the first waiter, whose wait may have ended in another way.
    #[inline]
    pub(crate) fn peek(&self) -> Option<&P> {
        // SAFETY: a member cannot leave, nor its payload change, while the list is borrowed.
        self.first
            .map(|first| unsafe { first.as_ref().payload.with(|payload| &*payload) })
    }

    /// The thread of the first waiter.
    pub(crate) fn first_thread(&self) -> Option<&Record> {
        // SAFETY: members and their threads stay in place while the list is borrowed.
        self.first
            .map(|first| unsafe { first.as_ref().thread.as_ref() })
    }

    /// Whether any waiter is a thread that `matches`.
    pub(crate) fn any(&self, matches: impl Fn(&Record) -> bool) -> bool {
        // SAFETY: members and their threads stay in place while the list is borrowed.
        unsafe {
            std::iter::successors(self.first, |waiter| waiter.as_ref().next.get())
                .any(|waiter| matches(waiter.as_ref().thread.as_ref()))
        }
    }

    /// Takes the first waiter out, to be woken.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Popped<'_, P>> {
        let waiter = self.first?;
        // SAFETY: it is a member, so it is in place.
        unsafe { self.remove(waiter.as_ref()) };
        Some(Popped {
            waiter,
            list: PhantomData,
        })
    }

    /// Wakes the first waiter who is still waiting, and tells whether there was one.
    #[inline]
    pub(crate) fn wake_one(&mut self, woken: &mut RunList) -> bool {
        while let Some(waiter) = self.pop() {
            if waiter.wake(woken).is_ok() {
                return true;
            }
        }
        false
    }

    pub(crate) fn wake_all(&mut self) -> RunList {
        let mut woken = RunList::new();
        while self.wake_one(&mut woken) {}
        woken
    }

    /// As [`wake_one`](Self::wake_one), and swaps payloads with the waiter who is woken.
    #[inline]
    pub(crate) fn exchange(&mut self, payload: &mut P, woken: &mut RunList) -> bool {
        while let Some(mut waiter) = self.pop() {
            mem::swap(waiter.payload(), payload);
            match waiter.wake(woken) {
                Ok(()) => return true,
                Err(mut gone) => mem::swap(gone.payload(), payload),
            }
        }
        false
    }
}

impl<P> Default for WaitList<P> {
    fn default() -> Self {
        Self::new()
    }
}

/// A waiter that is out of its list but cannot leave yet, as the list is still borrowed.
#[must_use = "a popped waiter that is not woken waits for ever"]
pub(crate) struct Popped<'a, P> {
    waiter: NonNull<Waiter<P>>,
    list: PhantomData<&'a mut WaitList<P>>,
}

impl<P> Popped<'_, P> {
    #[inline]
    pub(crate) fn payload(&mut self) -> &mut P {
        // SAFETY: the waiter has not been chosen, so its owner keeps off until it gets the lock.
        unsafe {
            self.waiter
                .as_ref()
                .payload
                .with_mut(|payload| &mut *payload)
        }
    }

    /// Ends the wait, or gives the waiter back if something else has. The caller schedules `woken`,
    /// best after unlocking.
    #[inline]
    pub(crate) fn wake(self, woken: &mut RunList) -> Result<(), Self> {
        // SAFETY: the waiter and its thread are in place until the parker is won. After that only
        // `Claim::Parked` touches the thread again, and it cannot go on until it is scheduled.
        unsafe {
            let Waiter { thread, index, .. } = *self.waiter.as_ptr();
            match (*thread.as_ptr()).parker.wake(Wakeup::Chosen(index)) {
                Claim::Lost => return Err(self),
                Claim::Running => {}
                Claim::Parked => woken.push(Runnable::from_record(thread)),
            }
        }
        Ok(())
    }
}
