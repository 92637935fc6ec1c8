//! Signals between threads. They have nothing to do with the operating system's.
//!
//! Each thread has a set of pending signals, to which [`Thread::signal`] adds. A signal that is sent
//! twice before it is taken counts once. It stays pending until its thread takes it, in one of two ways:
//!
//! - by [`wait`]ing for it;
//! - by running its [handler](set_handler), at the start of the thread's next runtime call.
//!
//! A signal ends no wait but `wait`, so a thread that is waiting for a lock, say, runs the handler
//! afterwards. No handler runs while its thread unwinds. A plain OS thread runs handlers only in
//! `wait`. A [`join`](crate::join) branch that runs as a thread of its own has its own signals.
//!
//! ```
//! use greenfork::signal::{self, Signal};
//!
//! const RELOAD: Signal = Signal::new(1).unwrap();
//! const STOP: Signal = Signal::new(2).unwrap();
//!
//! let server = greenfork::spawn(|| {
//!     signal::set_handler(RELOAD, |_| println!("reloading"));
//!     signal::wait(&[STOP])
//! });
//! server.thread().signal(RELOAD);
//! server.thread().signal(STOP);
//! assert_eq!(server.join().unwrap(), STOP);
//! ```

use std::cell::Cell;
use std::fmt;
use std::sync::atomic::Ordering;

use crate::green_local;
use crate::scheduler::alert;
use crate::task::{Alerts, Reason};
use crate::thread::Thread;
use crate::wait::{Call, Wait};

const COUNT: u32 = u32::BITS;

/// One of 32 signals. What each means is up to the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signal(u32);

impl Signal {
    /// The signal with this number, if it is from 1 to 32.
    pub const fn new(number: u32) -> Option<Self> {
        match number {
            1..=COUNT => Some(Self(number)),
            _ => None,
        }
    }

    /// Its number, from 1 to 32.
    pub const fn number(self) -> u32 {
        self.0
    }

    fn index(self) -> usize {
        self.0 as usize - 1
    }

    fn bit(self) -> u32 {
        1 << self.index()
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "signal {}", self.0)
    }
}

impl Thread {
    /// Makes `signal` pending on the thread, and returns at once. See [`signal`](crate::signal).
    ///
    /// It has no effect on a thread that has ended.
    pub fn signal(&self, signal: Signal) {
        let _call = Call::enter();
        // The thread takes the alert before it reads the set, so it misses no signal.
        self.task()
            .signals
            .fetch_or(signal.bit(), Ordering::Release);
        alert(self.task(), Alerts::SIGNAL);
    }
}

/// Has the calling thread run `handler` for `signal` from now on, in place of any earlier handler.
/// If the signal is pending already, the handler runs at the next runtime call.
///
/// A handler is ordinary code on its thread's stack. It may wait, set handlers and send signals. Its
/// own signal stays pending until it has returned, but the handlers of others may run inside it. If
/// it panics, so does the call that ran it, and it stays set. It is dropped when the thread ends.
pub fn set_handler(signal: Signal, handler: impl FnMut(Signal) + 'static) {
    let call = Call::enter();
    // SAFETY: this is that thread, and the closure only writes a field.
    unsafe {
        call.thread()
            .with_locals(|locals| locals.on_signal = Some(run_handlers))
    };
    // A thread whose handlers have been dropped runs no more.
    let _ = HANDLERS.try_with(|handlers| {
        let _replaced = handlers.slots[signal.index()].replace(Some(Box::new(handler)));
        handlers.handled.update(|handled| handled | signal.bit());
        handlers.alert_if_due(&call);
    });
}

/// Waits until one of `signals` is pending, takes it, and returns it. Of several, it takes the one
/// with the lowest number.
///
/// The handlers of these signals do not run meanwhile, even for one that was sent just before the
/// call. The handlers of other signals do.
///
/// # Panics
///
/// If `signals` is empty.
#[track_caller]
pub fn wait(signals: &[Signal]) -> Signal {
    assert!(
        !signals.is_empty(),
        "signal::wait needs at least one signal, or it would wait for ever"
    );
    let set = signals.iter().fold(0, |set, signal| set | signal.bit());
    let call = Call::enter_no_switch();
    // The mask comes first, or the checkpoint would give an awaited signal to its handler.
    let _masked = Masked::new(set);
    drop(Call::enter_cancellable());
    let thread = call.thread();
    loop {
        thread.parker.take(Alerts::SIGNAL);
        if !std::thread::panicking() {
            run_handlers();
        }
        if let Some(signal) = take_lowest(&call, set) {
            return signal;
        }
        call.park(Wait::new(Reason::Signal).listening(Alerts::SIGNAL));
        call.unwind_if_cancelled();
    }
}

/// Takes a pending signal of `set`. Others only ever add to the pending ones.
fn take_lowest(call: &Call, set: u32) -> Option<Signal> {
    let pending = &call.thread().signals;
    let signal = Signal::new((pending.load(Ordering::Relaxed) & set).trailing_zeros() + 1)?;
    pending.fetch_and(!signal.bit(), Ordering::Acquire);
    Some(signal)
}

type Handler = Box<dyn FnMut(Signal)>;

/// One thread's handlers. The sets have a bit for each signal.
#[derive(Default)]
struct Handlers {
    /// A handler is out of its slot while it runs.
    slots: [Cell<Option<Handler>>; COUNT as usize],
    handled: Cell<u32>,
    /// The signals that are awaited, or whose handler is running.
    masked: Cell<u32>,
}

green_local! {
    static HANDLERS: Handlers = Handlers::default();
}

impl Handlers {
    fn deliverable(&self) -> u32 {
        self.handled.get() & !self.masked.get()
    }

    /// Brings the thread back to a signal whose alert it took while it could not run the handler.
    fn alert_if_due(&self, call: &Call) {
        if call.thread().signals.load(Ordering::Relaxed) & self.deliverable() != 0 {
            alert(&call.task(), Alerts::SIGNAL);
        }
    }
}

/// Makes one pass, so that a handler which raises its own signal cannot hold the thread here.
fn run_handlers() {
    let call = Call::enter_no_switch();
    let _ = HANDLERS.try_with(|handlers| {
        let mut untried = u32::MAX;
        while let Some(signal) = take_lowest(&call, untried & handlers.deliverable()) {
            untried &= !signal.bit();
            let _masked = Masked::new(signal.bit());
            let slot = &handlers.slots[signal.index()];
            if let Some(handler) = &mut (Running {
                slot,
                handler: slot.take(),
            })
            .handler
            {
                handler(signal);
            }
        }
    });
}

/// Puts a handler back, however it ends, unless it has been replaced.
struct Running<'a> {
    slot: &'a Cell<Option<Handler>>,
    handler: Option<Handler>,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.slot
            .set(self.slot.take().or_else(|| self.handler.take()));
    }
}

/// Keeps signals from their handlers for as long as it lives.
struct Masked {
    before: u32,
}

impl Masked {
    fn new(set: u32) -> Self {
        let mask = |handlers: &Handlers| handlers.masked.replace(handlers.masked.get() | set);
        Self {
            before: HANDLERS.try_with(mask).unwrap_or(0),
        }
    }
}

impl Drop for Masked {
    fn drop(&mut self) {
        let _ = HANDLERS.try_with(|handlers| {
            handlers.masked.set(self.before);
            handlers.alert_if_due(&Call::enter_no_switch());
        });
    }
}
