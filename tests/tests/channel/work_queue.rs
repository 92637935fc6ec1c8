//! Work queues.

use std::time::Duration;

use greenfork::sync::channel::{Receiver, RecvTimeoutError, Sender, bounded, select, work_queue};
use greenfork::thread::Builder;
use greenfork::{JoinHandle, Runtime, current_worker, exclusive, scope};
use greenfork_tests::{Flag, on_each_runtime, on_each_scheduler, on_workers, watchdog};

use crate::{assert_each_once, until_waiting};

fn on<T: Send + 'static>(
    runtime: &Runtime,
    worker: usize,
    body: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let builder = Builder::new().on_worker(worker);
    runtime.handle().spawn_with(builder, body).unwrap()
}

fn waiting_on(runtime: &Runtime, worker: usize, queue: &Receiver<Flag>) -> JoinHandle<()> {
    let queue = queue.clone();
    let consumer = on(runtime, worker, move || {
        queue.iter().for_each(|job| job.set())
    });
    until_waiting(runtime, consumer.thread());
    consumer
}

/// Keeps a worker busy until the result is set.
fn hog(runtime: &Runtime, worker: usize) -> Flag {
    let (has_begun, is_over) = (Flag::new(), Flag::new());
    let flags = (has_begun.clone(), is_over.clone());
    on(runtime, worker, move || {
        (flags.0.set(), flags.1.spin_until_set())
    });
    has_begun.spin_until_set();
    is_over
}

#[test]
fn a_message_goes_to_the_idle_worker_whoever_waited_first() {
    on_workers(4, |runtime| {
        for (capacity, idle) in [(0, 1), (0, 3), (4, 0), (4, 3)] {
            let (jobs, queue) = work_queue(capacity);
            let consumers: Vec<_> = (0..8).map(|n| waiting_on(runtime, n / 2, &queue)).collect();
            let busy = (0..4).filter(|&worker| worker != idle);
            let hogs: Vec<_> = busy.map(|worker| hog(runtime, worker)).collect();
            for _ in 0..20 {
                let job = Flag::new();
                jobs.send(job.clone()).unwrap();
                job.spin_until_set();
            }
            hogs.iter().for_each(Flag::set);
            drop(jobs);
            consumers
                .into_iter()
                .for_each(|consumer| consumer.join().unwrap());
        }
    });
}

#[test]
fn a_message_goes_to_the_first_worker_to_fall_idle() {
    on_workers(3, |runtime| {
        for first in 0..3 {
            let (jobs, queue) = work_queue(1);
            let consumers = [0, 1, 2].map(|worker| waiting_on(runtime, worker, &queue));
            let (hogs, job) = ([0, 1, 2].map(|worker| hog(runtime, worker)), Flag::new());
            jobs.send(job.clone()).unwrap();
            hogs[first].set();
            job.spin_until_set();
            hogs.iter().for_each(Flag::set);
            drop(jobs);
            consumers
                .into_iter()
                .for_each(|consumer| consumer.join().unwrap());
        }
    });
}

#[test]
fn a_consumer_that_blocks_leaves_the_next_message_to_its_neighbour() {
    on_each_runtime(|runtime| {
        let ((jobs, queue), barrier) = (work_queue(8), greenfork::sync::Barrier::new(5));
        runtime.run(|| {
            scope(|scope| {
                for _ in 0..5 {
                    let consumer = scope.spawn(|| queue.recv().map(|()| barrier.wait()).unwrap());
                    until_waiting(runtime, consumer.thread());
                }
                (0..5).for_each(|_| jobs.send(()).unwrap());
            });
        });
        assert!(queue.is_empty());
    });
}

#[test]
fn a_receiver_inside_exclusive_is_not_passed_over_for_those_it_holds_up() {
    on_workers(1, |runtime| {
        let (jobs, queue) = work_queue(1);
        let neighbour = waiting_on(runtime, 0, &queue);
        let keeper = runtime.spawn(move || exclusive(|| (queue.recv().is_ok(), current_worker())));
        until_waiting(runtime, keeper.thread());
        jobs.send(Flag::new()).unwrap();
        assert_eq!(keeper.join().unwrap(), (true, Some(0)));
        drop(jobs);
        neighbour.join().unwrap();
    });
}

#[test]
fn a_rendezvous_takes_a_message_at_once_only_for_a_waiting_receiver() {
    on_workers(2, |runtime| {
        let ((jobs, queue), job) = (work_queue(0), Flag::new());
        assert!(jobs.try_send(job.clone()).unwrap_err().is_full());
        let consumer = waiting_on(runtime, 1, &queue);
        jobs.try_send(job.clone()).unwrap();
        job.spin_until_set();
        drop(jobs);
        consumer.join().unwrap();
    });
}

