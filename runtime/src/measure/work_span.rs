//! A job's total work and critical path.

use std::any::Any;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::ledger::{Ledger, Overhead, Totals};
use super::stopwatch::Stopwatch;
use crate::scheduler::{Config, Event, Observer};
use crate::sys::lock::Mutex;
use crate::task::Record;
use crate::wait::Call;
use crate::{Runtime, join, spawn};

/// The machines for which a report predicts.
const CORES: [usize; 3] = [4, 16, 64];
/// The overhead is the median over this many trees of empty forks, of this depth.
const CALIBRATIONS: usize = 31;
const CALIBRATION_DEPTH: u32 = 7;
/// The span is a maximum, so the worst interrupt of the run is in it. Below this, that shows.
const SHORT_SPAN: Duration = Duration::from_millis(3);
/// If measuring costs this many times the work, the error of the calibration can exceed the work.
const MAX_OVERHEAD_RATIO: u32 = 4;

/// Runs `job` once, on one worker, and measures how much parallelism it has.
///
/// The *work* is the CPU time of all its threads, detached ones too. The *span* is the longest chain
/// of that work through [`join`], [`spawn`](crate::spawn), [`scope`](crate::scope) and
/// [`par`](crate::par): the time that the job would take on unlimited cores. Waits, sleeps and [`blocking`](crate::blocking) calls count
/// as neither, and the order that locks and channels impose is not part of the span.
///
/// ```
/// use std::hint::black_box;
///
/// let leaf = || (0..1_000_000).map(black_box).sum::<u64>();
/// let shape = greenfork::measure::work_span(|| {
///     greenfork::join(leaf, leaf);
/// });
/// assert!(shape.span() < shape.work());
/// println!("{shape}");
/// ```
///
/// # Panics
///
/// If `job` does, if a `GREENFORK_` variable is invalid, or if the worker's kernel thread cannot start.
#[track_caller]
pub fn work_span(job: impl FnOnce() + Send) -> WorkSpan {
    let meter = Arc::new(Meter::default());
    let config = Config {
        observer: Some(meter.clone()),
        ..Config::sequential()
    };
    let runtime = (config.with_stack_size(None).and_then(Runtime::launch))
        .unwrap_or_else(|error| panic!("work_span: {error}"));
    meter.restart(runtime.run(|| meter.calibrate()));
    runtime.run(job);
    drop(runtime);
    WorkSpan::new(meter.totals())
}

#[derive(Default)]
pub(crate) struct Meter(Mutex<Readings>);

#[derive(Default)]
struct Readings {
    stopwatch: Stopwatch,
    ledger: Ledger,
}

impl Meter {
    /// The meter of the caller's runtime, if [`work_span`] is measuring it.
    #[inline]
    pub(crate) fn find(call: &Call) -> Option<&Self> {
        let observer: &dyn Any = call.worker()?.pool().config.observer.as_deref()?;
        observer.downcast_ref()
    }

    /// Replaces the length in nanoseconds of the longest chain of work that leads to the caller, and
    /// returns the previous length. It is for code whose dependencies are not forks and joins.
    pub(crate) fn update_path(&self, call: &Call, update: impl FnOnce(f64) -> f64) -> f64 {
        let thread: u64 = call.thread().id();
        self.record(|ledger: &mut Ledger, elapsed: Duration| -> f64 {
            let path: f64 = ledger.end_strand(thread, elapsed, false);
            ledger.set_path(thread, update(path));
            path
        })
    }

    /// Counts work that a parallel run would do and this run does not.
    pub(crate) fn add_parallel_only_work(&self, nanoseconds: f64) {
        self.0.lock().ledger.totals.parallel_only_work += nanoseconds;
    }

    /// Calls `enter` with the time since the previous call.
    fn record<T>(&self, enter: impl FnOnce(&mut Ledger, Duration) -> T) -> T {
        let now: Instant = Instant::now();
        let Readings { stopwatch, ledger } = &mut *self.0.lock();
        let result: T = enter(ledger, stopwatch.lap(now));
        // The bookkeeping is a lap of its own, which nobody is charged for.
        stopwatch.lap(Instant::now());
        result
    }

    /// Measures forks that do nothing, on the watched worker.
    fn calibrate(&self) -> Overhead {
        fn joins(depth: u32) {
            if depth > 0 {
                join(|| joins(depth - 1), || joins(depth - 1));
            }
        }
        fn spawns(depth: u32) {
            if depth > 0 {
                let child = spawn(move || spawns(depth - 1));
                spawns(depth - 1);
                child.join().expect("an empty thread runs");
            }
        }
        let mut overhead = Overhead::default();
        overhead.per_strand = self.median_work(overhead, joins, |totals| totals.strands);
        overhead.per_spawn = self.median_work(overhead, spawns, |totals| totals.forks);
        overhead
    }

    /// The work that `tree` seems to have beyond `overhead`, for each of what `count` counts.
    fn median_work(&self, overhead: Overhead, tree: fn(u32), count: fn(Totals) -> u64) -> f64 {
        let mut samples = [(); CALIBRATIONS].map(|()| {
            self.restart(overhead);
            tree(CALIBRATION_DEPTH);
            let totals = self.totals();
            totals.work / count(totals) as f64
        });
        samples.sort_by(f64::total_cmp);
        samples[CALIBRATIONS / 2]
    }

