//! Formatting never switches threads, runs a signal handler or unwinds. Loggers and panic messages
//! format inside `std` locks and borrowed thread-locals, where a switch does harm.

use std::any::type_name_of_val;
use std::collections::BTreeSet;
use std::fmt::{self, Debug, Display};
use std::future::IntoFuture;
use std::time::{Duration, Instant};

use greenfork::measure::{Speedup, work_span};
use greenfork::signal::{self, Signal};
use greenfork::sync::channel::{self, Select};
use greenfork::sync::{
    Barrier, Condvar, LazyLock, Mutex, MutexGuard, OnceLock, RwLock, RwLockReadGuard,
    RwLockWriteGuard, Scratch, Semaphore,
};
use greenfork::{AccessError, Policy, Runtime, green_local, sim, thread};
use greenfork_tests::{Counter, Flag, Log, OnDrop, fail, on_sequential, on_workers, watchdog};

const SIGNAL: Signal = Signal::new(1).unwrap();

/// One value, and one of the traits to format it with.
struct Sample<'a> {
    /// As in `Debug for Mutex`.
    name: String,
    format: Box<dyn Fn() -> String + 'a>,
}

fn short_name(path: &str) -> &str {
    let path = path.split(['<', ' ']).next().unwrap();
    path.rsplit("::").next().unwrap()
}

fn debug<'a>(value: &'a impl Debug) -> Sample<'a> {
    Sample {
        name: format!("Debug for {}", short_name(type_name_of_val(value))),
        format: Box::new(move || format!("{value:?} {value:#?}")),
    }
}

fn display<'a>(value: &'a impl Display) -> Sample<'a> {
    Sample {
        name: format!("Display for {}", short_name(type_name_of_val(value))),
        format: Box::new(move || value.to_string()),
    }
}

macro_rules! samples {
    (debug: $($plain:expr),+; both: $($shown:expr),+;) => {
        [$(debug(&$plain),)+ $(debug(&$shown), display(&$shown),)+]
    };
}

fn access_error() -> AccessError {
    struct Probe(Log<AccessError>);

    impl Drop for Probe {
        fn drop(&mut self) {
            self.0.push(PROBE.try_with(|_| ()).unwrap_err());
        }
    }

    green_local! {
        static PROBE: Probe = Probe(Log::new());
    }
    let errors = greenfork::spawn(|| PROBE.with(|probe| probe.0.clone()));
    errors.join().unwrap().entries()[0]
}

