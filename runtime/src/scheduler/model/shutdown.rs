//! Termination, on workers that search, sleep and wind down as they do in earnest.

use std::sync::Arc;

use loom::thread::JoinHandle;

use super::pool;
use crate::primitive::model;
use crate::scheduler::{Options, Pool, Slow, Worker, alert};
use crate::task::{Alerts, Failure, Reason, Runnable, Task, WAITS};

/// The id of the thread that a model spawns first.
const FIRST: u64 = u64::MAX;

/// Starts workers that give each thread to `turn`, and finish it if that hands it back.
fn launch<const WORKERS: usize>(
    turn: fn(&Worker, Runnable) -> Option<Runnable>,
) -> (Arc<Pool>, [JoinHandle<()>; WORKERS]) {
    // Loom orders whoever sets up a static before its later users, which could hide a race.
    assert_eq!(WAITS.holder(crate::wait::next_id()), None);
    let (pool, workers) = pool();
    let work = move |worker: Worker| {
        while let Some(thread) = worker.next_thread() {
            thread.status.set_worker(worker.index());
            if let Some(thread) = turn(&worker, thread) {
                // SAFETY: the runnable is used up here.
                unsafe { thread.run(None) };
                worker.remote().counters.finished.increment();
                worker.end(thread);
            }
        }
    };
    let threads = workers.map(|worker| loom::thread::spawn(move || work(worker)));
    (pool, threads)
}

/// Spawns from outside, by way of an inbox, whose ordering loom can see.
fn spawn(pool: &Pool, id: u64, worker: usize) -> Task {
    let options = Options {
        worker: Some(worker),
        ..Options::default()
    };
    // SAFETY: the closure borrows nothing.
    unsafe { pool.spawn::<_, (), true>(id, 0, options, || ()) }
}

/// Waits for the workers to leave, and returns how many threads ran and whether any stalled.
fn join<const WORKERS: usize>(pool: &Pool, threads: [JoinHandle<()>; WORKERS]) -> (u64, bool) {
    threads
        .into_iter()
        .for_each(|worker| worker.join().unwrap());
    assert_eq!(pool.spawned(), pool.finished());
    let report = pool.shutdown_report();
    assert!(report.complete && !report.abandoned);
    (pool.finished(), report.stalled.is_some())
}

#[test]
fn a_drain_is_seen_by_the_last_sleeper() {
    model::check_endings_on_large_stack(2, &[(0, false)], || {
        let (pool, threads) = launch::<2>(|_, thread| Some(thread));
        pool.drain();
        join(&pool, threads)
    });
}

#[test]
fn a_spawn_from_outside_runs_or_is_refused() {
    model::check_endings_on_large_stack(3, &[(0, false), (1, false)], || {
        let (pool, threads) = launch::<1>(|_, thread| Some(thread));
        pool.drain();
        let thread = spawn(&pool, FIRST, 0);
        let (finished, stalled) = join(&pool, threads);
        assert!(thread.life.is_done());
        // SAFETY: this is the handle, and the thread has ended.
        match unsafe { thread.take_outcome::<()>() } {
            Ok(()) => assert_eq!(finished, 1),
            Err(failure) => assert!(finished == 0 && matches!(*failure, Failure::ShutDown)),
        }
        (finished, stalled)
    });
}

#[test]
fn workers_stay_for_the_child_of_a_thread_that_has_finished() {
    fn spawn_child(worker: &Worker, thread: Runnable) -> Option<Runnable> {
        if thread.id() == FIRST {
            worker.remote().set_current(&*thread);
            // SAFETY: the closure borrows nothing.
            drop(unsafe { worker.spawn::<_, (), true>(Slow, Options::default(), || ()) });
            worker.remote().set_current(std::ptr::null());
        }
        Some(thread)
    }

    model::check_endings_on_large_stack(3, &[(2, false)], || {
        let (pool, threads) = launch::<1>(spawn_child);
        spawn(&pool, FIRST, 0);
        pool.drain();
        join(&pool, threads)
    });
}

#[test]
fn workers_stay_while_work_passes_from_one_to_another() {
    fn pass_on(worker: &Worker, thread: Runnable) -> Option<Runnable> {
        if thread.id() == FIRST {
            spawn(worker.pool(), FIRST - 1, 1);
        }
        Some(thread)
    }

    model::check_endings_on_large_stack(1, &[(2, false)], || {
        let (pool, threads) = launch::<2>(pass_on);
        spawn(&pool, FIRST, 0);
        pool.drain();
        join(&pool, threads)
    });
}

#[test]
fn a_parked_thread_is_woken_from_outside_or_cancelled() {
    fn park(_: &Worker, thread: Runnable) -> Option<Runnable> {
        thread.status.set_wait(Reason::Park, None);
        (!thread.parker.park(Alerts::TOKEN | Alerts::CANCEL)).then_some(thread)
    }

    model::check_endings_on_large_stack(2, &[(1, false), (1, true)], || {
        let (pool, threads) = launch::<1>(park);
        let thread = spawn(&pool, FIRST, 0);
        pool.drain();
        alert(&thread, Alerts::TOKEN);
        let (finished, stalled) = join(&pool, threads);
        assert_eq!(stalled, thread.parker.has(Alerts::CANCEL));
        (finished, stalled)
    });
}
