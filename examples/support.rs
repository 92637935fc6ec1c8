//! What the examples share: options, timing and error reporting.

use std::error::Error;
use std::io;
use std::num::NonZero;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use greenfork::Runtime;

/// The result of anything that can fail in an example.
pub type Result<T = ()> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// Parses the command line, runs `example`, and prints its error, if any.
pub fn main<Options: clap::Parser>(example: impl FnOnce(Options) -> Result) -> ExitCode {
    match example(Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Fails with `message` unless `condition` holds.
pub fn check(condition: bool, message: &str) -> Result {
    if condition {
        Ok(())
    } else {
        Err(message.into())
    }
}

/// A vector of `length` values, or an error if there is no room for it. Every page is written, so
/// that no page fault falls in a later timing.
pub fn filled<T>(length: usize, value: impl FnMut() -> T) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(length)
        .map_err(|_| format!("not enough memory for {length} values: choose a smaller --size"))?;
    values.resize_with(length, value);
    Ok(values)
}

/// The option that sizes the runtime.
#[derive(clap::Args)]
pub struct Workers {
    /// Worker threads [default: GREENFORK_WORKERS, else one for each CPU]
    #[arg(short, long)]
    workers: Option<usize>,
}

impl Workers {
    /// Starts a runtime of that size.
    pub fn runtime(&self) -> io::Result<Runtime> {
        match self.workers {
            Some(workers) => Runtime::builder().workers(workers).build(),
            None => Runtime::new(),
        }
    }
}

/// The options of an example that measures its speedup.
#[derive(clap::Args)]
pub struct Comparison {
    #[command(flatten)]
    workers: Workers,

    /// Runs in each mode, of which the fastest counts
    #[arg(short, long, default_value = "3")]
    runs: NonZero<u32>,
}

impl Comparison {
    /// Calls `trial` in sequential mode and on the workers, and prints the times that it returns
    /// and their ratio.
    pub fn report(
        &self,
        title: &str,
        mut trial: impl FnMut(&Runtime) -> Result<Duration>,
    ) -> Result {
        let (sequential, parallel) = (Runtime::sequential()?, self.workers.runtime()?);
        println!("{title}");
        let (mut sequential_time, mut parallel_time) = (Duration::MAX, Duration::MAX);
        for _ in 0..self.runs.get() {
            sequential_time = sequential_time.min(trial(&sequential)?);
            parallel_time = parallel_time.min(trial(&parallel)?);
        }
        let workers = match parallel.run(greenfork::worker_count) {
            1 => "1 worker".to_owned(),
            count => format!("{count} workers"),
        };
        let speedup = sequential_time.div_duration_f64(parallel_time);
        for (mode, time) in [("sequential", sequential_time), (&workers, parallel_time)] {
            println!("  {mode:<12}{:>9.2} ms", time.as_secs_f64() * 1e3);
        }
        println!("  {:<12}{speedup:>9.2} x", "speedup");
        println!("Every result is correct.");
        Ok(())
    }
}

/// Runs `job` on `runtime`, and returns its result and how long it took.
pub fn timed<T: Send>(runtime: &Runtime, job: impl FnOnce() -> T + Send) -> (T, Duration) {
    let start = Instant::now();
    (runtime.run(job), start.elapsed())
}
