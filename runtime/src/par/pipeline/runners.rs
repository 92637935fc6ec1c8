//! The threads that do a pipeline's jobs.
//!
//! A runner takes jobs until there is none, and ends. It never waits for one, as it could then go on
//! only on its own worker.
//!
//! **While a job could start, or a batch could be cut, somebody stands by** in case the other runners
//! block. That is one of three, and all of this is decided under the board's lock:
//!
//! - a *spare*: a runner that is spawned and not started, which any worker can take;
//! - one that has run out of jobs, and *lingers* for a few microseconds before it ends;
//! - while items are too cheap to share, a *watcher* on another worker, which looks in now and then and
//!   takes over if nothing has moved.
//!
//! A spare that gets no stack leaves its jobs to the other runners, and the next runner to claim a job
//! spawns another. If the first runner gets no stack, the caller runs every job itself.

use std::any::Any;
use std::mem::DropGuard;
use std::panic::{self, AssertUnwindSafe, Location};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::board::{Board, Cursor, Job};
use super::costs::Costs;
use super::span::Paths;
use super::stage::{Flow, Stage};
use crate::measure::Meter;
use crate::primitive::{SpinGuard, SpinLock};
use crate::scheduler::{Options, Point, Worker, pass_on_panics_of};
use crate::task::{OptionalThread, Reason, WaitList};
use crate::thread::{self, Scope, Thread};
use crate::wait::{Call, Moment, Wait, schedule};

/// The time between a watcher's looks doubles from the first to the second, as each costs its worker a
/// search for work. An item that a stuck batch holds moves on within two.
const FIRST_WATCH: Duration = Duration::from_micros(100);
const LONGEST_WATCH: Duration = Duration::from_micros(800);

type Payload = Box<dyn Any + Send>;

/// Takes the source's items through `stages`, from a green thread. The source is the first.
pub(super) fn run(
    stages: Vec<Box<dyn Stage + '_>>,
    window: usize,
    is_window_explicit: bool,
    site: &'static Location<'static>,
) {
    let call = Call::enter_cancellable();
    let worker = worker_of(&call);
    let (config, is_exclusive) = (&worker.pool().config, worker.is_exclusive());
    // A batch needs another worker to stand by, and a replay or a measurement needs the same jobs each time.
    let may_batch =
        config.workers > 1 && !is_exclusive && !config.is_simulated() && config.observer.is_none();
    let cursors: Vec<Cursor> = (0..config.workers).map(|_| Cursor::default()).collect();
    let costs = Costs::new(stages.len(), window, config.workers, may_batch);
    let are_serial = stages.iter().map(|stage| stage.is_serial());
    let shared = Shared {
        state: CachePadded::new(SpinLock::new(State {
            board: Board::new(are_serial, window, &cursors, costs),
            runners: 0,
            has_spare: true,
            was_spare_refused: false,
            lingering: 0,
            watcher: None,
            watching: WaitList::new(),
            outside_scope: None,
            is_stopped: false,
            panic: None,
        })),
        summons: CachePadded::default(),
        measurement: Meter::find(&call).map(|meter: &Meter| {
            let start: f64 = meter.update_path(&call, |path: f64| path);
            (
                meter,
                SpinLock::new(Paths::new(start, &stages, window, is_window_explicit)),
            )
        }),
        stages: &stages,
        workers: config.workers,
        options: Options {
            stack_size: Some(call.thread().stack_size()),
            origin: Some((call.thread().id(), site)),
            // A runner spawns a spare with a job in hand, which nobody could take from it.
            keeps_turn: true,
            ..Options::default()
        },
    };
    // The caller is no runner, since a failure could not cancel its wait in the source.
    crate::scope(|scope| {
        if !is_exclusive {
            shared.spawn_spare(scope);
            return;
        }
        let first_runner = || {
            let own: Thread = thread::current();
            shared.state.lock().outside_scope = Some(own);
            shared.be_runner(scope, true);
        };
        // If it cannot start, the board has made no progress.
        _ = thread::delegate(&call, Moment::NEVER, first_runner);
    });
    shared.run_alone_if_unstarted();
    let panic = shared.state.lock().panic.take();
    drop(shared);
    drop(stages);
    if let Some(payload) = panic {
        // Every runner counts as the caller's child.
        pass_on_panics_of(call.thread().id());
        panic::resume_unwind(payload);
    }
    call.unwind_if_cancelled();
}

fn worker_of(call: &Call) -> &Worker {
    call.worker().expect("a pipeline runs on green threads")
}

