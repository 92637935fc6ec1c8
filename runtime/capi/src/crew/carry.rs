//! A carrier's life, and how a worker gets from one to the next. All of it runs inside the runtime.

use std::time::Duration;
use std::{io, ptr};

use runtime::internals::c::{SignalStack, Worker};

use super::posts::{attach, crew, detach};
use crate::base::kernel_thread::{self, Joinable};
use crate::base::{Mailbox, lock, report};
use crate::mode::needs;
use crate::state::{Carrier, Interruptible, Local, local, set_inside};

/// How long a spare carrier waits for a worker before it ends.
const SPARE_TIME: Duration = Duration::from_millis(500);
/// How soon a kernel thread that could not be started is tried for again.
const RETRY_TIME: Duration = Duration::from_millis(10);

/// A carrier that waits for the caller to give it a worker, or to list it as spare.
pub(super) fn recruit() -> io::Result<&'static Carrier> {
    let spare = lock(&crew().spares).pop();
    spare.map_or_else(start_carrier, Ok)
}

/// Starts a carrier for a thread that is to keep one, so that its creator hears of a failure.
pub(crate) fn add_spare() -> io::Result<()> {
    start_carrier().map(|spare| lock(&crew().spares).push(spare))
}

fn start_carrier() -> io::Result<&'static Carrier> {
    struct ReplyTo(*const Mailbox<Carrier>);
    // SAFETY: any kernel thread may send to a mailbox.
    unsafe impl Send for ReplyTo {}

    let ended = lock(&crew().ended).pop();
    ended.into_iter().for_each(kernel_thread::join);
    let replies = Mailbox::new();
    let reply_to = ReplyTo(&replies);
    let live = move || {
        let (local, reply_to) = (local(), reply_to);
        set_inside(true);
        // SAFETY: the recruiter waits for this. A carrier does not end while somebody has it.
        unsafe { Mailbox::send(reply_to.0, &local.carrier) };
        live_as_carrier(local);
    };
    kernel_thread::spawn_joinable(c"greenfork", kernel_thread::STACK_SIZE, live)?;
    Ok(replies.receive(|| ()))
}

fn live_as_carrier(local: &Local) {
    local.prepare(!crew().is_one_to_one);
    // Without it, an overflow still ends the process, but with no message.
    let _signal_stack = SignalStack::new();
    crew().mask.apply();
    if wait_as_spare() {
        carry();
    }
    local.carrier.timer.delete();
    local.spares.flush();
    // SAFETY: its starter has dropped the other.
    let own = unsafe { Joinable::of_caller() };
    match crew().is_one_to_one {
        // No thread has moved from here, and the program's destructors may yet take any time.
        true => kernel_thread::detach(own),
        false => lock(&crew().ended).push(own),
    }
}

/// # Safety
/// `carrier` waits, or is about to, for the caller to give it `worker`, which has no carrier.
pub(super) unsafe fn send(worker: &'static Worker, carrier: *const Carrier) {
    // SAFETY: the caller's promise.
    unsafe { Mailbox::send(&raw const (*carrier).mailbox, worker) }
}

/// Has any carrier take `worker`.
///
/// # Safety
/// The worker has no carrier, and the caller does not use it again.
pub(crate) unsafe fn send_to_spare(worker: &'static Worker) {
    let mut has_reported = false;
    loop {
        match recruit() {
            // SAFETY: the caller's promise, and that of `recruit`.
            Ok(spare) => return unsafe { send(worker, spare) },
            Err(_) if has_reported => std::thread::sleep(RETRY_TIME),
            Err(error) => {
                report(format_args!(
                    "a worker waits for a kernel thread to run on: {error}"
                ));
                has_reported = true;
            }
        }
    }
}

/// Tells whether a worker has come. If not, the caller is no longer spare.
fn wait_as_spare() -> bool {
    let own = &local().carrier;
    loop {
        if let Some(worker) = own.mailbox.receive_within(SPARE_TIME) {
            // SAFETY: it was sent here.
            unsafe { attach(worker) };
            return true;
        }
        // Its exit would signal any child that was started here and has set `PR_SET_PDEATHSIG`.
        if needs().has_child_processes && !crew().is_one_to_one {
            continue;
        }
        let mut spares = lock(&crew().spares);
        if let Some(place) = spares.iter().position(|&spare| ptr::eq(spare, own)) {
            spares.remove(place);
            return false;
        }
    }
}

