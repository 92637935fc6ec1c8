//! A channel's messages and waiting threads, in two halves with a lock each.
//!
//! Senders add to the [`Back`] and receivers take from the [`Front`], so a stream between two cores
//! shares no cache line until the front runs out. Then a receiver locks [`Both`], the front first,
//! and swaps the halves. Everything else that is rare does the same.
//!
//! **A message is in exactly one place:** with its sender, in the queue, or with one receiver. It
//! moves only under a lock. To or from a waiting thread it moves by [`WaitList::exchange`], in the
//! same step that ends the wait, so a wait that ends in any other way has moved nothing.
//!
//! Receivers wait only while the queue is empty, and senders only while it is full, so a newcomer
//! never overtakes them. Disconnection wakes them with their parcels as they were. The receivers of
//! a work queue are the exception, as [`consumers`](super::consumers) explains.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{mem, ptr};

use super::consumers::{Consumers, Seat};
use super::parcel::Parcel;
use crate::primitive::{SpinGuard, SpinLock};
use crate::task::{Record, RunList, WaitList};
use crate::wait::Call;

/// How much of its buffer a half keeps when it runs empty.
const KEPT_BYTES: usize = 128 << 10;

/// Whom a channel serves first, of the receivers who wait.
#[derive(Clone, Copy)]
pub(super) enum Service {
    LongestWaiting,
    SoonestToRun,
}

/// The hints, the back's lock and its first fields share a cache line, which is all that a lone
/// message moves between cores.
#[repr(C, align(64))]
pub(super) struct Queue<T> {
    pub(super) hints: Hints,
    pub(super) back: SpinLock<Back<T>>,
    pub(super) capacity: Option<usize>,
    _next_line: NextLine,
    /// A hint that the last receiver had to wait, so that the next may skip the front.
    pub(super) ran_dry: AtomicBool,
    pub(super) front: SpinLock<Front<T>>,
}

#[repr(align(64))]
struct NextLine;

/// What a thread spins on, to know when the locks are worth taking. Nothing else depends on them.
pub(super) struct Hints {
    pub(super) has_message: AtomicBool,
    pub(super) has_room: AtomicBool,
}

pub(super) struct Front<T> {
    messages: VecDeque<T>,
    /// Then the place of each message that leaves is owed to one of them.
    senders_wait: bool,
}

#[repr(C)]
pub(super) struct Back<T> {
    /// The free places, as of the last time that both halves were locked, less those filled since.
    room: usize,
    /// The oldest message of this half.
    first: Option<T>,
    rest: VecDeque<T>,
    receivers: WaitList<Parcel<T>>,
    /// A work queue's receivers wait here instead.
    consumers: Option<Box<Consumers<T>>>,
    pub(super) senders: WaitList<Parcel<T>>,
    /// The places that selects have been given, and have yet to fill.
    reserved: usize,
    pub(super) is_disconnected: bool,
}

impl<T> Queue<T> {
    pub(super) fn new(capacity: Option<usize>, service: Service) -> Self {
        Self {
            hints: Hints {
                has_message: AtomicBool::new(false),
                has_room: AtomicBool::new(true),
            },
            back: SpinLock::new(Back {
                room: capacity.unwrap_or(usize::MAX),
                first: None,
                rest: VecDeque::new(),
                receivers: WaitList::new(),
                consumers: matches!(service, Service::SoonestToRun)
                    .then(|| Box::new(Consumers::new())),
                senders: WaitList::new(),
                reserved: 0,
                is_disconnected: false,
            }),
            capacity,
            _next_line: NextLine,
            ran_dry: AtomicBool::new(true),
            front: SpinLock::new(Front {
                messages: VecDeque::new(),
                senders_wait: false,
            }),
        }
    }

    #[inline(always)]
    pub(super) fn is_rendezvous(&self) -> bool {
        self.capacity == Some(0)
    }

    pub(super) fn lock(&self) -> Both<'_, T> {
        self.lock_behind(self.front.lock())
    }

    #[inline(always)]
    pub(super) fn lock_behind<'a>(&'a self, front: SpinGuard<'a, Front<T>>) -> Both<'a, T> {
        Both {
            queue: self,
            front,
            back: self.back.lock(),
        }
    }

    /// Whether the back alone shows that a receiver has only to join [`Back::receivers`].
    #[inline(always)]
    pub(super) fn is_plainly_empty(&self, back: &Back<T>) -> bool {
        back.room == self.capacity.unwrap_or(usize::MAX)
            && back.senders.is_empty()
            && back.consumers.is_none()
            && !back.is_disconnected
    }

    /// Gives the message in `parcel` to a waiting receiver, or queues it if there is known to be room.
    #[inline(always)]
    pub(super) fn put(
        &self,
        call: &Call,
        back: &mut Back<T>,
        parcel: &mut Parcel<T>,
        woken: &mut RunList,
    ) -> bool {
        // If selects hold every place, receivers and senders may both wait, and those senders come first.
        if (back.room > 0 || self.is_rendezvous()) && back.receivers.exchange(parcel, woken) {
            return true;
        }
        if back.room == 0 {
            self.hints.has_room.store(false, Relaxed);
            return false;
        }
        back.push(parcel);
        self.hints.has_message.store(true, Relaxed);
        back.notify(call, woken);
        true
    }
}