struct Shared<'a> {
    state: CachePadded<SpinLock<State<'a>>>,
    /// What those who linger spin on. It changes when they should look again.
    summons: CachePadded<AtomicU64>,
    /// Present under `work_span`, where every job has one item.
    measurement: Option<(&'a Meter, SpinLock<Paths>)>,
    stages: &'a [Box<dyn Stage + 'a>],
    workers: usize,
    options: Options,
}

struct State<'a> {
    board: Board<'a>,
    /// Those that have started, and are not watching.
    runners: usize,
    has_spare: bool,
    /// Whether a spare has ended without starting. A runner then does not leave its jobs to a spare.
    was_spare_refused: bool,
    lingering: usize,
    /// The worker of the latest watcher.
    watcher: Option<usize>,
    watching: WaitList<()>,
    /// Inside `exclusive`, the runner on the caller's kernel thread.
    outside_scope: Option<Thread>,
    is_stopped: bool,
    panic: Option<Payload>,
}

type Locked<'l, 'a> = SpinGuard<'l, State<'a>>;

impl<'a> Shared<'a> {
    fn spawn_spare<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) -> Thread {
        let on_refusal: DropGuard<&Self, _> = DropGuard::new(self, |shared: &Self| {
            let mut state: Locked<'_, 'a> = shared.state.lock();
            (state.has_spare, state.was_spare_refused) = (false, true);
        });
        let body = move || -> OptionalThread {
            DropGuard::dismiss(on_refusal).be_runner(scope, true);
            OptionalThread
        };
        let spare = scope.spawn_with(self.options.clone(), body);
        spare.expect("the runtime is running").thread().clone()
    }

    /// Makes the caller the only runner if no other could start. No other runner can then fail while it
    /// waits, or cut a batch in which it blocks.
    fn run_alone_if_unstarted(&self) {
        let mut state: Locked<'_, 'a> = self.state.lock();
        if state.board.progress() == 0 && !state.is_stopped {
            state.board.disable_batching();
            // It is never cleared, so no spare is spawned.
            state.has_spare = true;
            drop(state);
            crate::scope(|scope| self.be_runner(scope, false));
        }
    }

    /// Runs jobs until there is none. If `was_spare`, the caller is the runner that `has_spare` stands for.
    fn be_runner<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>, was_spare: bool) {
        let mut runner = Runner {
            shared: self,
            scope,
            call: Call::enter_no_switch(),
            spare: None,
        };
        match panic::catch_unwind(AssertUnwindSafe(|| runner.work(was_spare))) {
            Ok(Ok(())) => {}
            Ok(Err(Stop)) => self.stop(scope, None),
            Err(payload) => self.stop(scope, Some(payload)),
        }
        runner.withdraw_spare();
    }

    /// Ends the pipeline early. Only the first reason counts, as it causes the cancellations that follow.
    #[cold]
    fn stop(&self, scope: &Scope<'_, '_>, mut panic: Option<Payload>) {
        let mut state = self.state.lock();
        if !state.is_stopped {
            (state.is_stopped, state.panic) = (true, panic.take());
            state.board.cut(|_| true, None);
            let outside_scope: Option<Thread> = state.outside_scope.take();
            self.dismiss(state);
            scope.cancel();
            outside_scope.inspect(Thread::cancel);
        }
    }

    /// Tells those who stand by that there will be no more jobs.
    fn dismiss(&self, mut state: Locked<'_, 'a>) {
        let woken = state.watching.wake_all();
        self.summons.fetch_add(1, Relaxed);
        drop(state);
        schedule(woken);
    }
}

/// The last stage has failed.
struct Stop;

struct Runner<'scope, 'env, 'a> {
    shared: &'scope Shared<'a>,
    scope: &'scope Scope<'scope, 'env>,
    call: Call,
    /// The last that it spawned.
    spare: Option<Thread>,
}

