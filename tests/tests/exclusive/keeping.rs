//! No other thread runs on the kernel thread, and afterwards they do again.

use std::cell::{Cell, RefCell};
use std::panic::catch_unwind;
use std::rc::Rc;
use std::sync::Mutex;
use std::time::Duration;

use greenfork::{
    Priority, Runtime, checkpoint, exclusive, join, par, preemptible, scope, sim, sleep, spawn,
    thread, yield_now,
};
use greenfork_tests::*;

use crate::{for_many_slices, on_short_slices, spawn_neighbour};

thread_local! {
    static BORROWED: RefCell<()> = const { RefCell::new(()) };
}

/// Makes every kind of call that could switch, with a thread-local borrowed and a `std` lock held.
fn crowd(threads: usize) {
    let lock = Mutex::new(0);
    let visit = || {
        BORROWED.with_borrow_mut(|()| {
            let mut visits = lock.lock().unwrap();
            yield_now();
            sleep(Duration::from_micros(200));
            thread::park_timeout(Duration::from_micros(10));
            checkpoint();
            *visits += greenfork::blocking(|| 1);
            assert_eq!(fibonacci(12), 144);
        });
    };
    scope(|s| {
        for _ in 0..threads {
            s.spawn(|| (0..5).for_each(|_| (exclusive(visit), yield_now()).0));
        }
    });
    assert_eq!(lock.into_inner().unwrap(), threads * 5);
}

#[test]
fn thread_locals_and_std_locks_are_safe_across_any_call() {
    on_each_runtime(|rt| rt.run(|| crowd(12)));
    // SAFETY: whatever belongs to a kernel thread is held only inside `exclusive`.
    unsafe { on_each_scheduler(|rt| rt.run(|| crowd(12))) };
}

#[test]
fn a_simulation_does_not_switch_inside() {
    watchdog(|| (0..20).for_each(|seed| sim::run(seed, || crowd(4))));
}

#[test]
fn on_a_plain_os_thread_it_calls_the_closure() {
    let shared = Rc::new(Cell::new(0));
    watchdog(|| exclusive(|| shared.set(fibonacci(10))));
    assert_eq!(shared.get(), 55);
}

/// Calls `test` on one worker, with the count of the turns that a neighbour has had.
fn beside_a_neighbour(test: impl FnOnce(&Counter) + Send) {
    on_short_slices(1, |rt| {
        rt.run(|| {
            let turns = Counter::new();
            let counted = turns.clone();
            let neighbour = spawn_neighbour(move || {
                loop {
                    counted.increment();
                    yield_now();
                }
            });
            test(&turns);
            neighbour.cancel();
        });
    });
}

#[test]
fn slices_end_only_outside_the_outermost_call() {
    beside_a_neighbour(|turns| {
        exclusive(|| {
            let before = turns.get();
            exclusive(|| for_many_slices(checkpoint));
            for_many_slices(|| _ = join(checkpoint, yield_now));
            // SAFETY: the loop reads the clock, and nothing else.
            unsafe { preemptible(|| for_many_slices(|| ())) };
            assert_eq!(turns.get(), before);
        });
        let before = turns.get();
        spin_until(|| (checkpoint(), turns.get() > before).1);
    });
}

#[test]
fn entering_and_leaving_never_switch() {
    beside_a_neighbour(|turns| {
        let before = turns.get();
        for_many_slices(|| exclusive(checkpoint));
        assert_eq!(turns.get(), before);
    });
}

#[test]
fn a_slice_that_ends_inside_is_served_at_the_next_call_outside() {
    beside_a_neighbour(|turns| {
        let before = turns.get();
        while turns.get() < before + 5 {
            exclusive(|| for_many_slices(checkpoint));
            checkpoint();
        }
    });
}

#[test]
fn an_urgent_thread_waits_too() {
    on_short_slices(1, |rt| {
        let ran = Flag::new();
        rt.run(|| {
            exclusive(|| {
                let (urgent, running) =
                    (thread::Builder::new().priority(Priority::High), ran.clone());
                urgent.spawn(move || running.set()).unwrap();
                for_many_slices(checkpoint);
                assert!(!ran.is_set());
            });
            spin_until(|| (checkpoint(), ran.is_set()).1);
        });
    });
}

#[test]
fn a_panic_gives_the_worker_back_one_level_at_a_time() {
    beside_a_neighbour(|turns| {
        let outer = catch_unwind(|| {
            exclusive(|| {
                let before = turns.get();
                assert!(catch_unwind(|| exclusive(|| fail("inner"))).is_err());
                let _waits = OnDrop::new(|| {
                    sleep(Duration::from_millis(1));
                    assert_eq!(turns.get(), before);
                });
                yield_now();
                fail("outer")
            })
        });
        assert_eq!(message_of(&*outer.unwrap_err()), "outer");
        let before = turns.get();
        yield_now();
        assert!(turns.get() > before);
    });
}

#[test]
fn a_thread_spawned_inside_starts_afterwards_on_a_lone_worker() {
    on_sequential(|rt| {
        rt.run(|| {
            let child = exclusive(|| {
                let child = spawn(|| 7);
                sleep(Duration::from_millis(1));
                assert!(!child.is_finished());
                child
            });
            assert_eq!(child.join().unwrap(), 7);
        });
    });
}

#[test]
fn the_items_of_a_loop_may_each_be_exclusive() {
    on_each_runtime(|rt| {
        let item =
            |index: usize| exclusive(|| BORROWED.with_borrow_mut(|()| (yield_now(), index).1));
        let sum = rt.run(|| par::map_reduce(0..2_000, || 0, item, |a, b| a + b));
        assert_eq!(sum, 1_999_000);
    });
}

#[cfg(unix)]
#[test]
fn a_handler_that_waits_during_exit_lets_no_neighbour_run() {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    static TURNS: AtomicUsize = AtomicUsize::new(0);

    extern "C" fn wait_at_exit() {
        let before = TURNS.load(SeqCst);
        sleep(Duration::from_millis(20));
        yield_now();
        println!("turns during exit: {}", TURNS.load(SeqCst) - before);
    }

    let outcome = ChildProcess::new().run(|| {
        Runtime::sequential().unwrap().run(|| {
            spawn_neighbour(|| {
                loop {
                    TURNS.fetch_add(1, SeqCst);
                    yield_now();
                }
            });
            // SAFETY: the handler is a function of this program.
            unsafe { libc::atexit(wait_at_exit) };
            std::process::exit(0)
        })
    });
    outcome
        .assert_success()
        .assert_printed("turns during exit: 0");
}