impl<T> Front<T> {
    /// Takes the oldest message, unless that needs both halves.
    #[inline(always)]
    pub(super) fn take(&mut self, parcel: &mut Parcel<T>) -> bool {
        !self.senders_wait && self.pop(parcel)
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    /// Also gives back the memory of a burst that is over.
    #[inline]
    fn pop(&mut self, parcel: &mut Parcel<T>) -> bool {
        let Some(message) = self.messages.pop_front() else {
            return false;
        };
        *parcel = Parcel::Message(message);
        let kept = KEPT_BYTES.checked_div(size_of::<T>()).unwrap_or(usize::MAX);
        if self.messages.is_empty() && self.messages.capacity() > kept {
            self.messages.shrink_to(kept);
        }
        true
    }
}

impl<T> Back<T> {
    #[inline]
    fn push(&mut self, parcel: &mut Parcel<T>) {
        self.room -= 1;
        if self.first.is_none() {
            self.first = parcel.take();
        } else if let Some(message) = parcel.take() {
            self.rest.push_back(message);
        }
    }

    /// Finds the caller's place among the receivers, if they have places.
    #[inline(always)]
    pub(super) fn seat(&mut self, call: &Call) -> Option<Seat> {
        self.consumers.as_mut().map(|all| all.seat(call))
    }

    #[inline(always)]
    pub(super) fn receivers(&mut self, seat: Option<Seat>) -> &mut WaitList<Parcel<T>> {
        match (seat, &mut self.consumers) {
            (Some(seat), Some(consumers)) => consumers.list(seat),
            _ => &mut self.receivers,
        }
    }

    /// Tells a work queue's receivers of a message.
    #[inline(always)]
    pub(super) fn notify(&mut self, call: &Call, woken: &mut RunList) {
        if let Some(consumers) = &mut self.consumers {
            consumers.notify(call, woken);
        }
    }

    /// Gives `parcel` to a waiting receiver, even one of a work queue.
    pub(super) fn hand_over(
        &mut self,
        call: &Call,
        parcel: &mut Parcel<T>,
        woken: &mut RunList,
    ) -> bool {
        match &mut self.consumers {
            Some(consumers) => {
                consumers.exchange(call, parcel, woken)
                    || self.senders.is_empty() && !self.is_disconnected && consumers.deposit(parcel)
            }
            None => self.receivers.exchange(parcel, woken),
        }
    }
}

pub(super) struct Both<'a, T> {
    queue: &'a Queue<T>,
    front: SpinGuard<'a, Front<T>>,
    pub(super) back: SpinGuard<'a, Back<T>>,
}

impl<'a, T> Both<'a, T> {
    pub(super) fn len(&self) -> usize {
        self.front.messages.len() + usize::from(self.back.first.is_some()) + self.back.rest.len()
    }

    /// Whether [`take`](Self::take) is worth trying for `receiver`. A listed sender may have stopped
    /// waiting, and in a select may be that very thread.
    #[inline(always)]
    pub(super) fn may_have_message(&self, receiver: Option<&Record>) -> bool {
        let is_other = |sender: &Record| receiver.is_none_or(|own| !ptr::eq(sender, own));
        !self.front.is_empty()
            || self.back.first.is_some()
            || self.back.is_disconnected
            || (self.back.consumers.as_ref()).is_some_and(|all| !all.deposits.is_empty())
            || !self.back.senders.is_empty()
                && self.queue.is_rendezvous()
                && self.back.senders.any(is_other)
    }

    /// The same for a select's `sender`.
    pub(super) fn may_have_room(&mut self, sender: &Record) -> bool {
        self.count_room();
        let back = &*self.back;
        let consumers = back.consumers.iter().flat_map(|all| all.lists());
        let mut receivers = consumers.chain([&back.receivers]);
        back.room > 0
            || back.is_disconnected
            || self.queue.is_rendezvous()
                && receivers.any(|list| list.any(|receiver| !ptr::eq(receiver, sender)))
    }

