//! Jobs of known shape. Their leaves burn CPU time, which other processes cannot stretch.

use std::panic::catch_unwind;
use std::time::Duration;

use greenfork::measure::{WorkSpan, work_span};
use greenfork::sync::channel::bounded;
use greenfork::{block_on, blocking, join, par, scope, sleep, spawn, yield_now};
use greenfork_tests::{fail, fibonacci, is_emulated, panic_message_of, watchdog};

/// An emulator's translating counts as work, so there a unit has to dwarf that.
fn unit() -> Duration {
    Duration::from_millis(if is_emulated() { 200 } else { 10 })
}

fn cpu_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer is to a `timespec`.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    assert_eq!(status, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn burn(units: u32) {
    let until = cpu_time() + unit() * units;
    while cpu_time() < until {}
}

#[track_caller]
fn assert_shape(work: u32, span: u32, job: impl FnOnce() + Send) -> WorkSpan {
    let found = watchdog(|| work_span(job));
    for (time, units) in [(found.work(), work), (found.span(), span)] {
        let ratio = time.div_duration_f64(unit() * units);
        assert!(
            (0.9..1.1).contains(&ratio),
            "not {work} and {span} units:\n{found}"
        );
    }
    found
}

#[test]
fn a_serial_job_has_no_parallelism() {
    let found = assert_shape(3, 3, || burn(3));
    assert_eq!((found.parallelism(), found.forks()), (1.0, 0));
    assert_eq!(found.predicted_speedup(64), 1.0..=1.0);
}

#[test]
fn the_span_takes_the_longer_side_of_each_join() {
    assert_shape(10, 8, || {
        burn(1);
        join(|| burn(1), || burn(3));
        join(|| burn(3), || burn(1));
        burn(1);
    });
}

#[test]
fn a_branch_that_becomes_a_thread_counts_the_same() {
    let (sender, receiver) = bounded(0);
    let found = assert_shape(6, 5, || {
        burn(1);
        join(
            || (receiver.recv().unwrap(), burn(1)),
            || (sender.send(()).unwrap(), yield_now(), burn(3)),
        );
        burn(1);
    });
    assert_eq!(found.waits(), 1);
    assert!(found.to_string().contains("locks, channels"), "{found}");
}

#[test]
fn a_loop_is_as_parallel_as_it_has_items() {
    let found = assert_shape(32, 2, || par::for_each(0..16, |_| burn(2)));
    assert_eq!(found.forks(), 15);
    let parallelism = found.parallelism();
    let (least, most) = found.predicted_speedup(4).into_inner();
    assert!((3.2..3.5).contains(&least) && most == 4.0, "{found}");
    assert_eq!(*found.predicted_speedup(64).end(), parallelism);
    let text = found.to_string();
    for expected in ["predicted", " 4 cores", "16 cores", "64 cores"] {
        assert!(text.contains(expected), "{text}");
    }
    assert!(!text.contains("note"), "{text}");
}

#[test]
fn the_span_follows_spawn_and_every_way_to_join() {
    assert_shape(9, 7, || {
        let child = spawn(|| burn(2));
        burn(1);
        child.join().unwrap();
        block_on(spawn(|| burn(2))).unwrap();
        let child = spawn(|| burn(2));
        burn(1);
        child.thread().wait().unwrap();
        burn(1);
    });
}

#[test]
fn what_follows_a_scope_follows_threads_that_ended_early() {
    assert_shape(6, 6, || {
        scope(|scope| {
            scope.spawn(|| burn(3));
            sleep(Duration::from_millis(1));
            for _ in 0..20 {
                scope.spawn(|| ());
            }
        });
        burn(3);
    });
}

#[test]
fn a_detached_thread_counts() {
    assert_shape(5, 4, || {
        burn(1);
        spawn(|| burn(3));
        burn(1);
    });
}

#[test]
fn a_join_that_unwinds_keeps_its_longer_side() {
    assert_shape(4, 4, || {
        catch_unwind(|| join(|| burn(3), || fail("second"))).unwrap_err();
        burn(1);
    });
}

#[test]
fn waiting_is_not_work() {
    assert_shape(3, 3, || {
        sleep(unit() * 3);
        blocking(|| std::thread::sleep(unit() * 3));
        std::thread::sleep(unit() * 3);
        burn(3);
    });
}

#[test]
fn a_job_too_fine_to_time_says_so() {
    let found = watchdog(|| work_span(|| _ = fibonacci(18)));
    assert_eq!(found.forks(), 4180);
    assert!(found.parallelism() >= 1.0);
    assert!(found.to_string().contains("too finely"), "{found}");
}

#[test]
fn a_panic_in_the_job_reaches_the_caller() {
    let message = watchdog(|| panic_message_of(|| work_span(|| fail("job"))));
    assert_eq!(message, "job");
}

#[test]
fn a_pipeline_is_limited_only_by_its_serial_stages() {
    assert_shape(34, 4, || {
        burn(1);
        par::pipeline(0..16).map(|_| burn(2)).for_each(drop);
        burn(1);
    });
    assert_shape(16, 7, || {
        let slow_items = par::pipeline(0..4).map(|_| (burn(3), yield_now()));
        slow_items.for_each(|_| burn(1));
    });
}

#[test]
fn an_explicit_window_limits_the_parallelism_of_a_pipeline() {
    assert_shape(12, 4, || {
        let pipeline = par::pipeline(0..12).window(3);
        pipeline.map(|_| burn(1)).for_each(drop);
    });
}

#[test]
fn a_scan_has_its_serial_work_and_its_prediction_includes_the_second_pass() {
    let found = assert_shape(31, 16, || par::scan(&mut [(); 32], |(), ()| burn(1)));
    assert!(*found.predicted_speedup(2).start() < 1.0, "{found}");

    let mut values = vec![1_u64; 2_000_000];
    let found = watchdog(|| work_span(|| par::scan(&mut values, |a, b| a + b)));
    assert!(values.into_iter().eq(1..=2_000_000));
    assert_eq!(found.forks(), 0);
    assert!(found.predicted_speedup(4).contains(&2.5), "{found}");
}

#[test]
fn sorts_are_divided_as_for_many_workers() {
    for sort in [par::sort::<u64>, par::sort_unstable::<u64>] {
        let mut values: Vec<u64> = (0..60_000).map(|i| i * 7919 % 60_013).collect();
        let found = watchdog(|| work_span(|| sort(&mut values)));
        assert!(values.is_sorted() && found.forks() >= 7, "{found}");
    }
}
