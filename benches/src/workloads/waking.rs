//! Getting a whole pool to work.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::contenders::ForkJoin;
use crate::process;
use crate::sample::{Sample, Sampler, nanoseconds};

/// Returns once the process has used next to no CPU for a while. Hundreds of workers on a few cores
/// can take a long time to stop spinning, and until then they need no waking.
fn wait_until_idle() {
    const PERIOD: Duration = Duration::from_millis(20);
    loop {
        let before = process::cpu_time();
        sleep(PERIOD);
        if process::cpu_time() - before < PERIOD / 20 {
            return;
        }
    }
}

/// Gives an idle pool a tree of `join`s with a leaf for each of its `workers`. The figure is the
/// time until the last leaf starts.
///
/// A leaf sleeps in the kernel, which holds its worker but no core, so a few cores can stand in
/// for many.
pub fn all_busy<P: ForkJoin>(pool: P, workers: u64) -> Sampler {
    /// Returns how many leaves ran, and when the last started.
    fn tree<P: ForkJoin>(scope: &mut P::Scope<'_>, leaves: u64, hold: Duration) -> (u64, Instant) {
        if leaves == 1 {
            let started = Instant::now();
            sleep(hold);
            return (1, started);
        }
        let (left, right) = P::join(
            scope,
            |scope| tree::<P>(scope, leaves / 2, hold),
            |scope| tree::<P>(scope, leaves - leaves / 2, hold),
        );
        (left.0 + right.0, left.1.max(right.1))
    }
    // A figure above this means that some worker ran two leaves.
    let hold = Duration::from_micros(300 * workers);
    Box::new(move || {
        wait_until_idle();
        let start = Instant::now();
        let (leaves, last) = pool.enter(|scope| tree::<P>(scope, workers, hold));
        Sample::new(leaves, nanoseconds(last - start))
    })
}
