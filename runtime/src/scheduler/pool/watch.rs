//! Noticing a *stall*: a worker that stays blocked in the kernel while threads wait for it.
//!
//! Whoever makes a thread wait for a busy worker asks the [ticker](crate::scheduler::time::Ticker) for
//! ticks already. So the watch rides on those, costs the workers nothing more, and is silent in an idle
//! pool. Where the ticker would give up on a worker that does not answer, the watch has it come back a few
//! times before a report is due. A pool with no time slices has a ticker for this alone.
//!
//! The ticker itself only reads a clock and `/proc`. Who waits for a blocked worker takes a dump to tell, which is slow
//! with many threads, so that is a *survey* on a kernel thread of its own.
//!
//! Everything that it reads may be out of date. A race costs a look, or at worst a report.

use std::collections::HashSet;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::{Pool, Remote};
use crate::scheduler::heuristics::tuning::{
    BLOCKED_CPU_SHARE, FEWEST_STALL_LOOKS, MAX_POLL_CPU_TIME, STALL_LOOKS, WATCH_BEAT,
};
use crate::scheduler::inspect::{
    DeadlockSubscriber, Dump, Stall, StallHook, ThreadId, ThreadInfo, ThreadState, explain_stalls,
    report_stall, subscribe_to_deadlocks,
};
use crate::scheduler::time::Moment;
use crate::sys::{lock::Mutex, thread::KernelThread};

impl Pool {
    /// The life of the ticker's kernel thread. It reports the stalls that last for `stall_timeout`, if any.
    pub(crate) fn run_ticker(
        self: &Arc<Self>,
        stall_timeout: Option<Duration>,
        hook: Option<StallHook>,
    ) {
        let beat = self.config.time_slice.unwrap_or(WATCH_BEAT);
        let Some(stall_timeout) = stall_timeout else {
            // Though unused, `hook` lasts until the ticks are over, as its destructor may take any time.
            let tick = |worker: usize| match self.config.time_slice {
                Some(_) => _ = self.tick(worker),
                None => self.ticker.stop(worker),
            };
            return self.ticker.run(beat, tick, || self.poll_callers());
        };
        let watch = Arc::new(Watch {
            pool: self.clone(),
            stall_timeout,
            hook,
            workers: Mutex::new(self.remotes.iter().map(|_| Watched::default()).collect()),
            surveying: Mutex::default(),
        });
        let _subscription = subscribe_to_deadlocks(watch.clone());
        let mut switches = vec![0; self.remotes.len()];
        self.ticker.run(
            beat,
            |worker| watch.tick(worker, &mut switches[worker]),
            || self.poll_callers(),
        );
    }
}

struct Watch {
    pool: Arc<Pool>,
    stall_timeout: Duration,
    hook: Option<StallHook>,
    /// The ticker never waits for this.
    workers: Mutex<Box<[Watched]>>,
    /// Surveys take turns, so that there is one dump in memory and one core at work.
    surveying: Mutex<()>,
}

impl DeadlockSubscriber for Watch {
    fn has_live_threads(&self) -> bool {
        self.pool.finished() != self.pool.spawned()
    }

    fn collect_dump(&self) -> Dump {
        self.pool.dump()
    }

    fn get_hook(&self) -> Option<StallHook> {
        self.hook.clone()
    }
}

/// What has been seen of a worker since it last switched threads.
#[derive(Default)]
struct Watched {
    switches: u64,
    next_look: Moment,
    /// When its CPU time was last read, and what that was.
    reading: Option<(Moment, Duration)>,
    /// How often it had blocked by then. The first reading omits it, as most workers never need a second.
    sleep_count: Option<u64>,
    suspicion: Option<Suspicion>,
    has_survey: bool,
    /// Once reported, the workers that make up the stall, each with its count of switches.
    reported: Vec<(usize, u64)>,
}

