//! Pools in which some worker takes no jobs.

use std::io;
use std::sync::{Arc, mpsc};

use greenfork::sync::Semaphore;
use greenfork_tests::{Counter, in_child_process, spin_until};
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

/// Crowds the workers that are there with waiting jobs, so that each new job is better off elsewhere.
/// All must start, and then the pool must come to rest.
fn check_that_jobs_start(spawn: impl Fn(Box<dyn FnOnce() + Send>)) {
    let (gate, started) = (Arc::new(Semaphore::new(0)), Counter::new());
    for count in 1..=10 {
        let (gate, counted) = (gate.clone(), started.clone());
        spawn(Box::new(move || {
            counted.increment();
            gate.acquire();
        }));
        spin_until(|| started.get() == count);
    }
    #[cfg(target_os = "linux")]
    spin_until(|| {
        let sleeps = greenfork_tests::process::sleeps_of_other_threads;
        let before = sleeps();
        std::thread::sleep(std::time::Duration::from_millis(200));
        sleeps() == before
    });
    (0..10).for_each(|_| gate.release());
}

/// A pool of two, whose second worker is given to `second`.
fn pool_with_one_thread(mut second: impl FnMut(ThreadBuilder)) -> ThreadPool {
    let spawn = |worker: ThreadBuilder| -> io::Result<()> {
        match worker.index() {
            0 => drop(std::thread::spawn(|| worker.run())),
            _ => second(worker),
        }
        Ok(())
    };
    let builder = ThreadPoolBuilder::new().num_threads(2);
    builder.spawn_handler(spawn).build().unwrap()
}

#[test]
fn no_job_waits_for_a_worker_that_has_not_started() {
    in_child_process(|| {
        let mut late = None;
        let pool = pool_with_one_thread(|worker| late = Some(worker));
        check_that_jobs_start(|job| pool.spawn(job));
        std::thread::spawn(|| late.unwrap().run());
        assert_eq!(pool.broadcast(|context| context.index()), [0, 1]);
    });
}

#[test]
fn no_job_waits_for_a_worker_that_was_dropped() {
    in_child_process(|| {
        let pool = pool_with_one_thread(drop);
        check_that_jobs_start(|job| pool.spawn(job));
    });
}

#[test]
fn no_job_waits_for_a_lender_that_is_in_its_own_code() {
    in_child_process(|| {
        let builder = ThreadPoolBuilder::new().num_threads(2);
        let pool = builder.use_current_thread().build().unwrap();
        check_that_jobs_start(|job| pool.spawn(job));
    });
}

#[test]
fn a_waiting_lender_stands_in_for_a_worker_that_has_not_started() {
    in_child_process(|| {
        let mut late = Vec::new();
        let keep = |worker: ThreadBuilder| {
            late.push(worker);
            Ok(())
        };
        let builder = ThreadPoolBuilder::new().num_threads(2).use_current_thread();
        let _pool = builder.spawn_handler(keep).build().unwrap();
        let job = greenfork::spawn(rayon::current_thread_index);
        assert_eq!(job.join().unwrap(), Some(0));
    });
}

#[test]
fn no_job_waits_for_a_lender_that_has_exited() {
    in_child_process(|| {
        let builder = || ThreadPoolBuilder::new().num_threads(2).use_current_thread();
        let lender = std::thread::spawn(move || builder().build().unwrap());
        let pool = lender.join().unwrap();
        check_that_jobs_start(|job| pool.spawn(job));
    });
}

#[test]
fn no_thread_waits_for_a_worker_that_has_left() {
    in_child_process(|| {
        // With a worker missing, the others leave one by one. The first stays in its exit handler.
        let (offer, offered) = mpsc::channel();
        let serve = move |index: usize| {
            if index == 0 {
                let (sender, jobs) = greenfork::sync::channel::unbounded();
                offer.send(sender).unwrap();
                jobs.iter().for_each(|job| drop(greenfork::spawn(job)));
            }
        };
        let mut threads = Vec::new();
        let spawn = |worker: ThreadBuilder| {
            threads.extend((worker.index() < 2).then(|| std::thread::spawn(|| worker.run())));
            Ok(())
        };
        let builder = ThreadPoolBuilder::new().num_threads(3).exit_handler(serve);
        drop(builder.spawn_handler(spawn).build().unwrap());
        threads.pop().unwrap().join().unwrap();
        let jobs = offered.recv().unwrap();
        check_that_jobs_start(|job| assert!(jobs.send(job).is_ok()));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_forked_child_is_told_only_that_it_has_no_workers() {
    use greenfork_tests::{ChildProcess, panic_message_of};

    let outcome = ChildProcess::new().run(|| {
        let pool = crate::pool(1);
        pool.install(|| ());
        // SAFETY: the child only panics, and leaves by `_exit`.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let messages = [
                panic_message_of(|| pool.install(|| ())),
                panic_message_of(|| pool.broadcast(|_| ())),
                panic_message_of(|| pool.spawn(|| ())),
            ];
            let is_told = messages.iter().all(|text| text.contains("has no workers"));
            // SAFETY: it has no conditions.
            unsafe { libc::_exit(i32::from(!is_told)) };
        }
        let mut status = -1;
        // SAFETY: `status` is valid to write.
        unsafe { libc::waitpid(child, &raw mut status, 0) };
        assert_eq!(status, 0);
    });
    outcome.assert_success();
}