    fn restart(&self, overhead: Overhead) {
        self.0.lock().ledger = Ledger::with_overhead(overhead);
    }

    fn totals(&self) -> Totals {
        self.0.lock().ledger.totals
    }
}

impl Observer for Meter {
    fn observe(&self, _worker: usize, thread: &Record, event: Event) {
        self.record(|ledger: &mut Ledger, elapsed: Duration| {
            ledger.enter(thread.id(), event, elapsed)
        });
    }

    fn needs_every_join(&self) -> bool {
        true
    }
}

/// What [`work_span`] found. `Display` prints it, with predictions for 4, 16 and 64 cores.
#[derive(Clone, Copy, Debug)]
pub struct WorkSpan {
    work: Duration,
    /// The work that only a parallel run does.
    parallel_only_work: Duration,
    span: Duration,
    forks: u64,
    waits: u64,
    /// What was taken off the work as the cost of measuring it.
    overhead: Duration,
}

impl WorkSpan {
    fn new(totals: Totals) -> Self {
        // At least a nanosecond, so that every ratio is a number.
        let duration = |nanoseconds: f64| Duration::from_nanos(nanoseconds.max(1.0) as u64);
        Self {
            work: duration(totals.work.max(totals.span)),
            parallel_only_work: Duration::from_nanos(totals.parallel_only_work as u64),
            span: duration(totals.span),
            forks: totals.forks,
            waits: totals.waits,
            overhead: duration(totals.deducted),
        }
    }

    /// The CPU time of the whole job.
    pub fn work(&self) -> Duration {
        self.work
    }

    /// The CPU time along its critical path.
    pub fn span(&self) -> Duration {
        self.span
    }

    /// Work over span: the most that any number of cores could speed the job up. It is at least 1.
    ///
    /// It is meaningless for a job that forks too finely to time, which `Display` reports.
    pub fn parallelism(&self) -> f64 {
        self.work.div_duration_f64(self.span)
    }

    /// How many times the job called `join` or spawned a thread.
    pub fn forks(&self) -> u64 {
        self.forks
    }

    /// How many times it was suspended for anything but the end of a thread or a branch.
    pub fn waits(&self) -> u64 {
        self.waits
    }

    /// Predicts the speedup on `cores` cores.
    ///
    /// No schedule beats the upper bound, which is the lesser of `cores` and the parallelism. The
    /// lower is Brent's, for a scheduler that costs nothing and never idles while there is work. It
    /// counts the second pass of a [`scan`](crate::par::scan), and does not allow for locks, channels or memory bandwidth.
    ///
    /// # Panics
    ///
    /// If `cores` is zero.
    #[track_caller]
    pub fn predicted_speedup(&self, cores: usize) -> RangeInclusive<f64> {
        assert!(cores > 0, "cores must be at least 1, not 0");
        let (cores, parallelism) = (cores as f64, self.parallelism());
        let most = cores.min(parallelism);
        let extra_work: f64 = self.parallel_only_work.div_duration_f64(self.span);
        let least: f64 = parallelism / ((parallelism + extra_work - 1.0) / cores + 1.0);
        least.min(most)..=most
    }
}

impl fmt::Display for WorkSpan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "work         {:.2?}", self.work)?;
        if self.forks > 0 && self.overhead > self.work * MAX_OVERHEAD_RATIO {
            writeln!(f, "span         unknown\nparallelism  unknown")?;
            writeln!(f, "forks        {}", self.forks)?;
            return write!(
                f,
                "note: the job forks too finely to time; the work is rough too"
            );
        }
        writeln!(f, "span         {:.2?}", self.span)?;
        writeln!(f, "parallelism  {:.2}", self.parallelism())?;
        writeln!(f, "forks        {}", self.forks)?;
        write!(f, "predicted speedup (not measured):")?;
        for cores in CORES {
            let (least, most) = self.predicted_speedup(cores).into_inner();
            write!(f, "\n  on {cores:>2} cores  {least:.2} to {most:.2}")?;
        }
        if self.waits > 0 {
            write!(
                f,
                "\nnote: the span leaves out waits for locks, channels and time ({} here), so the \
                 speedup may be lower",
                self.waits
            )?;
        }
        if self.forks > 0 && self.overhead > self.work / 3 {
            write!(
                f,
                "\nnote: the job forks too finely to time well; these figures are rough"
            )?;
        } else if self.forks > 0 && self.span < SHORT_SPAN {
            write!(
                f,
                "\nnote: interrupts lengthen so short a span, so the parallelism may be higher"
            )?;
        }
        Ok(())
    }
}

#[cfg(all(test, not(greenfork_loom)))]
#[test]
fn a_report_dominated_by_overhead_gives_no_parallelism() {
    let totals = Totals {
        deducted: 1e8,
        work: -1e6,
        span: 1e5,
        forks: 1_000_000,
        ..Totals::default()
    };
    let text = WorkSpan::new(totals).to_string();
    assert!(text.contains("parallelism  unknown") && !text.contains("predicted"));
}
