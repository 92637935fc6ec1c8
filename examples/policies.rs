//! What each scheduling policy does for a thread that sleeps and wakes among compute hogs.

use std::hint::black_box;
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use greenfork::{Policy, Runtime};
use greenfork_examples::{Result, check};

/// Prints how late a sleeper wakes, and how evenly hogs share the CPU, under each policy.
#[derive(clap::Parser)]
struct Options {
    /// Threads that compute without pause
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=1000))]
    hogs: u16,

    /// Seconds to run each policy for
    #[arg(short, long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,

    /// The time slice, in microseconds
    #[arg(long, default_value_t = 1000)]
    slice: u64,

    /// Worker threads
    #[arg(short, long, default_value_t = 1)]
    workers: usize,
}

const NAP: Duration = Duration::from_millis(2);

/// Computes until told to stop, and returns how much it got done.
fn hog(stop: &AtomicBool) -> u64 {
    let mut rounds = 0;
    while !stop.load(Relaxed) {
        black_box((0..1000).map(black_box).sum::<u64>());
        rounds += 1;
        // Gives way if the time slice is over.
        greenfork::checkpoint();
    }
    rounds
}

/// Takes naps for `duration`, and returns how long each one really lasted.
fn sleeper(duration: Duration) -> Vec<Duration> {
    let (start, mut naps) = (Instant::now(), Vec::new());
    while naps.is_empty() || start.elapsed() < duration {
        let asleep = Instant::now();
        greenfork::sleep(NAP);
        naps.push(asleep.elapsed());
    }
    naps
}

fn compete(hogs: u16, duration: Duration) -> (Vec<Duration>, Vec<u64>) {
    let stop = AtomicBool::new(false);
    greenfork::scope(|scope| {
        let hogs: Vec<_> = (0..hogs).map(|_| scope.spawn(|| hog(&stop))).collect();
        let naps = sleeper(duration);
        stop.store(true, Relaxed);
        (
            naps,
            hogs.into_iter().map(|hog| hog.join().unwrap()).collect(),
        )
    })
}

fn run(options: Options) -> Result {
    let policies = [Policy::WorkStealing, Policy::RoundRobin, Policy::Mlfq];
    for (row, policy) in policies.into_iter().enumerate() {
        let runtime = Runtime::builder()
            .workers(options.workers)
            .time_slice(Duration::from_micros(options.slice))
            .policy(policy)
            .build()?;
        if row == 0 {
            println!(
                "{:<14}{:>20}{:>20}",
                "", "sleeper's latency", "a hog's share"
            );
            println!(
                "{:<14}{:>10}{:>10}{:>10}{:>10}",
                "policy", "median", "99th", "least", "most"
            );
        }
        let duration = Duration::from_secs(options.seconds);
        let (mut naps, mut progress) = runtime.run(|| compete(options.hogs, duration));
        naps.sort();
        progress.sort();
        check(naps[0] >= NAP, "the sleeper woke early")?;

        let latency = |percentile: usize| naps[naps.len() * percentile / 100] - NAP;
        let share =
            |rank: usize| 100.0 * progress[rank] as f64 / progress.iter().sum::<u64>() as f64;
        let (name, least, most) = (format!("{policy:?}"), share(0), share(progress.len() - 1));
        println!(
            "{name:<14}{:>10.1?}{:>10.1?}{least:>9.1}%{most:>9.1}%",
            latency(50),
            latency(99)
        );
    }
    Ok(())
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
