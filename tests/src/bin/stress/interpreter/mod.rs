//! Runs the steps of a program, and checks each against what the API promises.

mod channels;
mod exclusive;
mod family;
mod garbage;
mod locks;
mod loops;
mod meeting;
mod pause;
mod relay;
mod ring;

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::Arc;

use greenfork::signal::{self, Signal};
use greenfork::sync::Mutex;
use greenfork::sync::channel::{self, Receiver};
use greenfork::{Handle, green_local, thread};
use greenfork_tests::OnDrop;

use crate::ledger::{self, Ticket};
use crate::program::{Block, Doom, Pause, RANKS, Step};
use crate::verdict::{Planned, check};
use exclusive::check_no_intrusion;
use garbage::Garbage;
use locks::Lock;

/// The signal for which threads set handlers.
const NUDGE: Signal = Signal::new(2).unwrap();

/// What all the threads of a program share.
pub struct World {
    locks: [Lock; RANKS],
    turnstile: Mutex<()>,
    garbage: Garbage,
    migrates: bool,
    second_runtime: Option<Handle>,
}

impl World {
    pub fn new(migrates: bool, second_runtime: Option<Handle>) -> Self {
        Self {
            locks: std::array::from_fn(Lock::of_rank),
            turnstile: Mutex::new(()),
            garbage: Garbage::default(),
            migrates,
            second_runtime,
        }
    }

    /// Runs some deferred destructors on this plain OS thread, and tells whether none is left.
    pub fn collect_garbage(&self) -> bool {
        self.garbage.collect()
    }

    pub fn check_at_rest(&self) {
        self.locks.iter().for_each(Lock::check_free);
        check!(!self.turnstile.is_locked(), "the turnstile stayed locked");
    }

    fn second_runtime(&self) -> &Handle {
        let runtime = self.second_runtime.as_ref();
        runtime.expect("only a program with guests has such steps")
    }
}

/// What may happen to the block that is running.
#[derive(Clone)]
pub struct Context {
    world: Arc<World>,
    may_be_cancelled: bool,
    /// Whether an unwind is planned, which skips the branches that have not started.
    is_doomed: bool,
}

impl Context {
    pub fn new(world: Arc<World>) -> Self {
        Self {
            world,
            may_be_cancelled: false,
            is_doomed: false,
        }
    }

    /// A closure that runs `block`. It carries a ticket, which is also its result.
    pub fn job(&self, block: &Block) -> impl FnOnce() -> Ticket + Send + use<> {
        let (context, block, ticket) = (self.clone(), block.clone(), self.ticket());
        move || {
            ticket.punch();
            context.run(&block);
            ticket
        }
    }

    fn ticket(&self) -> Ticket {
        Ticket::issue(self.may_be_cancelled || self.is_doomed)
    }

    /// The context of a new thread, which no unwind of this one skips.
    fn for_thread(&self, may_be_cancelled: bool) -> Self {
        Self {
            may_be_cancelled,
            ..Self::new(self.world.clone())
        }
    }

    /// The context of a `join` side or a loop item, which is cancelled if another one fails.
    fn beside_failure(&self, may_fail: bool) -> Self {
        Self {
            may_be_cancelled: self.may_be_cancelled || may_fail,
            ..self.clone()
        }
    }

    fn doomed(self, is_doomed: bool) -> Self {
        Self { is_doomed, ..self }
    }

    fn run(&self, block: &[Step]) {
        let home = kernel_thread();
        check_no_intrusion();
        for step in block {
            ledger::count_operation();
            self.step(step);
            check_no_intrusion();
            check!(
                self.world.migrates || kernel_thread() == home,
                "a thread changed kernel thread in {step:?}"
            );
        }
    }