/// The sends that do not wait for a receiver's worker.
const BOUNDED_SENDS: [fn(&Sender<Flag>, Flag) -> bool; 5] = [
    |jobs, job| jobs.try_send(job).is_ok(),
    |jobs, job| jobs.send_timeout(job, Duration::ZERO).is_ok(),
    |jobs, job| jobs.send_timeout(job, Duration::from_millis(1)).is_ok(),
    |jobs, job| {
        select! {
            send(jobs, job) -> result => result.is_ok(),
            default => false,
        }
    },
    |jobs, job| {
        select! {
            send(jobs, job) -> result => result.is_ok(),
            default(Duration::ZERO) => false,
        }
    },
];

#[test]
fn a_bounded_send_succeeds_once_for_a_receiver_on_a_busy_worker() {
    on_workers(2, |runtime| {
        for (index, send) in BOUNDED_SENDS.into_iter().enumerate() {
            for has_stale_notice in [false, true] {
                let ((jobs, queue), job) = (work_queue(0), Flag::new());
                let consumer = waiting_on(runtime, 1, &queue);
                let release_worker = hog(runtime, 1);
                if has_stale_notice {
                    // This send notifies `consumer`, but another receiver takes its message.
                    let jobs = jobs.clone();
                    let producer = on(runtime, 0, move || jobs.send(Flag::new()).unwrap());
                    until_waiting(runtime, producer.thread());
                    queue.try_recv().unwrap();
                    producer.join().unwrap();
                }
                let results = [send(&jobs, job.clone()), send(&jobs, Flag::new())];
                drop(jobs);
                release_worker.set();
                consumer.join().unwrap();
                assert_eq!(results, [true, false], "{index}, {has_stale_notice}");
                assert!(job.is_set());
            }
        }
    });
}

/// Receives in one of three ways.
fn drain(queue: &Receiver<usize>, way: usize) -> Vec<usize> {
    let (_open, other) = bounded::<()>(0);
    let next = || match way % 3 {
        0 => queue.recv().ok(),
        1 => select! {
            recv(other) -> _ => unreachable!(),
            recv(queue) -> message => message.ok(),
        },
        _ => loop {
            match queue.recv_timeout(Duration::from_micros(20)) {
                Err(RecvTimeoutError::Timeout) => {}
                outcome => break outcome.ok(),
            }
        },
    };
    let received: Vec<_> = std::iter::from_fn(next).collect();
    assert!(received.is_sorted());
    received
}

#[test]
fn every_message_reaches_one_receiver_of_any_kind() {
    let test = |runtime: &Runtime| {
        for capacity in [0, 1, 16] {
            let (jobs, queue) = work_queue(capacity);
            let consumer = |way| {
                let queue = queue.clone();
                move || drain(&queue, way)
            };
            let green: Vec<_> = (0..6).map(|way| runtime.spawn(consumer(way))).collect();
            let foreign = greenfork::spawn(consumer(0));
            let plain = std::thread::spawn(consumer(capacity));
            runtime.run(move || (0..2000).for_each(|job| jobs.send(job).unwrap()));
            let all = green
                .into_iter()
                .chain([foreign])
                .flat_map(|thread| thread.join().unwrap());
            assert_each_once(all.chain(plain.join().unwrap()).collect(), 2000);
        }
    };
    on_each_runtime(test);
    // SAFETY: the threads hold nothing of their kernel thread's.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn a_simulation_finds_no_lost_notice() {
    let scenario = || {
        let (jobs, queue) = work_queue(2);
        scope(|scope| {
            // Each takes one job, so a job that is announced to nobody is a deadlock.
            let consumers = [(); 4].map(|()| scope.spawn(|| queue.recv().unwrap()));
            (0..4).for_each(|job| jobs.send(job).unwrap());
            assert_each_once(consumers.map(|one| one.join().unwrap()).into(), 4);
        });
    };
    watchdog(|| (0..200).for_each(|seed| greenfork::sim::run(seed, scenario)));
}

#[test]
fn a_sender_inside_exclusive_meets_a_receiver_of_its_own_worker() {
    on_workers(1, |runtime| {
        let (sender, receiver) = work_queue(0);
        let consumer = runtime.spawn(move || receiver.recv());
        until_waiting(runtime, consumer.thread());
        runtime.run(|| exclusive(|| sender.send(7))).unwrap();
        assert_eq!(consumer.join().unwrap(), Ok(7));
    });
}

#[test]
fn timed_and_untimed_sends_to_a_rendezvous_are_received_once_and_in_order() {
    on_each_runtime(|runtime| {
        let (jobs, queue) = work_queue(0);
        let spawn_consumer = |way| {
            let queue = queue.clone();
            runtime.spawn(move || drain(&queue, way))
        };
        let consumers: Vec<_> = (0..6).map(spawn_consumer).collect();
        runtime.run(move || {
            for job in 0..2000 {
                if job % 3 == 0 || jobs.send_timeout(job, Duration::ZERO).is_err() {
                    jobs.send(job).unwrap();
                }
            }
        });
        let received = consumers.into_iter().flat_map(|one| one.join().unwrap());
        assert_each_once(received.collect(), 2000);
    });
}
