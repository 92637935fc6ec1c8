//! `green_local!`.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use greenfork::{Runtime, green_local, join, sleep, thread, yield_now};
use greenfork_tests::{
    Counted, DropCounter, Flag, Log, OnDrop, fail, on_each_runtime, on_each_scheduler,
    panic_message_of, park_forever, watchdog,
};

type Farewell = Option<OnDrop<Box<dyn FnOnce()>>>;

green_local! {
    /// Attributes, visibility and `const` are all allowed.
    pub(crate) static NUMBER: Cell<usize> = const { Cell::new(0) };
    static WORDS: RefCell<Vec<&'static str>> = RefCell::new(vec!["first"]);
    static OLDER: Cell<Farewell> = Cell::new(None);
    static NEWER: Cell<Farewell> = Cell::new(None)
}

fn farewell(action: impl FnOnce() + 'static) -> Farewell {
    Some(OnDrop::new(Box::new(action)))
}

#[test]
fn each_green_thread_keeps_its_own_value_across_yields() {
    let test = |runtime: &Runtime| {
        let count_from = |start| {
            runtime.spawn(move || {
                assert_eq!(NUMBER.replace(start), 0);
                for _ in 0..10 {
                    NUMBER.with(|number| {
                        yield_now();
                        number.set(number.get() + 1);
                    });
                }
                NUMBER.get()
            })
        };
        let threads: Vec<_> = (0..100).map(count_from).collect();
        assert!(
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .eq(10..110)
        );
    };
    on_each_runtime(test);
    // SAFETY: the threads hold only green locals, which follow them.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn cells_have_the_conveniences_of_thread_locals() {
    green_local!(static UNSET: Cell<u8> = unreachable!("`set` needs no initialiser"));
    UNSET.set(1);
    UNSET.update(|value| value + 1);
    assert_eq!((UNSET.take(), UNSET.get()), (2, 0));

    WORDS.with_borrow_mut(|words| words.push("second"));
    assert_eq!(WORDS.replace(vec![]), ["first", "second"]);
    WORDS.set(vec!["third"]);
    assert_eq!(WORDS.take(), ["third"]);
    assert!(WORDS.with_borrow(Vec::is_empty));
}

#[test]
fn destructors_wait_and_finish_before_the_joiner_returns_however_the_thread_ends() {
    let endings: [fn(); 4] = [
        || {},
        || fail("on purpose"),
        || thread::exit(()),
        || {
            thread::current().cancel();
            park_forever();
        },
    ];
    on_each_runtime(|runtime| {
        for ending in endings {
            let log = Log::new();
            let (older, newer) = (log.clone(), log.clone());
            let body = move || {
                OLDER.set(farewell(move || older.push("older")));
                NEWER.set(farewell(move || {
                    sleep(Duration::from_millis(1));
                    newer.push("newer");
                }));
                ending();
            };
            runtime.run(|| {
                let _ = greenfork::spawn(body).join();
                assert_eq!(log.entries(), ["newer", "older"]);
            });
        }
    });
}

#[test]
fn a_destructor_may_use_other_locals_but_not_those_already_dropped() {
    green_local!(static LATE: Cell<Option<Counted>> = Cell::new(None));
    on_each_runtime(|runtime| {
        let (log, drops) = (Log::new(), DropCounter::new());
        let (seen, late) = (log.clone(), drops.value());
        runtime.run(|| {
            NUMBER.set(7);
            OLDER.set(farewell(move || {
                seen.push(NUMBER.try_with(Cell::get).ok());
                seen.push(OLDER.try_with(|_| 1).ok());
                seen.push(NEWER.try_with(|_| 2).ok());
                LATE.set(Some(late));
            }));
            NEWER.set(farewell(|| fail("the other destructors still run")));
        });
        assert_eq!(log.entries(), [Some(7), None, None]);
        drops.assert_all_dropped();
    });
}

#[test]
fn an_initialiser_that_suspends_and_uses_its_own_variable_keeps_the_first_value() {
    green_local! {
        static DROPS: DropCounter = DropCounter::new();
        static NESTED: (usize, Counted) = {
            let depth = NUMBER.replace(1);
            yield_now();
            if depth == 0 {
                NESTED.with(|inner| assert_eq!(inner.0, 1));
            }
            (depth, DROPS.with(DropCounter::value))
        };
    }
    on_each_runtime(|runtime| {
        let (depth, drops) = runtime.run(|| (NESTED.with(|kept| kept.0), DROPS.with(Clone::clone)));
        assert_eq!((depth, drops.created(), drops.dropped()), (1, 2, 2));
    });
}

#[test]
fn an_initialiser_that_panics_is_tried_again() {
    green_local!(static FLAKY: u8 = if NUMBER.replace(1) == 0 { fail("not yet") } else { 7 });
    assert_eq!(panic_message_of(|| FLAKY.with(|_| ())), "not yet");
    assert_eq!(FLAKY.with(|value| *value), 7);
}

#[test]
fn a_branch_that_runs_as_a_thread_starts_afresh() {
    on_each_runtime(|runtime| {
        let branch_ran = Flag::new();
        let seen = runtime.run(|| {
            NUMBER.set(7);
            join(
                || {
                    branch_ran.yield_until_set();
                    NUMBER.get()
                },
                || {
                    branch_ran.set();
                    NUMBER.replace(8)
                },
            )
        });
        assert_eq!(seen, (7, 0));
    });
}

#[test]
fn a_plain_os_thread_has_its_own_values_and_drops_them_as_it_exits() {
    watchdog(|| {
        NUMBER.set(1);
        let log = Log::new();
        let seen = log.clone();
        let body = move || {
            seen.push(NUMBER.replace(2));
            OLDER.set(farewell(move || {
                sleep(Duration::from_millis(1));
                seen.push(NUMBER.get());
            }));
        };
        std::thread::spawn(body).join().unwrap();
        assert_eq!((log.entries(), NUMBER.get()), (vec![0, 2], 1));
    });
}
