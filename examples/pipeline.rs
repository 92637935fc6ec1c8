//! Three stages of green threads, connected by bounded channels:
//!
//! ```text
//! numbers --> testers (several) --> counter
//! ```
//!
//! A full channel suspends its sender, so a fast stage cannot run away from a slow one. Each stage
//! ends when the one before it has dropped its senders.

use std::process::ExitCode;

use greenfork::sync::channel;
use greenfork_examples::{Comparison, Result, check, filled, timed};

/// Counts primes in a pipeline, in sequential mode and on every core.
#[derive(clap::Parser)]
struct Options {
    /// Count the primes below this number
    #[arg(short, long, default_value_t = 2_000_000)]
    size: u32,

    /// Green threads in the middle stage
    #[arg(short, long, default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    testers: u16,

    /// Messages that each channel holds; 0 makes every send a rendezvous
    #[arg(short, long, default_value_t = 16)]
    capacity: u16,

    #[command(flatten)]
    comparison: Comparison,
}

/// Numbers in a message: enough work to outweigh the sending.
const BATCH: u32 = 1000;

fn count_primes(limit: u32, testers: u16, capacity: usize) -> usize {
    // Any tester will do, so a batch goes to one whose worker is free.
    let (batch_sender, batches) = channel::work_queue(capacity);
    let (prime_sender, primes) = channel::bounded(capacity);
    greenfork::scope(|scope| {
        scope.spawn(move || {
            for start in (0..limit).step_by(BATCH as usize) {
                let batch = start..limit.min(start.saturating_add(BATCH));
                batch_sender
                    .send(batch)
                    .expect("the testers outlive this stage");
            }
        });
        for _ in 0..testers {
            let (batches, prime_sender) = (batches.clone(), prime_sender.clone());
            scope.spawn(move || {
                for batch in batches {
                    let found: Vec<u32> = batch.filter(|&number| is_prime(number)).collect();
                    prime_sender
                        .send(found)
                        .expect("the counter outlives this stage");
                }
            });
        }
        drop(prime_sender);
        primes.iter().map(|found| found.len()).sum()
    })
}

fn is_prime(number: u32) -> bool {
    number >= 2 && (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor))
}

/// The same count by the sieve of Eratosthenes.
fn sieve(limit: usize) -> Result<usize> {
    let mut is_composite = filled(limit, || false)?;
    for factor in 2..=limit.isqrt() {
        (factor * factor..limit)
            .step_by(factor)
            .for_each(|multiple| is_composite[multiple] = true);
    }
    Ok(is_composite
        .iter()
        .skip(2)
        .filter(|&&composite| !composite)
        .count())
}

fn run(options: Options) -> Result {
    let Options {
        size,
        testers,
        capacity,
        comparison,
    } = options;
    let expected = sieve(size as usize)?;

    comparison.report(
        &format!("There are {expected} primes below {size}"),
        |runtime| {
            let (count, time) = timed(runtime, || count_primes(size, testers, capacity.into()));
            check(count == expected, "the pipeline and the sieve disagree")?;
            Ok(time)
        },
    )
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