    /// Keeps the back, for a receiver to wait in.
    #[inline(always)]
    pub(super) fn into_back(self) -> SpinGuard<'a, Back<T>> {
        self.back
    }

    /// Keeps the back, for a sender to wait in.
    pub(super) fn into_full_back(mut self) -> SpinGuard<'a, Back<T>> {
        self.front.senders_wait = true;
        self.back
    }

    /// Takes the oldest message, or in a rendezvous, the parcel of the oldest sender. A receiver who
    /// comes with a notice says from which seat.
    #[inline]
    pub(super) fn take(
        &mut self,
        call: &Call,
        notice: Option<Seat>,
        parcel: &mut Parcel<T>,
        woken: &mut RunList,
    ) {
        if self.queue.is_rendezvous() {
            match (self.back.consumers.as_mut()).and_then(|all| all.deposits.pop_front()) {
                Some(deposit) => *parcel = deposit,
                None => _ = self.back.senders.exchange(parcel, woken),
            }
        } else if self.front.pop(parcel) || self.swap_halves(parcel) {
            self.queue.ran_dry.store(false, Relaxed);
            self.admit_senders(call, woken);
        }
        if let Some(seat) = notice {
            let has_more = self.may_have_message(None);
            if let Some(consumers) = &mut self.back.consumers {
                consumers.answer_notice(seat);
                has_more.then(|| consumers.notify(call, woken));
            }
        }
    }

    /// Empties the back into the front, which is empty, but for the oldest message.
    #[inline]
    fn swap_halves(&mut self, parcel: &mut Parcel<T>) -> bool {
        let Some(first) = self.back.first.take() else {
            return false;
        };
        *parcel = Parcel::Message(first);
        self.queue.hints.has_message.store(false, Relaxed);
        if !self.back.rest.is_empty() {
            mem::swap(&mut self.front.messages, &mut self.back.rest);
        }
        true
    }

    /// Brings [`Back::room`] up to date. There is none once the channel is disconnected.
    #[inline]
    pub(super) fn count_room(&mut self) {
        let capacity = self.queue.capacity.unwrap_or(usize::MAX);
        self.back.room = match self.back.is_disconnected {
            true => 0,
            false => capacity - self.len() - self.back.reserved,
        };
        self.queue.hints.has_room.store(true, Relaxed);
    }

    /// Gives the free places to the senders who wait.
    #[inline]
    fn admit_senders(&mut self, call: &Call, woken: &mut RunList) {
        self.count_room();
        while self.back.room > 0 && !self.back.senders.is_empty() {
            let mut parcel = Parcel::Empty;
            self.back.senders.exchange(&mut parcel, woken);
            match parcel {
                Parcel::Message(_) => self.put_in_room(call, &mut parcel, woken),
                Parcel::Reservation => _ = self.reserve(),
                Parcel::Empty | Parcel::Promise(_) => {}
            }
        }
        self.front.senders_wait = !self.back.senders.is_empty();
    }

    fn put_in_room(&mut self, call: &Call, parcel: &mut Parcel<T>, woken: &mut RunList) {
        let is_put: bool = self.queue.put(call, &mut self.back, parcel, woken);
        assert!(is_put, "a place was free");
    }

    /// Sets a place aside, if there is one.
    pub(super) fn reserve(&mut self) -> bool {
        self.count_room();
        let has_room = self.back.room > 0;
        self.back.room -= usize::from(has_room);
        self.back.reserved += usize::from(has_room);
        has_room
    }

    /// Fills a place that was set aside, or with no message, frees it. One that nobody could receive stays.
    pub(super) fn use_reserved(
        &mut self,
        call: &Call,
        parcel: &mut Parcel<T>,
        woken: &mut RunList,
    ) {
        self.back.reserved -= 1;
        if self.back.is_disconnected {
            return;
        }
        self.count_room();
        if matches!(parcel, Parcel::Message(_)) {
            self.put_in_room(call, parcel, woken);
        }
        self.admit_senders(call, woken);
    }

    /// Returns every thread that was waiting.
    pub(super) fn disconnect(&mut self) -> RunList {
        self.back.is_disconnected = true;
        self.count_room();
        self.queue.hints.has_message.store(true, Relaxed);
        let mut woken = self.back.receivers.wake_all();
        woken.extend(self.back.senders.wake_all());
        if let Some(consumers) = &mut self.back.consumers {
            consumers.wake_all(&mut woken);
        }
        woken
    }

    /// Takes out every message. They are dropped in order.
    pub(super) fn clear(&mut self) -> impl Sized + use<T> {
        (
            mem::take(&mut self.front.messages),
            self.back.first.take(),
            mem::take(&mut self.back.rest),
        )
    }
}
