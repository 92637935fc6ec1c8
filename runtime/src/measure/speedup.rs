//! Timing a job in sequential mode and on each number of workers.

use std::hint::black_box;
use std::io;
use std::time::{Duration, Instant};

use super::report::{Mode, Run, SpeedupReport};
use crate::Runtime;
use crate::scheduler::Config;

/// How many workers may sleep between their runs. Runtimes beyond that last for one round.
const KEPT_WORKERS: usize = 512;

/// Times `job` in sequential mode and on each number of workers, up to that of [`Runtime::new`].
///
/// Each mode gets one run to warm up and five that count. [`Speedup`] has the settings.
///
/// ```
/// let report = greenfork::measure::speedup(|| {
///     greenfork::par::for_each(0..10_000, |i| _ = std::hint::black_box(i.isqrt()));
/// });
/// println!("{report}");
/// ```
///
/// # Panics
///
/// If `job` does, or if a runtime cannot start.
#[track_caller]
pub fn speedup(job: impl Fn() + Sync) -> SpeedupReport {
    match Speedup::new().run(job) {
        Ok(report) => report,
        Err(error) => panic!("speedup: {error}"),
    }
}

/// A [`speedup`] measurement, with settings.
///
/// The modes take turns, a run each, so that a drift in the machine's speed touches them all alike.
/// A run is timed from the job's start on a worker to its return.
///
/// ```
/// use greenfork::measure::{Mode, Speedup};
///
/// let report = Speedup::new().name("sort").workers([1, 4]).repeats(3).run_with(
///     || (0..10_000).map(|i| i * 7919 % 1000).collect::<Vec<u32>>(),
///     |mut values| greenfork::par::sort(&mut values),
/// )?;
/// assert_eq!(report.timing(Mode::Workers(4)).unwrap().times().len(), 3);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "a measurement does nothing until it is run"]
pub struct Speedup {
    name: String,
    workers: Option<Vec<usize>>,
    repeats: usize,
    warm_ups: usize,
}

impl Default for Speedup {
    fn default() -> Self {
        Self {
            name: String::new(),
            workers: None,
            repeats: 5,
            warm_ups: 1,
        }
    }
}

impl Speedup {
    /// The settings of [`speedup`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the job in the report.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..self
        }
    }

    /// Sets the numbers of workers to try, each from 1 to 1024. They are reported in rising order.
    pub fn workers(self, counts: impl IntoIterator<Item = usize>) -> Self {
        Self {
            workers: Some(counts.into_iter().collect()),
            ..self
        }
    }

    /// Sets how many runs count in each mode, at least 1. The default is 5.
    pub fn repeats(self, repeats: usize) -> Self {
        Self { repeats, ..self }
    }

    /// Sets how many runs come before those, and do not count. The default is 1.
    pub fn warm_ups(self, warm_ups: usize) -> Self {
        Self { warm_ups, ..self }
    }

    /// Measures `job`.
    ///
    /// # Errors
    ///
    /// If a setting or `GREENFORK_WORKERS` is out of range, or a runtime cannot start.
    ///
    /// # Panics
    ///
    /// If `job` does.
    pub fn run(&self, job: impl Fn() + Sync) -> io::Result<SpeedupReport> {
        self.run_with(|| (), |()| job())
    }

    /// As [`run`](Self::run), and gives each run an input from `set_up`. Neither that nor dropping
    /// what `job` returns is timed.
    ///
    /// # Errors
    ///
    /// As [`run`](Self::run).
    pub fn run_with<I: Send, O>(
        &self,
        mut set_up: impl FnMut() -> I,
        job: impl Fn(I) -> O + Sync,
    ) -> io::Result<SpeedupReport> {
        self.measure(Mode::Sequential, |runtime| {
            let runtime = runtime.expect("only the serial mode has no runtime");
            run_on(runtime, set_up(), &job)
        })
    }

    /// As [`run_with`](Self::run_with), and also times `serial` on the calling thread. That is the
    /// same job written as a plain function, which shows what forking costs.
    ///
    /// # Errors
    ///
    /// As [`run`](Self::run).
    pub fn run_beside_serial<I: Send, O>(
        &self,
        mut set_up: impl FnMut() -> I,
        mut serial: impl FnMut(I) -> O,
        job: impl Fn(I) -> O + Sync,
    ) -> io::Result<SpeedupReport> {
        self.measure(Mode::Serial, |runtime| match runtime {
            Some(runtime) => run_on(runtime, set_up(), &job),
            None => Run {
                time: time(set_up(), &mut serial),
                steals: 0,
            },
        })
    }

    /// Has `run` called for `first` and each mode after it.
    fn measure(
        &self,
        first: Mode,
        mut run: impl FnMut(Option<&Runtime>) -> Run,
    ) -> io::Result<SpeedupReport> {
        let modes = self.modes_from(first)?;
        let mut runs: Vec<Vec<Run>> = vec![Vec::new(); modes.len()];
        let mut kept: Vec<Option<Runtime>> = Vec::new();
        let mut workers = 0;
        for _ in 0..self.repeats {
            for (index, &mode) in modes.iter().enumerate() {
                if let Some(runtime) = kept.get(index) {
                    runs[index].push(run(runtime.as_ref()));
                    continue;
                }
                let runtime = start(mode)?;
                for _ in 0..self.warm_ups {
                    run(runtime.as_ref());
                }
                runs[index].push(run(runtime.as_ref()));
                workers += mode.workers();
                if workers <= KEPT_WORKERS {
                    kept.push(runtime);
                }
            }
        }
        let results = modes.into_iter().zip(runs).collect();
        Ok(SpeedupReport::new(self.name.clone(), results))
    }

    /// Checks the settings, so that none fails after minutes of measuring.
    fn modes_from(&self, first: Mode) -> io::Result<Vec<Mode>> {
        let invalid = |message| Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        if self.repeats == 0 {
            return invalid("repeats must be at least 1, not 0");
        }
        let counts = match &self.workers {
            Some(counts) if counts.is_empty() => {
                return invalid("workers must list at least one count");
            }
            Some(counts) => counts.clone(),
            None => (1..=Config::new(None, None)?.workers).collect(),
        };
        let mut modes = vec![first, Mode::Sequential];
        for count in counts {
            modes.push(Mode::Workers(Config::new(Some(count), None)?.workers));
        }
        modes.sort();
        modes.dedup();
        Ok(modes)
    }
}

fn start(mode: Mode) -> io::Result<Option<Runtime>> {
    match mode {
        Mode::Serial => Ok(None),
        Mode::Sequential => Runtime::sequential().map(Some),
        Mode::Workers(count) => Runtime::builder().workers(count).build().map(Some),
    }
}

fn run_on<I: Send, O>(runtime: &Runtime, input: I, job: &(impl Fn(I) -> O + Sync)) -> Run {
    let steals_before = runtime.stats().steals;
    let time = runtime.run(|| time(input, job));
    Run {
        time,
        steals: runtime.stats().steals - steals_before,
    }
}

fn time<I, O>(input: I, job: impl FnOnce(I) -> O) -> Duration {
    let start = Instant::now();
    let _output = black_box(job(black_box(input)));
    start.elapsed()
}