/// At each of its `looks`, the worker was blocked with all these threads `behind` it.
struct Suspicion {
    since: Moment,
    looks: u32,
    behind: HashSet<ThreadId>,
}

impl Watch {
    /// `switches` is the worker's count at its last tick.
    fn tick(self: &Arc<Self>, worker: usize, switches: &mut u64) {
        let (pool, remote) = (&self.pool, &self.pool.remotes[worker]);
        let has_switched = mem::replace(switches, remote.switches()) != *switches;
        let is_silent = match pool.config.time_slice {
            Some(_) => pool.tick(worker),
            None => (!has_switched).then(|| pool.ticker.stop(worker)).is_some(),
        };
        // The ticks have stopped by now, so a thread that the look misses asks for them again.
        if is_silent && remote.is_busy() {
            pool.ticker.recall(worker, self.look(worker, *switches));
        }
    }

    /// Looks at `worker` if that is due, and returns when to come back.
    fn look(self: &Arc<Self>, worker: usize, switches: u64) -> Moment {
        let now = Moment::now();
        let Some(mut workers) = self.workers.try_lock() else {
            return now;
        };
        let watched = &mut workers[worker];
        if watched.switches != switches {
            *watched = Watched {
                switches,
                has_survey: watched.has_survey,
                ..Watched::default()
            };
        }
        if now < watched.next_look {
            return watched.next_look;
        }
        let next = now.after(self.stall_timeout / STALL_LOOKS);
        watched.next_look = next;
        if watched.has_survey {
            return next;
        }
        if watched.is_reported(&self.pool) || !watched.is_blocked(&self.pool.remotes[worker], now) {
            watched.suspicion = None;
            return next;
        }
        let watch = self.clone();
        let survey = move || watch.survey(worker, switches);
        watched.has_survey = KernelThread::spawn("greenfork-watch".to_owned(), survey).is_ok();
        // A survey makes the recall itself.
        if watched.has_survey {
            Moment::NEVER
        } else {
            next
        }
    }

    /// Finishes the look at a `worker` that was blocked after so many `switches`.
    fn survey(&self, worker: usize, switches: u64) {
        let _turn = self.surveying.lock();
        let (remote, dump) = (&self.pool.remotes[worker], self.pool.dump());
        let (mut workers, now) = (self.workers.lock(), Moment::now());
        workers[worker].has_survey = false;
        if !remote.is_busy() {
            return;
        }
        if remote.switches() != switches {
            return self.pool.ticker.recall(worker, now);
        }
        let (earlier, mut next) = (workers[worker].suspicion.take(), workers[worker].next_look);
        let behind = self.behind(&workers, worker, &dump);
        let behind: HashSet<ThreadId> = behind.map(ThreadInfo::id).collect();
        if !behind.is_empty() {
            let suspicion = Suspicion::extend(earlier, behind, now);
            let is_due = suspicion.looks >= FEWEST_STALL_LOOKS
                && now.since(suspicion.since) >= self.stall_timeout;
            workers[worker].suspicion = Some(suspicion);
            if is_due {
                self.report(&mut workers, dump, now);
            }
        } else if !dump.threads().iter().any(is_new) {
            // The other workers may yet block too, and a timer comes due with nobody to ask for ticks.
            next = next.max(remote.timers.earliest());
        }
        self.pool.ticker.recall(worker, next);
    }