/// Serves the caller's worker, and any that comes after it, until this carrier is no longer needed.
fn carry() {
    let local = local();
    while let Some(worker) = local.worker.get() {
        let next: *const Carrier = worker.serve().cast();
        if next.is_null() {
            // SAFETY: it is detached.
            return unsafe { send_to_spare(detach()) };
        }
        // It is listed first, as the thread there may suspend again at once.
        lock(&crew().spares).push(&local.carrier);
        // SAFETY: the worker has picked the thread that waits there.
        unsafe { send(detach(), next) };
        wait_as_spare();
    }
}

/// What the first kernel thread does once `main` has left it. It stays, as the process's own.
pub(crate) fn carry_on_main(may_serve: bool) -> ! {
    match may_serve {
        true => carry(),
        // SAFETY: it is detached.
        false => unsafe { send_to_spare(detach()) },
    }
    local().spares.flush();
    loop {
        // SAFETY: it has no preconditions.
        unsafe { libc::pause() };
    }
}

/// Lets the worker go on elsewhere while its thread is suspended in place, and waits to have it back.
pub(crate) fn hand_over(time_out: &dyn Fn()) {
    let local = local();
    // SAFETY: it is detached.
    unsafe { send_to_spare(detach()) };
    receive_worker(|| {
        if local.interruptible.get() == Interruptible::Yes {
            local.interruptible.set(Interruptible::Interrupted);
            time_out();
        }
    });
}

fn receive_worker(on_interrupt: impl Fn()) -> &'static Worker {
    let worker = local().carrier.mailbox.receive(on_interrupt);
    // SAFETY: it was sent here.
    unsafe { attach(worker) };
    worker
}

/// Gives up the caller's worker ahead of a system call that blocks, as if it had been taken. It is the
/// last thing that the caller does inside the runtime.
pub(crate) fn step_aside() {
    let local = local();
    let Some(worker) = local.worker.get() else {
        return;
    };
    let carrier = &local.carrier;
    // SAFETY: the worker is the caller's until it is sent. With the lease given up, the thread comes back
    // before it calls the runtime.
    unsafe {
        detach();
        (*carrier.left_behind.get()).write(worker.leave_behind(carrier.name()));
        carrier.lease.give_up();
        local.worker.set(Some(worker));
        send_to_spare(worker);
    }
}

/// If the caller's worker has been taken, waits for its turn there. It has just entered the runtime.
#[inline(always)]
pub(crate) fn rejoin_if_lost(local: &Local) {
    #[cold]
    fn settle(local: &Local) {
        let (carrier, worker) = (&local.carrier, local.worker.get());
        let post = crew().post_of(worker.expect("only a carrier has a lease to lose"));
        let is_lost = {
            let _taker_is_done = lock(&post.carrier);
            carrier.lease.is_in_doubt()
        };
        if is_lost {
            local.worker.set(None);
            local.is_overdue.set(false);
            carrier.lease.renew();
            // SAFETY: whoever took the lease wrote it, and it is read only this once.
            let thread = unsafe { (*carrier.left_behind.get()).assume_init_read() };
            thread.come_back(|| receive_worker(|| ()));
        }
    }
    if local.carrier.lease.is_in_doubt() {
        settle(local);
    }
}

/// While it lives, the running thread suspends in place.
pub(crate) struct Kept {
    was_kept: bool,
}

impl Kept {
    /// One if the thread has a reason to keep its kernel thread.
    #[inline(always)]
    pub(crate) fn if_needed(local: &Local) -> Option<Self> {
        (local.keeps.get() != 0).then(Self::new)
    }

    #[cold]
    pub(crate) fn new() -> Self {
        Self {
            was_kept: Self::set(true),
        }
    }

    /// One that only keeps the thread on its worker, and so on its kernel thread unless that blocks.
    pub(crate) fn on_worker() -> Self {
        let was_kept = Self::set(true);
        Self::set(was_kept);
        local().worker.get().inspect(|worker| worker.pin());
        Self { was_kept }
    }

    /// Says whether the running thread suspends in place, and returns whether it did.
    #[inline(never)]
    pub(crate) fn set(keeps: bool) -> bool {
        let local = local();
        let carrier = if keeps {
            local.carrier.name()
        } else {
            ptr::null()
        };
        (local.worker.get()).is_some_and(|worker| !worker.keep(carrier).is_null())
    }
}

impl Drop for Kept {
    #[inline(always)]
    fn drop(&mut self) {
        Self::set(self.was_kept);
    }
}
