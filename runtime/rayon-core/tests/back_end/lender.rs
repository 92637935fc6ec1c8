//! The thread that `use_current_thread` lends to a pool.

use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

use greenfork::sync::{Mutex, channel};
use greenfork_tests::{Flag, Log, OnDrop, fail, watchdog};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Calls `body` on a new thread that is lent to a pool, and waits for that thread to exit.
fn on_lender(workers: usize, body: impl FnOnce(ThreadPool) + Send) {
    let builder = || ThreadPoolBuilder::new().num_threads(workers);
    let lend = || body(builder().use_current_thread().build().unwrap());
    watchdog(|| std::thread::scope(|threads| threads.spawn(lend).join().unwrap()));
}

/// Has `start` get a job going on the lender, which then exits. The job sets the flag, and is
/// suspended with a thread-local borrowed.
fn check_job_ends_first(workers: usize, start: impl FnOnce(Job, Flag) + Send) {
    type Witness = std::cell::OnceCell<OnDrop<Box<dyn FnOnce()>>>;
    thread_local!(static LOCAL: Witness = const { Witness::new() });

    let (log, started) = (Log::new(), Flag::new());
    let (seen, starting) = (log.clone(), started.clone());
    let job = move || {
        LOCAL.with(|local| {
            let dropped = seen.clone();
            local.get_or_init(|| OnDrop::new(Box::new(move || dropped.push("local dropped"))));
            starting.set();
            greenfork::sleep(Duration::from_millis(50));
            seen.push("job ended");
        });
    };
    on_lender(workers, |_pool| start(Box::new(job), started));
    assert_eq!(log.entries(), ["job ended", "local dropped"]);
}

type Job = Box<dyn Fn() + Send + Sync>;

fn sleep_until(flag: &Flag) {
    while !flag.is_set() {
        greenfork::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_job_that_starts_in_a_yield_ends_before_the_lender_exits() {
    check_job_ends_first(1, |job, _| {
        rayon::spawn(job);
        rayon::yield_now();
    });
    check_job_ends_first(1, |job, started| {
        rayon::spawn(job);
        started.yield_until_set();
    });
}

#[test]
fn a_job_that_starts_in_a_greenfork_wait_ends_before_the_lender_exits() {
    check_job_ends_first(1, |job, started| {
        rayon::spawn(job);
        sleep_until(&started);
    });
    check_job_ends_first(2, |job, started| {
        rayon::spawn_broadcast(move |context| {
            if context.index() == 0 {
                job();
            }
        });
        sleep_until(&started);
    });
}

#[test]
fn a_job_that_starts_in_a_parallel_call_ends_before_the_lender_exits() {
    check_job_ends_first(1, |job, _| {
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| ());
            rayon::spawn(job);
        });
    });
    check_job_ends_first(1, |job, started| {
        rayon::join(|| rayon::spawn(job), || sleep_until(&started));
    });
    check_job_ends_first(1, |job, started| {
        greenfork::join(|| rayon::spawn(job), || sleep_until(&started));
    });
}

#[test]
fn a_job_that_starts_under_a_joined_thread_ends_before_the_lender_exits() {
    check_job_ends_first(1, |job, _| {
        let child = greenfork::spawn(|| {
            rayon::spawn(job);
            rayon::yield_now();
        });
        child.join().unwrap();
    });
}

#[test]
fn a_job_ends_before_the_lender_exits_from_a_panic() {
    check_job_ends_first(1, |job, _| {
        let body = |_: &rayon::Scope<'_>| {
            rayon::spawn(job);
            rayon::yield_now();
            fail("lender")
        };
        panic::catch_unwind::<_, ()>(AssertUnwindSafe(|| rayon::scope(body))).unwrap_err();
    });
}

/// The two ends of a channel that needs them to take turns.
fn producer_and_consumer() -> (impl FnOnce() + Send, impl FnOnce() + Send, Log<u32>) {
    let ((sender, receiver), log) = (channel::bounded(1), Log::new());
    let sum = log.clone();
    (
        move || (0..200).for_each(|item| sender.send(item).unwrap()),
        move || sum.push(receiver.iter().sum()),
        log,
    )
}

#[test]
fn within_a_parallel_call_the_lender_takes_turns_with_its_jobs() {
    for workers in [1, 2] {
        on_lender(workers, |pool| {
            let calls: [&dyn Fn(Side, Side); 5] = [
                &|a, b| _ = rayon::join(a, b),
                &|a, b| _ = greenfork::join(a, b),
                &|a, b| rayon::in_place_scope(|scope| (scope.spawn(|_| b()), a()).1),
                &|a, b| greenfork::scope(|scope| (scope.spawn(b), a()).1),
                &|a, b| pool.install(|| (greenfork::spawn(b), a()).0.join().unwrap()),
            ];
            for call in calls {
                let (produce, consume, sum) = producer_and_consumer();
                call(Box::new(produce), Box::new(consume));
                assert_eq!(sum.entries(), [19_900]);
            }
        });
    }
}

type Side = Box<dyn FnOnce() + Send>;

#[test]
fn the_lender_can_feed_a_detached_job_if_there_is_another_worker() {
    for _ in 0..20 {
        on_lender(2, |_pool| {
            let (produce, consume, sum) = producer_and_consumer();
            let consumer = greenfork::spawn(consume);
            produce();
            consumer.join().unwrap();
            assert_eq!(sum.entries(), [19_900]);
        });
    }
}

#[test]
fn the_lender_runs_the_threads_of_a_pool_whose_other_workers_leave() {
    on_lender(3, |pool| {
        drop(pool);
        let runs_here = || {
            greenfork::spawn(rayon::current_thread_index)
                .join()
                .unwrap()
                == Some(0)
        };
        while !runs_here() {
            std::thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(rayon::join(|| 1, || 2), (1, 2));
    });
}

#[test]
fn items_on_the_lender_can_hold_one_mutex_across_a_join() {
    for workers in [1, 3] {
        on_lender(workers, |_pool| {
            let total = Mutex::new(0);
            let slow = || greenfork::sleep(Duration::from_micros(50));
            (0..100).into_par_iter().with_max_len(1).for_each(|_| {
                let mut total = total.lock();
                rayon::join(slow, slow);
                *total += 1;
            });
            assert_eq!(total.into_inner(), 100);
        });
    }
}
