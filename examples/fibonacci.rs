//! A fork at every call and almost no work: a measure of what forking costs.

use std::process::ExitCode;

use greenfork_examples::{Comparison, Result, check, timed};

/// Computes a Fibonacci number by naive recursion, in sequential mode and on every core.
#[derive(clap::Parser)]
struct Options {
    /// Which number to compute; each step up takes 1.6 times as long
    #[arg(short, long, default_value_t = 32, value_parser = clap::value_parser!(u32).range(..=92))]
    size: u32,

    /// Spawn two green threads at every call instead of using `join`
    #[arg(short, long)]
    threads: bool,

    #[command(flatten)]
    comparison: Comparison,
}

pub fn with_join(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (first, second) = greenfork::join(|| with_join(n - 1), || with_join(n - 2));
    first + second
}

fn with_threads(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let first = greenfork::spawn(move || with_threads(n - 1));
    let second = greenfork::spawn(move || with_threads(n - 2));
    second.join().unwrap() + first.join().unwrap()
}

fn run(options: Options) -> Result {
    let fibonacci = if options.threads {
        with_threads
    } else {
        with_join
    };
    let (expected, _) = (0..options.size).fold((0, 1), |(this, next), _| (next, this + next));

    let title = format!("Fibonacci number {} is {expected}", options.size);
    options.comparison.report(&title, |runtime| {
        let (result, time) = timed(runtime, || fibonacci(options.size));
        check(result == expected, "the recursion gives another number")?;
        Ok(time)
    })
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