    fn step(&self, step: &Step) {
        match step {
            Step::Pause(pause) => pause.take(),
            Step::Locked {
                rank,
                access,
                patience,
                body,
            } => self.world.locks[*rank].hold(*access, *patience, &|| self.run(body)),
            Step::Family(family) => family::run(self, family),
            Step::Join(first, second) => {
                let (for_first, for_second) = (
                    self.beside_failure(raises(second)),
                    self.beside_failure(raises(first)),
                );
                drop(greenfork::join(
                    for_first.job(first),
                    for_second.job(second),
                ));
            }
            Step::Loop { kind, items, busy } => loops::run(self, *kind, *items, busy),
            Step::Sort { length, is_stable } => loops::sort(*length, *is_stable),
            Step::Meeting(meeting) => meeting::run(self, meeting),
            Step::Ring(links) => ring::run(links),
            Step::Deferred { body, cleanup } => {
                let _cleanup = OnDrop::new(|| self.run(cleanup));
                self.run(body);
            }
            Step::Caught(body) => self.catch(body),
            Step::Raise(Doom::Panic) => panic::panic_any(Planned(Ticket::for_value())),
            Step::Raise(Doom::Exit) => thread::exit(Ticket::for_value()),
            Step::Local { body, farewell } => self.with_locals(body, *farewell),
            Step::Exclusive(body) => exclusive::keep(|| self.run(body)),
            Step::Turnstile(pause) => exclusive::keep(|| {
                let _guard = self.world.turnstile.lock();
                pause.take();
            }),
            Step::CancelledInside { body, delay } => exclusive::cancel_inside(self, body, *delay),
            Step::Retire(farewell) => self.world.garbage.retire(*farewell, self.world.migrates),
            Step::SignalSelf => signal_self(),
            Step::Dump => inspect(&Handle::current()),
            Step::OnOsThread(body) => {
                drop(
                    on_os_thread(self.for_thread(false).job(body))
                        .recv()
                        .unwrap(),
                );
            }
            Step::OnSecondRuntime(body) => drop(self.world.second_runtime().run(self.job(body))),
        }
    }

    fn catch(&self, body: &Block) {
        let context = self.clone().doomed(true);
        let payload = panic::catch_unwind(AssertUnwindSafe(|| context.run(body)))
            .expect_err("the block ends with a panic");
        if !payload.is::<Planned>() {
            check!(self.may_be_cancelled, "a panic's payload was replaced");
            panic::resume_unwind(payload);
        }
    }

    fn with_locals(&self, body: &Block, farewell: Pause) {
        green_local! {
            static MARK: Cell<usize> = Cell::new(usize::MAX);
            static KEEPSAKE: Cell<Option<Keepsake>> = Cell::new(None);
        }
        let ticket = Ticket::for_value();
        let mark = ticket.number();
        drop(KEEPSAKE.replace(Some(Keepsake {
            _ticket: ticket,
            farewell,
        })));
        let outer = MARK.replace(mark);
        let _restore = OnDrop::new(|| {
            let found = MARK.replace(outer);
            check!(found == mark, "a green local went from {mark} to {found}");
        });
        self.run(body);
    }
}

fn raises(block: &[Step]) -> bool {
    matches!(block.last(), Some(Step::Raise(_)))
}

/// A green local whose destructor waits.
struct Keepsake {
    _ticket: Ticket,
    farewell: Pause,
}

impl Drop for Keepsake {
    fn drop(&mut self) {
        // A plain OS thread may have lost the thread-locals that a wait needs.
        if is_on_worker() {
            self.farewell.take();
        }
    }
}

fn signal_self() {
    let (ticket, was_handled) = (Ticket::for_value(), Rc::new(Cell::new(false)));
    let handled = was_handled.clone();
    signal::set_handler(NUDGE, move |signal| {
        check!(signal == NUDGE, "the handler of {ticket:?} got {signal:?}");
        handled.set(true);
    });
    thread::current().signal(NUDGE);
    let may_be_deferred = is_panicking();
    greenfork::checkpoint();
    check!(
        was_handled.get() || may_be_deferred || is_panicking() || !is_on_worker(),
        "a checkpoint left a signal pending"
    );
}

/// Takes a dump and the statistics of a runtime that may be busy.
pub fn inspect(runtime: &Handle) {
    let (dump, stats) = (runtime.dump(), runtime.stats());
    let text = dump.to_string();
    let ids = dump.threads().iter().map(|thread| thread.id().as_u64());
    check!(
        ids.is_sorted_by(|earlier, later| earlier < later),
        "a dump is out of order, or has a thread twice: {text}"
    );
    check!(stats.finished <= stats.spawned, "{stats:?}");
}

// The functions below use thread-locals, so migration forbids inlining them.

/// Starts `job` on a plain OS thread. Its result comes through a channel.
#[inline(never)]
fn on_os_thread<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Receiver<T> {
    let (sender, receiver) = channel::bounded(1);
    // Until the thread is done with the runtimes, they must not be shut down.
    let ticket = Ticket::for_value();
    std::thread::spawn(move || {
        drop(sender.send(job()));
        drop((sender, ticket));
    });
    receiver
}

#[inline(never)]
fn kernel_thread() -> usize {
    thread_local!(static ANCHOR: u8 = const { 0 });
    std::hint::black_box(ANCHOR.with(|anchor| std::ptr::from_ref(anchor).addr()))
}

/// A plain OS thread has a `current_worker` too, inside a `join`.
#[inline(never)]
fn is_on_worker() -> bool {
    (std::thread::current().name())
        .is_some_and(|name| name.starts_with("greenfork-") && name != "greenfork-blocking")
}

#[inline(never)]
fn is_panicking() -> bool {
    std::thread::panicking()
}
