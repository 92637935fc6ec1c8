use std::cell::Cell;
use std::time::Duration;

use greenfork::sync::{Barrier, Scratch};
use greenfork::{checkpoint, exclusive, par, scope, sim, sleep, timeout, yield_now};
use greenfork_tests::*;

use crate::{MIXED, SHORT, in_each_runtime, on_mixed_threads, on_threads};

/// Marks a value, and checks that nobody else has it while `pause` runs.
fn hold(
    scratch: &Scratch<(usize, Counted), impl Fn() -> (usize, Counted)>,
    id: usize,
    pause: fn(),
) {
    let mut value = scratch.take();
    value.0 = id;
    pause();
    assert_eq!(value.0, id);
}

#[test]
fn a_loop_makes_at_most_one_value_for_each_worker() {
    in_each_runtime(|runtime| {
        let drops = DropCounter::new();
        let scratch = Scratch::new(|| (0, drops.value()));
        par::for_each(0..20_000, |index| hold(&scratch, index, || ()));
        assert!((1..=runtime.worker_count()).contains(&drops.created()));
        assert_eq!(drops.dropped(), 0);
        drop(scratch);
        drops.assert_all_dropped();
    });
}

#[test]
fn values_come_back_as_they_were_left() {
    static SCRATCH: Scratch<Vec<u8>> = Scratch::new(Vec::new);
    let push_to_three = || {
        let mut guards = [(); 3].map(|()| SCRATCH.take());
        guards.iter_mut().for_each(|guard| guard.push(0));
        guards.map(|guard| guard.len())
    };
    assert_eq!([push_to_three(), push_to_three()], [[1; 3], [2; 3]]);
}

#[test]
fn threads_that_wait_each_hold_a_value_of_their_own_and_leave_it_for_the_next() {
    on_workers(1, |runtime| {
        let drops = DropCounter::new();
        let (scratch, all) = (Scratch::new(|| (0, drops.value())), Barrier::new(100));
        let hold_with_all = |index| {
            let mut value = scratch.take();
            value.0 = index;
            all.wait();
            assert_eq!(value.0, index);
        };
        for _ in 0..3 {
            runtime.run(|| on_threads(100, hold_with_all));
            assert_eq!((drops.created(), drops.dropped()), (100, 0));
        }
        drop(scratch);
        drops.assert_all_dropped();
    });
}

#[test]
fn a_guard_may_be_held_across_any_call_on_any_scheduler() {
    let pauses: [fn(); 4] = [
        yield_now,
        || sleep(Duration::from_micros(10)),
        || _ = fibonacci(8),
        || exclusive(checkpoint),
    ];
    let test = |runtime: &greenfork::Runtime| {
        let drops = DropCounter::new();
        let scratch = Scratch::new(|| (0, drops.value()));
        let work = |id| (0..200).for_each(|round| hold(&scratch, id, pauses[round % 4]));
        runtime.run(|| on_threads(8, work));
        assert!(drops.created() <= 8 * runtime.worker_count());
        drop(scratch);
        drops.assert_all_dropped();
    };
    // SAFETY: the threads hold nothing of a kernel thread's, which is the point.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn runtimes_and_plain_threads_share_a_pool() {
    let drops = DropCounter::new();
    let scratch = Scratch::new(|| (0, drops.value()));
    on_mixed_threads(|id| (0..500).for_each(|_| hold(&scratch, id, yield_now)));
    // Three green threads may have met on either of two workers.
    assert!(drops.created() <= MIXED + 3);
    drop(scratch);
    drops.assert_all_dropped();
}

#[test]
fn a_new_kernel_thread_takes_over_the_values_of_one_that_has_ended() {
    in_child_process(|| {
        static USES: Scratch<usize> = Scratch::new(|| 0);
        for before in 0..20 {
            let count = move || {
                let mut uses = USES.take();
                assert_eq!(*uses, before);
                *uses += 1;
            };
            std::thread::spawn(count).join().unwrap();
        }
    });
}

#[test]
fn a_guard_that_is_dropped_elsewhere_goes_back_to_where_it_came_from() {
    let made = Counter::new();
    // The value need not be `Sync`.
    let scratch = Scratch::new(|| Cell::new(made.increment()));
    watchdog(|| {
        for _ in 0..10 {
            let guards = [scratch.take(), scratch.take()];
            scope(|s| drop(s.spawn(move || drop(guards))));
        }
    });
    assert_eq!(made.get(), 2);
}

#[test]
fn an_unwind_drops_the_values_that_it_may_have_left_half_changed() {
    in_each_runtime(|_| {
        let drops = DropCounter::new();
        // Such a destructor shows that no lock is held.
        let scratch = Scratch::new(|| (drops.value(), OnDrop::new(yield_now)));
        let hold_two = |end: fn()| {
            let _guards = (scratch.take(), scratch.take());
            end();
        };
        panic_message_of(|| hold_two(|| fail("on purpose")));
        assert_eq!((drops.created(), drops.dropped()), (2, 2));
        assert!(timeout(SHORT, || hold_two(park_forever)).is_err());
        assert_eq!((drops.created(), drops.dropped()), (4, 4));
        hold_two(|| ());
        hold_two(|| ());
        assert_eq!((drops.created(), drops.dropped()), (6, 4));
    });
}

#[test]
fn making_a_value_may_wait_or_panic() {
    let test = || {
        let calls = Counter::new();
        let scratch = Scratch::new(|| {
            let call = calls.increment();
            sleep(SHORT);
            if call == 1 { fail("on purpose") } else { call }
        });
        assert_eq!(panic_message_of(|| *scratch.take()), "on purpose");
        let (first, second) = greenfork::join(|| scratch.take(), || scratch.take());
        assert_eq!(*first + *second, 2 + 3);
    };
    in_each_runtime(|_| test());
    watchdog(|| sim::explore(20, test)).unwrap();
}