impl<'scope, 'a> Runner<'scope, '_, 'a> {
    fn work(&mut self, was_spare: bool) -> Result<(), Stop> {
        let shared = self.shared;
        let mut state = shared.state.lock();
        state.has_spare &= !was_spare;
        state.runners += 1;
        while let Some(mut job) = self.next_job(state) {
            let start = job.is_timed.then(Instant::now);
            self.update_path(|paths: &mut Paths, _: f64| {
                paths.get_job_start(job.stage, job.item())
            });
            // SAFETY: the job is new, and for that stage.
            let flow = unsafe { shared.stages[job.stage].run(&mut job) };
            self.update_path(|paths: &mut Paths, end: f64| {
                paths.record_job_end(job.stage, job.item(), end)
            });
            if flow == Flow::Failed {
                return Err(Stop);
            }
            let elapsed = start.map(|start| start.elapsed());
            state = shared.state.lock();
            state.board.finish(&job, flow == Flow::Next, elapsed);

            let worker = worker_of(&self.call);
            // Runners that have blocked or been sliced pile up, and would take turns at the same jobs.
            if state.runners > shared.workers && !state.was_spare_refused && !worker.is_exclusive()
            {
                state.runners -= 1;
                self.unlock_covered(state);
                break;
            }
            // It gives way between jobs, where it holds nothing up.
            if worker.has_requests(Point::Other) {
                self.unlock_covered(state);
                drop(Call::enter_cancellable());
                state = shared.state.lock();
            }
        }
        Ok(())
    }

    /// Under `work_span`, replaces this runner's path by the result of `update`.
    #[inline(always)]
    fn update_path(&self, update: impl FnOnce(&mut Paths, f64) -> f64) {
        if let Some((meter, paths)) = &self.shared.measurement {
            meter.update_path(&self.call, |path: f64| update(&mut paths.lock(), path));
        }
    }

    /// Claims a job, or else leaves.
    #[inline(always)]
    fn next_job(&mut self, mut state: Locked<'scope, 'a>) -> Option<Job<'a>> {
        let (mut may_linger, mut period) = (true, FIRST_WATCH);
        while !state.is_stopped {
            // The runner of a batch on this worker is suspended.
            let here = worker_of(&self.call).index();
            state.board.cut(|worker| worker == here, None);
            if state.board.is_cheap() && state.board.has_batch() {
                let is_elsewhere = |watcher| state.board.batch_workers().all(|at| at != watcher);
                if state.watcher.is_some_and(is_elsewhere) {
                    break;
                }
                state = self.watch(state, here, period);
                period = LONGEST_WATCH.min(period * 2);
            } else if let Some(job) = state.board.claim(here) {
                self.unlock_covered(state);
                return Some(job);
            } else if may_linger && state.board.has_running_job() && self.call.may_spin() {
                (state, may_linger) = self.linger(state);
            } else if state.board.has_batch() {
                state.board.cut(|_| true, None);
            } else if worker_of(&self.call).is_exclusive() && self.spare.is_some() {
                drop(state);
                self.withdraw_spare();
                state = self.shared.state.lock();
            } else {
                break;
            }
        }
        state.runners -= 1;
        if !state.board.has_running_job() {
            self.shared.dismiss(state);
        }
        None
    }

    /// Unlocks, and sees that somebody stands by for the jobs that could start, and for the batches.
    #[inline(always)]
    fn unlock_covered(&mut self, mut state: Locked<'_, 'a>) {
        let here = worker_of(&self.call).index();
        if state.board.is_cheap() && state.watcher.is_some_and(|watcher| watcher != here) {
            return;
        }
        if state.lingering > 0 {
            if state.board.has_job() {
                self.shared.summons.fetch_add(1, Relaxed);
            }
        } else if !state.has_spare && (state.board.has_batch() || state.board.has_job()) {
            state.has_spare = true;
            drop(state);
            self.spare = Some(self.shared.spawn_spare(self.scope));
        }
    }

    /// Also tells whether it was summoned.
    fn linger(&self, mut state: Locked<'scope, 'a>) -> (Locked<'scope, 'a>, bool) {
        let summons = &self.shared.summons;
        let seen = summons.load(Relaxed);
        state.lingering += 1;
        let lock = state.unlock();
        let is_summoned = self.call.spin_until(|| summons.load(Relaxed) != seen);
        let mut state = lock.lock();
        state.lingering -= 1;
        (state, is_summoned)
    }

    #[cold]
    fn watch(
        &self,
        mut state: Locked<'scope, 'a>,
        here: usize,
        period: Duration,
    ) -> Locked<'scope, 'a> {
        let seen = state.board.progress();
        state.watcher = Some(here);
        state.runners -= 1;
        let wait = Wait::new(Reason::Sleep).until(self.call.deadline_after(period));
        (self.call).wait_in(
            state,
            |state| &mut state.watching,
            (),
            wait.cancellable(false),
        );
        let mut state = self.shared.state.lock();
        state.runners += 1;
        state.watcher.take_if(|watcher| *watcher == here);
        if state.board.progress() == seen {
            state.board.cut(|_| true, Some(period));
        }
        state
    }

    /// Inside `exclusive`, there may be no worker to start the spare, so the scope must not wait for one.
    fn withdraw_spare(&mut self) {
        let (worker, spare) = (worker_of(&self.call), self.spare.take());
        if let Some(spare) = spare.filter(|spare: &Thread| worker.can_refuse(spare.task())) {
            worker.refuse(spare.task());
        }
    }
}