    /// The threads that could run if `worker` were free. Those that have not started count if every
    /// worker is blocked, and no report has named them.
    fn behind<'dump>(
        &self,
        workers: &[Watched],
        worker: usize,
        dump: &'dump Dump,
    ) -> impl Iterator<Item = &'dump ThreadInfo> + use<'dump> {
        let is_blocked = |remote: &Remote| remote.is_running() && remote.activity.is_asleep();
        let counts_new = !workers
            .iter()
            .any(|watched| watched.is_reported(&self.pool))
            && self.pool.remotes.iter().all(is_blocked);
        dump.threads().iter().filter(move |thread| {
            let can_run =
                thread.state() == ThreadState::Ready || thread.wakes_in() == Some(Duration::ZERO);
            can_run && thread.worker() == Some(worker) && !thread.has_worker_now()
                || counts_new && is_new(thread)
        })
    }

    /// One report covers every worker under suspicion, as one lock often blocks them all.
    fn report(&self, workers: &mut [Watched], dump: Dump, now: Moment) {
        let stall_of = |(worker, watched): (usize, &Watched)| {
            let is_current = watched.switches == self.pool.remotes[worker].switches();
            let suspicion = watched
                .suspicion
                .as_ref()
                .filter(|_| is_current && !watched.is_reported(&self.pool))?;
            let behind: Vec<&ThreadInfo> = self.behind(workers, worker, &dump).collect();
            let length = now.since(suspicion.since);
            (!behind.is_empty()).then_some(Stall {
                worker,
                length,
                behind,
            })
        };
        let stalls: Vec<Stall<'_>> = workers.iter().enumerate().filter_map(stall_of).collect();
        let makers = |stall: &Stall<'_>| {
            // Any worker can take the threads that have not started.
            let needs_all = stall.behind.iter().all(|thread| is_new(thread));
            let counts = self.pool.remotes.iter().map(Remote::switches).enumerate();
            let counts = counts.filter(|&(worker, _)| needs_all || worker == stall.worker);
            (stall.worker, counts.collect())
        };
        let stalled: Vec<(usize, Vec<(usize, u64)>)> = stalls.iter().map(makers).collect();
        let preface = explain_stalls(&dump, &stalls, self.pool.config.embedder.is_some());
        // If no kernel thread can start, the next look tries again.
        if !stalled.is_empty()
            && report_stall(dump.with_preface(preface), self.hook.clone()).is_ok()
        {
            for (worker, makers) in stalled {
                workers[worker].reported = makers;
                workers[worker].suspicion = None;
            }
        }
    }
}

fn is_new(thread: &ThreadInfo) -> bool {
    thread.state() == ThreadState::New
}

impl Watched {
    /// Whether a stall that has been reported still lasts. No tick need have come since its end.
    fn is_reported(&self, pool: &Pool) -> bool {
        let has_stayed = |&(worker, count): &(usize, u64)| pool.remotes[worker].switches() == count;
        !self.reported.is_empty() && self.reported.iter().all(has_stayed)
    }

    /// Whether the worker has hardly run since the last call, and not for want of a core, or has only polled
    /// between sleeps.
    fn is_blocked(&mut self, remote: &Remote, now: Moment) -> bool {
        let reading = remote.activity.cpu_time().map(|time| (now, time));
        let Some(((then, before), (_, after))) =
            mem::replace(&mut self.reading, reading).zip(reading)
        else {
            return false;
        };
        let cpu_time: Duration = after.saturating_sub(before);
        let sleep_count: Option<u64> = remote.activity.read_sleep_count();
        let is_polling: bool = (mem::replace(&mut self.sleep_count, sleep_count).zip(sleep_count))
            .is_some_and(|(old, new): (u64, u64)| {
                cpu_time < MAX_POLL_CPU_TIME * new.saturating_sub(old) as u32
            });
        is_polling || cpu_time < now.since(then) / BLOCKED_CPU_SHARE && remote.activity.is_asleep()
    }
}

impl Suspicion {
    /// Adds a look, or starts anew if the `earlier` threads have all gone elsewhere.
    fn extend(earlier: Option<Self>, behind: HashSet<ThreadId>, now: Moment) -> Self {
        match earlier.filter(|earlier| !earlier.behind.is_disjoint(&behind)) {
            Some(earlier) => Self {
                looks: earlier.looks + 1,
                behind: &earlier.behind & &behind,
                ..earlier
            },
            None => Self {
                since: now,
                looks: 1,
                behind,
            },
        }
    }
}