/// Makes a value of every public type, on a green thread.
fn with_samples(test: impl FnOnce(&[Sample<'_>])) {
    green_local! {
        static LOCAL: u8 = 0;
    }
    let (runtime, trace) = Runtime::builder().workers(1).build_traced(8).unwrap();
    let stuck = Runtime::sequential().unwrap();
    stuck.spawn(|| Semaphore::new(0).acquire());
    let stalled = stuck.shutdown().unwrap_err();
    let info = &stalled.dump().threads()[0];
    let failure = sim::explore(1, || Semaphore::new(0).acquire()).unwrap_err();
    let speedup = Speedup::new().workers([1]).repeats(1);
    let report = speedup.run(|| ()).unwrap();
    let timing = &report.timings()[0];
    let span = work_span(|| ());
    let panicked = greenfork::spawn(|| fail("on purpose")).join().unwrap_err();
    let deadlock = thread::current().wait().unwrap_err();
    let access_error = access_error();
    let out_of_time = greenfork::timeout(Duration::ZERO, thread::park).unwrap_err();
    let (semaphore, scratch) = (Semaphore::new(1), Scratch::new(|| 0));
    let lazy = [(); 2].map(|()| LazyLock::new(|| 0));
    LazyLock::force(&lazy[0]);

    let mutexes = [0; 3].map(Mutex::new);
    let mut guard = mutexes[0].lock();
    let timed_out = Condvar::new().wait_for(&mut guard, Duration::ZERO);
    let mapped = MutexGuard::map(mutexes[1].lock(), |data| data);
    let locks = [0; 4].map(RwLock::new);
    let (read, write) = (locks[0].read(), locks[1].write());
    let mapped_read = RwLockReadGuard::map(locks[0].read(), |data| data);
    let mapped_write = RwLockWriteGuard::map(locks[2].write(), |data| data);

    let (sender, receiver) = channel::bounded::<u8>(1);
    sender.send(0).unwrap();
    let mut select = Select::new();
    select.recv(&receiver);
    let operation = select.select();

    greenfork::scope(|scope| {
        test(&samples! {
            debug: runtime, runtime.handle(), runtime.stats(), Runtime::builder(), trace,
                Policy::Mlfq, *info, info.state(), thread::current(), thread::current().priority(),
                thread::Builder::new(), greenfork::spawn(|| ()),
                greenfork::spawn(|| ()).into_future(), *scope, scope.spawn(|| ()), LOCAL,
                speedup, *timing, mutexes, mutexes[0], mutexes[2], locks, locks[3],
                Semaphore::new(1), Condvar::new(), timed_out, Barrier::new(1),
                Barrier::new(1).wait(), OnceLock::<u8>::new(), OnceLock::from(Mutex::new(0)),
                sender, receiver, receiver.iter(), receiver.try_iter(),
                receiver.clone().into_iter(), select, operation, lazy[0], lazy[1],
                semaphore.permit(), scratch, scratch.take(), greenfork::par::pipeline(0..0);
            both: stalled, *stalled.dump(), *info, info.id(), failure, report, timing.mode(), span,
                panicked, deadlock, access_error, SIGNAL, guard, mapped, read, write, mapped_read,
                mapped_write, channel::SendError(0), channel::TrySendError::Full(0),
                channel::SendTimeoutError::Timeout(0), channel::RecvError,
                channel::TryRecvError::Empty, channel::RecvTimeoutError::Timeout,
                channel::TrySelectError, channel::SelectTimeoutError, out_of_time;
        });
    });
    operation.recv(&receiver).unwrap();
}

/// Runs `test` in each mode that has one worker, so that a neighbour runs only after a switch.
fn on_one_worker(test: impl Fn() + Sync) {
    on_sequential(|runtime| runtime.run(&test));
    on_workers(1, |runtime| runtime.run(&test));
    watchdog(|| (0..4).for_each(|seed| sim::run(seed, &test)));
}

/// Runs `test` beside a thread that is always ready, and counts its turns.
fn beside_a_neighbour(test: impl FnOnce(&Counter)) {
    let (turns, done) = (Counter::new(), Flag::new());
    greenfork::scope(|s| {
        s.spawn(|| {
            while !done.is_set() {
                turns.increment();
                greenfork::yield_now();
            }
        });
        let _stop = OnDrop::new(|| done.set());
        greenfork::yield_now();
        test(&turns);
    });
}

#[test]
fn every_implementation_in_the_interface_has_a_sample() {
    let listed = include_str!("../interface/greenfork.txt").lines();
    let listed: BTreeSet<_> = listed
        .filter_map(|line| line.split_once(": impl std::fmt::")?.1.split_once(" for "))
        .map(|(name, path)| format!("{name} for {}", short_name(path)))
        .collect();
    assert!(listed.contains("Debug for Mutex"));
    on_sequential(|runtime| {
        runtime.run(|| {
            with_samples(|samples| {
                let sampled = samples.iter().map(|sample| sample.name.clone()).collect();
                let missing: Vec<_> = listed.difference(&sampled).collect();
                assert!(missing.is_empty(), "{missing:?}");
            });
        });
    });
}

#[test]
fn formatting_lets_no_other_thread_run() {
    on_one_worker(|| {
        with_samples(|samples| {
            beside_a_neighbour(|turns| {
                let (before, start) = (turns.get(), Instant::now());
                // For several time slices.
                while start.elapsed() < Duration::from_millis(30) {
                    for sample in samples {
                        (sample.format)();
                        assert_eq!(turns.get(), before, "{}", sample.name);
                    }
                }
            });
        });
    });
}

#[test]
fn formatting_leaves_signals_and_cancellation_pending() {
    on_one_worker(|| {
        let (handled, formatted) = (Flag::new(), Flag::new());
        let body = || {
            with_samples(|samples| {
                let handler = handled.clone();
                signal::set_handler(SIGNAL, move |_| handler.set());
                let current = thread::current();
                current.cancel();
                current.signal(SIGNAL);
                for sample in samples {
                    (sample.format)();
                    assert!(!handled.is_set(), "{}", sample.name);
                }
                formatted.set();
                // The message of the select is given up in silence only in an unwind.
                greenfork::checkpoint();
            });
        };
        let error = greenfork::scope(|s| s.spawn(body).join()).unwrap_err();
        assert!(error.is_cancelled(), "{error}");
        assert!(formatted.is_set() && handled.is_set());
    });
}

#[test]
fn unlocking_after_formatting_does_not_switch_to_a_waiter() {
    /// Lets a waiter queue for the lock around it, and then notes the neighbour's turns.
    struct Slow<'a>(&'a Counter);

    impl Debug for Slow<'_> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            (0..100).for_each(|_| greenfork::yield_now());
            write!(f, "<{}>", self.0.get())
        }
    }

    fn check(lock: &impl Debug, turns: &Counter, wait: impl FnOnce() + Send) {
        greenfork::scope(|s| {
            s.spawn(|| {
                greenfork::yield_now();
                wait();
                turns.increment();
            });
            let text = format!("{lock:?}");
            let is_unchanged = text.contains(&format!("<{}>", turns.get()));
            assert!(is_unchanged || text.contains("<locked>"), "{text}");
        });
    }

    on_one_worker(|| {
        beside_a_neighbour(|turns| {
            let (mutex, lock) = (Mutex::new(Slow(turns)), RwLock::new(Slow(turns)));
            check(&mutex, turns, || drop(mutex.lock()));
            check(&lock, turns, || drop(lock.write()));
        });
    });
}

#[test]
fn a_lock_shows_its_data_unless_that_would_take_a_wait() {
    let (mutex, lock) = (Mutex::new(1), RwLock::new(2));
    let show = || format!("{mutex:?}, {lock:?}");
    let reading = lock.read();
    assert_eq!(show(), "Mutex { data: 1 }, RwLock { data: 2 }");
    drop(reading);
    let _held = (mutex.try_lock().unwrap(), lock.try_write().unwrap());
    assert_eq!(
        show(),
        "Mutex { data: <locked> }, RwLock { data: <locked> }"
    );
    assert_eq!(
        format!("{:?}", Semaphore::new(3)),
        "Semaphore { available: 3 }"
    );
}
