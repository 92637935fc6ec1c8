//! Building and dropping pools.

use std::hint::black_box;
use std::io;
use std::sync::mpsc;
use std::time::Duration;

use greenfork_tests::{ChildProcess, Counter, Log, in_child_process, on_workers, watchdog};
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use crate::pool;

#[test]
fn dropping_a_pool_neither_waits_for_its_jobs_nor_cancels_them() {
    watchdog(|| {
        let (sender, receiver) = greenfork::sync::channel::bounded(1);
        let (report, reports) = mpsc::channel();
        let pool = pool(2);
        pool.spawn(move || report.send(receiver.recv()).unwrap());
        drop(pool);
        // Time for the workers to find that nothing of theirs can wake the job.
        std::thread::sleep(Duration::from_millis(50));
        sender.send(7).unwrap();
        assert_eq!(reports.recv().unwrap().unwrap(), 7);
    });
}

#[test]
fn workers_leave_after_their_handlers_jobs_and_green_threads() {
    watchdog(|| {
        for _ in 0..100 {
            let log = Log::new();
            let (started, exited, spawned) = (log.clone(), log.clone(), log.clone());
            let late = Counter::new();
            let counted = late.clone();
            let builder = ThreadPoolBuilder::new()
                .num_threads(1)
                .start_handler(move |_| started.push(("start", rayon::current_thread_index())))
                .exit_handler(move |_| exited.push(("exit", rayon::current_thread_index())));
            let job = move || {
                spawned.push(("job", rayon::current_thread_index()));
                greenfork::spawn(move || {
                    greenfork::sleep(Duration::from_micros(200));
                    counted.increment();
                });
            };
            builder
                .build_scoped(|worker| worker.run(), |pool| pool.spawn(job))
                .unwrap();
            assert_eq!(
                log.entries(),
                ["start", "job", "exit"].map(|step| (step, Some(0)))
            );
            assert_eq!(late.get(), 1);
        }
    });
}

#[test]
fn a_failed_build_lets_the_started_workers_go() {
    watchdog(|| {
        let mut threads = Vec::new();
        let built = ThreadPoolBuilder::new()
            .num_threads(4)
            .spawn_handler(|worker| match worker.index() {
                2 => Err(io::Error::other("no more threads")),
                _ => {
                    threads.push(std::thread::spawn(|| worker.run()));
                    Ok(())
                }
            })
            .build();
        assert_eq!(built.unwrap_err().to_string(), "no more threads");
        assert_eq!(
            threads
                .into_iter()
                .filter_map(|thread| thread.join().ok())
                .count(),
            2
        );
    });
}

#[test]
fn the_building_thread_can_be_the_only_worker_even_after_the_drop() {
    in_child_process(|| {
        let pool = ThreadPoolBuilder::new()
            .num_threads(1)
            .use_current_thread()
            .build();
        let caller = std::thread::current().id();
        let here = |_: &u32| std::thread::current().id() == caller;
        assert_eq!((0..100).into_par_iter().filter(here).count(), 100);
        assert_eq!(rayon::broadcast(|_| here(&0)), [true]);
        drop(pool.unwrap());
        let ran = Counter::new();
        rayon::scope(|scope| scope.spawn(|_| _ = ran.increment()));
        assert_eq!(ran.get(), 1);
    });
}

#[test]
fn a_green_thread_cannot_become_a_worker() {
    on_workers(1, |runtime| {
        let build = || {
            ThreadPoolBuilder::new()
                .use_current_thread()
                .build()
                .unwrap_err()
        };
        assert!(
            runtime
                .run(build)
                .to_string()
                .contains("use_current_thread")
        );
    });
}

fn use_16_mib_of_stack() -> u8 {
    let mut buffer = [1; 16 << 20];
    black_box(&mut buffer)[0]
}

#[test]
fn stack_size_applies_to_jobs_and_names_its_limit() {
    watchdog(|| {
        let build = |size: usize| {
            ThreadPoolBuilder::new()
                .num_threads(1)
                .stack_size(size)
                .build()
        };
        assert_eq!(build(64 << 20).unwrap().install(use_16_mib_of_stack), 1);
        assert!(build(2 << 30).unwrap_err().to_string().contains("1 GiB"));
    });
}

#[test]
fn the_global_pool_follows_the_environment_and_starts_once() {
    let child = ChildProcess::new()
        .env("RAYON_NUM_THREADS", "5")
        .env("RUST_MIN_STACK", (64 << 20).to_string());
    let outcome = child.run(|| {
        assert_eq!(rayon::current_num_threads(), 5);
        assert_eq!(rayon::scope(|_| use_16_mib_of_stack()), 1);
        assert!(ThreadPoolBuilder::new().build_global().is_err());
    });
    outcome.assert_success();
}
