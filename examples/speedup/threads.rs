//! Time against number of threads, for green threads and for OS threads.

use std::fmt;
use std::hint::black_box;
use std::io;
use std::time::{Duration, Instant};

use greenfork::Runtime;
use greenfork_examples::Result;

use crate::progress;

pub const COUNTS: [usize; 7] = [1, 3, 10, 30, 100, 300, 1000];
const YIELDS: usize = 100;
const LOCKS: usize = 10_000;

pub const ALL: [Activity; 3] = [
    Activity {
        title: "create and join",
        green: || (),
        os: || (),
    },
    Activity {
        title: "create, yield 100 times, join",
        green: || (0..YIELDS).for_each(|_| greenfork::yield_now()),
        os: || (0..YIELDS).for_each(|_| std::thread::yield_now()),
    },
    Activity {
        title: "create, lock 10,000 times, join",
        green: || {
            static TOTAL: greenfork::sync::Mutex<u64> = greenfork::sync::Mutex::new(0);
            (0..LOCKS).for_each(|_| *TOTAL.lock() += black_box(1));
        },
        os: || {
            static TOTAL: std::sync::Mutex<u64> = std::sync::Mutex::new(0);
            (0..LOCKS).for_each(|_| *TOTAL.lock().unwrap() += black_box(1));
        },
    },
];

/// What each thread does between being spawned and being joined.
pub struct Activity {
    title: &'static str,
    green: fn(),
    os: fn(),
}

/// The median times of one activity, for each of [`COUNTS`].
pub struct Curve {
    pub title: &'static str,
    pub green: Vec<Duration>,
    pub os: Vec<Duration>,
}

impl Activity {
    pub fn measure(&self, runtime: &Runtime, budget: Duration) -> Result<Curve> {
        let bar = progress(self.title, COUNTS.len())?;
        let mut curve = Curve {
            title: self.title,
            green: Vec::new(),
            os: Vec::new(),
        };
        for count in COUNTS {
            let until = Instant::now() + budget / COUNTS.len() as u32;
            let (mut green, mut os) = (Vec::new(), Vec::new());
            while green.len() < 3 || Instant::now() < until {
                green.push(runtime.run(|| self.time_green(count))?);
                os.push(self.time_os(count)?);
            }
            curve.green.push(median(green));
            curve.os.push(median(os));
            bar.inc(1);
        }
        Ok(curve)
    }

    fn time_green(&self, count: usize) -> Result<Duration> {
        let start = Instant::now();
        let threads = Vec::from_iter((0..count).map(|_| greenfork::spawn(self.green)));
        threads.into_iter().try_for_each(|thread| thread.join())?;
        Ok(start.elapsed())
    }

    fn time_os(&self, count: usize) -> Result<Duration> {
        let start = Instant::now();
        let threads = (0..count)
            .map(|_| std::thread::Builder::new().spawn(self.os))
            .collect::<io::Result<Vec<_>>>()
            .map_err(|error| format!("cannot start {count} OS threads: {error}"))?;
        for thread in threads {
            thread.join().map_err(|_| "an OS thread panicked")?;
        }
        Ok(start.elapsed())
    }
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.title)?;
        write!(
            f,
            "{:>7} {:>10} {:>10} {:>11}",
            "threads", "green", "OS", "OS / green"
        )?;
        for ((count, green), os) in COUNTS.iter().zip(&self.green).zip(&self.os) {
            let ratio = os.div_duration_f64(*green);
            write!(f, "\n{count:>7} {green:>10.2?} {os:>10.2?} {ratio:>10.1}x")?;
        }
        Ok(())
    }
}
