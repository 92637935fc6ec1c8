//! Reports of a worker that is blocked in the kernel while threads wait for it.

use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use greenfork::{Builder, Dump, JoinHandle, Runtime, ThreadState};
use greenfork::{exclusive, join, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

use crate::stderr::printed_until;

const VARIABLE: &str = "GREENFORK_STALL_REPORT";
const PATIENCE: Duration = Duration::from_millis(50);
/// Time in which a report that should not come would have come.
const AMPLE: Duration = Duration::from_millis(500);

fn with_variable(value: &str, body: impl FnOnce()) {
    ChildProcess::new()
        .env(VARIABLE, value)
        .run(body)
        .assert_success();
}

/// Runs `test` on each kind of runtime with one worker, and gives it the reports.
fn on_each_lone_worker(test: impl Fn(&Runtime, &Log<Dump>)) {
    with_variable("50ms", || {
        let sliced = POLICIES.map(|policy| Builder::new().policy(policy));
        for builder in sliced.into_iter().chain([Builder::new().cooperative()]) {
            watched(builder.workers(1), &test);
        }
    });
}

fn watched(builder: Builder, test: impl FnOnce(&Runtime, &Log<Dump>)) {
    let (label, reports) = (format!("{builder:?}"), Log::new());
    let log = reports.clone();
    let runtime = builder.on_stall(move |dump| log.push(dump.clone())).build();
    on_runtime(&label, runtime, |rt| test(rt, &reports));
}

fn spawn_named(rt: &Runtime, name: &str, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    rt.handle()
        .spawn_with(thread::Builder::new().name(name), body)
        .unwrap()
}

/// Starts a thread that parks, and returns once it has.
fn parked(rt: &Runtime) -> JoinHandle<()> {
    let held = spawn_named(rt, "held", thread::park);
    let is_parked = |info: &greenfork::ThreadInfo| {
        info.id() == held.thread().id() && info.state() == ThreadState::Waiting
    };
    spin_until(|| rt.dump().threads().iter().any(is_parked));
    held
}

/// Has a thread keep a worker in `hold`, whose channel is closed when the result is dropped.
fn occupy(rt: &Runtime, hold: fn(mpsc::Receiver<()>)) -> mpsc::Sender<()> {
    let ((release, released), has_started) = (mpsc::channel(), Flag::new());
    let flag = has_started.clone();
    spawn_named(rt, "blocker", move || (flag.set(), hold(released)).1);
    has_started.spin_until_set();
    release
}

fn block(released: mpsc::Receiver<()>) {
    released.recv().unwrap_err();
}

/// Waits for report `number`, and checks whom it names.
#[track_caller]
fn expect_report(reports: &Log<Dump>, number: usize) -> String {
    spin_until(|| reports.entries().len() >= number);
    let text = reports.entries()[number - 1].to_string();
    assert_names_both(&text);
    text
}

#[track_caller]
fn assert_names_both(text: &str) {
    for (start, name) in [
        ("  by thread", "\"blocker\""),
        ("  which holds up thread", "\"held\""),
    ] {
        assert!(
            text.lines()
                .any(|line| line.starts_with(start) && line.contains(name)),
            "{text}"
        );
    }
}

#[test]
fn each_stall_is_reported_once_and_not_early() {
    on_each_lone_worker(|rt, reports| {
        for number in 1..=2 {
            let (held, release, start) = (parked(rt), occupy(rt, block), Instant::now());
            held.thread().unpark();
            expect_report(reports, number);
            assert!(start.elapsed() >= PATIENCE);
            std::thread::sleep(AMPLE / 2);
            assert_eq!(reports.entries().len(), number);
            drop(release);
            held.join().unwrap();
        }
    });
}

/// Holds a `std` lock across a `join`, while a neighbour wants it. Ends with the process.
fn deadlock_on_a_std_lock(rt: &Runtime) {
    let lock = Arc::new(Mutex::new(()));
    spawn_named(rt, "held", move || {
        let (_guard, wanted) = (lock.lock(), lock.clone());
        let want = move || drop(wanted.lock());
        thread::Builder::new().name("blocker").spawn(want).unwrap();
        join(|| yield_until(|| false), || ());
    });
}

#[test]
fn a_std_lock_that_is_held_across_a_join_is_reported_with_the_cures() {
    with_variable("50ms", || {
        for rt in [Runtime::sequential(), Builder::new().workers(1).build()] {
            let rt = Box::leak(Box::new(rt.unwrap()));
            let text = printed_until("ready, in order", || deadlock_on_a_std_lock(rt));
            assert_names_both(&text);
            for part in [
                "greenfork: stall: worker 0",
                "greenfork::blocking",
                "greenfork::exclusive",
                "greenfork::sync",
            ] {
                assert!(text.contains(part), "{text}");
            }
        }
    });
}

#[test]
fn a_sleeper_is_held_up_once_its_time_has_come() {
    on_each_lone_worker(|rt, reports| {
        let (release, released) = mpsc::channel();
        let (start, nap) = (Instant::now(), 4 * PATIENCE);
        spawn_named(rt, "held", move || {
            thread::Builder::new()
                .name("blocker")
                .spawn(|| block(released))
                .unwrap();
            sleep(nap);
        });
        expect_report(reports, 1);
        // Unless it was sliced before it could sleep.
        let has_slept = !reports.entries()[0].sleepers().is_empty();
        assert!(!has_slept || start.elapsed() >= nap + PATIENCE);
        drop::<mpsc::Sender<()>>(release);
    });
}

#[test]
fn a_thread_that_polls_between_naps_stalls_its_worker() {
    on_each_lone_worker(|rt, reports| {
        let poll = |released: mpsc::Receiver<()>| {
            while released.try_recv() == Err(mpsc::TryRecvError::Empty) {
                std::thread::sleep(Duration::from_millis(3));
            }
        };
        let (held, _release) = (parked(rt), occupy(rt, poll));
        held.thread().unpark();
        expect_report(reports, 1);
    });
}

#[test]
fn a_thread_that_polls_between_very_short_sleeps_stalls_its_worker() {
    on_each_lone_worker(|rt, reports| {
        let poll = |released: mpsc::Receiver<()>| {
            while released.try_recv() == Err(mpsc::TryRecvError::Empty) {
                let start = Instant::now();
                while start.elapsed() < Duration::from_micros(30) {}
                std::thread::sleep(Duration::from_micros(50));
            }
        };
        let (held, _release) = (parked(rt), occupy(rt, poll));
        held.thread().unpark();
        expect_report(reports, 1);
    });
}

#[test]
fn a_wait_inside_exclusive_stalls_its_worker() {
    on_each_lone_worker(|rt, reports| {
        let (held, is_inside) = (parked(rt), Flag::new());
        let flag = is_inside.clone();
        let blocker = spawn_named(rt, "blocker", move || {
            exclusive(|| (flag.set(), thread::park()).1)
        });
        is_inside.spin_until_set();
        held.thread().unpark();
        expect_report(reports, 1);
        blocker.thread().unpark();
    });
}

#[test]
fn a_long_computation_is_no_stall() {
    on_each_lone_worker(|rt, reports| {
        let compute = |released: mpsc::Receiver<()>| {
            while released.try_recv() == Err(mpsc::TryRecvError::Empty) {}
        };
        let (held, _release) = (parked(rt), occupy(rt, compute));
        held.thread().unpark();
        std::thread::sleep(AMPLE);
        assert!(reports.entries().is_empty());
    });
}

#[test]
fn a_blocked_worker_is_no_stall_until_a_thread_waits_for_it() {
    on_each_lone_worker(|rt, reports| {
        let held = parked(rt);
        let _release = occupy(rt, |released| {
            spawn(yield_now).join().unwrap();
            block(released);
        });
        std::thread::sleep(AMPLE);
        assert!(reports.entries().is_empty());
        held.thread().unpark();
        expect_report(reports, 1);
    });
}

#[test]
fn a_new_thread_is_held_up_only_when_every_worker_is_blocked() {
    with_variable("50ms", || {
        watched(Builder::new().workers(2), |rt, reports| {
            let _first = occupy(rt, block);
            let second = occupy(rt, |released| {
                while released.try_recv().is_err() {}
                block(released);
            });
            spawn_named(rt, "held", || ());
            std::thread::sleep(AMPLE);
            assert!(reports.entries().is_empty());
            second.send(()).unwrap();
            expect_report(reports, 1);
            std::thread::sleep(AMPLE);
            assert_eq!(reports.entries().len(), 1);
        });
    });
}

#[test]
fn a_stall_that_is_over_does_not_hide_the_next() {
    with_variable("50ms", || {
        watched(Builder::new().workers(2), |rt, reports| {
            let _first = occupy(rt, block);
            for number in 1..=3 {
                let second = occupy(rt, block);
                let held = spawn_named(rt, "held", || ());
                expect_report(reports, number);
                drop(second);
                held.join().unwrap();
            }
        });
    });
}

#[test]
fn the_hook_may_use_the_runtime_and_panic_and_is_dropped_with_it() {
    with_variable("50ms", || {
        let (drops, calls) = (DropCounter::new(), Counter::new());
        let (counted, owned) = (calls.clone(), drops.value());
        let (pass, passed) = mpsc::channel::<(mpsc::Sender<()>, greenfork::Handle)>();
        let passed = Mutex::new(passed);
        let hook = move |_: &Dump| {
            let (_owned, (release, rt)) = (&owned, passed.lock().unwrap().recv().unwrap());
            drop(release);
            rt.run(|| counted.increment());
            fail("in the hook");
        };
        let rt = Builder::new().workers(1).on_stall(hook).build().unwrap();
        for number in 1..=2 {
            let (held, release) = (parked(&rt), occupy(&rt, block));
            pass.send((release, rt.handle())).unwrap();
            held.thread().unpark();
            spin_until(|| calls.get() == number);
        }
        let _handle = rt.handle();
        drop(rt);
        spin_until(|| drops.dropped() == 1);
    });
}

fn assert_survives_the_hooks_destructor(patience: &str) {
    with_variable(patience, || {
        for builder in [Builder::new(), Builder::new().cooperative()] {
            let owned = OnDrop::new(|| fail("in the destructor"));
            let rt = builder.workers(1).on_stall(move |_| _ = &owned).build();
            rt.unwrap().shutdown().unwrap();
        }
    });
}

#[test]
fn the_hooks_destructor_may_panic() {
    assert_survives_the_hooks_destructor("10s");
}

#[test]
fn the_destructor_of_an_unused_hook_may_panic() {
    assert_survives_the_hooks_destructor("off");
}

#[test]
fn off_means_no_report_and_no_kernel_thread_for_it() {
    with_variable("off", || {
        let before = process::kernel_threads();
        let _sequential = Runtime::sequential().unwrap();
        assert_eq!(process::kernel_threads(), before + 1);
        watched(Builder::new().workers(1), |rt, reports| {
            let (held, _release) = (parked(rt), occupy(rt, block));
            held.thread().unpark();
            std::thread::sleep(AMPLE);
            assert!(reports.entries().is_empty());
        });
    });
}

#[test]
fn a_time_with_no_unit_is_rejected() {
    with_variable("10", || {
        for result in [Runtime::new(), Runtime::sequential()] {
            let message = result.unwrap_err().to_string();
            assert!(
                message.contains(VARIABLE) && message.contains("10s"),
                "{message}"
            );
        }
    });
}

/// A look is due every 250 ms here, so one that was left over would come in the silence.
#[test]
fn the_watch_leaves_no_wake_up_for_a_runtime_that_has_fallen_idle() {
    with_variable("2s", || {
        let runtimes = [
            Builder::new().workers(2).build().unwrap(),
            Runtime::sequential().unwrap(),
        ];
        let is_silent_after_a_long_leaf = |_| {
            for rt in &runtimes {
                rt.run(|| {
                    (
                        spawn(|| ()).join().unwrap(),
                        std::thread::sleep(Duration::from_millis(70)),
                    )
                });
            }
            std::thread::sleep(Duration::from_millis(70));
            let before = process::sleeps_of_other_threads();
            std::thread::sleep(Duration::from_millis(400));
            process::other_threads_are_asleep() && process::sleeps_of_other_threads() == before
        };
        assert!(
            (0..20).any(is_silent_after_a_long_leaf),
            "the runtime keeps waking up"
        );
    });
}
