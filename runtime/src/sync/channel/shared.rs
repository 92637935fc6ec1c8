//! What the ends of a channel share, and the steps of a send and of a receive.
//!
//! Each first tries its own half of the [`Queue`]. If that will not do and its worker has nothing else
//! to run, it spins for a moment, since the other end is probably at work on another core. Then it
//! locks both halves, and failing that too, waits.

use std::mem;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::consumers::Seat;
use super::parcel::Parcel;
use super::queue::{Back, Both, Queue, Service};
use super::{RecvTimeoutError, SendTimeoutError, TryRecvError, TrySendError};
use crate::primitive::SpinGuard;
use crate::scheduler::Worker;
use crate::task::{Reason, RunList, WaitList, Wakeup};
use crate::wait::{Call, Moment, Wait, schedule};

pub(super) struct Channel<T> {
    pub(super) queue: Queue<T>,
    pub(super) sender_count: AtomicUsize,
    pub(super) receiver_count: AtomicUsize,
    /// How often the fair selects of plain OS threads have chosen this channel.
    pub(super) times_chosen: AtomicU64,
}

impl<T> UnwindSafe for Channel<T> {}
impl<T> RefUnwindSafe for Channel<T> {}

impl<T> Channel<T> {
    /// A channel with one sender and one receiver.
    pub(super) fn new(capacity: Option<usize>, service: Service) -> Self {
        Self {
            queue: Queue::new(capacity, service),
            sender_count: AtomicUsize::new(1),
            receiver_count: AtomicUsize::new(1),
            times_chosen: AtomicU64::new(0),
        }
    }

    /// Sends, if the back alone can tell that it may.
    #[inline(always)]
    fn send_quickly(&self, call: &Call, parcel: &mut Parcel<T>) -> bool {
        let mut woken = RunList::new();
        let is_sent = (self.queue).put(call, &mut self.queue.back.lock(), parcel, &mut woken);
        schedule(woken);
        is_sent
    }

    /// As with [`send`](Self::send), a message that is not sent stays in `parcel`.
    #[inline]
    pub(super) fn try_send(
        &self,
        call: &Call,
        parcel: &mut Parcel<T>,
    ) -> Result<(), TrySendError<()>> {
        if self.send_quickly(call, parcel) {
            return Ok(());
        }
        let (mut both, mut woken) = (self.queue.lock(), RunList::new());
        both.count_room();
        let is_sent: bool = self.queue.put(call, &mut both.back, parcel, &mut woken)
            || self.queue.is_rendezvous() && both.back.hand_over(call, parcel, &mut woken);
        let is_disconnected = both.back.is_disconnected;
        drop(both);
        schedule(woken);
        match is_sent {
            true => Ok(()),
            false if is_disconnected => Err(TrySendError::Disconnected(())),
            false => Err(TrySendError::Full(())),
        }
    }

    #[inline(always)]
    pub(super) fn send(
        &self,
        call: &Call,
        parcel: &mut Parcel<T>,
        deadline: Moment,
    ) -> Result<(), SendTimeoutError<()>> {
        match self.send_quickly(call, parcel) {
            true => Ok(()),
            false => self.send_slowly(call, parcel, deadline),
        }
    }

    #[inline(never)]
    fn send_slowly(
        &self,
        call: &Call,
        parcel: &mut Parcel<T>,
        deadline: Moment,
    ) -> Result<(), SendTimeoutError<()>> {
        let queue = &self.queue;
        if !queue.is_rendezvous() && call.may_spin() {
            call.spin_until(|| queue.hints.has_room.load(Relaxed));
        }
        let (mut both, mut woken) = (queue.lock(), RunList::new());
        both.count_room();
        // A receiver might not answer a notice before `deadline`, or while the sender blocks its worker.
        let needs_handoff =
            || deadline != Moment::NEVER || call.worker().is_some_and(Worker::is_exclusive);
        if queue.put(call, &mut both.back, parcel, &mut woken)
            || queue.is_rendezvous()
                && needs_handoff()
                && both.back.hand_over(call, parcel, &mut woken)
        {
            drop(both);
            schedule(woken);
            return Ok(());
        }
        if both.back.is_disconnected {
            return Err(SendTimeoutError::Disconnected(()));
        }
        if queue.is_rendezvous() {
            both.back.notify(call, &mut woken);
        }
        let meanwhile = || {
            schedule(woken);
            self.await_partner(call);
        };
        let (back, wait) = (
            both.into_full_back(),
            Wait::new(Reason::Send).until(deadline),
        );
        match wait_with(
            parcel,
            call,
            back,
            |back| &mut back.senders,
            wait,
            meanwhile,
        ) {
            Wakeup::Alerted => call.unwind_cancelled(),
            Wakeup::TimedOut => Err(SendTimeoutError::Timeout(())),
            Wakeup::Chosen(_) if matches!(parcel, Parcel::Empty) => Ok(()),
            Wakeup::Chosen(_) => Err(SendTimeoutError::Disconnected(())),
        }
    }

    /// In a rendezvous, the first to come spins only once it is listed, where the second can find it.
    #[inline(always)]
    fn await_partner(&self, call: &Call) {
        if self.queue.is_rendezvous() && call.may_spin() {
            call.spin_until(|| call.thread().parker.wakeup().is_some());
        }
    }

