//! Choosing a thread's worker, and sharing one with a heavy neighbour.

use std::io::ErrorKind;
use std::time::Duration;

use greenfork::sync::channel::{bounded, unbounded};
use greenfork::thread::{Builder, Priority};
use greenfork::{Runtime, checkpoint, current_worker, scope, worker_count};
use greenfork_tests::{Flag, on_each_runtime, on_each_scheduler, on_runtime};

fn start_one_on_each_worker(runtime: &Runtime) {
    let stay = || {
        let first = current_worker();
        greenfork::sleep(Duration::from_micros(100));
        (first, current_worker())
    };
    for index in 0..runtime.run(worker_count) {
        let builder = || Builder::new().on_worker(index);
        let from_outside = runtime.handle().spawn_with(builder(), stay).unwrap().join();
        let from_inside = runtime.run(|| {
            builder()
                .priority(Priority::Low)
                .spawn(stay)
                .unwrap()
                .join()
        });
        let scoped = runtime.run(|| scope(|s| builder().spawn_scoped(s, stay).unwrap().join()));
        for workers in [from_outside, from_inside, scoped] {
            assert_eq!(workers.unwrap(), (Some(index), Some(index)));
        }
    }
}

#[test]
fn a_thread_starts_and_stays_on_the_worker_that_is_named() {
    on_each_runtime(start_one_on_each_worker);
    // SAFETY: the threads hold nothing of their kernel thread's.
    unsafe { on_each_scheduler(start_one_on_each_worker) };
}

#[test]
fn a_worker_that_does_not_exist_is_an_error() {
    on_each_runtime(|runtime| {
        let count = runtime.run(worker_count);
        let builder = || Builder::new().on_worker(count);
        let errors = [
            runtime.handle().spawn_with(builder(), || ()).unwrap_err(),
            runtime.run(|| builder().spawn(|| ()).unwrap_err()),
            runtime.run(|| scope(|s| builder().spawn_scoped(s, || ()).unwrap_err())),
        ];
        for error in errors {
            assert_eq!(error.kind(), ErrorKind::InvalidInput);
            assert!(error.to_string().contains(&format!("no worker {count}")));
        }
    });
}

#[test]
fn a_light_stage_does_not_wait_out_the_slice_of_a_heavy_neighbour() {
    // The watchdog would fire long before a slice had ended for each item.
    let runtime = Runtime::builder()
        .workers(2)
        .time_slice(Duration::from_secs(10));
    on_runtime("long slices", runtime.build(), |runtime| {
        let ((heavy_out, light_in), (light_out, last_in)) = (unbounded(), bounded::<Flag>(1));
        let spawn = |worker, body: Box<dyn FnOnce() + Send>| {
            let thread = runtime
                .handle()
                .spawn_with(Builder::new().on_worker(worker), body)
                .unwrap();
            greenfork_tests::yield_until(|| {
                let dump = runtime.dump();
                let mut threads = dump.threads().iter();
                threads.any(|info| info.id() == thread.thread().id() && info.waits_for().is_some())
            });
        };
        spawn(
            0,
            Box::new(move || {
                light_in
                    .iter()
                    .for_each(|item| light_out.send(item).unwrap())
            }),
        );
        spawn(
            1,
            Box::new(move || last_in.iter().for_each(|item| item.set())),
        );
        let heavy = move || {
            for _ in 0..100 {
                // Long enough for the other worker to run dry.
                std::thread::sleep(Duration::from_millis(1));
                let item = Flag::new();
                heavy_out.send(item.clone()).unwrap();
                while !item.is_set() {
                    std::thread::sleep(Duration::from_millis(1));
                    checkpoint();
                }
            }
        };
        let heavy = runtime
            .handle()
            .spawn_with(Builder::new().on_worker(0), heavy);
        heavy.unwrap().join().unwrap();
    });
}

#[test]
fn a_worker_whose_residents_come_and_go_still_steals_from_one_that_is_stuck() {
    fn relay(has_begun: Flag, stop: Flag) {
        greenfork::sleep(Duration::from_millis(1));
        has_begun.set();
        if !stop.is_set() {
            greenfork::spawn(|| relay(has_begun, stop));
        }
    }
    let runtime = Runtime::builder().workers(2).cooperative().build();
    on_runtime("2 workers", runtime, |runtime| {
        runtime.run(|| {
            let (has_begun, stop) = (Flag::new(), Flag::new());
            let flags = (has_begun.clone(), stop.clone());
            greenfork::spawn(|| relay(flags.0, flags.1));
            has_begun.spin_until_set();
            let in_thread = stop.clone();
            greenfork::spawn(move || in_thread.set());
            stop.spin_until_set();
        });
    });
}
