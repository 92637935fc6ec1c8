//! Loom models of the scheduler's protocols.
//!
//! Loom cannot see inside crossbeam's injector: it neither reorders its steps nor knows that they
//! order anything. So the models of [`idle`] put relaxed counters in the place of queues, and those
//! that use whole pools hand records over by an inbox.

mod cancel;
mod forks;
mod idle;
mod roster;
mod shutdown;
mod ticker;
mod timers;

use std::sync::Arc;

use super::{Config, PolicyKind, Pool, Worker};

/// A pool whose workers the model drives. It is simulated, as those never spin on the real clock.
fn pool<const WORKERS: usize>() -> (Arc<Pool>, [Worker; WORKERS]) {
    let config = Config {
        workers: WORKERS,
        policy: PolicyKind::Seeded(0),
        ..Config::sequential()
    };
    // An unoptimised `Pool::new` outgrows loom's default stack.
    let roomy = loom::thread::Builder::new().stack_size(1 << 16);
    let (pool, inits) = roomy.spawn(|| Pool::new(config)).unwrap().join().unwrap();
    let mut workers = inits.into_iter().map(|init| Worker::new(init).unwrap());
    (pool, std::array::from_fn(|_| workers.next().unwrap()))
}