    /// As with [`recv`](Self::recv), the message comes in `parcel`, which is empty.
    #[inline]
    pub(super) fn try_recv(&self, call: &Call, parcel: &mut Parcel<T>) -> Result<(), TryRecvError> {
        let mut front = self.queue.front.lock();
        match front.take(parcel) {
            true => Ok(()),
            false => self.take(call, self.queue.lock_behind(front), None, parcel),
        }
    }

    /// Receives with both halves locked, perhaps in answer to a `notice`.
    #[inline]
    pub(super) fn take<'a>(
        &'a self,
        call: &Call,
        mut both: Both<'a, T>,
        mut notice: Option<Seat>,
        parcel: &mut Parcel<T>,
    ) -> Result<(), TryRecvError> {
        loop {
            let mut woken = RunList::new();
            both.take(call, notice.take(), parcel, &mut woken);
            let is_disconnected = both.back.is_disconnected;
            drop(both);
            schedule(woken);
            match parcel {
                Parcel::Empty if is_disconnected => return Err(TryRecvError::Disconnected),
                Parcel::Empty => return Err(TryRecvError::Empty),
                _ => match parcel.open(call) {
                    true => return Ok(()),
                    false => both = self.queue.lock(),
                },
            }
        }
    }

    /// Always inlined, as each frame around a stack switch costs a mispredicted return.
    #[inline(always)]
    pub(super) fn recv(
        &self,
        call: &Call,
        parcel: &mut Parcel<T>,
        deadline: Moment,
    ) -> Result<(), RecvTimeoutError> {
        let (queue, mut wakeup) = (&self.queue, None);
        if !queue.ran_dry.load(Relaxed) {
            if queue.front.lock().take(parcel) {
                return Ok(());
            }
        } else if !call.may_spin() {
            let back = queue.back.lock();
            if queue.is_plainly_empty(&back) {
                let wait = Wait::new(Reason::Receive).until(deadline);
                wakeup = Some(wait_with(
                    parcel,
                    call,
                    back,
                    |back| back.receivers(None),
                    wait,
                    || (),
                ));
                if matches!(parcel, Parcel::Message(_)) {
                    return Ok(());
                }
            }
        }
        self.recv_slowly(call, parcel, deadline, wakeup)
    }

    /// Receives from the start, or goes on from how a wait ended.
    #[inline(never)]
    fn recv_slowly(
        &self,
        call: &Call,
        parcel: &mut Parcel<T>,
        deadline: Moment,
        mut wakeup: Option<Wakeup>,
    ) -> Result<(), RecvTimeoutError> {
        let (queue, mut seat) = (&self.queue, None);
        if wakeup.is_none()
            && !queue.is_rendezvous()
            && call.may_spin()
            && queue.front.lock().is_empty()
        {
            call.spin_until(|| queue.hints.has_message.load(Relaxed));
        }
        loop {
            let notice = match wakeup.take() {
                Some(Wakeup::TimedOut) => return Err(RecvTimeoutError::Timeout),
                Some(Wakeup::Alerted) => call.unwind_cancelled(),
                Some(_) if matches!(parcel, Parcel::Empty) => seat,
                Some(_) if parcel.open(call) => return Ok(()),
                _ => None,
            };
            let mut both = queue.lock();
            if both.may_have_message(None) || notice.is_some() {
                match self.take(call, both, notice, parcel) {
                    Ok(()) => return Ok(()),
                    Err(TryRecvError::Disconnected) => return Err(RecvTimeoutError::Disconnected),
                    Err(TryRecvError::Empty) => continue,
                }
            }
            both.count_room();
            queue.ran_dry.store(true, Relaxed);
            seat = both.back.seat(call);
            wakeup = Some(wait_with(
                parcel,
                call,
                both.into_back(),
                |back| back.receivers(seat),
                Wait::new(Reason::Receive).until(deadline),
                || self.await_partner(call),
            ));
        }
    }

    pub(super) fn len(&self) -> usize {
        let _call = Call::enter();
        self.queue.lock().len()
    }

    pub(super) fn is_full(&self) -> bool {
        Some(self.len()) == self.queue.capacity
    }

    pub(super) fn drop_sender(&self) {
        if self.sender_count.fetch_sub(1, AcqRel) == 1 {
            let _call = Call::enter_no_switch();
            let woken = self.queue.lock().disconnect();
            schedule(woken);
        }
    }

    pub(super) fn drop_receiver(&self) {
        if self.receiver_count.fetch_sub(1, AcqRel) == 1 {
            let _call = Call::enter_no_switch();
            let mut both = self.queue.lock();
            let (woken, unread) = (both.disconnect(), both.clear());
            drop(both);
            schedule(woken);
            // Last, as a destructor may panic, or use this very channel.
            drop(unread);
        }
    }
}

/// Waits in `list` with `parcel`. Unoptimised, it would add its copies of that to every caller's frame.
#[cfg_attr(not(debug_assertions), inline(always))]
fn wait_with<T>(
    parcel: &mut Parcel<T>,
    call: &Call,
    back: SpinGuard<'_, Back<T>>,
    list: impl Fn(&mut Back<T>) -> &mut WaitList<Parcel<T>>,
    wait: Wait,
    meanwhile: impl FnOnce(),
) -> Wakeup {
    let own: Parcel<T> = mem::replace(parcel, Parcel::Empty);
    let (wakeup, own) = call.wait_in_after(back, list, own, wait, meanwhile);
    // The compiler cannot tell that it is still empty, and has nothing to drop.
    mem::forget(mem::replace(parcel, own));
    wakeup
}
