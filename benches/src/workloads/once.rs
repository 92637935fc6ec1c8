//! What a process does once, or seldom.

use std::sync::Arc;
use std::{env, thread};

use greenfork::sync::Barrier;

use super::threads::spawn_many;
use crate::contenders::{ForkJoin, Greenfork, Threads};
use crate::sample::{Sample, Sampler};

/// The `join` that starts the global pool, beside `others` kernel threads of the program's own.
pub fn first_join<P: for<'pool> ForkJoin<Scope<'pool> = ()>>(
    workers: usize,
    others: u64,
) -> Sampler {
    for variable in ["GREENFORK_WORKERS", "RAYON_NUM_THREADS"] {
        // SAFETY: a contender has a process of its own, which has no other thread yet.
        unsafe { env::set_var(variable, workers.to_string()) };
    }
    (0..others).for_each(|_| drop(thread::spawn(thread::park)));
    Box::new(move || {
        Sample::time(|| {
            let (left, right) = P::join(&mut (), |()| others / 2, |()| others - others / 2);
            left + right
        })
    })
}

/// Prints a dump of `count` threads that all wait in one place.
pub fn dump(pool: Greenfork, count: u64) -> Sampler {
    let job = move || {
        let end = Arc::new(Barrier::new(count as usize + 1));
        let theirs = Arc::clone(&end);
        let join_all = spawn_many::<Greenfork>(count, move || {
            theirs.wait();
            1
        });
        // On one worker, this starts them all.
        greenfork::yield_now();
        let time = Sample::time(|| greenfork::Handle::current().dump().to_string().len() as u64);
        end.wait();
        Sample {
            answer: join_all(),
            ..time
        }
    };
    Box::new(move || pool.run(job))
}
